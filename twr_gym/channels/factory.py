"""Make a channel from what a user gives, or from what a file holds."""

from collections.abc import Mapping
from typing import Any

from ..checks import InputError
from .base import Channel, ChannelModel, CustomChannel
from .fading import Fading


def checked_channel(channel: object) -> Channel:
    """What `channel=` stands for: None and a dict name a fading model."""
    if channel is None:
        return Fading()
    if isinstance(channel, Mapping):
        return Fading.from_dict(channel)
    if isinstance(channel, Channel) and not isinstance(channel, type):
        return channel
    raise InputError(
        "channel must be a dict such as {'kind': 'rayleigh'} or an object with a method "
        f"sample(rng, mean_snr, slots, num_envs, state), got {channel!r:.80}"
    )


def as_model(channel: Channel) -> ChannelModel:
    """The formulas of a fading model do not hold for a subclass that draws other fades."""
    draws_its_own = isinstance(channel, Fading) and type(channel).sample is not Fading.sample
    return channel if isinstance(channel, ChannelModel) and not draws_its_own else CustomChannel(channel)


def restore(stored: Mapping[str, Any]) -> Channel | None:
    """The inverse of a model's `to_dict`. None for a user's channel or a trace, which that only names."""
    return None if stored["kind"] in ("custom", "trace") or "class" in stored else Fading.from_dict(stored)
