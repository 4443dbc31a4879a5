"""A grid of buffer levels, and where on it a slot ends.

A level between two grid points counts as either, with the weights of linear interpolation. A level past
the last point counts as that point.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.compiler import Kernel, compilable
from twr_gym.model import slot
from twr_gym.model.fades import DIRECT, LINK0, LINK2
from twr_gym.model.slot import RELAY, U0, U2, Links, Queues, Rules

# Where a slot ends: its reward, and the places of Q0 and Q2.
LANDING = np.dtype([("reward", "f8"), ("below0", "u4"), ("below2", "u4"), ("share0", "f8"), ("share2", "f8")])


class Place(NamedTuple):
    """The index of the point below a value, and the way from it to the next as a share."""

    below: int
    share: float


class Grid(NamedTuple):
    """Rising levels for Q0 and for Q2, from zero."""

    levels0: np.ndarray
    levels2: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.levels0), len(self.levels2)


class Outcomes(NamedTuple):
    """What each action leads to, as landings (Q0, Q2, case).

    A user's cases are its own link's capacities, each with every Cd. A broadcast drains Q0 by C2 alone
    and Q2 by C0 alone, so its two halves have a table each, and their rewards add.
    """

    user0: np.ndarray
    user2: np.ndarray
    drain0: np.ndarray
    drain2: np.ndarray


@compilable
def locate(points: np.ndarray, value: float) -> Place:
    count = len(points) - 1
    # On even points this guess is right, and no search is needed.
    below = int(min(max(value * (count / points[count]), 0.0), count - 1))
    if points[below] <= value <= points[below + 1]:
        count = 1
    else:
        below = 0
    while count > 1:
        half = count // 2
        below += half * (points[below + half] <= value)
        count -= half
    share = (value - points[below]) / (points[below + 1] - points[below])
    return Place(below, min(max(share, 0.0), 1.0))


@compilable
def read_off(points: np.ndarray, values: np.ndarray, at: float) -> float:
    below, share = locate(points, at)
    return (1 - share) * values[below] + share * values[below + 1]


@compilable
def blend(table: np.ndarray, row: Place, column: Place) -> float:
    """Bilinear interpolation."""
    (i, x), (j, y) = row, column
    near = table[i, j] + y * (table[i, j + 1] - table[i, j])
    far = table[i + 1, j] + y * (table[i + 1, j + 1] - table[i + 1, j])
    return near + x * (far - near)


@compilable
def blend_four(table: np.ndarray, first: Place, second: Place, third: Place, fourth: Place) -> float:
    """As `blend`, over four axes."""
    (i, x), (j, y) = first, second
    near = (1 - y) * blend(table[i, j], third, fourth) + y * blend(table[i, j + 1], third, fourth)
    far = (1 - y) * blend(table[i + 1, j], third, fourth) + y * blend(table[i + 1, j + 1], third, fourth)
    return near + x * (far - near)


@compilable
def land(rules: Rules, grid: Grid, links: Links, queues: Queues, action: int) -> tuple[float, Place, Place]:
    """An action's reward, and the places of the levels that it leaves."""
    move = slot.play(rules, links, queues, action)
    return slot.reward(rules, move, 0.0), locate(grid.levels0, move.q0), locate(grid.levels2, move.q2)


def resample(table: np.ndarray, old: tuple[np.ndarray, ...], new: tuple[np.ndarray, ...]) -> np.ndarray:
    """Interpolate a table with one axis for each of the point sets `old` at the points `new`.

    Past the old points it goes on along its slope.
    """
    from scipy.interpolate import make_interp_spline  # slow to import, and the paper's case does without it

    for axis, (old_points, new_points) in enumerate(zip(old, new, strict=True)):
        if len(old_points) > 1:
            table = make_interp_spline(old_points, table, k=1, axis=axis)(new_points)
    return np.ascontiguousarray(table)


def link_cases(nodes: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The cases of U0 and of U2, as rows (C0, C2, Cd). `nodes` holds each link's capacities."""
    c0, c2, *direct = nodes
    cd = direct[0] if direct else 0.0
    return _combinations(c0, 0.0, cd), _combinations(0.0, c2, cd)


def _combinations(*capacities: ArrayLike) -> np.ndarray:
    return np.stack(np.meshgrid(*capacities, indexing="ij"), axis=-1).reshape(-1, 3).astype(np.float64)


def outcomes(rules: Rules, grid: Grid, nodes: list[np.ndarray], rows: slice = slice(None)) -> Outcomes:
    """Play every case from the states whose Q0 is among `rows`."""
    starts = np.array(grid.levels0[rows])

    def landings(action: int, cases: np.ndarray) -> np.ndarray:
        filled = np.empty((len(starts), len(grid.levels2), len(cases)), LANDING)
        _play_cases(rules, grid, starts, cases, action, filled)
        return filled

    (cases0, cases2), (only_c0, only_c2) = link_cases(nodes), link_cases(nodes[:DIRECT])
    drain0, drain2 = landings(RELAY, only_c2), landings(RELAY, only_c0)
    # Each half has paid the price on both queues.
    drain2["reward"] -= landings(RELAY, np.zeros((1, 3)))["reward"]
    return Outcomes(landings(U0, cases0), landings(U2, cases2), drain0, drain2)


@Kernel
@compilable
def _play_cases(
    rules: Rules, grid: Grid, starts: np.ndarray, cases: np.ndarray, action: int, landings: np.ndarray
) -> None:
    for i in range(len(starts)):
        for j in range(len(grid.levels2)):
            queues = Queues(starts[i], grid.levels2[j])
            for k in range(len(cases)):
                links, landing = Links(cases[k, LINK0], cases[k, LINK2], cases[k, DIRECT]), landings[i, j, k]
                landing["reward"], at0, at2 = land(rules, grid, links, queues, action)
                landing["below0"], landing["share0"] = snapped(at0)
                landing["below2"], landing["share2"] = snapped(at2)


@compilable
def snapped(place: Place) -> Place:
    """A move that ends on a grid point, but for rounding, must not leak to the next one."""
    return Place(place.below, 0.0 if place.share < 1e-9 else 1.0 if place.share > 1 - 1e-9 else place.share)
