"""The single environment, and how a slot is drawn."""

from .single import TwoWayRelayEnv

__all__ = ["TwoWayRelayEnv"]
