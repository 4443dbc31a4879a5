"""A learner's own price for each limit: a Lagrange multiplier that a PI controller sets."""

from typing import Any

import numpy as np

from twr_gym.interface import Model, limits_of

from ...scenarios.survey import limit_units, survey

_PERIOD = 8192  # transitions between two moves of the prices
# A price moves by these shares of itself for a whole unit of excess: for good, and for the next period.
_INTEGRAL, _PROPORTIONAL = 0.15, 0.5
_START = 0.05  # usual rewards, which a price of 0 counts as


class Prices:
    """`worth` is each price in reward for an excess of one unit of its limit."""

    def __init__(self, model: Model) -> None:
        self._limits, self._units, self._figures = limits_of(model), limit_units(model), model.figures
        self._start = _START * survey(model).reward_size
        self.worth = self._present = self._sums = np.zeros(len(self._limits))
        self._count = 0

    def charge(self, levels: np.ndarray, info: dict[str, Any]) -> np.ndarray:
        """For each env of a step, whose `levels` are a column. It moves the prices when they are due."""
        entries = [None, *(info[name] for name in self._figures), *levels]
        excesses = (
            np.array([limit.excess(entries[limit.entry]) for limit in self._limits]) / self._units[:, None]
        )
        charge = self._present @ excesses
        self._sums, self._count = self._sums + excesses.sum(axis=1), self._count + len(charge)
        if self._count >= _PERIOD:
            step = np.clip(self._sums / self._count, -1, 1) * (self.worth + self._start)
            self.worth = np.maximum(self.worth + _INTEGRAL * step, 0)
            self._present = np.maximum(self.worth + _PROPORTIONAL * step, 0)
            self._sums, self._count = 0 * step, 0
        return charge
