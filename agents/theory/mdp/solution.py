"""Solve a system on one grid."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twr_gym.system.player import Player, Plays

from ...scenarios.survey import Survey
from .agent import SolvedAgent
from .bellman import Fresh, Stale
from .iteration import iterate
from .links import Links
from .lookup import Axis, Grid
from .table import Table, tabulate

# The span at which the iteration stops, as a share of the gain's scale.
_TOLERANCE, _EXACT_TOLERANCE = 1e-4, 1e-8
# A limit in work: the entries to visit while policies are evaluated. A product also costs this much for each
# state, and this much by itself.
_WORK, _STATE_WORK, _PRODUCT_WORK = 4e10, 100, 1e6
_SPOT_CHECKS = 1000


class Solution(NamedTuple):
    """The grid problem's best gain lies within `span` of `gain`. It is `on_points` as its table is.

    `grid` and `values` have an axis for each Markov link too.
    """

    gain: float
    span: float
    grid: Grid
    values: np.ndarray
    agent: SolvedAgent
    on_points: bool
    reached_share: float


def solve(
    player: Player,
    found: Survey,
    grid: Grid,
    links: Links,
    start: Solution | None,
    scale: Callable[[float], float],
) -> Solution:
    table, states = tabulate(player, found, grid, links), len(links.probability)
    _spot_check(player, grid, links, table)
    whole = Grid([*grid.axes, *(Axis(each.nodes) for each in links.chains)])
    values = np.zeros(whole.size) if start is None else start.grid.resampled(start.values, whole)
    share = _EXACT_TOLERANCE if table.on_points and links.are_all else _TOLERANCE
    product = (table.arrivals.nnz + _STATE_WORK * len(table.reached)) * states + _PRODUCT_WORK
    bellman = (Stale if player.system.csi_delay else Fresh)(table, links)
    gain, span, values = iterate(
        bellman.greedy,
        values.reshape(grid.size, states)[table.reached],
        links.probability,
        lambda gain: share * scale(gain),
        int(_WORK / product),
    )
    read = bellman.for_agent(values)
    if player.system.csi_delay:
        read = _filled(grid, table.reached, read).reshape(whole.size, -1)
    else:
        read = _filled(grid, np.flatnonzero(table.landed), read[table.landed]).ravel()
    values = _filled(grid, table.reached, values).ravel()
    return Solution(
        gain,
        span,
        whole,
        values,
        SolvedAgent(player, whole, read),
        table.on_points,
        len(table.reached) / grid.size,
    )


def _spot_check(player: Player, grid: Grid, links: Links, table: Table) -> None:
    """The slot must give one result also at levels that random play does not meet."""
    rng = np.random.default_rng(0)
    capacities = rng.choice(links.draw(rng, 4).reshape(-1, player.system.links), _SPOT_CHECKS)
    levels = grid.points(rng.choice(table.reached, _SPOT_CHECKS))
    actions = rng.integers(player.actions, size=_SPOT_CHECKS)
    player.check(Plays(levels.T, capacities.T, rng.random((2, _SPOT_CHECKS)), actions))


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
