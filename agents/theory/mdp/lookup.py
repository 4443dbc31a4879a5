"""A grid with any number of axes, and the weights that read a table on it where a slot ends."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from twr_gym.compiler import Kernel, compilable
from twr_gym.system.player import Outcomes, staying

from ..grid.stencils import stencil


class Axis(NamedTuple):
    """Rising points. A table is read off cubics among the first `smooth` of them, and else off lines."""

    points: np.ndarray
    smooth: int = 0


class Grid:
    """Its points are numbered as those of a C array."""

    def __init__(self, axes: Sequence[Axis]) -> None:
        self.axes, self.shape = tuple(axes), tuple(len(axis.points) for axis in axes)
        self.size = math.prod(self.shape)
        self._points = np.concatenate([[], *(axis.points for axis in axes)])
        self._ends = np.cumsum([0, *self.shape])
        self._smooth = np.array([axis.smooth for axis in axes], np.int64)
        self.widest = math.prod(4 if axis.smooth else 2 for axis in axes)  # the most weights of a way
        self._room = 2.0  # weights for each way

    def points(self, numbers: np.ndarray) -> np.ndarray:
        """A row for each."""
        indices = np.unravel_index(numbers, (*self.shape, 1))[:-1]
        columns = [axis.points[index] for axis, index in zip(self.axes, indices, strict=True)]
        return np.column_stack([np.empty((len(numbers), 0)), *columns])

    def holds(self, levels: np.ndarray) -> bool:
        """Whether each row is one of the points, but for rounding."""
        return len(self._weights(staying(levels))[0]) == len(levels)

    def matrix(self, outcomes: Outcomes) -> sparse.csr_array:
        """A row for each case, which gives the mean of a table over its ways."""
        matrix = sparse.csr_array(self._weights(outcomes), shape=(len(outcomes.rewards), self.size))
        if len(outcomes.probabilities) > len(outcomes.rewards):
            matrix.sum_duplicates()
        return matrix.copy()  # without the spare room

    def read(self, table: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        """As `matrix` times the table, which has a row for each point."""
        weights, columns, starts = self._weights(outcomes)
        return np.add.reduceat((weights * table.take(columns, axis=0).T).T, starts[:-1])

    def resampled(self, table: np.ndarray, other: "Grid") -> np.ndarray:
        """The table at the points of another grid with as many axes."""
        table = table.reshape(self.shape)
        for index, (old, new) in enumerate(zip(self.axes, other.axes, strict=True)):
            weights = Grid([old]).matrix(staying(new.points[:, None])).toarray()
            table = np.moveaxis(np.tensordot(weights, table, (1, index)), 0, index)
        return table

    def _weights(self, outcomes: Outcomes) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        _, ways, probabilities, ends = outcomes
        starts, layout = np.empty(len(ways), np.int32), (self._points, self._ends, self._smooth)
        while True:
            room = int(self._room * len(probabilities))
            weights, columns = np.empty(room), np.empty(room, np.int32)
            if _fill_weights.run(*layout, ways, probabilities, ends, weights, columns, starts):
                return weights[: starts[-1]], columns[: starts[-1]], starts
            self._room *= 2


@Kernel
@compilable
def _fill_weights(
    points: np.ndarray,
    axis_ends: np.ndarray,
    smooth: np.ndarray,
    ways: np.ndarray,
    probabilities: np.ndarray,
    ends: np.ndarray,
    weights: np.ndarray,
    columns: np.ndarray,
    starts: np.ndarray,
) -> bool:
    """Each axis multiplies a way's weights by its stencil. False if they do not fit."""
    filled = starts[0] = 0
    for case in range(len(ways) - 1):
        for way in range(ways[case], ways[case + 1]):
            if filled == len(weights):
                return False
            weights[filled], columns[filled], count = probabilities[way], 0, 1
            for axis in range(len(smooth)):
                own = points[axis_ends[axis] : axis_ends[axis + 1]]
                is_smooth = smooth[axis] > 3 and ends[way, axis] < own[smooth[axis] - 2]
                first, size, shares = stencil(own, ends[way, axis], -np.inf if is_smooth else np.inf)
                if filled + count * size > len(weights):
                    return False
                for step in range(size - 1, -1, -1):
                    share = shares[step]
                    for old in range(filled, filled + count):
                        new = np.uint32(old + step * count)
                        weights[new] = weights[np.uint32(old)] * share
                        columns[new] = columns[np.uint32(old)] * len(own) + first + step
                count *= size
            filled += count
        starts[case + 1] = filled
    return True
