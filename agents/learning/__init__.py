"""Learned agents: training with SB3, inference and storage without it."""
