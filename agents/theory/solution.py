"""What solving one grid gives, whatever the channel."""

from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.compiler import Kernel
from twr_gym.model.slot import RELAY, U0, U2, Rules

from ..simulation.agent import Agent
from .grid import Grid


def valuation(values_of: Callable[[Any, np.ndarray, int], tuple[float, float, float]]) -> Callable[..., None]:
    """A kernel that applies the compilable `values_of(table, observations, row)` to every row."""

    def fill(table: tuple[object, ...], observations: np.ndarray, values: np.ndarray) -> None:
        for row in range(len(values)):
            values[row, U0], values[row, RELAY], values[row, U2] = values_of(table, observations, row)

    return Kernel(fill)


class OptimalAgent(Agent):
    """Greedy on the solver's relative values."""

    fill_values: ClassVar[Callable[..., None]]

    def action_values(self, observation: ArrayLike) -> np.ndarray:
        """For each row, the three actions' rewards plus the relative values of where they lead.

        Only their differences have a meaning: what a choice costs in all, if optimal play follows.
        """
        rows = self._rows(observation)
        values = np.empty((len(rows), 3))
        type(self).fill_values(self.parameters, rows, values)
        return values.reshape(*np.shape(observation)[:-1], 3)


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
