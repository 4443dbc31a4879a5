"""A system model of the user's own: its settings, its luck, and its slot as Python and as compiled code."""

from .model import SystemModel as SystemModel
