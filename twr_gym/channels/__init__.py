"""Fading models, measured traces, and the adapter for a user's own channel."""

from .base import Channel, ChannelModel
from .fading import Fading
from .trace import TraceChannel

__all__ = ["Channel", "ChannelModel", "Fading", "TraceChannel"]
