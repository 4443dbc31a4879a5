"""Choose the grids for a scenario with traffic: a lattice where one is small enough, and else graded levels.

The gaps between levels grow with the distance from an empty queue, and from a full one if the policy gets
there. A tight buffer, which blocks many a transmission even when it is empty, makes the values jump where
Q + S passes its size. There the queues share even levels, and the links' cells end where a transmission stops
fitting.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.model.fades import DIRECT
from twr_gym.model.slot import rules_of

from ...scenarios.caching import cached
from ...scenarios.capacities import mean_capacities, usable_distribution
from ..grid.plan import CONVERGED, EDGE, USABLE, Plan, Solution, extrapolation, reaches_edge, scale, visited
from ..grid.spacing import MAX_STATES, lattice_step
from ..unlimited.dual import solve_unlimited
from . import traffic, traffic_links
from .traffic_sweep import Axes, TrafficGrid


class _Effort(NamedTuple):
    """A solve ends at a span of `tolerance` times the offered load, or after this much `work`.

    A correlated link has this many `states`.
    """

    tolerance: float
    work: float
    states: int


# Sizes are in units of a packet or of the weaker link's mean capacity, whichever is larger.
_FIRST_TOP, _LONGEST_BUFFER, _LONGEST = 12, 64, 512
_GROWTH = 3
_USERS = np.array([False, False, True, True])
_FULL = 0.95  # of a queue's size
_NEARLY_ALL = 4e-3
_TIGHT = 0.9  # a buffer is tight if it is smaller than this quantile of a link's capacity
_FEW_PACKETS = 6
_EVEN_SIZES = 3  # how far the even levels reach into a user's queue
# The gap at a distance d from a queue's end is step × (d + this many mean capacities of the weaker link).
_NEAR = 0.6
# Steps below these gain nothing: where no queue fills, so that the values are smooth, and elsewhere.
_SMOOTH_STEP, _LEAST_STEP = 0.33, 0.1
# Limits in work, so that the answer is the same on a busy machine. A sweep's work is its levels times this
# much by themselves, plus this much for each state of the links, plus the links' cells.
_LEVEL_WORK, _STATE_WORK, _SWEEP_WORK = 110, 40, 7e7
_ROUGH, _FINE, _EXACT = _Effort(3e-4, 4e9, 6), _Effort(2e-4, 3e10, 12), _Effort(5e-7, 3e10, 12)
# A grid half as fine on four axes. On correlated fading even the finest has few levels to spare.
_COARSER = 16


class Reach(NamedTuple):
    """For each queue, the level at which its grid ends, and whether the policy gets there."""

    tops: np.ndarray
    fills: np.ndarray


class Survey(NamedTuple):
    """A coarse solution on grids that are long enough, and the median levels under its policy."""

    reach: Reach
    solution: Solution
    medians: np.ndarray


def longest(scenario: Scenario) -> float:
    """The most bits in a user's queue that the solver follows."""
    return _LONGEST * _Problem(scenario).unit


def outgrows(scenario: Scenario) -> bool:
    """Whether a user's queue gets longer than the solver follows. Only a long one needs a solve to tell."""
    problem = _Problem(scenario)
    if rules_of(scenario).queue <= longest(scenario) or problem.lattice(problem.sizes) is not None:
        return False
    (tops, fills), solution, _ = survey(scenario, problem.is_cubic)
    return bool((fills & (tops < problem.sizes))[2:].any()) and not problem.earns_most(solution)


def plan(scenario: Scenario) -> Plan:
    """Where cubics do not converge, as across the kinks of an overloaded queue, linear interpolation may."""
    problem = _Problem(scenario)
    found = _plan(scenario, problem)
    if not problem.is_cubic or problem.has_converged(found.solution):
        return found
    linear = _plan(scenario, _Problem(scenario, may_be_cubic=False))
    agrees = abs(linear.value - found.value) <= found.solution.span
    return linear if agrees and linear.solution.span < found.solution.span else found


