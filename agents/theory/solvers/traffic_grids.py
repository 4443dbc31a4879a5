"""Choose the grids for a scenario with traffic: a lattice where one is small enough, and else fitted levels.

A tight buffer, which blocks many a transmission even when it is empty, makes the values jump where Q + S
passes its size. There the queues share even levels, and the links' cells end where a transmission stops
fitting.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.channels.distribution import Cells
from twr_gym.model.fades import DIRECT
from twr_gym.model.slot import rules_of

from ...scenarios.caching import cached
from ...scenarios.capacities import mean_capacities, usable_distribution
from ..grid.plan import Plan, Solution, extrapolation, reaches_edge, visited
from ..grid.spacing import MAX_STATES, few_atoms, lattice_step, visit_measure
from ..unlimited.dual import solve_unlimited
from . import traffic
from .traffic import Axes


class _Effort(NamedTuple):
    """A solve ends at a span of `tolerance` times the offered load, or after this much `work`."""

    tolerance: float
    work: float


# Sizes are in units of a packet or of the weaker link's mean capacity, whichever is larger.
_FIRST_TOP, _LONGEST_BUFFER, _LONGEST = 8, 64, 512
_GROWTH, _REFITS = 3, 2
_NEARLY_ALL = 4e-3
_TIGHT = 0.9  # a buffer is tight if it is smaller than this quantile of a link's capacity
_FEW_PACKETS = 6
_EVEN_SIZES = 3  # how far the even levels reach into a user's queue
# Where to cut a link's distribution into cells, as shares of its slots.
_SHARES = np.r_[0.02, np.linspace(0, 1, 13)[1:-1], 0.96, 0.99]
_DIRECT_SHARES = np.array([0.2, 0.4, 0.6, 0.8, 0.95])
_NO_VISITS = [np.empty(0)] * 4
# Limits in work, so that the answer is the same on a busy machine. A sweep's work is its states times the
# cases of the links, plus what each state costs by itself.
_STATE_WORK, _SWEEP_WORK = 150, 7e7
_ROUGH, _FINE, _EXACT = _Effort(3e-4, 1.6e9), _Effort(1e-4, 1.2e10), _Effort(5e-7, 2.4e10)
# A grid half as fine on four axes.
_COARSER = 16


class Survey(NamedTuple):
    """The level at which each queue's grid can end, a coarse solution, and the levels that its policy visits.

    The flags say whether the policy takes a buffer, or a user's queue, to where the longest grid ends.
    """

    tops: np.ndarray
    solution: Solution
    visits: list[np.ndarray]
    outgrows_buffers: bool = False
    outgrows_sources: bool = False


def longest(scenario: Scenario) -> float:
    """The most bits in a user's queue that the solver follows."""
    return _LONGEST * _Problem(scenario).unit


def outgrows(scenario: Scenario) -> bool:
    """Whether a user's queue gets longer than the solver follows. Only a long one needs a solve to tell."""
    problem = _Problem(scenario)
    if rules_of(scenario).queue <= longest(scenario) or problem.lattice(problem.sizes) is not None:
        return False
    return survey(scenario).outgrows_sources


def plan(scenario: Scenario) -> Plan:
    """Solve the whole lattice if it is small. Otherwise survey where the policy goes, and refine there."""
    problem = _Problem(scenario)
    if (axes := problem.lattice(problem.sizes)) is not None:
        return Plan(problem.solve(axes, None, _EXACT), 0.0, (), 0.0)
    tops, coarse, visits, outgrows_buffers, _ = survey(scenario)
    fine, correction = problem.refined(tops, visits, coarse)
    cuts = tuple(np.where(tops < problem.sizes, tops, np.inf).tolist())
    if problem.earns_most(fine) and (tops < problem.sizes).any():
        return Plan(fine, correction, cuts, max(problem.most - fine.gain, 0.0))
    # Without a price more room always helps, wherever this policy goes.
    truncated = outgrows_buffers or (tops[0] < problem.sizes[0] and not scenario.delay_price)
    truncation = max(problem.unlimited_relay_bound(fine, visits) - fine.gain, 0.0) if truncated else 0.0
    return Plan(fine, correction, cuts, truncation)


def solve_up_to(scenario: Scenario, reach: float) -> Solution:
    """On a grid that covers all levels up to `reach`, wherever the policy goes."""
    problem = _Problem(scenario)
    tops = np.minimum(problem.sizes, reach)
    return problem.refined(tops, _NO_VISITS, problem.roughly(tops, _NO_VISITS, None))[0]


