"""A grid with any number of axes, and the weights that read a table on it where a slot ends."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from twr_gym.compiler import Kernel, compilable
from twr_gym.interface import Outcomes, staying

from .stencils import stencil


class Axis(NamedTuple):
    """Rising points. A table is read off cubics among the first `smooth` of them, and else off lines."""

    points: np.ndarray
    smooth: int = 0


class Axes(NamedTuple):
    """For compiled code: all `points` in a row, where each axis `ends` in it, and each one's stride.

    A place is read off cubics if it is `cubic_below` that level.
    """

    points: np.ndarray
    ends: np.ndarray
    strides: np.ndarray
    cubic_below: np.ndarray


class Grid:
    """Its points are numbered as those of a C array."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes, self.shape = tuple(axes), tuple(len(axis.points) for axis in axes)
        self.size = math.prod(self.shape)
        self.flat = Axes(
            np.concatenate([[], *(axis.points for axis in axes)]),
            np.cumsum([0, *self.shape]).astype(np.uint32),
            np.array([math.prod(self.shape[axis + 1 :]) for axis in range(len(axes))], np.int64),
            np.array([points[:smooth][-2] if smooth > 3 else 0 for points, smooth in axes], float),
        )
        widths = [4 if axis.smooth else 2 for axis in axes]
        self.widest = math.prod(widths)  # the most weights of a way
        self.room = math.prod(widths[: len(axes) // 2]) + math.prod(widths[len(axes) // 2 :])  # for `read`
        self._weights_per_way = 4.0
        self._is_whole = all(np.array_equal(each.points, np.arange(len(each.points))) for each in axes)

    def points(self, numbers: np.ndarray) -> np.ndarray:
        """A row for each."""
        indices = np.unravel_index(numbers, (*self.shape, 1))[:-1]
        columns = [axis.points[index] for axis, index in zip(self.axes, indices, strict=True)]
        return np.column_stack([np.empty((len(numbers), 0)), *columns])

    def matrix(self, outcomes: Outcomes) -> tuple[sparse.csr_array, bool]:
        """A row for each case, which gives the mean of a table over its ways; and if all end on points."""
        rewards, ways, probabilities, ends, _ = outcomes
        if self._is_whole and np.array_equal(
            places := np.clip(ends, 0, np.subtract(self.shape, 1)).astype(int), ends
        ):
            parts = probabilities.copy(), (places @ self.flat.strides).astype(np.int32), ways.astype(np.int32)
            matrix = sparse.csr_array(parts, (len(rewards), self.size))
            matrix.sum_duplicates()
            return matrix, True
        starts = np.empty(len(ways), np.int32)
        while True:
            room = int(self._weights_per_way * len(probabilities))
            weights, columns = np.empty(room), np.empty(room, np.int32)
            if _fill_weights.run(self.flat, ways, probabilities, ends, weights, columns, starts):
                break
            self._weights_per_way *= 2
        count = int(starts[-1])
        matrix = sparse.csr_array((weights[:count], columns[:count], starts), (len(rewards), self.size))
        if len(probabilities) > len(rewards):
            matrix.sum_duplicates()
        return matrix.copy(), count == len(probabilities)  # without the spare room

    def read(self, table: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        """For each case, the mean of the flat table over its ways."""
        values, scratch = np.empty(len(outcomes.levels)), (np.empty(self.room), np.empty(self.room, np.int32))
        _fill_reads.run(self.flat, table, outcomes.levels, *scratch, values)
        return np.add.reduceat(values * outcomes.probabilities, outcomes.starts[:-1])

    def resampled(self, table: np.ndarray, other: "Grid") -> np.ndarray:
        """The table at the points of another grid with as many axes."""
        table = table.reshape(self.shape)
        for index, (old, new) in enumerate(zip(self.axes, other.axes, strict=True)):
            weights = Grid([old]).matrix(staying(new.points[:, None]))[0].toarray()
            table = np.moveaxis(np.tensordot(weights, table, (1, index)), 0, index)
        return table


@compilable
def _spread(
    axes: Axes,
    first_axis: int,
    stop: int,
    place: np.ndarray,
    weights: np.ndarray,
    columns: np.ndarray,
    at: int,
) -> int:
    """Each of these axes multiplies the weight `at` by its stencil. Their count, or 0 if they do not fit."""
    count = 1
    for axis in range(first_axis, stop):
        points, stride = axes.points[axes.ends[axis] : axes.ends[axis + 1]], axes.strides[axis]
        first, size, shares = stencil(points, place[axis], axes.cubic_below[axis])
        if at + count * size > len(weights):
            return 0
        for old in range(np.uint32(at), np.uint32(at + count)):
            weight, column = weights[old], columns[old] + first * stride
            for step in range(size):
                new = np.uint32(old + step * count)
                weights[new], columns[new] = weight * shares[step], column + step * stride
        count *= size
    return count


@Kernel
@compilable
def _fill_weights(
    axes: Axes,
    ways: np.ndarray,
    probabilities: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
) -> bool:
    """False if they do not fit."""
    filled = starts[0] = 0
    for case in range(len(ways) - 1):
        for way in range(ways[case], ways[case + 1]):
            if filled == len(weights):
                return False
            weights[filled], columns[filled] = probabilities[way], 0
            count = _spread(axes, 0, ends.shape[1], ends[way], weights, columns, filled)
            if not count:
                return False
            filled += count
        starts[case + 1] = filled
    return True


@compilable
def read(axes: Axes, table: np.ndarray, place: np.ndarray, weights: np.ndarray, columns: np.ndarray) -> float:
    """The flat table at one place. Each half of the axes has its weights, in a grid's `room`."""
    count, outer, end, total = len(axes.strides), 0, 0, 0.0
    for half in range(2):  # a loop, as each call is compiled apart
        outer, weights[end], columns[end] = end, 1.0, 0
        end += _spread(axes, half * count // 2, (half + 1) * count // 2, place, weights, columns, outer)
    for i in range(np.uint32(outer)):
        part, offset = 0.0, columns[i]
        for j in range(np.uint32(outer), np.uint32(end)):
            part += weights[j] * table[np.uint32(offset + columns[j])]
        total += weights[i] * part
    return total


@Kernel
@compilable
def _fill_reads(
    axes: Axes,
    table: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    columns: np.ndarray,
    values: np.ndarray,
) -> None:
    for way in range(len(ends)):
        values[way] = read(axes, table, ends[way], weights, columns)
