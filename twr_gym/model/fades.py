"""Streams of link capacities, drawn in blocks."""

from typing import NamedTuple

import numpy as np

from ..compiler import Kernel
from ..scenario import Scenario
from . import slot

__all__ = ["FadeSource", "Fades", "batch_generator"]

# Large enough to hide the cost of a call, small enough to stay in the processor's cache.
_BLOCK_VALUES = 16_384
_BLOCK_SLOTS = 256


class Fades(NamedTuple):
    """What the slots bring, each as (slots, rows, envs).

    `seen` has a row for each link, with the capacity that the agent sees. `true` has one with the capacity
    that the link acts with, and with traffic two more, with the packets that arrive at U0 and at U2.
    """

    true: np.ndarray
    seen: np.ndarray

    def part(self, begin: int, end: int) -> "Fades":
        return Fades(self.true[begin:end], self.seen[begin:end])


class FadeSource:
    """Capacities Cl = log2(1 + γl) and arrivals for a batch of environments, from one seed."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator, num_envs: int) -> None:
        self._channel = scenario.channel_model
        self._mean_snr = scenario.mean_snr
        self._rules = slot.rules_of(scenario)
        self._traffic = scenario.traffic
        self.rng = rng
        # A stream of their own leaves the fades as they are.
        self._arrivals = rng.spawn(1)[0] if scenario.traffic else None
        self._num_envs = num_envs
        self._state: object = None
        self._past = self.capacities(scenario.csi_delay) if scenario.csi_delay else None
        self.block_slots = min(_BLOCK_SLOTS, max(1, _BLOCK_VALUES // num_envs))

    def draw(self, slots: int) -> Fades:
        true = seen = self.capacities(slots)
        if self._past is not None:
            joined = np.concatenate([self._past, true])
            seen, self._past = joined[:slots].copy(), joined[slots:]
        if len(self._rules.rates):
            true = usable_rates(self._rules, true, seen)
        if self._arrivals is not None:
            means = np.array(self._traffic.load)[:, None] / self._traffic.packet
            true = np.concatenate([true, self._arrivals.poisson(means, (slots, 2, self._num_envs))], axis=1)
        return Fades(true, seen)

    def capacities(self, slots: int) -> np.ndarray:
        """The next slots' capacities (slots, links, envs), before any delay or rate table."""
        snr, self._state = self._channel.checked_sample(
            self.rng, self._mean_snr, slots, self._num_envs, self._state
        )
        snr += 1
        return np.log2(snr, out=snr)


def usable_rates(rules: slot.Rules, true: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """`slot.usable` over arrays of one shape."""
    rates = np.empty(true.size)
    _fill_usable(rules, true.ravel(), seen.ravel(), rates)
    return rates.reshape(true.shape)


@Kernel
def _fill_usable(rules: slot.Rules, true: np.ndarray, seen: np.ndarray, rates: np.ndarray) -> None:
    for index in range(len(rates)):
        rates[index] = slot.usable(rules, true[index], seen[index])


def batch_generator(parent: np.random.Generator) -> np.random.Generator:
    """The stream that feeds a whole vector env whose `np_random` is `parent`."""
    # SFC64 is NumPy's fastest generator, and random numbers are much of a step's cost.
    seeds = np.random.SeedSequence(parent.integers(2**63, size=4)).spawn(1)[0]
    return np.random.Generator(np.random.SFC64(seeds))
