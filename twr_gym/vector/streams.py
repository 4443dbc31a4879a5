"""Which stream of fades feeds which environment of a batch."""

import numpy as np

from ..model.fades import FadeSource
from ..scenario import Scenario


class BatchFades:
    """The present slot's capacities in a vector env: `true` and `seen`, each (links, envs).

    One stream feeds the whole batch, which is what makes it fast. An environment that gets a seed of
    its own leaves that stream for a private one.
    """

    _true: np.ndarray
    _seen: np.ndarray
    _row: int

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

    def switch(self, scenario: Scenario) -> None:
        """Let the same streams feed another scenario from the next slot on."""
        shared = FadeSource(scenario, self._shared.rng, self.true.shape[1])
        private = {index: FadeSource(scenario, source.rng, 1) for index, source in self._private.items()}
        self._scenario, self._shared, self._private = scenario, shared, private
        self._true, self._seen = self._true[: self._row + 1], self._seen[: self._row + 1]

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
