"""Find where a slot jumps with one level alone, as at `if energy >= 1` or `if queue > 0`.

The values jump there too. A line across that would promise a part of the prize just short of it, and an agent
would wait there in vain. So the axis gets a point on each side. Jumps whose place depends on the capacities
average out, and need none.
"""

from collections import Counter
from collections.abc import Callable

import numpy as np

from twr_gym.checks import InputError
from twr_gym.system.player import Outcomes

from .problem import Problem

_STATES, _INTERVALS, _HALVINGS = 32, 8, 56
_LEAST_JUMP = 1e-4  # in usual rewards and usual moves
_BESIDE = 1e-7  # of the level's top
_MOST_JUMPS = 6


def beside_jumps(problem: Problem, axis: int, grain: float | None) -> tuple[float, ...]:
    """Both sides of the jumps that several of the survey's states have in the same place.

    Moves by the `grain` lead into a jump from below. In a level of few grains the values jump there too.
    """
    found = problem.survey
    top, scales = found.moves[axis].top, np.array([found.usual_reward, *(each.usual for each in found.moves)])
    levels, capacities = (
        each[:_STATES].repeat(_INTERVALS, axis=0) for each in (found.levels, found.capacities)
    )

    def effects(values: np.ndarray) -> np.ndarray:
        levels[:, axis] = values
        played = problem.outcomes(levels, capacities), *(arrive(levels) for arrive in problem.arrivals)
        return np.hstack([_means(each, levels, scales) for each in played])

    edges = np.linspace(0, top, _INTERVALS + 1)
    try:
        highs = _bisected(effects, np.tile(edges[:-1], _STATES), np.tile(edges[1:], _STATES))
    except InputError:  # these states need not occur, and any fault at those that do will show
        return ()
    places = np.round(highs, 10 - int(np.log10(top) // 1 + 1))
    counts = Counter(zip(places.tolist(), np.where(places >= highs, -1, 1).tolist(), strict=True))
    common = [jump for jump, count in counts.most_common(_MOST_JUMPS) if count > 1]
    if grain:
        echoes = [(place - k * grain, side) for place, side in common for k in range(1, _MOST_JUMPS + 1)]
        common += [(x, side) for x, side in echoes if x > -1e-9 * top and top <= _MOST_JUMPS * grain]
    sides = (x for place, side in common for x in (place, place + side * _BESIDE * top))
    return tuple(min(max(x, 0.0), top) for x in sides)


def _means(outcomes: Outcomes, levels: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """For each row of the levels, its cases' mean rewards and moves."""
    moves = outcomes.probabilities[:, None] * (outcomes.levels - outcomes.by_way(levels))
    means = np.column_stack([outcomes.rewards, np.add.reduceat(moves, outcomes.starts[:-1])])
    return (means / scales).reshape(len(levels), -1)


def _bisected(effects: Callable[[np.ndarray], np.ndarray], low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Halve each interval towards the larger change. Where a change remains, the value just above it."""
    below, above = effects(low), effects(high)
    for _ in range(_HALVINGS):
        between = effects(middle := (low + high) / 2)
        is_lower = np.abs(between - below).max(axis=1) > np.abs(above - between).max(axis=1)
        low, high = np.where(is_lower, low, middle), np.where(is_lower, middle, high)
        below, above = (
            np.where(is_lower[:, None], below, between),
            np.where(is_lower[:, None], between, above),
        )
    return high[np.abs(above - below).max(axis=1) > _LEAST_JUMP]
