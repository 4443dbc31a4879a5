"""Choose a system's grids, and refine them until the gain stops moving or the next would be too large.

Two things can be too coarse, and each step refines the one with the larger error. The `resolution` sets the
cells of each level and of each Markov link. The `points` sample the channel, and a policy that seeks out the
states with a lucky sample overstates the gain. A level with whole values always has them all. So have levels
that all move on a lattice, if that is affordable.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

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
from .jumps import beside_jumps
from .lookup import Axis, Grid
from .sizes import Size
from .solution import Solution, solve

_LINK_CELLS = 8  # of a Markov link, at a resolution of 1
_COARSEST, _TRUSTED, _FINEST = 0.4, 3.0, 16.0  # two grids below the trusted resolution may agree by accident
_LEAST_STEP = 1.5  # from one resolution to the next
# The first grid has about this many points over all states. Each state has at least and at most these.
_POINTS, _LEAST_POINTS, _MOST_POINTS = 15_000, 32, 2**16
_GOOD_ENOUGH = 5e-4  # each error, as a share of the scale
_LEAST_SCALE = 1e-3  # of a usual reward
_VISIT_SLOTS = 4096


class Plan(NamedTuple):
    """The finest solution, an estimate of what its grid costs, and what errors are held against."""

    solution: Solution
    refinement: float
    scale: float


class Detail(NamedTuple):
    """`points` is a power of two."""

    resolution: float
    points: int

    @property
    def cells(self) -> int:
        return max(round(_LINK_CELLS * self.resolution), 3)


@cached
def why_unsupported(system: SystemModel) -> str | None:
    return links.why_unsupported(system) or _Planner(system).why_too_large()


@cached
def plan(system: SystemModel) -> Plan:
    with threadpool_limits(1):  # the same sums on every machine size, and more threads gain nothing here
        return _Planner(system).plan()


class _Planner:
    def __init__(self, system: SystemModel) -> None:
        self._system, self._player, self._survey = system, player_of(system), survey(system)
        self._links = links.LinkMaker(system)
        self._spacings = list(map(Spacing.of, levels_of(system), self._survey.moves))
        self._may_be_cubic, self._reached_share = True, 1.0
        if all(each.may_have_all for each in self._spacings):
            graded, self._spacings = self._spacings, [each._replace(has_all=True) for each in self._spacings]
            if not self._fits(self._first(_LEAST_STEP)):
                self._spacings = graded

    def why_too_large(self) -> str | None:
        """An error takes two grids to estimate."""
        size = self._size(self._first(_LEAST_STEP * _COARSEST))
        return None if size.fits(self._player) else sizes.refusal(size, self._player, self._survey)

    def plan(self) -> Plan:
        """Where cubics do not converge, as across the kinks of an overloaded queue, lines may."""
        self._add_jumps()
        found = self._refined()
        if self._is_graded() and not self._has_converged(found.solution):
            self._may_be_cubic = False
            return min(found, self._refined(), key=lambda plan: plan.solution.span + plan.refinement)
        return found

    def _add_jumps(self) -> None:
        """As far as the size allows. The simulation tells what the others cost."""
        for axis, spacing in enumerate(self._spacings):
            if not spacing.is_lattice:
                sides = beside_jumps(self._player, self._survey, axis)
                self._spacings[axis] = spacing._replace(spots=(*spacing.spots, *sides))
                if self.why_too_large():
                    self._spacings[axis] = spacing

    def _refined(self) -> Plan:
        detail, self._has_two_grids = self._coarse(), False
        solution = self._solve(detail, None)
        if not solution.on_points and any(each.has_all and not each.is_whole for each in self._spacings):
            # A move that the survey has missed leaves the lattice.
            self._spacings = [each.off_lattice() for each in self._spacings]
            return self._refined()
        has_all = all(each.has_all for each in self._spacings)
        if has_all:  # so finer grids reach the same points
            self._reached_share = solution.reached_share
        if self._is_graded():  # the first grid only shows where the policy goes
            self._follow_visits(solution)
            detail = self._coarse()
            solution = self._solve(detail, solution)
        errors = {self._with_more_cells: math.inf} if self._links.is_markov or not has_all else {}
        errors |= {self._with_more_points: math.inf} if self._links.is_sampled else {}
        open_steps = list(errors)
        while open_steps:
            refine = max(open_steps, key=errors.__getitem__)
            if (step := refine(detail, solution)) is None:
                open_steps.remove(refine)
                continue
            (finer, share), coarse = step, solution
            solution = self._solve(finer, coarse)
            errors[refine] = share * abs(solution.gain - coarse.gain)
            if not self._has_converged(solution):
                if solution.span > coarse.span:
                    errors[refine], solution = abs(solution.gain - coarse.gain) + solution.span / 2, coarse
                break
            enough = _GOOD_ENOUGH * self._scale(solution.gain)
            if errors[refine] <= enough and (
                refine == self._with_more_points or finer.resolution >= _TRUSTED
            ):
                open_steps.remove(refine)
            if (
                refine == self._with_more_cells or errors[refine] > enough / 3
            ):  # or else the fewer points will do
                detail = finer
        return Plan(solution, sum(filter(math.isfinite, errors.values())), self._scale(solution.gain))

    def _with_more_cells(self, detail: Detail, solution: Solution) -> tuple[Detail, float] | None:
        """The next detail, and the share of the gain's change that is still missing after it."""
        self._follow_visits(solution)

        def at(resolution: float) -> Detail:
            """A Markov link's cells share out the points."""
            cells = (resolution / detail.resolution) ** (self._system.links * self._links.is_markov)
            return Detail(resolution, 2 ** round(math.log2(max(detail.points / cells, 1))))

        finer = self._affordable(at, min(2 * detail.resolution, _FINEST))
        step = finer.resolution / detail.resolution
        if step < _LEAST_STEP and self._has_two_grids:
            return None
        self._has_two_grids = True  # without them there is no error
        return finer, 1 / (max(step, 1.2) ** 2 - 1)  # the error falls with the square of the cells' width

    def _with_more_points(self, detail: Detail, solution: Solution) -> tuple[Detail, float] | None:
        finer = detail._replace(points=4 * detail.points)
        return (finer, 0.5) if finer.points <= _MOST_POINTS and self._fits(finer) else None

    def _solve(self, detail: Detail, start: Solution | None) -> Solution:
        grid, channel = Grid(self._axes(detail.resolution)), self._links.links(detail.cells, detail.points)
        return solve(self._player, self._survey, grid, channel, start, self._scale)

    def _scale(self, gain: float) -> float:
        return max(abs(gain), _LEAST_SCALE * self._survey.usual_reward)

    def _has_converged(self, solution: Solution) -> bool:
        return solution.span <= CONVERGED * self._scale(solution.gain)

    def _is_graded(self) -> bool:
        return any(each.is_long and not each.has_all for each in self._spacings)

    def _axes(self, resolution: float) -> list[Axis]:
        return [spacing.axis(resolution, self._may_be_cubic) for spacing in self._spacings]

    def _shape(self, resolution: float) -> list[int]:
        return [spacing.size(resolution) for spacing in self._spacings]

    def _first(self, resolution: float) -> Detail:
        channel_states, _ = self._links.shape(Detail(resolution, 1).cells, 1)
        states = channel_states * math.prod(map(float, self._shape(resolution)))
        wanted = _POINTS / states / (1 if self._player.is_compiled else 4)
        least = 1 if self._links.is_markov else _LEAST_POINTS
        return Detail(resolution, 2 ** round(math.log2(max(wanted, least))))

    def _coarse(self) -> Detail:
        """A first detail that leaves room for a finer one."""
        return self._first(self._affordable(self._first, _LEAST_STEP).resolution / _LEAST_STEP)

    def _size(self, detail: Detail) -> Size:
        shape, spread = self._shape(detail.resolution), 1.0
        if math.prod(shape) < sizes.MAX_ENTRIES:  # or else it is refused anyway, and its axes may be huge
            spread = sizes.spread(self._axes(detail.resolution), self._survey)
        channel_states, points = self._links.shape(detail.cells, detail.points)
        cases = points * self._player.actions
        return Size.of(self._survey, shape, self._reached_share, channel_states, cases, spread)

    def _fits(self, detail: Detail) -> bool:
        return self._size(detail).fits(self._player)

    def _affordable(self, at: Callable[[float], Detail], resolution: float) -> Detail:
        while resolution > _COARSEST and not self._fits(at(resolution)):
            resolution /= 1.05
        return at(resolution)

    def _follow_visits(self, solution: Solution) -> None:
        if self._is_graded():
            replicas = 64 if self._player.is_compiled else 4
            protocol = Protocol.for_analysis(Stream.VISITED_LEVELS, replicas, _VISIT_SLOTS, _VISIT_SLOTS // 4)
            chunks = rollout(solution.agent, self._system, protocol)
            visits = np.hstack([chunk.levels for chunk in chunks if chunk.first >= 0])
            self._spacings = [
                each._replace(visited=met) for each, met in zip(self._spacings, visits, strict=True)
            ]
