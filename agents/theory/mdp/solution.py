"""Solve a problem on one grid."""

from typing import NamedTuple

import numpy as np

from ...simulation.agent import BaseAgent
from .bellman import Fresh, Stale
from .channel import Channel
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
_SPOT_CHECKS = 1000
_IMPATIENCE = 1e-5, 1e-3  # above the noise of the values, and too little to cost a reward that we can measure


class Solution(NamedTuple):
    """The grid problem's best gain lies within `span` of `gain`. The last two are as its table has them.

    `grid` and `values` have an axis for each Markov link too.
    """

    gain: float
    span: float
    grid: Grid
    values: np.ndarray
    agent: BaseAgent
    on_points: bool
    reached: np.ndarray


def solve(
    problem: Problem, grid: Grid, links: Channel, busy: Busy | None, start: Solution | None
) -> Solution:
    table, states = tabulate(problem, grid, links, busy), len(links.probability)
    rng, levels = np.random.default_rng(0), grid.points(table.reached)
    capacities = links.draw(rng, 4).reshape(-1, problem.model.links)
    problem.check(rng.choice(levels, _SPOT_CHECKS), rng.choice(capacities, _SPOT_CHECKS))
    whole = Grid([*grid.axes, *(Axis(each.nodes) for each in links.chains)])
    values = np.zeros(whole.size) if start is None else start.grid.resampled(start.values, whole)
    share = _CUBIC_TOLERANCE if any(axis.smooth for axis in grid.axes) else _TOLERANCE
    share = _EXACT_TOLERANCE if table.on_points and links.are_all else share
    product = (sum(each.nnz for each in table.arrivals) + _STATE_WORK * len(levels)) * states + _PRODUCT_WORK
    is_stale = problem.model.csi_delay and not problem.has_outages
    bellman = (Stale if is_stale else Fresh)(table, links)
    gain, span, values = iterate(
        bellman.greedy,
        values.reshape(grid.size, states)[table.reached],
        links.probability,
        lambda gain: share * problem.scale(gain),
        int(_WORK / product),
    )
    impatience = np.clip(10 * span / problem.scale(gain), *_IMPATIENCE) * problem.impatience(levels)
    read, axes = bellman.for_agent(values - impatience[:, None]), whole.axes
    if is_stale:
        read, axes = _filled(grid, table.reached, read), (*axes, Axis(np.arange(float(problem.actions))))
    else:
        read = _filled(grid, np.flatnonzero(table.landed), read[table.landed])
    if problem.has_outages:
        axes = (*grid.axes, *(Axis(np.arange(2.0 * len(each.nodes))) for each in links.chains))
    agent = problem.agent(Grid(axes), read.ravel(), links)
    values = _filled(grid, table.reached, values).ravel()
    return Solution(gain, span, whole, values, agent, table.on_points, table.reached)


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
