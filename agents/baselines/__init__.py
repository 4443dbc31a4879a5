"""The agents that a user need not train."""

from .registry import make_agent

__all__ = ["make_agent"]
