"""The native batched environment behind `gym.make_vec`."""

from .env import TwoWayRelayVectorEnv

__all__ = ["TwoWayRelayVectorEnv"]
