"""Learned agents: training with SB3, inference and storage without it."""

from .. import migrations

migrations.restore_module_names()