def _plan(scenario: Scenario, problem: "_Problem") -> Plan:
    """Solve the whole lattice if it is small. Otherwise survey where the policy goes, and refine there."""
    if problem.lattice(problem.sizes) is not None:
        return problem.refined(Reach(problem.sizes, np.ones(4, bool)), None)
    reach, coarse, medians = survey(scenario, problem.is_cubic)
    is_cut = reach.tops < problem.sizes
    found = problem.refined(reach, coarse)._replace(cuts=tuple(np.where(is_cut, reach.tops, np.inf).tolist()))
    fine = found.solution
    if problem.earns_most(fine) and is_cut.any():
        return found._replace(truncation=max(problem.most - fine.gain, 0.0))
    # Without a price more room always helps, wherever this policy goes.
    truncated = is_cut[0] and (reach.fills[0] or not scenario.delay_price)
    truncation = max(problem.unlimited_relay_bound(fine, medians) - fine.gain, 0.0) if truncated else 0.0
    return found._replace(truncation=truncation)


def solve_up_to(scenario: Scenario, level: float) -> Solution:
    """On a grid that covers all levels up to this one, wherever the policy goes."""
    problem = _Problem(scenario)
    reach = Reach(np.minimum(problem.sizes, level), problem.sizes <= level)
    return problem.refined(reach, problem.roughly(reach, None)).solution


@cached
def survey(scenario: Scenario, is_cubic: bool) -> Survey:
    """Each queue's grid starts short, and grows while the policy nears its end."""
    problem = _Problem(scenario, is_cubic)
    # A buffer must take what a strong link sends, however slowly the weak one drains it.
    least = np.array([2, 2, 0, 0]) * problem.strong
    furthest = np.maximum(np.repeat([_LONGEST_BUFFER, _LONGEST], 2) * problem.unit, 2 * least)
    limits = np.minimum(problem.sizes, furthest)
    reach = Reach(np.minimum(limits, np.maximum(_FIRST_TOP * problem.unit, least)), np.zeros(4, bool))
    # Where a user's queue is cut, the grid drops packets and saves their price. A policy must keep well away.
    margins = np.where(_USERS, _GROWTH if scenario.delay_price else 1, 1)
    solution = None
    while True:
        solution = problem.roughly(reach, solution)
        met, medians = _met(scenario, solution)
        is_near = np.array(list(map(reaches_edge, met, reach.tops / margins)))
        growing = is_near & (reach.tops < limits)
        if problem.earns_most(solution) or not growing.any():
            break
        reach = reach._replace(tops=np.where(growing, np.minimum(_GROWTH * reach.tops, limits), reach.tops))
    # A wide last cell misjudges a full queue, and its policy can get stuck there. So a queue that all but
    # never fills counts as twice as long.
    fills = _fill(scenario, met, reach.tops, EDGE)
    may_double = is_cubic & is_near & (reach.tops >= problem.sizes)
    # Where a user's queue fills but is mostly short, the longer grid tells whether that cell is the cause.
    may_be_stuck = _USERS & may_double & fills & (medians < reach.tops / _GROWTH)
    if may_be_stuck.any():
        seems_full = fills & ~may_be_stuck
        longer = Reach(reach.tops * np.where(may_double & ~seems_full, 2, 1), seems_full)
        trial = problem.roughly(longer, None)
        met, its_medians = _met(scenario, trial)
        if not (_fill(scenario, met, reach.tops, _FULL) & _USERS & ~seems_full).any():
            return Survey(longer, trial, its_medians)
    return Survey(Reach(reach.tops * np.where(may_double & ~fills, 2, 1), fills), solution, medians)


def _met(scenario: Scenario, solution: Solution) -> tuple[list[np.ndarray], np.ndarray]:
    """For each queue, the levels that count against its top under the solution's policy, and its median."""
    levels = visited(scenario, solution, replicas=64)
    # Both buffers have one size, and so one top.
    relay = (np.add if scenario.shared_buffer else np.maximum)(levels["q0"], levels["q2"])
    medians = np.array([np.median(levels[name]) for name in Axes._fields])
    return [relay, relay, levels["s0"], levels["s2"]], medians


def _fill(scenario: Scenario, met: list[np.ndarray], tops: np.ndarray, share: float) -> np.ndarray:
    """Which queues often pass this share of their top, or have no room for a packet and so drop it."""
    edges = np.minimum(share * tops, tops - _USERS * rules_of(scenario).packet)
    return np.array([reaches_edge(levels, edge, 1.0) for levels, edge in zip(met, edges, strict=True)])


