"""A model whose table can be exact: whole levels and actions, and a channel of few points with known chances.

Where its actions read few links, the table keeps each distinct outcome once.
"""

import math
from typing import NamedTuple

import numpy as np

from twr_gym.interface import Model, Outcomes, Player, levels_of

from ..scenarios.survey import Survey

MOST_POINTS = 4096
_ROWS, _CHECKED_POINTS = 12, 4  # of a survey, that tell how many links the actions read
# Python plays the distinct outcomes. It is quick enough for so many plays, or if they are this share of all.
FEW_PLAYS, _FEW = 3e5, 1 / 16


def why_not_exact(model: Model) -> str | None:
    steps, channel = model.player().steps.size, model.channel_model
    if real := [level.name for level in levels_of(model) if not level.is_whole]:
        return f"the level {real[0]!r} is a number, and not a range(n)"
    if model.allowed_actions().has_real_part:
        return "a part of its action is a number, and not a range(n)"
    if model.links and not steps:
        return "it has no thresholds"
    if reason := channel.dependence() or (not channel.is_formula and "only samples of its channel are known"):
        return reason
    if (points := (steps + 1) ** model.links) > MOST_POINTS:
        return f"its links and thresholds have {points:,} combinations, and the limit is {MOST_POINTS:,}"
    return None


class Reading(NamedTuple):
    """The `values` that the slot can get for each link. An action has so many distinct `cases` in the mean.

    The whole grid would take so many `plays`.
    """

    values: list[list[float]]
    cases: float
    plays: float

    @classmethod
    def of(cls, player: Player, found: Survey) -> "Reading | None":
        """None unless that gains, and a few rows give what plain plays do."""
        model, levels = player.model, found.levels[:_ROWS]
        if not model.links or found.too_many_ways or why_not_exact(model):
            return None
        capacities = np.r_[0, player.steps]
        values = [player.acting(capacities, capacities).tolist()] * model.links
        points, actions = len(capacities) ** model.links, len(player.choices)
        if points * actions * found.slots.ways > FEW_PLAYS:  # of one row, which could be too slow to try
            return None
        whole = math.prod(level.top + 1 for level in levels_of(model)) * actions * found.slots.ways
        for rows in (levels[:1], levels):  # one may show at once that all links are read
            outcomes, keys = player.distinct_outcomes(rows, values)
            cases = len(outcomes.rewards) / len(rows) / actions
            if cases > _FEW * points and whole * cases > FEW_PLAYS:
                return None
        reading, tried = cls(values, cases, whole * cases), found.capacities[:_CHECKED_POINTS]
        plain = player.outcomes(levels.repeat(len(tried), axis=0), np.tile(tried, (len(levels), 1)))
        firsts = np.cumsum([0, *map(len, keys)]) // model.links
        picks = np.ravel(
            [first + reading.pattern(key, tried) for first, key in zip(firsts, keys, strict=False)]
        )
        return reading if np.allclose(_means(outcomes)[picks], _means(plain), 1e-9, 1e-12) else None

    def pattern(self, key: bytes, capacities: np.ndarray) -> np.ndarray:
        """For each row of capacities and each action, the place of its case among those of a key."""
        digits = np.frombuffer(key, np.uint8).reshape(-1, len(self.values))
        fits = np.ones((len(capacities), len(digits)), bool)
        for values, met, read in zip(self.values, capacities.T, digits.T, strict=True):
            fits &= (read == 0) | (read == 1 + np.searchsorted(values, met)[:, None])
        return fits.nonzero()[1].reshape(len(capacities), -1)


def _means(outcomes: Outcomes) -> np.ndarray:
    ends = np.add.reduceat(outcomes.probabilities[:, None] * outcomes.levels, outcomes.starts[:-1])
    return np.column_stack([outcomes.rewards, ends, outcomes.figures])
