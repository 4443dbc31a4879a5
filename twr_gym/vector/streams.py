"""Which stream of fades feeds which environment of a batch."""

import numpy as np

from ..model.fades import Fades, FadeSource
from ..scenario import Scenario


class BatchFades:
    """The fades of a vector env. The present slot is number `at` of `block`.

    One stream feeds the whole batch, which is what makes it fast. An environment that gets a seed of
    its own leaves that stream for a private one.
    """

    block: Fades
    at: int

    def __init__(self, scenario: Scenario, rng: np.random.Generator, num_envs: int) -> None:
        self._scenario = scenario
        self._shared = FadeSource(scenario, rng, num_envs)
        self._private: dict[int, FadeSource] = {}
        self._refill()

    def advance(self) -> None:
        self.at += 1
        if self.at == len(self.block.links):
            self._refill()

    def reseed(self, index: int, rng: np.random.Generator) -> None:
        """Give one environment a new stream from the present slot on."""
        self._private[index] = FadeSource(self._scenario, rng, 1)
        self._overlay(index)

    def switch(self, scenario: Scenario) -> None:
        """Let the same streams feed another scenario from the next slot on."""
        unplayed = len(self.block.links) - self.at - 1
        shared = self._shared.changed(scenario, unplayed)
        private = {index: source.changed(scenario, unplayed) for index, source in self._private.items()}
        self._scenario, self._shared, self._private = scenario, shared, private
        self.block = self.block.part(0, self.at + 1)

    def _refill(self) -> None:
        # Private streams cost a call each, so they need longer blocks.
        self.block = self._shared.draw(max(self._shared.block_slots, 32 if self._private else 1))
        self.at = 0
        for index in self._private:
            self._overlay(index)

    def _overlay(self, index: int) -> None:
        own = self._private[index].draw(len(self.block.links) - self.at)
        for values, own_values in zip(self.block, own, strict=True):
            values[self.at :, :, index] = own_values[..., 0]