@cached
def survey(scenario: Scenario) -> Survey:
    """Each queue's grid starts short, and grows while the policy nears its end."""
    problem = _Problem(scenario)
    # A buffer must take what a strong link sends, however slowly the weak one drains it.
    least = np.array([2, 2, 0, 0]) * problem.strong
    furthest = np.maximum(np.repeat([_LONGEST_BUFFER, _LONGEST], 2) * problem.unit, 2 * least)
    limits = np.minimum(problem.sizes, furthest)
    tops = np.minimum(limits, np.maximum(_FIRST_TOP * problem.unit, least))
    visits, solution, refits = _NO_VISITS, None, 0
    while True:
        solution = problem.roughly(tops, visits, solution)
        levels = visited(scenario, solution, replicas=64)
        visits = [levels[name] for name in Axes._fields]
        if problem.earns_most(solution):
            return Survey(tops, solution, visits)
        # Both buffers have one size, and so one top.
        relay = (np.add if scenario.shared_buffer else np.maximum)(levels["q0"], levels["q2"])
        at_edge = list(map(reaches_edge, (relay, relay, levels["s0"], levels["s2"]), tops))
        if (growing := (tops < limits) & at_edge).any():
            tops = np.where(growing, np.minimum(_GROWTH * tops, limits), tops)
        elif (refits := refits + 1) == _REFITS:
            buffers, _, source0, source2 = ((tops < problem.sizes) & at_edge).tolist()
            return Survey(tops, solution, visits, buffers, source0 or source2)


