"""Streams of link capacities, drawn in blocks."""

from typing import Any

import numpy as np

from .channels import Fading
from .scenario import Scenario

MAX_CAPACITY = 64.0
_MAX_SNR = 2.0**MAX_CAPACITY - 1
# Large enough to hide the cost of a call, small enough to stay in the processor's cache.
_BLOCK_VALUES = 16_384
_BLOCK_SLOTS = 256


class FadeSource:
    """Capacities Cl = log2(1 + γl) for a batch of environments, from one random stream."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator, num_envs: int) -> None:
        self._channel = scenario.channel
        self._mean_snr = scenario.mean_snr
        self._rng = rng
        self._num_envs = num_envs
        self._state: Any = None
        self._past = self._capacities(scenario.csi_delay) if scenario.csi_delay else None
        self.block_slots = min(_BLOCK_SLOTS, max(1, _BLOCK_VALUES // num_envs))

    def draw(self, slots: int) -> tuple[np.ndarray, np.ndarray]:
        """The true capacities of the next slots and the ones the agent sees: (slots, links, envs)."""
        true = self._capacities(slots)
        if self._past is None:
            return true, true
        joined = np.concatenate([self._past, true])
        self._past = joined[slots:]
        return true, joined[:slots].copy()

    def _capacities(self, slots: int) -> np.ndarray:
        snr, self._state = self._channel.sample(self._rng, self._mean_snr, slots, self._num_envs, self._state)
        if not isinstance(self._channel, Fading):
            snr = self._checked_copy(snr, (slots, len(self._mean_snr), self._num_envs))
        snr += 1
        return np.log2(snr, out=snr)

    def _checked_copy(self, values: Any, shape: tuple[int, int, int]) -> np.ndarray:
        snr = np.array(values, dtype=np.float64, order="C")
        name = f"{type(self._channel).__name__}.sample"
        if snr.shape != shape:
            raise ValueError(f"{name} must return shape (slots, links, num_envs) = {shape}, got {snr.shape}")
        bad = snr[~((snr >= 0) & (snr <= _MAX_SNR))]
        if bad.size:
            raise ValueError(f"{name} must return linear SNRs from 0 to {_MAX_SNR:.1e}, got {bad[0]}")
        return snr


class BatchFades:
    """The present slot's capacities in a vector env: `true` and `seen`, each (links, envs).

    One stream feeds the whole batch, which is what makes it fast. An environment that gets a seed of
    its own leaves that stream for a private one.
    """

    def __init__(self, scenario: Scenario, rng: np.random.Generator, num_envs: int) -> None:
        self._scenario = scenario
        self._shared = FadeSource(scenario, rng, num_envs)
        self._private: dict[int, FadeSource] = {}
        self._refill()
        self.true, self.seen = self._true[0], self._seen[0]

    def advance(self) -> None:
        self._row += 1
        if self._row == len(self._true):
            self._refill()
        self.true, self.seen = self._true[self._row], self._seen[self._row]

    def reseed(self, index: int, rng: np.random.Generator) -> None:
        """Give one environment a new stream from the present slot on."""
        self._private[index] = FadeSource(self._scenario, rng, 1)
        self._overlay(index)

    def _refill(self) -> None:
        # Private streams cost a call each, so they need longer blocks.
        slots = max(self._shared.block_slots, 32 if self._private else 1)
        self._true, self._seen = self._shared.draw(slots)
        self._row = 0
        for index in self._private:
            self._overlay(index)

    def _overlay(self, index: int) -> None:
        true, seen = self._private[index].draw(len(self._true) - self._row)
        self._true[self._row :, :, index] = true[..., 0]
        self._seen[self._row :, :, index] = seen[..., 0]
