"""Each agent's standing over several scenarios."""

from dataclasses import dataclass

import numpy as np

from .scores import Comparison, Row
from .statistics import Estimate


@dataclass(frozen=True)
class Overall:
    """An agent's `mean` and `worst` percent of the ceiling, over the `scenarios` in which it has one.

    `told` is whether it was given the channel's statistics, and None if that is not known.
    `above_ceiling` is whether any of its rows is flagged so.
    """

    mean: Estimate
    worst: float
    scenarios: int
    told: bool | None
    above_ceiling: bool = False


def overall(comparisons: list[Comparison]) -> dict[str, Overall]:
    """By agent, best first."""
    found: dict[str, list[tuple[Row, float]]] = {}
    for comparison in comparisons:
        for row in comparison.rows:
            if row.percent_of_ceiling is not None:
                found.setdefault(row.agent, []).append((row, comparison.ceiling))
    standings = {agent: _standing(rows) for agent, rows in found.items()}
    return dict(sorted(standings.items(), key=lambda item: -item[1].mean.value))


def _standing(rows: list[tuple[Row, float]]) -> Overall:
    percents = np.array([row.percent_of_ceiling for row, _ in rows])
    # One seed makes the fades of all scenarios, so their errors need not cancel.
    half = 100 * float(
        np.mean([(row.gap_to_ceiling.high - row.gap_to_ceiling.value) / ceiling for row, ceiling in rows])
    )
    mean, told = float(percents.mean()), {row.told for row, _ in rows}
    return Overall(
        Estimate(mean, mean - half, mean + half),
        float(percents.min()),
        len(rows),
        True if True in told else None if None in told else False,
        any(row.above_ceiling for row, _ in rows),
    )
