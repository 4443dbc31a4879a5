"""What a user's channel must do, and what the rest of the package may ask of any channel."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, runtime_checkable

import numpy as np

from ..checks import InputError
from .distribution import Distribution, EmpiricalDistribution

MAX_CAPACITY = 64.0
MAX_SNR = 2.0**MAX_CAPACITY - 1


@runtime_checkable
class Channel(Protocol):
    """The protocol of a channel of your own, which `channel=` takes besides a dict.

    Set an attribute `independent = True` if slots are independent and identically distributed. The `optimal`
    agent then applies.
    """

    def sample(
        self, rng: np.random.Generator, mean_snr: np.ndarray, slots: int, num_envs: int, state: Any
    ) -> tuple[np.ndarray, Any]:
        """Draw the next slots. One channel object serves many environments, so it must keep no state of its
        own.

        Args:
            rng: The only source of randomness.
            mean_snr: The scenario's linear mean for link 0, link 2 and, if it is on, the direct link.
            slots: How many slots to draw.
            num_envs: How many independent copies of the links.
            state: What the last call returned, or None after a seeded reset.

        Returns:
            Linear SNRs of shape (slots, links, num_envs), and the state to continue from.
        """


class HeldOut(NamedTuple):
    """The `rows` of a series that are kept for scoring, and how many come `earlier`.

    `correlation_time` is the integrated autocorrelation time of its capacities: the rows that make one fresh
    sample.
    """

    rows: int
    earlier: int
    correlation_time: float


class MarkovState(NamedTuple):
    """What a fading model's next slot depends on, each as (slots, links, envs).

    `snr` is there if the fast fades are correlated, and `shadow` with shadowing, in standard deviations.
    """

    snr: np.ndarray | None
    shadow: np.ndarray | None


class ChannelModel(ABC):
    """A channel that answers for itself. The defaults suit one of which only samples are known."""

    shadowing_db: float = 0.0

    @abstractmethod
    def sample(
        self, rng: np.random.Generator, mean_snr: np.ndarray, slots: int, num_envs: int, state: Any
    ) -> tuple[np.ndarray, Any]:
        """See `Channel`."""

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """JSON values that identify the channel."""

    @abstractmethod
    def describe(self, mean_snr_text: str) -> tuple[str, list[str]]:
        """The first words of a scenario's description, and those that follow the buffer's."""

    @abstractmethod
    def dependence(self) -> str | None:
        """Why the slots are not independent and identically distributed, or None if they are."""

    @property
    def name(self) -> str:
        return type(self).__name__

    @property
    def is_built_in(self) -> bool:
        """Whether only our code draws its fades. A user's subclass of one of ours is not."""
        return type(self).__module__.startswith(f"{__package__}.")

    @property
    def is_formula(self) -> bool:
        """Whether `to_dict` defines a stationary channel wholly, so that its distribution is exact."""
        return False

    @property
    def has_shadowing(self) -> bool:
        return self.shadowing_db > 0

    @property
    def is_predictable(self) -> bool:
        """Whether the gain is smooth, so that its past tells more of its future than its present does."""
        return False

    @property
    def is_rayleigh(self) -> bool:
        """Whether each slot has the paper's distribution, however the slots depend on each other."""
        return False

    @property
    def rayleigh_correlation(self) -> float | None:
        """ρ if every link is Gauss-Markov Rayleigh fading, for which closed forms exist."""
        return None

    @property
    def fading_time_constant(self) -> float:
        """The slots in which the fast fades forget their past, as the model's parameters give them."""
        return 1.0

    def arrays(self) -> dict[str, np.ndarray]:
        """What a file must hold beside `to_dict` to restore the channel."""
        return {}

    def distribution(self, mean_snr: np.ndarray, draw: Callable[[], np.ndarray]) -> Distribution:
        """The distribution of one slot's capacities. `draw` gives samples of them as (links, points)."""
        return EmpiricalDistribution(draw())

    def scales(self, old_mean_snr: np.ndarray, new_mean_snr: np.ndarray) -> np.ndarray | None:
        """The factor by which each link's SNR follows a change of the means, or None if that is unknown."""
        return np.ones_like(old_mean_snr) if np.array_equal(old_mean_snr, new_mean_snr) else None

    def success_probability(
        self, mean_snr: float, seen: np.ndarray, rates: np.ndarray, delay: int
    ) -> np.ndarray | None:
        """P(a link carries each rate), `delay` slots after the capacity `seen`. None if it is not known."""
        return None

    def markov_state(self, state: Any, mean_snr: np.ndarray) -> MarkovState:
        """That of the slots for which `sample` returned `state`. Only a fading model has one."""
        raise NotImplementedError(f"{self.name} has no Markov state")

    def branch(
        self, state: Any, mean_snr: np.ndarray, normal: np.ndarray, index: tuple[Any, ...] = ()
    ) -> tuple[np.ndarray, Any]:
        """As `sample`, for the slot after each of those at `index` of the last block.

        Its random draws are `normal`, of shape (3, slots, links, envs).
        """
        raise NotImplementedError(f"{self.name} has no Markov state")

    def checked_sample(
        self, rng: np.random.Generator, mean_snr: np.ndarray, slots: int, num_envs: int, state: object
    ) -> tuple[np.ndarray, object]:
        """As `sample`, with valid SNRs in an array that the caller may overwrite."""
        values, state = self.sample(rng, mean_snr, slots, num_envs, state)
        snr, shape = np.array(values, dtype=np.float64, order="C"), (slots, len(mean_snr), num_envs)
        name = f"{self.name}.sample"
        if snr.shape != shape:
            raise InputError(f"{name} must return shape (slots, links, num_envs) = {shape}, got {snr.shape}")
        bad = snr[~((snr >= 0) & (snr <= MAX_SNR))]
        if bad.size:
            raise InputError(f"{name} must return linear SNRs from 0 to {MAX_SNR:.1e}, got {bad[0]}")
        return snr, state

    def training_part(self) -> Channel:
        """The channel to fit on."""
        return self

    def scored_part(self, lead_in: int | None) -> Channel:
        """The channel to score on: from `lead_in` slots before the first scored one, or from any of them."""
        return self.training_part()

    def held_out(self) -> HeldOut | None:
        """None unless the scored slots are a fixed series."""
        return None


class CustomChannel(ChannelModel):
    def __init__(self, channel: Channel) -> None:
        self._channel = channel

    @property
    def name(self) -> str:
        return type(self._channel).__name__

    @property
    def is_built_in(self) -> bool:
        return False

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
