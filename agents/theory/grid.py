"""A grid of buffer levels, and where on it a slot ends.

A level between two grid points counts as either, with the weights of linear interpolation. A level past
the last point counts as that point.
"""

from typing import NamedTuple

import numpy as np

from twr_gym.compiler import Kernel, compilable
from twr_gym.model import batch, slot
from twr_gym.model.slot import RELAY, U0, U2, Queues, Rules

# The last axis of a table of outcomes: the reward, then for Q0 and for Q2 what `locate` gives.
GAIN, BELOW0, SHARE0, BELOW2, SHARE2 = range(5)


class Grid(NamedTuple):
    """Rising levels for Q0 and for Q2, from zero."""

    levels0: np.ndarray
    levels2: np.ndarray

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.levels0), len(self.levels2)


class Outcomes(NamedTuple):
    """What each action leads to, as tables (Q0, Q2, case, 5).

    A user's cases are its own link's capacities, each with every Cd. A broadcast drains Q0 by C2 alone
    and Q2 by C0 alone, so its two halves have a table each, and their rewards add.
    """

    user0: np.ndarray
    user2: np.ndarray
    drain0: np.ndarray
    drain2: np.ndarray


@compilable
def locate(points: np.ndarray, value: float) -> tuple[int, float]:
    """The index of the point below `value`, and the way from it to the next as a share."""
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
    return below, min(max(share, 0.0), 1.0)


@compilable
def read_off(points: np.ndarray, values: np.ndarray, at: float) -> float:
    below, share = locate(points, at)
    return (1 - share) * values[below] + share * values[below + 1]


@compilable
def blend(table: np.ndarray, i: int, x: float, j: int, y: float) -> float:
    """Bilinear interpolation between rows i and i + 1, and columns j and j + 1."""
    near = table[i, j] + y * (table[i, j + 1] - table[i, j])
    far = table[i + 1, j] + y * (table[i + 1, j + 1] - table[i + 1, j])
    return near + x * (far - near)


def resample(table: np.ndarray, old: tuple[np.ndarray, ...], new: tuple[np.ndarray, ...]) -> np.ndarray:
    """Interpolate a table with one axis for each of the point sets `old` at the points `new`."""
    for axis, (old_points, new_points) in enumerate(zip(old, new, strict=True)):
        weights = np.array([np.interp(new_points, old_points, unit) for unit in np.eye(len(old_points))])
        table = np.moveaxis(np.tensordot(table, weights, (axis, 0)), -1, axis)
    return np.ascontiguousarray(table)


def outcomes(rules: Rules, grid: Grid, nodes: list[np.ndarray], rows: slice) -> Outcomes:
    """Play every case from the states whose Q0 is among `rows`. `nodes` holds each link's capacities."""
    c0, c2, cd = *nodes[:2], nodes[2] if len(nodes) > 2 else np.zeros(1)
    none, starts = np.zeros(1), np.array(grid.levels0[rows])

    def table(action: int, links: tuple[np.ndarray, ...]) -> np.ndarray:
        cases = np.array(np.meshgrid(*links, indexing="ij")).reshape(len(links), -1)
        filled = np.empty((len(starts), len(grid.levels2), cases.shape[1], 5))
        _play_cases(rules, grid, starts, cases, action, filled)
        return filled

    drain0, drain2 = table(RELAY, (none, c2, none)), table(RELAY, (c0, none, none))
    # Each half has paid the price on both queues.
    drain2[..., GAIN] -= table(RELAY, (none, none, none))[..., GAIN]
    return Outcomes(table(U0, (c0, none, cd)), table(U2, (none, c2, cd)), drain0, drain2)


@Kernel
def _play_cases(
    rules: Rules,
    grid: Grid,
    starts: np.ndarray,
    cases: np.ndarray,
    action: int,
    table: np.ndarray,
) -> None:
    for i in range(len(starts)):
        for j in range(len(grid.levels2)):
            queues = Queues(starts[i], grid.levels2[j])
            stay0, stay2 = locate(grid.levels0, queues.q0), locate(grid.levels2, queues.q2)
            for k in range(cases.shape[1]):
                move = slot.play(rules, batch.links_at(cases, k), queues, action)
                below0, share0 = stay0 if move.q0 == queues.q0 else locate(grid.levels0, move.q0)
                below2, share2 = stay2 if move.q2 == queues.q2 else locate(grid.levels2, move.q2)
                table[i, j, k, GAIN] = slot.reward(rules, move, 0.0)
                table[i, j, k, BELOW0], table[i, j, k, SHARE0] = below0, _snapped(share0)
                table[i, j, k, BELOW2], table[i, j, k, SHARE2] = below2, _snapped(share2)


@compilable
def _snapped(share: float) -> float:
    """A move that ends on a grid point, but for rounding, must not leak to the next one."""
    return 0.0 if share < 1e-9 else 1.0 if share > 1 - 1e-9 else share
