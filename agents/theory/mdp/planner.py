"""Choose a system's grids, and refine them until the gain stops moving or the next would be too large.

One `resolution` sets the cells of each level, those of each Markov link, and the points of the channel. A
level with whole values always has them all. So have levels that all move on a lattice, if that is affordable.
"""

import math
from typing import NamedTuple

import numpy as np

from twr_gym import SystemModel
from twr_gym.system.model import levels_of
from twr_gym.system.player import player_of

from ...scenarios.caching import cached
from ...scenarios.seeds import Stream
from ...scenarios.survey import survey
from ...simulation.protocol import Protocol
from ...simulation.rollout import rollout
from ..grid.plan import CONVERGED
from . import links, sizes
from .axes import Spacing
from .lookup import Axis, Grid
from .sizes import Size
from .solution import Solution, solve

# At a resolution of 1: the cells of a Markov link, and the channel's points over all states.
_LINK_CELLS, _POINTS = 8, 50_000
_LEAST_POINTS, _MOST_POINTS = 32, 2**14
_COARSEST, _FINEST = 0.4, 16.0
_LEAST_STEP = 1.5  # from one resolution to the next
_GOOD_ENOUGH = 5e-4  # the grid's error, as a share of the scale
_LEAST_SCALE = 1e-3  # of a usual reward
_VISIT_SLOTS = 4096


class Plan(NamedTuple):
    """The finest solution, an estimate of what its grid costs, and what errors are held against."""

    solution: Solution
    refinement: float
    scale: float


@cached
def why_unsupported(system: SystemModel) -> str | None:
    return links.why_unsupported(system) or _Planner(system).why_too_large()


@cached
def plan(system: SystemModel) -> Plan:
    return _Planner(system).plan()


class _Planner:
    def __init__(self, system: SystemModel) -> None:
        self._system, self._player, self._survey = system, player_of(system), survey(system)
        self._links = links.LinkMaker(system)
        self._spacings = list(map(Spacing.of, levels_of(system), self._survey.moves))
        self._may_be_cubic, self._reached_share = True, 1.0
        if all(each.may_have_all for each in self._spacings):
            graded, self._spacings = self._spacings, [each._replace(has_all=True) for each in self._spacings]
            if not self._fits(_LEAST_STEP):
                self._spacings = graded

    def why_too_large(self) -> str | None:
        """An error takes two grids to estimate."""
        size = self._size(_LEAST_STEP * _COARSEST)
        return None if size.fits(self._player) else sizes.refusal(size, self._player, self._survey)

    def plan(self) -> Plan:
        """Where cubics do not converge, as across the kinks of an overloaded queue, lines may."""
        found = self._refined()
        if self._is_graded() and not self._has_converged(found.solution):
            self._may_be_cubic = False
            return min(found, self._refined(), key=lambda plan: plan.solution.span + plan.refinement)
        return found

    def _refined(self) -> Plan:
        resolution = self._affordable(_LEAST_STEP) / _LEAST_STEP
        coarse = self._solve(resolution, None)
        if coarse.on_points and self._links.listed:
            return Plan(coarse, 0.0, self._scale(coarse.gain))
        if not coarse.on_points and any(each.has_all and not each.is_whole for each in self._spacings):
            # A move that the survey has missed leaves the lattice.
            self._spacings = [
                each._replace(has_all=each.is_whole, is_lattice=each.is_whole) for each in self._spacings
            ]
            return self._refined()
        if all(each.has_all for each in self._spacings):  # so finer grids reach the same points
            self._reached_share = coarse.reached_share
        if self._is_graded():  # the first grid only shows where the policy goes
            self._follow_visits(coarse)
            resolution = self._affordable(_LEAST_STEP) / _LEAST_STEP
            coarse = self._solve(resolution, coarse)
        while True:
            self._follow_visits(coarse)
            finer = self._affordable(2 * resolution)
            fine = self._solve(finer, coarse)
            distance = abs(fine.gain - coarse.gain)
            if fine.span > coarse.span and not self._has_converged(fine):
                return Plan(coarse, distance + fine.span / 2, self._scale(coarse.gain))
            # The error of a grid falls with the square of its steps.
            refinement = distance / (max(finer / resolution, 1.2) ** 2 - 1)
            is_good_enough = refinement <= _GOOD_ENOUGH * self._scale(fine.gain) and finer > 2
            if (
                is_good_enough
                or self._affordable(2 * finer) < _LEAST_STEP * finer
                or not self._has_converged(fine)
            ):
                return Plan(fine, refinement, self._scale(fine.gain))
            coarse, resolution = fine, finer

    def _solve(self, resolution: float, start: Solution | None) -> Solution:
        grid = Grid(self._axes(resolution))
        channel = self._links.links(*self._channel(resolution, grid.size))
        return solve(self._player, self._survey, grid, channel, start, self._scale)

    def _scale(self, gain: float) -> float:
        return max(abs(gain), _LEAST_SCALE * self._survey.usual_reward)

    def _has_converged(self, solution: Solution) -> bool:
        return solution.span <= CONVERGED * self._scale(solution.gain)

    def _is_graded(self) -> bool:
        return any(each.is_long and not each.has_all for each in self._spacings)

    def _axes(self, resolution: float) -> list[Axis]:
        return [spacing.axis(resolution, self._may_be_cubic) for spacing in self._spacings]

    def _channel(self, resolution: float, levels: float) -> tuple[int, int]:
        """The cells of a Markov link, and the points in each state."""
        cells = max(round(_LINK_CELLS * resolution), 3)
        wanted = _POINTS * resolution / (levels * self._links.shape(cells, 1)[0])
        wanted /= 1 if self._player.is_compiled else 8
        least = 1 if self._links.is_markov else _LEAST_POINTS * max(resolution, 1)
        return cells, 2 ** round(math.log2(np.clip(wanted, least, _MOST_POINTS)))

    def _size(self, resolution: float) -> Size:
        counts = [each.size(resolution) for each in self._spacings]
        levels = math.prod(map(float, counts))
        channel_states, points = self._links.shape(*self._channel(resolution, levels))
        # So large a grid is refused whatever its entries, and its axes might not fit into memory.
        spread = sizes.spread(self._axes(resolution), self._survey) if levels < sizes.MAX_ENTRIES else 1.0
        return Size.of(
            self._survey, counts, self._reached_share, channel_states, points * self._player.actions, spread
        )

    def _fits(self, resolution: float) -> bool:
        return self._size(resolution).fits(self._player)

    def _affordable(self, wanted: float) -> float:
        resolution = min(wanted, _FINEST)
        while resolution > _COARSEST and not self._fits(resolution):
            resolution /= 1.05
        return resolution

    def _follow_visits(self, solution: Solution) -> None:
        if self._is_graded():
            replicas = 64 if self._player.is_compiled else 4
            protocol = Protocol.for_analysis(Stream.VISITED_LEVELS, replicas, _VISIT_SLOTS, _VISIT_SLOTS // 4)
            chunks = rollout(solution.agent, self._system, protocol)
            visits = np.hstack([chunk.levels for chunk in chunks if chunk.first >= 0])
            self._spacings = [
                each._replace(visited=met) for each, met in zip(self._spacings, visits, strict=True)
            ]
