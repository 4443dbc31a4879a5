"""What solving one grid gives, whatever the solver."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from twr_gym.model.slot import Rules

from .greedy import OptimalAgent
from .grid import Grid

# As a share of a bit's weight: above a solver's noise, and too little to cost any reward that we can measure.
_IMPATIENCE = 1e-5


class Solution(NamedTuple):
    """The grid problem's best mean reward lies within `span` of `gain`.

    `values` has one axis for each of `axes`, of which the first two are the grid's.
    """

    gain: float
    span: float
    values: np.ndarray
    axes: tuple[np.ndarray, ...]
    agent: OptimalAgent

    @property
    def grid(self) -> Grid:
        return Grid(*self.axes[:2])


def first_guess(grid: Grid, rules: Rules) -> np.ndarray:
    """Values that lead to a sensible policy: a waiting bit is worth a little over half a delivered one."""
    return 0.6 * np.add.outer(rules.weight0 * grid.levels0, rules.weight2 * grid.levels2)


def impatience(rules: Rules, *queued: np.ndarray) -> np.ndarray:
    """A faint cost of queued bits, with an axis for each queue.

    An agent takes it from its values, and so prefers short queues among equally good actions.
    """
    return _IMPATIENCE * max(rules.weight0, rules.weight2) * reduce(np.add.outer, queued)
