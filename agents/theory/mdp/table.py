"""Play the slot from every point of a grid that the start leads to, and keep where each play ends.

The other points are never played: a slot need make no sense there, and they must not decide the optimum.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from twr_gym.system.player import Player

from ..._cancel import checkpoint
from ..._progress import report
from ...scenarios.survey import Survey
from .links import Links
from .lookup import Grid

_BLOCK_WAYS = 2**18  # that are held at once


class Block(NamedTuple):
    """Some states' mean `rewards` (states, points, actions), and a row of `ends` for each of those.

    A state is a point of the grid with a state of the channel, and the latter counts fastest. The columns are
    all such pairs, after the slot and before the arrivals.
    """

    rewards: np.ndarray
    ends: sparse.csr_array


class Table(NamedTuple):
    """A slot can begin at the `reached` points of the grid, which the `blocks` hold in that order.

    It can end at those that are `landed`. From each point, `arrivals` leads to the reached ones, and earns
    the `arrival_rewards`. The table is `on_points` if no play has ended between two points.
    """

    reached: np.ndarray
    blocks: list[Block]
    landed: np.ndarray
    arrivals: sparse.csr_array
    arrival_rewards: np.ndarray
    on_points: bool


def tabulate(player: Player, found: Survey, grid: Grid, links: Links) -> Table:
    """Breadth first."""
    rng, channel_states, points = np.random.default_rng(0), len(links.probability), len(links.weights)
    cases = channel_states * points * player.actions
    is_reached, landed, arrival_rewards = (
        np.zeros(grid.size, bool),
        np.zeros(grid.size, bool),
        np.zeros(grid.size),
    )
    wave, is_reached[0], on_points = np.zeros(1, np.int64), True, True
    reached, blocks, sources, arrivals = [], [], [], []
    played = 0
    while wave.size:
        ends, starts = [], []
        for part in _parts(wave, cases * found.slots.ways):
            capacities = links.draw(rng, len(part))
            levels = grid.points(part).repeat(channel_states * points, axis=0)
            outcomes = player.outcomes(levels, capacities.reshape(len(levels), -1))
            matrix = grid.matrix(outcomes)
            on_points = on_points and grid.holds(outcomes.levels)
            ends.append(_newly_marked(landed, matrix.indices))
            blocks.append(
                Block(
                    outcomes.rewards.reshape(-1, points, player.actions),
                    _by_state(matrix, cases, channel_states),
                )
            )
            reached.append(part)
            report((played := played + len(part)) / grid.size)
        for part in _parts(np.concatenate(ends), found.arrivals.ways):
            outcomes = player.arrivals(grid.points(part))
            on_points = on_points and grid.holds(outcomes.levels)
            arrival_rewards[part] = outcomes.rewards
            sources.append(part)
            arrivals.append(grid.matrix(outcomes))
            starts.append(_newly_marked(is_reached, arrivals[-1].indices))
        wave = np.concatenate([wave[:0], *starts])
    order, numbers = np.concatenate(reached), np.zeros(grid.size, np.int32)
    numbers[order] = np.arange(len(order))
    rows = sparse.vstack(arrivals, format="coo")
    places = np.concatenate(sources).astype(np.int32)[rows.row], numbers[rows.col]
    matrix = sparse.csr_array((rows.data, places), shape=(grid.size, len(order)))
    return Table(order, list(_joined(blocks)), landed, matrix, arrival_rewards, on_points)


def _parts(points: np.ndarray, ways: float) -> Iterator[np.ndarray]:
    size = max(int(_BLOCK_WAYS / ways), 1)
    for first in range(0, len(points), size):
        checkpoint()
        yield points[first : first + size]


def _joined(blocks: list[Block]) -> Iterator[Block]:
    """A long queue is found a few points at a time. It empties `blocks`, to hold the table only once."""
    blocks.reverse()
    while blocks:
        group = [blocks.pop()]
        size = group[0].ends.nnz
        while blocks and (size := size + blocks[-1].ends.nnz) < _BLOCK_WAYS:
            group.append(blocks.pop())
        rewards, ends = zip(*group, strict=True)
        yield Block(np.concatenate(rewards), sparse.vstack(ends, format="csr")) if group[1:] else group[0]


def _newly_marked(marks: np.ndarray, points: np.ndarray) -> np.ndarray:
    new = np.unique(points[~marks[points]])
    marks[new] = True
    return new


def _by_state(matrix: sparse.csr_array, cases: int, channel_states: int) -> sparse.csr_array:
    """A play leaves the channel in its state."""
    if channel_states == 1:
        return matrix
    edges = matrix.indptr[:: cases // channel_states]
    states = np.resize(np.arange(channel_states, dtype=np.int32), len(edges) - 1)
    columns = matrix.indices * np.int32(channel_states) + states.repeat(np.diff(edges))
    return sparse.csr_array(
        (matrix.data, columns, matrix.indptr), (matrix.shape[0], matrix.shape[1] * channel_states)
    )
