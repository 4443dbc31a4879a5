"""Streams of link capacities, drawn in blocks."""

from typing import NamedTuple

import numpy as np

from ..scenario import Scenario

__all__ = ["FadeSource", "Fades", "batch_generator"]

# Large enough to hide the cost of a call, small enough to stay in the processor's cache.
_BLOCK_VALUES = 16_384
_BLOCK_SLOTS = 256


class Fades(NamedTuple):
    """The capacities that transmissions meet and those that the agent sees, each (slots, links, envs)."""

    true: np.ndarray
    seen: np.ndarray

    def part(self, begin: int, end: int) -> "Fades":
        return Fades(self.true[begin:end], self.seen[begin:end])


class FadeSource:
    """Capacities Cl = log2(1 + γl) for a batch of environments, from one random stream."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator, num_envs: int) -> None:
        self._channel = scenario.channel_model
        self._mean_snr = scenario.mean_snr
        self.rng = rng
        self._num_envs = num_envs
        self._state: object = None
        self._past = self._capacities(scenario.csi_delay) if scenario.csi_delay else None
        self.block_slots = min(_BLOCK_SLOTS, max(1, _BLOCK_VALUES // num_envs))

    def draw(self, slots: int) -> Fades:
        true = self._capacities(slots)
        if self._past is None:
            return Fades(true, true)
        joined = np.concatenate([self._past, true])
        self._past = joined[slots:]
        return Fades(true, joined[:slots].copy())

    def _capacities(self, slots: int) -> np.ndarray:
        snr, self._state = self._channel.checked_sample(
            self.rng, self._mean_snr, slots, self._num_envs, self._state
        )
        snr += 1
        return np.log2(snr, out=snr)


def batch_generator(parent: np.random.Generator) -> np.random.Generator:
    """The stream that feeds a whole vector env whose `np_random` is `parent`."""
    # SFC64 is NumPy's fastest generator, and random numbers are much of a step's cost.
    seeds = np.random.SeedSequence(parent.integers(2**63, size=4)).spawn(1)[0]
    return np.random.Generator(np.random.SFC64(seeds))
