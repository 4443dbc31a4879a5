"""The native batched environments behind `gym.make_vec`."""

from .relay import TwoWayRelayVectorEnv as TwoWayRelayVectorEnv
from .system import SystemVectorEnv as SystemVectorEnv
