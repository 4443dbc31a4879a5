"""Refine a problem's grids until the gain stops moving, or the next would be too large.

Three things can be too coarse, and each step refines the one with the largest error. Those of the levels and
of the Markov links fall in a known way, and so are extrapolated. The third is the sample of the channel: a
policy that seeks out the states with a lucky one overstates the gain.
"""

import math
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from ...scenarios.seeds import Stream
from ...simulation.protocol import Protocol
from ...simulation.rollout import Block, Replicas, blocks
from .grids import Detail, Grids
from .problem import Problem
from .solution import CONVERGED, Solution, solve

_GOOD_ENOUGH = {"resolution": 5e-4, "cells": 1e-3, "points": 5e-4}  # each error, as a share of the scale
_TRUSTED = Detail(3, 24, 1)  # two grids below these may agree by accident
_VISIT_SLOTS, _VISIT_GAP = 4096, 16


class Plan(NamedTuple):
    """The finest solution, its gain with the grid's error taken out, and an estimate of that error.

    Where the grid ends below the real size, `truncation` bounds what the room beyond could add.
    """

    problem: Problem
    solution: Solution
    value: float
    refinement: float
    truncation: float = 0.0

    @property
    def scale(self) -> float:
        return self.problem.scale(self.value)


def visited(problem: Problem, solution: Solution) -> np.ndarray:
    """For each level, values that the solution's policy meets."""
    replicas = 64 if problem.is_compiled else 4
    protocol = Protocol.for_analysis(Stream.VISITED_LEVELS, replicas, _VISIT_SLOTS, _VISIT_SLOTS // 4)
    copies, met = Replicas(solution.agent, problem.model, replicas), []
    for first, fades in blocks(problem.model, protocol):
        for at in range(0, len(fades.links), _VISIT_GAP):
            levels = copies.play(Block(first + at, fades.part(at, at + _VISIT_GAP))).levels
            met += [problem.level_rows(levels)] * (first >= 0)
    return np.hstack(met)


class Planner:
    """With a `reach`, its grids are fine up to that level, wherever the policy goes."""

    def __init__(self, problem: Problem, reach: float | None = None) -> None:
        self._problem, self._grids, self._reach = problem, Grids(problem), reach

    def plan(self) -> Plan:
        """Where cubics do not converge, as across the kinks of an overloaded queue, lines may."""
        with threadpool_limits(1):  # the same sums on every machine size, and more threads gain nothing here
            found = self._refined(*self._begun())
            if self._grids.is_cubic and not self._has_converged(found.solution):
                self._grids.may_be_cubic = False
                return min(found, self._refined(*self._begun()), key=lambda x: x.solution.span + x.refinement)
            return found

    def roughly_visited(self) -> np.ndarray:
        """By the policy of the first grid."""
        with threadpool_limits(1):
            return visited(self._problem, self._solve(self._grids.coarse(), None))

    def _begun(self) -> tuple[Detail, Solution]:
        grids = self._grids
        grids.add_jumps()
        grids.add_strata()
        solution = self._solve(detail := grids.coarse(), None)
        if not solution.on_points and any(each.has_all and not each.is_whole for each in grids.spacings):
            # A move that the survey has missed leaves the lattice.
            grids.spacings = [each.off_lattice() for each in grids.spacings]
            return self._begun()
        # Finer grids reach no larger a share of their points.
        grids.reached_share = len(solution.reached) / math.prod(grids.shape(detail.resolution))
        if (
            grids.wants_visits(detail) and not solution.is_exact
        ):  # then the first grid only shows where the policy goes
            self._follow(solution)
            solution = self._solve(detail := grids.coarse(), solution)
        return detail, solution

    def _refined(self, detail: Detail, solution: Solution) -> Plan:
        """Where a finer solution changes next to nothing, further steps start from the coarser one."""
        grids, gain, best = self._grids, solution.gain, solution
        knobs = grids.knobs + ["points"] * grids.links.is_sampled(detail.points)
        errors, missing = dict[str, float](), dict[str, float]()
        while knobs and not best.is_exact:
            enough = {knob: share * self._problem.scale(gain) for knob, share in _GOOD_ENOUGH.items()}
            # A small error that is not yet trusted is cheapest to confirm at once.
            small = [knob for knob in knobs if errors.get(knob, math.inf) <= enough[knob]]
            knob = small[0] if small else max(knobs, key=lambda knob: errors.get(knob, math.inf))
            if knob == "resolution" and (knob in errors or grids.is_cubic) and grids.wants_visits(detail):
                self._follow(solution)
            if (finer := grids.finer(detail, knob, [x for x in grids.knobs if x not in errors])) is None:
                knobs.remove(knob)
                continue
            fine = self._solve(finer, solution)
            change = fine.gain - solution.gain
            if not self._has_converged(fine):
                errors[knob] = max(abs(change) - fine.span / 2, errors.get(knob, 0.0))
                gain, best = (fine.gain, fine) if fine.span < best.span else (gain, best)
                knobs = [each for each in knobs if each != knob and self._has_converged(best)]
                continue
            missing[knob], errors[knob] = self._rest(change, knob, detail, finer)
            gain, best = gain + change, max(fine, best, key=lambda each: each.grid.size)
            if is_done := errors[knob] <= enough[knob] and getattr(finer, knob) >= getattr(_TRUSTED, knob):
                knobs.remove(knob)
            if not is_done or abs(change) > enough[knob] or knob == "cells":
                detail, solution = finer, fine
        if best.is_exact:
            return Plan(self._problem, best, best.gain, 0.0)
        return Plan(self._problem, best, gain + sum(missing.values()), sum(errors.values(), 0.0))

    def _rest(self, change: float, knob: str, coarse: Detail, fine: Detail) -> tuple[float, float]:
        """After a step's `change` of the gain: what to add for endless further steps, and the error."""
        grids = self._grids
        if knob == "points":
            return 0.0, abs(change) / 2 * grids.links.is_sampled(fine.points)
        rest = change / max(grids.coarseness(coarse, knob) / grids.coarseness(fine, knob) - 1, 0.2)
        if knob == "cells":
            return rest, abs(rest) / 2
        is_erratic = grids.is_cubic or any(each.met_jumps for each in grids.spacings)
        return 0.0 if is_erratic else rest, abs(rest)

    def _solve(self, detail: Detail, start: Solution | None) -> Solution:
        return solve(
            self._problem, *self._grids.at(detail), start if start and self._has_converged(start) else None
        )

    def _has_converged(self, solution: Solution) -> bool:
        return solution.span <= CONVERGED * self._problem.scale(solution.gain)

    def _follow(self, solution: Solution) -> None:
        if self._reach:
            self._grids.follow(np.tile(np.linspace(0, self._reach), (len(self._problem.levels), 1)))
        else:
            self._grids.follow(visited(self._problem, solution))
