"""What solving one grid gives, whatever the channel."""

from abc import abstractmethod
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..simulation.agent import Agent
from .grid import Grid


class OptimalAgent(Agent):
    """Greedy on the solver's relative values."""

    def action_values(self, observation: ArrayLike) -> np.ndarray:
        """For each row, the three actions' rewards plus the relative values of where they lead.

        Only their differences have a meaning: what a choice costs in all, if optimal play follows.
        """
        rows = self._rows(observation)
        values = np.empty((len(rows), 3))
        self._fill_values(rows, values)
        return values.reshape(*np.shape(observation)[:-1], 3)

    @abstractmethod
    def _fill_values(self, observations: np.ndarray, values: np.ndarray) -> None: ...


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


def first_guess(grid: Grid) -> np.ndarray:
    """Values that lead to a sensible policy: a waiting bit is worth a little over half a delivered one."""
    return 0.6 * np.add.outer(*grid)
