"""A problem's grid and channel at each `Detail`, and which of those can be afforded.

A level with whole values always has them all. So have levels that all move on a lattice, if that fits.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from twr_gym.interface import staying

from . import sizes
from .axes import Spacing
from .channel import Channel
from .jumps import beside_jumps
from .links import LinkMaker
from .lookup import Axis, Grid
from .problem import MANY_STEPS, Problem
from .sizes import Size
from .table import Busy
from .tuning import TUNING, Detail, Knob


@dataclass(frozen=True)
class Grids:
    """A policy has met the levels in `visits`, with a row for each, and the `reached_share` of the points."""

    problem: Problem
    links: LinkMaker
    spacings: list[Spacing]
    may_be_cubic: bool
    visits: np.ndarray | None = None
    reached_share: float = 1.0

    @classmethod
    def of(cls, problem: Problem) -> "Grids":
        spacings = list(map(Spacing.of, problem.levels, problem.survey.moves))
        for axis, each in enumerate(spacings):
            # Lines will not do between the few points that each of many levels has.
            if len(spacings) > 2 and (problem.price or 0) * each.top > TUNING.bent_from:
                spacings[axis] = each._replace(long_from=each.long_from / 2)
        graded = cls(problem, LinkMaker(problem), spacings, problem.price != 0)
        if all(each.is_whole for each in spacings) or not all(each.may_have_all for each in spacings):
            return graded
        whole = replace(graded, spacings=[each._replace(has_all=True) for each in spacings])
        return whole if whole._fits(whole._first(1.0), whole.knobs) else graded

    def with_jumps(self) -> "Grids":
        """Those with each level and with the capacities, as far as they fit. A simulation tells the rest."""
        grids, problem = self, self.problem
        has_too_many = len(self.spacings) > 2 and len(problem.steps) > MANY_STEPS
        for axis, spacing in enumerate(self.spacings):
            # A long level on a lattice has jumps all along, and a few of them would only bend its cubics.
            is_dense = (spacing.lattice and spacing.is_long) or (has_too_many and not spacing.grain)
            if not (spacing.has_all or is_dense):
                spacings = list(grids.spacings)
                spacings[axis] = spacing._replace(jumps=beside_jumps(problem, axis, spacing.grain))
                grids = replace(grids, spacings=spacings)._or_else(grids)
        if problem.has_rare_jumps and problem.model.links and not problem.steps.size:
            grids = replace(grids, links=LinkMaker(problem, finds_jumps=True))._or_else(grids)
        return grids

    def off_lattice(self) -> "Grids":
        return replace(self, spacings=[each.off_lattice() for each in self.spacings])

    def following(self, visits: np.ndarray) -> "Grids":
        """Finest where a policy has met these levels."""
        met = zip(self.spacings, visits, strict=True)
        spacings = [each._replace(visited=np.minimum(levels, each.top)) for each, levels in met]
        return replace(self, spacings=spacings, visits=visits)

    @property
    def knobs(self) -> list[Knob]:
        """Those that change the states or the actions."""
        applies = {
            Knob.RESOLUTION: not all(each.has_all for each in self.spacings),
            Knob.CELLS: self.links.is_markov,
            Knob.STEPS: self.problem.model.allowed_actions().has_real_part,
        }
        return [knob for knob in applies if applies[knob]]

    @property
    def is_graded(self) -> bool:
        return any(each.is_long and not each.has_all for each in self.spacings)

    @property
    def is_cubic(self) -> bool:
        return self.may_be_cubic and self.is_graded

    def why_too_large(self) -> str | None:
        """An error takes two grids to estimate."""
        if self.exact():
            return None
        size = self.size_at(self._first(0.0), self.knobs)
        return None if size.fits(self.problem) else size.refusal(self.problem)

    def wants_visits(self, detail: Detail) -> bool:
        return self.is_graded or self._is_thinly_sampled(detail)

    def at(self, detail: Detail) -> tuple[Grid, Channel, Busy | None]:
        grid, busy = Grid(self._axes(detail.resolution)), None
        if self._is_thinly_sampled(detail) and self.visits is not None:
            weights = abs(grid.matrix(staying(self.visits.T))[0]).sum(axis=0)
            count = min(np.count_nonzero(weights), grid.size // TUNING.busy_share)
            often = np.argsort(-weights, kind="stable")[:count]
            busy = often, self.links.channel(detail.cells, TUNING.busy_points, False)
        return grid, self.links.channel(detail.cells, detail.points, self.is_cubic), busy

    def coarse(self) -> Detail:
        """A first detail that leaves room for a finer one."""
        if exact := self.exact():
            return exact
        share = 1.0
        while share > 0.3 and not self._fits(self._first(share), self.knobs):
            share /= 1.05
        return self._first(share)

    def finer(self, detail: Detail, knob: Knob, unrefined: list[Knob]) -> Detail | None:
        """It leaves room for a step of each knob that has had none, as that tells its error."""
        if knob is Knob.POINTS:
            finer = detail._replace(points=4 * detail.points)
            is_open = self.links.is_sampled(detail.points) and finer.points <= TUNING.finest.points
            return finer if is_open and self._fits(finer, unrefined) else None
        others = [each for each in unrefined if each != knob]
        if knob is Knob.STEPS:
            finer = self._stepped(detail, knob, 2)
            is_open = finer.steps <= TUNING.finest.steps and self._fits(finer, others)
            return finer if is_open or knob in unrefined else None
        step = min(2, TUNING.finest[knob] / detail[knob])
        while step > TUNING.least_step and not self._fits(self._stepped(detail, knob, step), others):
            step /= 1.05
        if step < TUNING.least_step and knob not in unrefined:
            return None
        return self._stepped(detail, knob, max(step, TUNING.least_step))

    def rest(self, change: float, knob: Knob, coarse: Detail, fine: Detail) -> tuple[float, float]:
        """After a step's `change` of the gain: what to add for endless further steps, and the error."""
        if knob is Knob.POINTS:
            return 0.0, abs(change) / 2 if self.links.is_sampled(fine.points) else 0.0
        if (
            knob is Knob.STEPS
        ):  # a smooth optimum loses with the square of a step, and one at a kink with the step
            return change / ((fine.steps / coarse.steps) ** 2 - 1), abs(change)
        rest = change / max(self._coarseness(coarse, knob) / self._coarseness(fine, knob) - 1, 0.2)
        if knob is Knob.CELLS:
            return rest, abs(rest) / 2
        is_erratic = self.is_cubic or any(each.met_jumps for each in self.spacings)
        return 0.0 if is_erratic else rest, abs(rest)

    def size(self, resolution: float) -> float:
        return math.prod(map(float, self._shape(resolution)))

    def exact(self) -> Detail | None:
        """With every point of the channel, if the levels are whole and that fits."""
        if not (listed := self.links.listed) or not all(each.is_whole for each in self.spacings):
            return None
        exact = TUNING.first._replace(points=2 ** math.ceil(math.log2(len(listed.probability))))
        return exact if self._fits(exact, self.knobs) else None

    def _coarseness(self, detail: Detail, knob: Knob) -> float:
        """A measure in which the error of a knob is about linear."""
        if knob is Knob.CELLS:
            return self.links.coarseness(detail.cells)
        counts = zip(self._shape(detail.resolution), self.spacings, strict=True)
        gap = np.mean([1 / (count - 1) for count, each in counts if not each.has_all])
        return float(gap ** (4 if self.is_cubic else 2))

    def _stepped(self, detail: Detail, knob: Knob, step: float) -> Detail:
        if knob is Knob.STEPS:  # the finer values include the others
            return detail._replace(steps=2 * detail.steps)
        if knob is Knob.RESOLUTION:
            resolution, size = detail.resolution * step, self.size(detail.resolution)
            while self.size(resolution) < 1.2 * size and resolution < TUNING.finest.resolution:
                resolution *= 1.1  # gaps that keep to a grain can only halve
            return detail._replace(resolution=resolution)
        cells, (states, _) = round(detail.cells * step), self.links.shape(detail.cells, 1)
        while (
            growth := self.links.shape(cells, 1)[0] / states
        ) < TUNING.least_step and cells < TUNING.finest.cells:
            cells += 2  # a rate table makes most of the cuts
        points = detail.points / growth  # the cells share them out
        return detail._replace(cells=cells, points=2 ** round(math.log2(max(points, 1))))

    def _first(self, share: float) -> Detail:
        """At this share of the usual first resolution."""
        resolution = max(share * TUNING.first.resolution, TUNING.coarsest.resolution)
        cells = max(round(math.sqrt(share) * TUNING.first.cells), TUNING.coarsest.cells)
        states = self.links.shape(cells, 1)[0] * self.size(resolution)
        wanted = TUNING.first_points / states / (1 if self.problem.player.is_compiled else 4)
        if (listed := self.links.listed) and len(listed.probability) <= 8 * wanted:
            wanted = len(listed.probability)  # a sample could miss the rare ones
        least = 1 if self.links.is_markov else TUNING.least_points
        steps = max(round(share * TUNING.first.steps), TUNING.coarsest.steps)
        return Detail(resolution, cells, 2 ** round(math.log2(max(wanted, least))), steps)

    def _is_thinly_sampled(self, detail: Detail) -> bool:
        """Errors cancel only among many states, so the few that a policy is mostly in get more points."""
        is_large = self.size(detail.resolution) * TUNING.least_points > 2 * TUNING.first_points
        is_sampled = not self.links.is_markov and self.links.is_sampled(detail.points)
        return len(self.spacings) > 2 and is_large and is_sampled and detail.points < TUNING.busy_points

    def _shape(self, resolution: float) -> list[int]:
        return [spacing.size(resolution, self.may_be_cubic) for spacing in self.spacings]

    def _axes(self, resolution: float) -> list[Axis]:
        return [spacing.axis(resolution, self.may_be_cubic) for spacing in self.spacings]

    def size_at(self, detail: Detail, knobs: Sequence[Knob] = ()) -> Size:
        """After the least step of each of the `knobs`."""
        for knob in knobs:
            detail = self._stepped(detail, knob, TUNING.least_step)
        shape, spread, found = self._shape(detail.resolution), 1.0, self.problem.survey
        if math.prod(shape) < sizes.MAX_ENTRIES:  # or else it is refused anyway, and its axes may be huge
            spread = sizes.spread(self._axes(detail.resolution), found)
        channel_states, points = self.links.shape(detail.cells, detail.points)
        actions, limits = self.problem.model.allowed_actions().count(detail.steps), len(self.problem.limits)
        reading = None if self.links.is_sampled(detail.points) else self.problem.reading
        cases = actions * (reading.cases if reading else points)
        size = Size.of(found, shape, self.reached_share, channel_states, cases, spread + 1.5 * limits)
        return size.by_patterns(actions * points) if reading else size

    def _fits(self, detail: Detail, knobs: Sequence[Knob]) -> bool:
        return self.size_at(detail, knobs).fits(self.problem)

    def _or_else(self, smaller: "Grids") -> "Grids":
        return smaller if self.why_too_large() else self