class _Problem:
    def __init__(self, scenario: Scenario, may_be_cubic: bool = True) -> None:
        self.is_cubic = may_be_cubic and scenario.delay_price > 0  # only a price bends the values much
        self._scenario, self._rules, law = scenario, rules_of(scenario), usable_distribution(scenario)
        usual = max(law.quantiles(link, np.array([_TIGHT]))[0] for link in range(DIRECT))
        self._is_tight = not self._rules.clip and self._rules.size < usual
        self._is_markov = scenario.channel_model.dependence() is not None
        self.load = scenario.offered_load or 0.0
        self.most = min(self.load, solve_unlimited(scenario).bound)  # whatever the queues' sizes
        self._weak, self.strong = mean_capacities(scenario)
        self.unit = max(self._weak, self._rules.packet)
        self.sizes = np.array([self._rules.size, self._rules.size, self._rules.queue, self._rules.queue])
        self._most_levels = _SWEEP_WORK / _work(self._links(None, _FINE))
        # A buffer that clips is filled to the brim, so its size is an amount too.
        brim = [self._rules.size] if self._rules.clip and scenario.buffer_size else []
        self._grain = lattice_step(law, scenario.links, [self._rules.packet, *brim])

    def roughly(self, reach: Reach, start: Solution | None) -> Solution:
        step = self._finest_step(reach, self._most_levels / (2 if self._is_markov else _COARSER))
        return self._solve(self._axes(reach, step), start, _ROUGH)

    def refined(self, reach: Reach, start: Solution | None) -> Plan:
        """The solution on the finest grid that we can afford, and the correction for its steps."""
        lattice = self.lattice(reach.tops)
        if lattice is not None and not self._is_markov:
            return Plan(self._solve(lattice, start, _EXACT))
        step = self._finest_step(reach, self._most_levels)
        axes = lattice or self._axes(reach, step)
        if self.is_cubic and not (self._is_markov or self._is_tight):
            return Plan(self._solve(axes, start, _FINE))  # the error of cubics follows no power of the step
        # On correlated fading the links' states cost far more than the levels' gaps, so those are halved.
        coarse = self._solve(axes if self._is_markov else self._axes(reach, 2 * step), start, _ROUGH)
        if self.is_cubic and coarse.span > USABLE * scale(self._scenario, coarse.gain):
            return Plan(coarse)
        fine = self._solve(axes, coarse, _FINE)
        if fine.span > coarse.span and not self.has_converged(fine):
            return Plan(coarse, disagreement=max(abs(fine.gain - coarse.gain) - fine.span / 2, 0.0))
        # Extrapolation must not carry the value past what arrives.
        return Plan(fine, min(extrapolation(coarse, fine), self.load - fine.gain))

    def has_converged(self, solution: Solution) -> bool:
        return solution.span <= CONVERGED * scale(self._scenario, solution.gain)

    def earns_most(self, solution: Solution) -> bool:
        """Then longer queues add nothing, although without a price the policy may well drift into them."""
        lowest = solution.gain - solution.span / 2
        return not self._rules.price and lowest >= (1 - _NEARLY_ALL) * self.most

    def unlimited_relay_bound(self, solution: Solution, medians: np.ndarray) -> float:
        """The search starts from the solution's own value of a bit, where its policy usually is."""
        axes, links = Axes(*solution.axes[:4]), self._links(None, _FINE)
        usual = tuple(np.abs(axis - median).argmin() for axis, median in zip(axes, medians, strict=True))
        slopes = np.array([np.gradient(solution.values, axes[q], axis=q)[usual].mean() for q in (0, 1)])
        sweeps = _ROUGH.work / 25 / (9 * len(axes.s0) * len(axes.s2) * _work(links))
        stop = traffic.Stop(_FINE.tolerance / 2, self.load, int(sweeps))
        return min(
            traffic.unlimited_relay_bound(self._scenario, links, self._grid(axes), slopes, stop), self.load
        )

    def lattice(self, tops: np.ndarray) -> Axes | None:
        """All levels up to `tops` that the queues can reach, if they are few enough."""
        if self._grain is None:
            return None
        counts = np.maximum(np.floor(tops / self._grain + 1e-9), 1) + 1
        if counts.prod() > (self._most_levels if self._is_markov else max(MAX_STATES, self._most_levels)):
            return None
        return Axes(*(self._grain * np.arange(count) for count in counts))

    def _solve(self, axes: Axes, start: Solution | None, effort: _Effort) -> Solution:
        """Buffers that the grid cuts short are treated as that small, so that the policy stays on it."""
        top = float(axes.q0[-1])
        capped = replace(self._scenario, buffer_size=min(top, self._rules.size))
        links = self._links(top - axes.q0[-2::-1] if self._is_tight else None, effort)
        sweeps = effort.work / (math.prod(map(len, axes)) * _work(links))
        # Under a price, values flatten where a grid drops packets. A longer grid hardly recovers from that.
        if (
            start
            and self._rules.price
            and any(new[-1] > old[-1] for new, old in zip(axes, start.axes, strict=False))
        ):
            start = None
        stop = traffic.Stop(effort.tolerance, self.load, int(sweeps))
        return traffic.solve(capped, links, self._grid(axes), start, stop)

    def _grid(self, axes: Axes) -> TrafficGrid:
        jumpy = _EVEN_SIZES * self._rules.size if self._is_tight else 0.0
        return TrafficGrid(axes, jumpy if self.is_cubic else np.inf)

    def _links(self, rooms: np.ndarray | None, effort: _Effort) -> traffic_links.LinkModel:
        if self._is_markov:
            return traffic_links.markov(self._scenario, effort.states)
        return traffic_links.independent(self._scenario, rooms)

    def _axes(self, reach: Reach, step: float) -> Axes:
        axes = [self._snapped(self._graded(top, fills, step)) for top, fills in zip(*reach, strict=True)]
        if self._is_tight:
            axes = [self._evened(axis, reach.tops[0], step) for axis in axes]
        return Axes(*axes[:2], *map(self._beside_jumps, axes[2:]))

    def _graded(self, top: float, fills: bool, step: float) -> np.ndarray:
        near, levels = min(_NEAR * self._weak, top), top * np.linspace(0, 1, 4001) ** 2
        if fills:
            levels = np.union1d(levels, top - levels)
        measure = np.log1p(levels / near) - fills * np.log((near + top - levels) / (near + top))
        return np.interp(np.linspace(0, measure[-1], max(round(measure[-1] / step), 3) + 1), measure, levels)

    def _evened(self, levels: np.ndarray, size: float, step: float) -> np.ndarray:
        """Even levels in place of the low ones, at a power of two times a packet."""
        packet, end = self._rules.packet, min(levels[-1], _EVEN_SIZES * size)
        gap = packet * 2.0 ** round(math.log2(step * size / 2 / packet))
        return np.r_[np.arange(0, end - min(gap, end) / 10, gap), end, levels[levels > end + gap / 2]]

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

    def _finest_step(self, reach: Reach, most_levels: float) -> float:
        """The levels beside jumps stay at any step, so the coarsest grid may still have too many."""
        step = _SMOOTH_STEP if self.is_cubic and not (reach.fills.any() or self._is_tight) else _LEAST_STEP
        while step < 10 and math.prod(map(len, self._axes(reach, step))) > most_levels:
            step *= 1.05
        return step

    def _snapped(self, levels: np.ndarray) -> np.ndarray:
        """Levels stand where whole rates or packets end, as those moves are then not blurred at all."""
        packet, top = self._rules.packet, levels[-1]
        closest = np.diff(levels).min()
        grain = packet / math.ceil(packet / closest / 1.5)
        if self._grain and self._grain > closest / 3:
            grain = self._grain
        grains = np.unique(np.round(levels[:-1] / grain)) * grain
        return np.r_[0, grains[(grains > 0) & (grains < top - grain / 10)], top]


def _work(links: traffic_links.LinkModel) -> float:
    return _LEVEL_WORK + _STATE_WORK * links.probability.size + links.cells.probability.size
