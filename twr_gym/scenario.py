"""The settings of one relay problem."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any

import numpy as np

from . import _checks
from .channels import Channel, Fading
from .trace import TraceChannel

SNR_RANGE_DB = (-20.0, 60.0)
_BUFFER_RANGE = (1e-6, 1e12)
_RAYLEIGH = Fading()


def _setting(default: Any, meaning: str) -> Any:
    return field(default=default, metadata={"help": meaning})


@dataclass(frozen=True)
class Scenario:
    """Frozen, validated settings. Each field is also a keyword of `gym.make` and a flag of `twr`."""

    snr0_db: float = _setting(10.0, "mean SNR Ω0 of the link between U0 and the relay, -20 to 60 dB")
    snr2_db: float = _setting(10.0, "mean SNR Ω2 of the link between U2 and the relay, -20 to 60 dB")
    buffer_size: float | None = _setting(None, "bits that each buffer holds; inf is unlimited")
    overflow: str = _setting("block", "block: what does not fit carries nothing; clip: send what fits")
    shared_buffer: bool = _setting(False, "the buffer size bounds Q0 + Q2")
    direct_snr_db: float | None = _setting(None, "mean SNR of a direct link between the users, in dB")
    channel: Any = field(
        default=_RAYLEIGH, metadata={"help": "fading, such as nakagami,m=2 or rayleigh,correlation=0.95"}
    )
    csi_delay: int = _setting(0, "age, in slots, of the channel that the agent sees")
    delay_price: float = _setting(0.0, "reward lost in each slot for each buffered bit")

    def __post_init__(self) -> None:
        _checks.one_of("overflow", self.overflow, ("block", "clip"))
        if not isinstance(self.shared_buffer, bool | np.bool_):
            raise ValueError(f"shared_buffer must be True or False, got {self.shared_buffer!r}")
        clean = {
            "buffer_size": _buffer_size(self.buffer_size),
            "shared_buffer": bool(self.shared_buffer),
            "channel": _channel(self.channel),
            "csi_delay": _checks.integer("csi_delay", self.csi_delay, 0, 1000),
            "delay_price": _checks.number("delay_price", self.delay_price, 0, 100),
        }
        for name in ("snr0_db", "snr2_db", "direct_snr_db")[: self.links]:
            clean[name] = _checks.number(name, getattr(self, name), *SNR_RANGE_DB, " dB")
        for name, value in clean.items():
            object.__setattr__(self, name, value)

    @property
    def links(self) -> int:
        """2, or 3 with a direct link."""
        return 2 if self.direct_snr_db is None else 3

    @property
    def mean_snr(self) -> np.ndarray:
        """Linear mean SNR of each link: Ω0, Ω2 and that of the direct link if it is on."""
        return 10 ** (np.array([self.snr0_db, self.snr2_db, self.direct_snr_db][: self.links]) / 10)

    def to_dict(self) -> dict[str, Any]:
        """The settings as JSON values. A trace or a user's channel is identified, not stored."""
        settings = {f.name: getattr(self, f.name) for f in fields(self)}
        if isinstance(self.channel, Fading | TraceChannel):
            return settings | {"channel": self.channel.to_dict()}
        return settings | {"channel": {"kind": "custom", "class": type(self.channel).__qualname__}}

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Scenario":
        """The inverse of `to_dict`. Missing keys take their defaults; unknown keys are refused."""
        _checks.known_keys("keyword", settings, [f.name for f in fields(cls)])
        return cls(**settings)


def _buffer_size(size: Any) -> float | None:
    if size is None or (isinstance(size, Real) and size == math.inf):
        return None
    return _checks.number("buffer_size", size, *_BUFFER_RANGE, " bits (positive), or inf for unlimited")


def _channel(channel: Any) -> Channel:
    if channel is None:
        return _RAYLEIGH
    if isinstance(channel, Mapping):
        return Fading.from_dict(channel)
    if isinstance(channel, Channel) and not isinstance(channel, type):
        return channel
    raise ValueError(
        "channel must be a dict such as {'kind': 'rayleigh'} or an object with a method "
        f"sample(rng, mean_snr, slots, num_envs, state), got {channel!r:.80}"
    )
