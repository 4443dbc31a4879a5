"""Play the slot from every point of a grid that the start leads to, and keep where each play ends.

The other points are never played: a slot need make no sense there, and they must not decide the optimum.
"""

import math
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .._cancel import checkpoint
from .._progress import report
from .channel import Channel
from .lookup import Grid
from .problem import Problem
from .reading import Reading

_BLOCK_WAYS = 2**18  # that are held at once
# Points of the grid, and the channel that they get in place of the usual one.
Busy = tuple[np.ndarray, Channel]


class Group(NamedTuple):
    """So many `states` with a `size` of outcomes each. The `pattern` (points, actions) says which has which.

    Without one, each point and action has an outcome of its own.
    """

    states: int
    size: int
    pattern: np.ndarray | None = None


class Block(NamedTuple):
    """The outcomes of some `groups` in turn: their mean `rewards`, and a row of `ends` for each.

    A state is a point of the grid with a state of the channel, and the latter counts fastest. A column is a
    point of the grid after the slot, with a column that the channel `reads`.
    """

    rewards: np.ndarray
    ends: sparse.csr_array
    weights: np.ndarray  # of the channel's points
    excesses: np.ndarray  # over each limit, each as the rewards
    groups: list[Group]

    def outcomes(self, most: int = sys.maxsize) -> Iterator[np.ndarray]:
        """The number of the outcome of each (state, point, action), for up to `most` states at a time."""
        first = 0
        for states, size, pattern in self.groups:
            own = np.arange(size).reshape(len(self.weights), -1) if pattern is None else pattern
            for begin in range(0, states, most):
                yield first + size * np.arange(begin, min(begin + most, states))[:, None, None] + own
            first += states * size


class Table(NamedTuple):
    """A slot can begin at the `reached` points of the grid, which the `blocks` hold in that order.

    It can end at those that are `landed`. From each point the `arrivals` in turn lead to the reached ones,
    and earn the `arrival_rewards`. The table is `on_points` if no play has ended between two points.
    """

    reached: np.ndarray
    blocks: list[Block]
    landed: np.ndarray
    arrivals: list[sparse.csr_array]
    arrival_rewards: np.ndarray
    on_points: bool
    actions: int

    def arrived(self, values: np.ndarray) -> np.ndarray:
        """At each point of the grid, the mean over the arrivals of values at the reached ones."""
        for matrix in reversed(self.arrivals):
            values = matrix @ values
        return values

    def back(self, shares: np.ndarray) -> np.ndarray:
        """The transpose of `arrived`: where the arrivals take a distribution."""
        for matrix in self.arrivals:
            shares = matrix.T @ shares
        return shares

    def arrival_matrix(self) -> sparse.csr_array:
        return self.arrived(sparse.eye_array(len(self.reached), format="csr"))


