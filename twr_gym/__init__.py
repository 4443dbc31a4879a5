"""The buffer-aided two-way relay as a Gymnasium environment. Importing it registers the ids."""

from . import _registry
from ._registry import ENV_IDS
from .channels import Channel
from .env import TwoWayRelayEnv
from .scenario import Scenario
from .trace import TraceChannel
from .trace_files import SAMPLE_TRACE, read_snr
from .vector import TwoWayRelayVectorEnv

__all__ = [
    "ENV_IDS",
    "SAMPLE_TRACE",
    "Channel",
    "Scenario",
    "TraceChannel",
    "TwoWayRelayEnv",
    "TwoWayRelayVectorEnv",
    "read_snr",
]

_registry.register()
