"""Where no solver reaches: a fitted policy below the optimum, and an upper bound above it."""

from .bounds import ceiling, obstacle, planner

__all__ = ["ceiling", "obstacle", "planner"]
