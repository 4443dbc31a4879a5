"""What solving one grid gives, whatever the solver, and the finest one that is worth its work."""

from functools import reduce
from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.model.slot import Rules

from ...scenarios.capacities import typical_capacity
from ...scenarios.seeds import Stream
from ...simulation.protocol import Protocol
from ...simulation.rollout import rollout
from .greedy import OptimalAgent
from .interpolation import Grid

# The Bellman span of a converged solution, and of one of any use, as shares of its `scale`.
CONVERGED, USABLE = 2e-3, 0.05
_VISIT_SLOTS = 16_000
# A policy is at a grid's edge if more than the first share of its levels is past the second of the grid.
_OFTEN, EDGE = 1e-3, 0.75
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


class Plan(NamedTuple):
    """The finest solution, and the correction that takes its gain to a grid without steps.

    `cuts` holds the level at which each queue's grid ends, or inf where it covers that queue wholly.
    `truncation` bounds what the room beyond them could add. A finer grid that did not converge is known to be
    at least `disagreement` away.
    """

    solution: Solution
    correction: float = 0.0
    cuts: tuple[float, ...] = ()
    truncation: float = 0.0
    disagreement: float = 0.0

    @property
    def value(self) -> float:
        return self.solution.gain + self.correction


def scale(scenario: Scenario, value: float) -> float:
    """What an error is held against. With traffic that is the load, or what the price takes of it."""
    if load := scenario.offered_load:
        return max(load, load - value)
    return max(abs(value), 5e-5 * typical_capacity(scenario))


def extrapolation(coarse: Solution, fine: Solution) -> float:
    """The error of linear interpolation falls with the square of the step, which `fine` has halved."""
    return (fine.gain - coarse.gain) / 3


def visited(scenario: Scenario, solution: Solution, replicas: int = 16) -> np.ndarray:
    """Records of the levels that the solution's policy meets."""
    protocol = Protocol.for_analysis(Stream.VISITED_LEVELS, replicas, _VISIT_SLOTS)
    return np.concatenate([chunk.levels for chunk in rollout(solution.agent, scenario, protocol)])


def longest_paying_queue(scenario: Scenario, offer: float, drain: float) -> float:
    """Under a price, a bit behind more than this costs more than it earns.

    `offer` is a large transmission, and `drain` the capacity of the weaker link, which each bit crosses.
    """
    return 3 * offer + 2 * max(scenario.weights) * drain / scenario.delay_price


def reaches_edge(levels: np.ndarray, top: float, edge: float = EDGE) -> bool:
    return bool(np.mean(levels > edge * top) > _OFTEN)
