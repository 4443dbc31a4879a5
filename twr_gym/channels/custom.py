"""The adapter that answers for a user's channel, which needs only `sample`."""

from typing import Any

import numpy as np

from .base import Channel, ChannelModel


class CustomChannel(ChannelModel):
    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    @property
    def name(self) -> str:
        return type(self._channel).__name__

    def sample(
        self, rng: np.random.Generator, mean_snr: np.ndarray, slots: int, num_envs: int, state: Any
    ) -> tuple[np.ndarray, Any]:
        return self._channel.sample(rng, mean_snr, slots, num_envs, state)

    def to_dict(self) -> dict[str, Any]:
        return {"kind": "custom", "class": type(self._channel).__qualname__}

    def describe(self, mean_snr_text: str) -> tuple[str, list[str]]:
        return mean_snr_text, [self.name]

    def dependence(self) -> str | None:
        if getattr(self._channel, "independent", False):
            return None
        return "the channel does not set independent = True"

    def training_part(self) -> Channel:
        return self._channel