def tabulate(problem: Problem, grid: Grid, links: Channel, busy: Busy | None) -> Table:
    """Breadth first. A point is marked as it comes up before the slot, and before each of the arrivals."""
    rng, stages = np.random.default_rng(0), len(problem.player.arrivals)
    marks, rewards = np.zeros((stages + 1, grid.size), bool), np.zeros((stages, grid.size))
    wave, marks[-1, 0], on_points, played = np.zeros(1, np.int64), True, True, 0
    reached, blocks, rows = [], [], [list[tuple[np.ndarray, sparse.csr_array]]() for _ in range(stages)]
    reading, keys = problem.reading if links.are_all else None, list[bytes]()
    while wave.size:
        new = [wave[:0]]
        for part, channel in _groups(problem, wave, links, busy):
            levels = grid.points(part)
            if reading:
                outcomes, own = problem.player.distinct_outcomes(levels, reading.values)
                levels = levels.repeat([len(key) // len(reading.values) for key in own], axis=0)
                keys += own
            else:
                levels = levels.repeat(channel.reads.size, axis=0)
                outcomes = problem.player.outcomes(
                    levels, channel.draw(rng, len(part)).reshape(len(levels), problem.model.links)
                )
            matrix, is_exact = grid.matrix(outcomes)
            on_points &= is_exact
            new.append(_newly_marked(marks[0], matrix.indices))
            means = np.vstack([outcomes.rewards, problem.excesses(levels, outcomes)])
            blocks.append(
                Block(means[0], matrix, links.weights, means[1:], [])
                if reading
                else _block(means, matrix, channel, problem.actions)
            )
            reached.append(part)
            report((played := played + len(part)) / grid.size)
        for stage, arrive in enumerate(problem.player.arrivals):
            wave, new = np.concatenate(new), [wave[:0]]
            for part in _parts(wave, problem.survey.arrival_ways):
                matrix, is_exact = grid.matrix(outcomes := arrive(grid.points(part)))
                on_points &= is_exact
                rewards[stage, part] = outcomes.rewards
                rows[stage].append((part, matrix))
                new.append(_newly_marked(marks[stage + 1], matrix.indices))
        wave = np.concatenate(new)
    order, arrivals, earned = np.concatenate(reached), [_square(each) for each in rows], np.zeros(grid.size)
    for matrix, own in zip(arrivals[::-1], rewards[::-1], strict=True):
        earned = own + matrix @ earned
    blocks = list(_joined(blocks, math.inf if reading else _BLOCK_WAYS))
    if reading:
        places, blocks[0] = _by_pattern(blocks[0], keys, reading, links.draw(rng, 1)[0, 0])
        order = order[places]
    return Table(
        order, blocks, marks[0], [*arrivals[:-1], arrivals[-1][:, order]], earned, on_points, problem.actions
    )


def _by_pattern(
    block: Block, keys: list[bytes], reading: Reading, capacities: np.ndarray
) -> tuple[np.ndarray, Block]:
    """States with equal keys become a group. It gives their new order too, which keeps the first."""
    members: dict[bytes, list[int]] = {}
    for state, key in enumerate(keys):
        members.setdefault(key, []).append(state)
    firsts = np.cumsum([0, *map(len, keys)]) // len(reading.values)
    groups = [
        Group(len(each), len(key) // len(reading.values), reading.pattern(key, capacities))
        for key, each in members.items()
    ]
    rows = [
        firsts[each, None] + np.arange(group.size)
        for each, group in zip(members.values(), groups, strict=True)
    ]
    order = np.concatenate(rows, axis=None)
    sorted_block = Block(
        block.rewards[order], block.ends[order], block.weights, block.excesses[:, order], groups
    )
    return np.concatenate(list(members.values())), sorted_block


def _groups(
    problem: Problem, wave: np.ndarray, links: Channel, busy: Busy | None
) -> Iterator[tuple[np.ndarray, Channel]]:
    """Parts of a wave, each with its channel."""
    often, finer = busy or (wave[:0], links)
    is_busy = np.isin(wave, often)
    for points, channel in ((wave[~is_busy], links), (wave[is_busy], finer)):
        points_read = problem.reading.cases if problem.reading and channel.are_all else channel.reads.size
        ways = points_read * problem.actions * problem.survey.slots.ways
        yield from ((part, channel) for part in _parts(points, ways))


def _square(rows: list[tuple[np.ndarray, sparse.csr_array]]) -> sparse.csr_array:
    """From the rows of some points."""
    points, matrices = zip(*rows, strict=True)
    stacked = sparse.vstack(matrices, format="coo")
    places = np.concatenate(points).astype(np.int32)[stacked.row], stacked.col
    return sparse.csr_array((stacked.data, places), shape=(stacked.shape[1],) * 2)


def _parts(points: np.ndarray, ways: float) -> Iterator[np.ndarray]:
    size = max(int(_BLOCK_WAYS / ways), 1)
    for first in range(0, len(points), size):
        checkpoint()
        yield points[first : first + size]


def _joined(blocks: list[Block], most: float) -> Iterator[Block]:
    """A long queue is found a few points at a time. It empties `blocks`, to hold the table only once."""
    blocks.reverse()
    while blocks:
        group = [blocks.pop()]
        size, weights = group[0].ends.nnz, group[0].weights
        while blocks and blocks[-1].weights is weights and (size := size + blocks[-1].ends.nnz) < most:
            group.append(blocks.pop())
        if group[1:]:
            rewards, ends, _, excesses, groups = zip(*group, strict=True)
            states = sum(each.states for own in groups for each in own)
            joined = [each._replace(states=states) for each in groups[0]]
            group = [
                Block(
                    np.concatenate(rewards), sparse.vstack(ends, "csr"), weights, np.hstack(excesses), joined
                )
            ]
        yield group[0]


def _newly_marked(marks: np.ndarray, points: np.ndarray) -> np.ndarray:
    new = np.unique(points[~marks[points]])
    marks[new] = True
    return new


def _block(means: np.ndarray, matrix: sparse.csr_array, links: Channel, actions: int) -> Block:
    """`means` has the rewards and then the excesses. The channel's columns join those of the grid."""
    points, width = links.reads.shape[1], math.prod(map(len, links.steps))
    states = means.shape[1] // points // actions
    if links.chains:
        edges = matrix.indptr[::actions]
        reads = np.resize(links.reads.astype(np.int32), len(edges) - 1).repeat(np.diff(edges))
        columns, shape = matrix.indices * np.int32(width) + reads, (matrix.shape[0], matrix.shape[1] * width)
        matrix = sparse.csr_array((matrix.data, columns, matrix.indptr), shape)
    if links.weights.ndim == 1:
        return Block(means[0], matrix, links.weights, means[1:], [Group(states, points * actions)])
    means = means.reshape(-1, states, points, actions)
    # The agent chooses before it knows of an outage, so each action gets one row for all points.
    matrix = matrix[np.arange(means[0].size).reshape(means[0].shape).transpose(0, 2, 1).ravel()]
    joined = sparse.csr_array(
        (matrix.data, matrix.indices, matrix.indptr[::points].copy()), (states * actions, shape[1])
    )
    means = np.einsum("sp,kspa->ksa", np.resize(links.weights, (states, points)), means).reshape(
        len(means), -1
    )
    return Block(means[0], joined, np.ones(1), means[1:], [Group(states, actions)])
