"""How large a grid's table would be, and what would shrink one that is too large."""

import math
from typing import NamedTuple

import numpy as np

from twr_gym.system.model import levels_of
from twr_gym.system.player import Player

from ...scenarios.survey import Survey
from .lookup import Axis

# Limits in size, so that the answer is the same on a busy machine. An entry takes 12 bytes.
MAX_ENTRIES, MAX_PYTHON_PLAYS = 4e7, 1.5e6
# Counted as entries: the iteration's vectors, and the time of each step of the search along the longest axis.
_STATE_ENTRIES, _WAVE_ENTRIES = 40, 4000
_LEAST_SHARE = 0.1  # some vectors cover the whole grid
_LONG_RANGE = 30


class Size(NamedTuple):
    """Of a table: its states, their plays, and the entries that say where those end."""

    states: float
    plays: float
    entries: float

    @classmethod
    def of(
        cls, found: Survey, shape: list[int], reached: float, channel_states: int, cases: int, spread: float
    ) -> "Size":
        """A share `reached` of the grid is played. A state has `cases` of `spread` entries each."""
        points = math.prod(map(float, shape)) * max(reached, _LEAST_SHARE)
        states, arrivals = points * channel_states, points * found.arrivals.ways
        others = states * _STATE_ENTRIES + arrivals + max(shape, default=0) * _WAVE_ENTRIES
        return cls(
            states, states * cases * found.slots.ways + arrivals, states * cases * (1 + spread) + others
        )

    def fits(self, player: Player) -> bool:
        return self.entries <= MAX_ENTRIES and (player.is_compiled or self.plays <= MAX_PYTHON_PLAYS)


def spread(axes: list[Axis], found: Survey) -> float:
    """The mean entries of a case. An axis adds none if a play leaves it alone, or ends on a point."""
    entries = np.ones(len(found.slots.probabilities))
    for axis, before, after in zip(
        axes, found.slots.by_way(found.levels).T, found.slots.levels.T, strict=True
    ):
        entries *= np.where((after == before) | np.isin(after, axis.points), 1, 4 if axis.smooth else 2)
    return float(entries.sum() / len(found.slots.rewards))


def refusal(size: Size, player: Player, found: Survey) -> str:
    system, is_markov = player.system, player.system.channel_model.dependence() is not None
    has_long_range = any(level.is_whole and level.top > _LONG_RANGE for level in levels_of(system))
    remedies = {
        "let Numba compile the slot": not player.is_compiled,
        "declare a long range(n) as a number, which gets a coarser grid": has_long_range,
        "use fewer or shorter levels": True,
        "use fewer correlated links, or independent slots": is_markov,
        "set thresholds, if the slot only compares capacities with a few rates": not (
            system.thresholds or is_markov
        ),
        "move the luck that needs no action into arrivals": found.slots.ways > 4,
    }
    needed, limit = f"{size.entries:.2g} entries", MAX_ENTRIES
    if size.entries <= MAX_ENTRIES:
        needed, limit = f"{size.plays:.2g} plays in Python", MAX_PYTHON_PLAYS
    return (
        f"its coarsest grid has {size.states:,.0f} states, which need {needed}, and the solver takes up to "
        f"{limit:.2g}. To shrink it, {'; or '.join(remedy for remedy, helps in remedies.items() if helps)}"
    )
