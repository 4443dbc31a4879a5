"""The buffer-aided two-way relay as a Gymnasium environment. Importing it registers the ids."""

from . import registry
from .channels import Channel, TraceChannel
from .env import TwoWayRelayEnv
from .registry import ENV_IDS
from .scenario import Scenario
from .system import SystemModel
from .trace_files import SAMPLE_TRACE, read_log, read_snr
from .vector import TwoWayRelayVectorEnv

__all__ = [
    "ENV_IDS",
    "SAMPLE_TRACE",
    "Channel",
    "Scenario",
    "SystemModel",
    "TraceChannel",
    "TwoWayRelayEnv",
    "TwoWayRelayVectorEnv",
    "read_log",
    "read_snr",
]

registry.register()
