"""Solve a problem on one grid."""

from typing import NamedTuple

import numpy as np

from ..scoring.agent import BaseAgent
from .agents import MixedAgent
from .bellman import Fresh, Stale
from .channel import Channel
from .classes import iterate_by_classes
from .constraints import Priced, best_mix
from .iteration import iterate
from .lookup import Axis, Grid
from .problem import Problem
from .table import Busy, tabulate

# The span at which the iteration stops, as a share of the gain's scale. Under cubics it is set by queues so
# long that they never occur.
_TOLERANCE, _CUBIC_TOLERANCE, _EXACT_TOLERANCE = 1e-4, 3e-4, 1e-8
# A limit in work: the entries to visit while policies are evaluated. A product also costs this much for each
# state, and this much by itself.
_WORK, _STATE_WORK, _PRODUCT_WORK = 6e10, 100, 1e6
# For `iterate_by_classes`: the operations of all its rounds, and those that any round costs.
_DIRECT_WORK, _ROUND_WORK, _FEWEST_ROUNDS = 5e11, 1e8, 8
CONVERGED = 2e-3  # the span of a converged solution, in scales
_EXACT_SPAN, _EXACT_FLOOR = 1e-6, 1e-11  # of an exact one: as a share of its gain, and of its scale
_SPOT_CHECKS = 1000
_NO_SHARE = 1e-9  # of a mix
_IMPATIENCE = 1e-5, 1e-3  # above the noise of the values, and too little to cost a reward that we can measure


class Solution(NamedTuple):
    """The grid problem's best gain lies within `span` of `gain`. `on_points` and `reached` are its table's.

    `grid` and `values` have an axis for each Markov link too. It `is_exact` if the grid problem is the model.
    Under constraints, the `values` are those at the `prices` of its limits.
    """

    gain: float
    span: float
    grid: Grid
    values: np.ndarray
    agent: BaseAgent
    on_points: bool
    reached: np.ndarray
    is_exact: bool
    prices: np.ndarray
    actions: int


def solve(
    problem: Problem, grid: Grid, links: Channel, busy: Busy | None, start: Solution | None
) -> Solution:
    table, states = tabulate(problem, grid, links, busy), len(links.probability)
    rng, levels = np.random.default_rng(0), grid.points(table.reached)
    capacities = links.draw(rng, 4).reshape(4 * links.reads.size, problem.model.links)
    problem.player.spot_check(rng.choice(levels, _SPOT_CHECKS), rng.choice(capacities, _SPOT_CHECKS))
    whole = Grid([*grid.axes, *(Axis(each.nodes) for each in links.chains)])
    values = np.zeros(whole.size) if start is None else start.grid.resampled(start.values, whole)
    share = _CUBIC_TOLERANCE if any(axis.smooth for axis in grid.axes) else _TOLERANCE
    is_whole = table.on_points and links.are_all and not problem.model.allowed_actions().has_real_part
    product = (sum(each.nnz for each in table.arrivals) + _STATE_WORK * len(levels)) * states + _PRODUCT_WORK
    is_stale = problem.model.csi_delay and not problem.has_outages
    bellman = (Stale if is_stale else Fresh)(table, links)

    def tolerance(gain: float) -> float:
        if is_whole:  # however rare the events that make the gain
            return max(_EXACT_TOLERANCE * abs(gain), _EXACT_FLOOR * problem.scale(gain))
        return share * problem.scale(gain)

    def solve_at(prices: np.ndarray, values: np.ndarray) -> Priced:
        greedy = (bellman.priced(prices) if prices.size else bellman).greedy
        gain, span, values = iterate(greedy, values, links.probability, tolerance, int(_WORK / product))
        bias, rounds = values, _direct_rounds(grid, len(levels), states)
        enough = (
            max(_EXACT_SPAN * abs(gain), tolerance(gain)) if is_whole else CONVERGED * problem.scale(gain)
        )
        if span > enough and rounds >= _FEWEST_ROUNDS and not any(axis.smooth for axis in grid.axes):
            found = iterate_by_classes(greedy, values, links.probability, tolerance, rounds)
            if found.span < span:
                gain, span, values, bias = found
        return Priced(prices, gain, span, values, bias, greedy)

    def agent_of(prices: np.ndarray, values: np.ndarray) -> BaseAgent:
        read, axes = (bellman.priced(prices) if is_stale else bellman).for_agent(values), whole.axes
        if is_stale:
            read, axes = _filled(grid, table.reached, read), (*axes, Axis(np.arange(float(problem.actions))))
        else:
            read = _filled(grid, np.flatnonzero(table.landed), read[table.landed])
        if problem.has_outages:
            axes = (*grid.axes, *(Axis(np.arange(2.0 * len(each.nodes))) for each in links.chains))
        return problem.agent(Grid(axes), read.ravel(), links, prices)

    values = values.reshape(grid.size, states)[table.reached]
    if problem.limits:
        first = np.outer(table.reached == 0, links.probability)
        gain, span, found, columns, shares = best_mix(
            problem, solve_at, values, first, tolerance, start.prices if start else None
        )
        mixed = [(column, share) for column, share in zip(columns, shares, strict=True) if share > _NO_SHARE]
        visits = np.zeros((len(mixed), grid.size, states))
        visits[:, table.reached] = [share * column.visits for column, share in mixed]
        agents = [agent_of(column.prices, column.values) for column, _ in mixed]
        agent: BaseAgent = MixedAgent(problem.model, agents, whole, visits.reshape(len(mixed), -1))
    else:
        _, gain, span, values, _, _ = found = solve_at(np.empty(0), values)
        impatience = np.clip(10 * span / problem.scale(gain), *_IMPATIENCE) * problem.impatience(levels)
        agent = agent_of(found.prices, values - impatience[:, None])
    is_exact = is_whole and problem.model.channel_model.is_formula  # a user's channel is known by samples
    bias = _filled(grid, table.reached, found.bias).ravel()
    on_points, reached, prices = table.on_points, table.reached, found.prices
    return Solution(gain, span, whole, bias, agent, on_points, reached, is_exact, prices, problem.actions)


def _direct_rounds(grid: Grid, points: int, channel_states: int) -> int:
    """The work of an LU grows with the square of a cut across the longest axis."""
    cut = points / max(grid.shape, default=1) * channel_states
    return int(_DIRECT_WORK / (points * channel_states * cut**2 + _ROUND_WORK))


def _filled(grid: Grid, points: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A row for every point of the grid, from those of some. Any other takes that of the nearest."""
    numbers = np.full(grid.size, -1)
    numbers[points] = np.arange(len(points))
    if len(points) < grid.size:
        from scipy.ndimage import distance_transform_edt  # slow to import

        numbers = numbers.reshape(grid.shape)
        nearest = distance_transform_edt(numbers < 0, return_distances=False, return_indices=True)
        numbers = numbers[tuple(nearest)].ravel()
    return rows[numbers]
