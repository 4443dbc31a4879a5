"""A scenario solved on the finest grid that is worth its work."""

from typing import NamedTuple

import numpy as np

from twr_gym import Scenario

from ..simulation.protocol import Protocol
from ..simulation.rollout import rollout
from .solution import Solution

_VISIT_SLOTS = 16_000
# A policy is at a grid's edge if more than the first share of its levels is past the second of the grid.
_OFTEN, _EDGE = 1e-3, 0.75


class Plan(NamedTuple):
    """The finest solution, and the correction that takes its gain to a grid without steps.

    `cuts` holds the level at which each queue's grid ends, or inf where it covers that queue wholly.
    `truncation` bounds what the room beyond them could add.
    """

    solution: Solution
    correction: float
    cuts: tuple[float, ...]
    truncation: float

    @property
    def value(self) -> float:
        return self.solution.gain + self.correction


def extrapolation(coarse: Solution, fine: Solution) -> float:
    """The error of linear interpolation falls with the square of the step, which `fine` has halved."""
    return (fine.gain - coarse.gain) / 3


def visited(scenario: Scenario, solution: Solution, replicas: int = 16) -> np.ndarray:
    """Records of the levels that the solution's policy meets."""
    protocol = Protocol(replicas, _VISIT_SLOTS, 0, 2, "law")
    return np.concatenate([chunk.levels for chunk in rollout(solution.agent, scenario, protocol)])


def longest_paying_queue(scenario: Scenario, offer: float, drain: float) -> float:
    """Under a price, a bit behind more than this costs more than it earns.

    `offer` is a large transmission, and `drain` the capacity of the weaker link, which each bit crosses.
    """
    return 3 * offer + 2 * max(scenario.weights) * drain / scenario.delay_price


def reaches_edge(levels: np.ndarray, top: float) -> bool:
    return bool(np.mean(levels > _EDGE * top) > _OFTEN)
