"""How large a grid's table would be."""

import math
from typing import NamedTuple

import numpy as np

from ..scenarios.survey import Survey
from .lookup import Axis
from .problem import Problem

# Limits in size, so that the answer is the same on a busy machine. An entry takes 12 bytes.
MAX_ENTRIES, MAX_PYTHON_PLAYS = 5e7, 1.5e6
# Counted as entries: the iteration's vectors, and the time of each step of the search along the longest axis.
_STATE_ENTRIES, _WAVE_ENTRIES = 25, 4000
_CHOICE_ENTRIES = 1 / 50  # and the time of a case that shares its outcome
_LEAST_SHARE = 0.1  # some vectors cover the whole grid


class Size(NamedTuple):
    """Of a table: its states, their plays, and the entries that say where those end."""

    states: float
    plays: float
    entries: float

    @classmethod
    def of(
        cls, found: Survey, shape: list[int], reached: float, channel_states: int, cases: float, spread: float
    ) -> "Size":
        """A share `reached` of the grid is played. A state has `cases` of `spread` entries each."""
        points = math.prod(map(float, shape)) * max(reached, _LEAST_SHARE)
        states, arrivals = points * channel_states, points * found.arrival_ways
        others = states * _STATE_ENTRIES + arrivals + max(shape, default=0) * _WAVE_ENTRIES
        return cls(
            states, states * cases * found.slots.ways + arrivals, states * cases * (1 + spread) + others
        )

    def by_patterns(self, cases: int) -> "Size":
        """A state still chooses among all its `cases`. Its plays are a quicker kind of Python's."""
        return Size(self.states, self.plays / 4, self.entries + self.states * cases * _CHOICE_ENTRIES)

    def fits(self, problem: Problem) -> bool:
        return self.entries <= MAX_ENTRIES and (self.plays <= MAX_PYTHON_PLAYS or problem.player.is_compiled)

    def refusal(self, problem: Problem) -> str:
        needed, limit = f"{self.entries:.2g} entries", MAX_ENTRIES
        if self.entries <= MAX_ENTRIES:
            needed, limit = f"{self.plays:.2g} plays in Python", MAX_PYTHON_PLAYS
        remedies = "; or ".join(problem.remedies())
        return (
            f"its coarsest grid has {self.states:,.0f} states, which need {needed}, and the solver takes up "
            f"to {limit:.2g}{f'. To shrink it, {remedies}' if remedies else ''}"
        )


def spread(axes: list[Axis], found: Survey) -> float:
    """The mean entries of a case. An axis adds none if a play leaves it alone, or ends on a point."""
    entries = np.ones(len(found.slots.probabilities))
    for axis, before, after in zip(
        axes, found.slots.by_way(found.levels).T, found.slots.levels.T, strict=True
    ):
        entries *= np.where((after == before) | np.isin(after, axis.points), 1, 4 if axis.smooth else 2)
    return float(entries.sum() / len(found.slots.rewards))