class _Problem:
    def __init__(self, scenario: Scenario) -> None:
        self._scenario, self._rules, self._law = scenario, rules_of(scenario), usable_distribution(scenario)
        usual = max(self._law.quantiles(link, np.array([_TIGHT]))[0] for link in range(DIRECT))
        self._is_tight = not self._rules.clip and self._rules.size < usual
        self.load = scenario.offered_load or 0.0
        self.most = min(self.load, solve_unlimited(scenario).bound)  # whatever the queues' sizes
        weak, self.strong = mean_capacities(scenario)
        self.unit = max(weak, self._rules.packet)
        self.sizes = np.array([self._rules.size, self._rules.size, self._rules.queue, self._rules.queue])
        self._state_work = _STATE_WORK + self._link_cells(None).probability.size
        self.most_states = _SWEEP_WORK / self._state_work
        # A buffer that clips is filled to the brim, so its size is an amount too.
        brim = [self._rules.size] if self._rules.clip and scenario.buffer_size else []
        self._grain = lattice_step(self._law, scenario.links, [self._rules.packet, *brim])

    def solve(self, axes: Axes, start: Solution | None, effort: _Effort) -> Solution:
        """Buffers that the grid cuts short are treated as that small, so that the policy stays on it."""
        top = float(axes.q0[-1])
        capped = replace(self._scenario, buffer_size=min(top, self._rules.size))
        sweeps = effort.work / (math.prod(map(len, axes)) * self._state_work)
        cells = self._link_cells(top - axes.q0[-2::-1] if self._is_tight else None)
        return traffic.solve(capped, cells, axes, start, effort.tolerance * self.load + 1e-9, int(sweeps))

    def roughly(self, tops: np.ndarray, visits: list[np.ndarray], start: Solution | None) -> Solution:
        step = self._finest_step(tops, visits, self.most_states / _COARSER)
        return self.solve(self.axes(tops, visits, step), start, _ROUGH)

    def refined(self, tops: np.ndarray, visits: list[np.ndarray], start: Solution) -> tuple[Solution, float]:
        """The solution on the finest grid that we can afford, and the correction for its steps."""
        if (axes := self.lattice(tops)) is not None:
            return self.solve(axes, start, _EXACT), 0.0
        step = self._finest_step(tops, visits, self.most_states)
        coarse = self.solve(self.axes(tops, visits, 2 * step), start, _ROUGH)
        fine = self.solve(self.axes(tops, visits, step), coarse, _FINE)
        if fine.span > abs(fine.gain - coarse.gain) + coarse.span + _ROUGH.tolerance * self.load:
            return coarse, 0.0  # the finer grid has not converged far enough to add anything
        # Extrapolation must not carry the value past what arrives.
        return fine, min(extrapolation(coarse, fine), self.load - fine.gain)

    def earns_most(self, solution: Solution) -> bool:
        """Then longer queues add nothing, although without a price the policy may well drift into them."""
        lowest = solution.gain - solution.span / 2
        return not self._rules.price and lowest >= (1 - _NEARLY_ALL) * self.most

    def unlimited_relay_bound(self, solution: Solution, visits: list[np.ndarray]) -> float:
        """The search starts from the solution's own value of a bit, where its policy usually is."""
        axes = Axes(*solution.axes)
        medians = map(np.median, visits)
        usual = tuple(np.abs(axis - median).argmin() for axis, median in zip(axes, medians, strict=True))
        slopes = np.array([np.gradient(solution.values, axes[q], axis=q)[usual] for q in (0, 1)])
        sweeps = _ROUGH.work / 10 / (9 * len(axes.s0) * len(axes.s2) * self._state_work)
        tolerance = _FINE.tolerance * self.load + 1e-9
        cells = self._link_cells(None)
        bound = traffic.unlimited_relay_bound(self._scenario, cells, axes, slopes, tolerance, int(sweeps))
        return min(bound, self.load)

    def lattice(self, tops: np.ndarray) -> Axes | None:
        """All levels up to `tops` that the queues can reach, if they are few enough."""
        if self._grain is None:
            return None
        counts = np.maximum(np.floor(tops / self._grain + 1e-9), 1) + 1
        if counts.prod() > max(MAX_STATES, self.most_states):
            return None
        return Axes(*(self._grain * np.arange(count) for count in counts))

    def axes(self, tops: np.ndarray, visits: list[np.ndarray], step: float) -> Axes:
        """Levels `step` apart in the measure of the visits."""
        axes = []
        for top, levels in zip(tops.tolist(), visits, strict=True):
            measure, edges = visit_measure(levels, top)
            cells = int(np.clip(round(measure[-1] / step), 3, 200))
            axes.append(self._snapped(np.interp(np.linspace(0, measure[-1], cells + 1), measure, edges)))
        if self._is_tight:
            axes = [self._evened(axis, tops[0], step) for axis in axes]
        return Axes(*axes[:2], *map(self._beside_jumps, axes[2:]))

    def _evened(self, levels: np.ndarray, size: float, step: float) -> np.ndarray:
        """Even levels in place of the low ones, at a power of two times a packet."""
        packet, end = self._rules.packet, min(levels[-1], _EVEN_SIZES * size)
        gap = packet * 2.0 ** round(math.log2(step * size ** (1 / 3) / packet))
        return np.r_[np.arange(0, end - min(gap, end) / 10, gap), end, levels[levels > end * (1 + 1e-9)]]

    def _beside_jumps(self, levels: np.ndarray) -> np.ndarray:
        """A user's queue gets a level on each side of where a packet stops fitting.

        That matters where the queue holds few packets, and where a tight buffer takes whole ones.
        """
        packet, top, gaps = self._rules.packet, levels[-1], np.diff(levels)
        count = math.floor(top / packet + 1e-9)
        jumps = np.maximum(top - packet * np.arange(1, count + 1 if count <= _FEW_PACKETS else 0), 0)
        if self._is_tight:
            whole, end = max(packet, gaps[0]), min(top, _EVEN_SIZES * self._rules.size)
            jumps = np.r_[jumps, np.arange(whole, end - gaps[0] / 10, whole)]
        levels = np.union1d(levels, np.r_[jumps, jumps + gaps.min() / 1000])
        return levels[np.diff(levels, prepend=-1) > gaps.min() / 1e6]

    def _finest_step(self, tops: np.ndarray, visits: list[np.ndarray], states: float) -> float:
        """The levels beside jumps stay at any step, so the coarsest grid may still exceed `states`."""
        longest_measure = float(tops.max()) ** (2 / 3)
        # From √2·_EVEN_SIZES measures on, the even levels are gone too, so no larger step saves a state.
        step, coarsest = longest_measure / 200, 5 * longest_measure
        while step < coarsest and math.prod(map(len, self.axes(tops, visits, step))) > states:
            step *= 1.08
        return step

    def _snapped(self, levels: np.ndarray) -> np.ndarray:
        """Levels stand where whole rates or packets end, as those moves are then not blurred at all."""
        packet, top = self._rules.packet, levels[-1]
        closest = max(np.diff(levels).min(), top / 1000)
        grain = packet / math.ceil(packet / closest / 1.5)
        if self._grain and self._grain > closest / 3:
            grain = self._grain
        grains = np.unique(np.round(levels / grain)) * grain
        return np.r_[0, grains[(grains > 0) & (grains < top - grain / 10)], top]

    def _link_cells(self, rooms: np.ndarray | None) -> Cells:
        cuts = []
        for link in range(self._scenario.links):
            atoms = few_atoms(self._law, link)
            shares = _DIRECT_SHARES if link == DIRECT else _SHARES
            if atoms is not None and len(atoms) <= 2 * len(shares):
                cuts.append((atoms[1:] + atoms[:-1]) / 2)
                continue
            quantiles = np.unique(self._law.quantiles(link, shares))
            if rooms is not None and link != DIRECT:
                # What is above the size can fit only beside a direct link.
                quantiles = np.r_[rooms, quantiles[(quantiles > rooms[-1]) & self._rules.has_direct_link]]
            cuts.append(quantiles)
        return self._law.cells(cuts)
