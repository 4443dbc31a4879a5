"""A problem's grid and channel at each level of detail, and which of those can be afforded.

A level with whole values always has them all. So have levels that all move on a lattice, if that fits.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from twr_gym.system.player import staying

from . import sizes
from .axes import Spacing, with_common_gaps
from .channel import Channel
from .jumps import beside_jumps
from .links import LinkMaker
from .lookup import Axis, Grid
from .problem import MANY_STEPS, Problem
from .sizes import Size
from .table import Busy

_LEAST_STEP = 1.5  # from one grid to the next
# The first grid has about this many points of the channel over all states. Each state has at least these.
_POINTS, _LEAST_POINTS = 15_000, 32
_BENT = 0.25  # from this price of a full level on, lines will not do between the few points that many have
_BUSY_SHARE, _BUSY_POINTS = 48, 512  # one in so many states gets so many


class Detail(NamedTuple):
    """The knobs: the levels' `resolution`, a Markov link's `cells`, and a power of two of `points`."""

    resolution: float
    cells: int
    points: int


_COARSEST, _FIRST, _FINEST = Detail(0.4, 3, 1), Detail(1, 8, 1), Detail(16, 128, 2**16)


class Grids:
    def __init__(self, problem: Problem) -> None:
        self._problem, self.links = problem, LinkMaker(problem)
        spacings = list(map(Spacing.of, problem.levels, problem.survey.moves))
        for axis, each in enumerate(spacings):
            if len(spacings) > 2 and (problem.price or 0) * each.top > _BENT:
                spacings[axis] = each._replace(long_from=each.long_from / 2)
        self.spacings, self._visits = with_common_gaps(spacings), np.empty((len(spacings), 0))
        self.may_be_cubic, self.reached_share = problem.price != 0, 1.0
        if all(each.may_have_all for each in self.spacings):
            graded, self.spacings = self.spacings, [each._replace(has_all=True) for each in self.spacings]
            if not self._fits(self._first(1.0), self.knobs):
                self.spacings = graded

    @property
    def knobs(self) -> list[str]:
        """Those that change the states."""
        has_all = all(each.has_all for each in self.spacings)
        return ["resolution"] * (not has_all) + ["cells"] * self.links.is_markov

    @property
    def is_graded(self) -> bool:
        return any(each.is_long and not each.has_all for each in self.spacings)

    @property
    def is_cubic(self) -> bool:
        return self.may_be_cubic and self.is_graded

    def why_too_large(self) -> str | None:
        """An error takes two grids to estimate."""
        size = self._size(self._first(0.0), self.knobs)
        return None if size.fits(self._problem) else size.refusal(self._problem)

    def add_jumps(self) -> None:
        """As far as the size allows. The simulation tells what the others cost."""
        has_too_many = len(self.spacings) > 2 and len(self._problem.steps) > MANY_STEPS
        for axis, spacing in enumerate(self.spacings):
            # A long level on a lattice has jumps all along, and a few of them would only bend its cubics.
            is_dense = (spacing.lattice and spacing.is_long) or (has_too_many and not spacing.grain)
            if not (spacing.has_all or is_dense):
                self.spacings[axis] = spacing._replace(jumps=beside_jumps(self._problem, axis, spacing.grain))
                if self.why_too_large():
                    self.spacings[axis] = spacing

    def add_strata(self) -> None:
        """As `add_jumps`, for those with a capacity."""
        if self._problem.has_rare_jumps:
            plain, self.links = self.links, LinkMaker(self._problem, finds_jumps=True)
            if self.why_too_large():
                self.links = plain

    def wants_visits(self, detail: Detail) -> bool:
        return self.is_graded or self._is_thinly_sampled(detail)

    def follow(self, visits: np.ndarray) -> None:
        """Later grids are finest where a policy has met these levels, which has a row for each."""
        met = zip(self.spacings, visits, strict=True)
        self.spacings, self._visits = (
            [each._replace(visited=np.minimum(x, each.top)) for each, x in met],
            visits,
        )

    def at(self, detail: Detail) -> tuple[Grid, Channel, Busy | None]:
        grid, busy = Grid(self._axes(detail.resolution)), None
        if self._is_thinly_sampled(detail) and self._visits.size:
            weights = abs(grid.matrix(staying(self._visits.T))[0]).sum(axis=0)
            count = min(np.count_nonzero(weights), grid.size // _BUSY_SHARE)
            busy = (
                np.argsort(-weights, kind="stable")[:count],
                self.links.channel(detail.cells, _BUSY_POINTS, False),
            )
        return grid, self.links.channel(detail.cells, detail.points, self.is_cubic), busy

    def coarse(self) -> Detail:
        """A first detail that leaves room for a finer one."""
        share, listed = 1.0, self.links.listed
        if listed and all(each.is_whole for each in self.spacings):
            exact = self._first(share)._replace(points=2 ** math.ceil(math.log2(len(listed.probability))))
            if self._fits(exact, ()):
                return exact
        while share > 0.3 and not self._fits(self._first(share), self.knobs):
            share /= 1.05
        return self._first(share)

    def finer(self, detail: Detail, knob: str, unrefined: list[str]) -> Detail | None:
        """It leaves room for a step of each knob that has had none, as that tells its error."""
        if knob == "points":
            finer = detail._replace(points=4 * detail.points)
            is_open = self.links.is_sampled(detail.points) and finer.points <= _FINEST.points
            return finer if is_open and self._fits(finer, unrefined) else None
        step = min(2, getattr(_FINEST, knob) / getattr(detail, knob))
        others = [each for each in unrefined if each != knob]
        while step > _LEAST_STEP and not self._fits(self._stepped(detail, knob, step), others):
            step /= 1.05
        if step < _LEAST_STEP and knob not in unrefined:
            return None
        return self._stepped(detail, knob, max(step, _LEAST_STEP))

    def coarseness(self, detail: Detail, knob: str) -> float:
        """A measure in which the error of a knob is about linear."""
        if knob == "cells":
            return self.links.coarseness(detail.cells)
        counts = zip(self.shape(detail.resolution), self.spacings, strict=True)
        gap = np.mean([1 / (count - 1) for count, each in counts if not each.has_all])
        return float(gap ** (4 if self.is_cubic else 2))

    def shape(self, resolution: float) -> list[int]:
        return [spacing.size(resolution, self.may_be_cubic) for spacing in self.spacings]

    def _stepped(self, detail: Detail, knob: str, step: float) -> Detail:
        if knob == "resolution":
            resolution, size = detail.resolution * step, math.prod(self.shape(detail.resolution))
            while math.prod(self.shape(resolution)) < 1.2 * size and resolution < _FINEST.resolution:
                resolution *= 1.1  # gaps that keep to a grain can only halve
            return detail._replace(resolution=resolution)
        cells, (states, _) = round(detail.cells * step), self.links.shape(detail.cells, 1)
        while (growth := self.links.shape(cells, 1)[0] / states) < _LEAST_STEP and cells < _FINEST.cells:
            cells += 2  # a rate table makes most of the cuts
        points = detail.points / growth  # the cells share them out
        return detail._replace(cells=cells, points=2 ** round(math.log2(max(points, 1))))

    def _first(self, share: float) -> Detail:
        """At this share of the usual first resolution."""
        resolution = max(share * _FIRST.resolution, _COARSEST.resolution)
        cells = max(round(math.sqrt(share) * _FIRST.cells), _COARSEST.cells)
        states = self.links.shape(cells, 1)[0] * math.prod(map(float, self.shape(resolution)))
        wanted = _POINTS / states / (1 if self._problem.is_compiled else 4)
        if (listed := self.links.listed) and len(listed.probability) <= 8 * wanted:
            wanted = len(listed.probability)  # a sample could miss the rare ones
        least = 1 if self.links.is_markov else _LEAST_POINTS
        return Detail(resolution, cells, 2 ** round(math.log2(max(wanted, least))))

    def _is_thinly_sampled(self, detail: Detail) -> bool:
        """Errors cancel only among many states, so the few that a policy is mostly in get more points."""
        is_large = (
            len(self.spacings) > 2 and math.prod(self.shape(detail.resolution)) * _LEAST_POINTS > 2 * _POINTS
        )
        is_sampled = not self.links.is_markov and self.links.is_sampled(detail.points)
        return is_large and is_sampled and detail.points < _BUSY_POINTS

    def _axes(self, resolution: float) -> list[Axis]:
        return [spacing.axis(resolution, self.may_be_cubic) for spacing in self.spacings]

    def _size(self, detail: Detail, knobs: Sequence[str]) -> Size:
        """After the least step of each of the `knobs`."""
        for knob in knobs:
            detail = self._stepped(detail, knob, _LEAST_STEP)
        shape, spread, found = self.shape(detail.resolution), 1.0, self._problem.survey
        if math.prod(shape) < sizes.MAX_ENTRIES:  # or else it is refused anyway, and its axes may be huge
            spread = sizes.spread(self._axes(detail.resolution), found)
        channel_states, points = self.links.shape(detail.cells, detail.points)
        return Size.of(
            found, shape, self.reached_share, channel_states, points * self._problem.actions, spread
        )

    def _fits(self, detail: Detail, knobs: Sequence[str]) -> bool:
        return self._size(detail, knobs).fits(self._problem)
