"""Where the points of a level's axis stand.

A short level gets even points. A long one gets gaps that widen away from where the policy goes. Its values
grow with the square of the level under a price, and lines would charge each move for that curvature. So it
is read off cubics as far as the policy goes. Beyond, the few points still cover the whole range, and lines
keep the iteration stable.
"""

import math
from typing import NamedTuple

import numpy as np

from twr_gym.system.model import Level

from ...scenarios.survey import Moves
from ..grid.spacing import common_step
from .lookup import Axis

_CELLS = 10  # of a short level, at a resolution of 1
_LONG = 12  # a level is long if its range holds this many usual moves
# At a resolution of 1, the gap at d above the policy's lowest level is _STEP × (d + _NEAR usual moves).
_STEP, _NEAR = 0.5, 0.6
# The policy's range leaves out this share of its visits at each end, and is then this many times as wide.
_RARELY, _MARGIN = 1e-3, 2.5
_FAR = 0.6  # the density of points beyond that range, against that within
_OFTEN, _EDGE = 0.02, 0.75  # it fills a level if it is this often past that share of the top
_FREQUENT = 0.05  # of a level's moves
_MOST_SIZES = 64  # of the moves on a lattice
_LONGEST_LATTICE = 1000


class Spacing(NamedTuple):
    """`grain` is the largest step of which the frequent moves are multiples. On a lattice all moves are.

    An axis that `has_all` has each multiple. `visited` holds levels that a solved policy has met, and `spots`
    those that need a point: where moves often end, and beside jumps.
    """

    top: float
    move: float
    grain: float | None
    is_lattice: bool
    is_whole: bool = False
    has_all: bool = False
    visited: np.ndarray | None = None
    spots: tuple[float, ...] = ()

    @classmethod
    def of(cls, level: Level, moves: Moves) -> "Spacing":
        if level.is_whole:
            return cls(level.top, moves.usual, 1.0, is_lattice=True, is_whole=True, has_all=True)
        sizes, spots = np.abs(moves.changes), tuple(_frequent(moves.ends, moves))
        _, first = np.unique(np.round(sizes / level.top, 12), return_index=True)
        if len(first) <= _MOST_SIZES and (grain := _grain(sizes[first])):
            return cls(level.top, moves.usual, grain, is_lattice=True)
        return cls(level.top, moves.usual, _grain(_frequent(sizes, moves)), is_lattice=False, spots=spots)

    @property
    def is_long(self) -> bool:
        return self.top > _LONG * self.move

    @property
    def may_have_all(self) -> bool:
        return self.is_whole or (self.is_lattice and self._multiples() <= _LONGEST_LATTICE)

    def off_lattice(self) -> "Spacing":
        return self if self.is_whole else self._replace(is_lattice=False, has_all=False)

    def size(self, resolution: float) -> int:
        return self._multiples() + 1 if self.has_all else len(self.axis(resolution, False).points)

    def axis(self, resolution: float, may_be_cubic: bool) -> Axis:
        if self.has_all:
            return self._lattice()
        even = np.linspace(0, self.top, round(_CELLS * resolution) + 1)
        points = self._graded(resolution) if self.is_long else even
        if self.is_lattice and self._multiples() < 1.5 * len(points):
            return self._lattice()
        points = self._snapped(points)
        points = np.union1d(points, [x for x in self.spots if np.abs(points - x).min() > 1e-9 * self.top])
        if not (self.is_long and may_be_cubic) or self.visited is None:
            return Axis(points)
        return Axis(points, int(np.searchsorted(points, self._range()[1])) + 1)

    def _multiples(self) -> int:
        """Those of the grain below the top."""
        assert self.grain
        return math.ceil(self.top / self.grain - 1e-9)

    def _lattice(self) -> Axis:
        assert self.grain
        return Axis(np.r_[self.grain * np.arange(self._multiples()), self.top])

    def _range(self) -> tuple[float, float]:
        """Where the policy goes, with a margin above."""
        if self.visited is None:
            return 0.0, _LONG * self.move
        low, high = np.quantile(self.visited, [_RARELY, 1 - _RARELY]).tolist()
        return low, min(low + _MARGIN * (high - low) + 2 * self.move, self.top)

    def _graded(self, resolution: float) -> np.ndarray:
        """The points are even in a `measure` of the level."""
        near, (low, reach) = _NEAR * self.move, self._range()
        steps = np.r_[0, np.geomspace(near / 100, self.top, 500)]
        levels = np.unique(np.clip(np.r_[low - steps, low + steps, self.top - steps], 0, self.top))
        outward = np.sign(levels - low) * np.log1p(np.abs(levels - low) / near)
        within = np.clip(outward, 0, np.log1p((reach - low) / near))
        measure = _FAR * outward + (1 - _FAR) * within
        if self.visited is not None and np.mean(self.visited > _EDGE * self.top) > _OFTEN:
            measure -= np.log1p((self.top - levels) / near)
        measure -= measure[0]
        cells = max(round(measure[-1] * resolution / _STEP), 3)
        return np.interp(np.linspace(0, measure[-1], cells + 1), measure, levels)

    def _snapped(self, points: np.ndarray) -> np.ndarray:
        """Points stand where the frequent moves end, as those are then not blurred at all."""
        if not self.grain:
            return points
        gaps = np.gradient(points)
        halvings = 0 if self.is_lattice else np.ceil(np.log2(np.maximum(self.grain / gaps, 1)))
        grains = self.grain / 2.0**halvings
        inner = np.unique(np.round(points / grains) * grains)
        return np.r_[0, inner[(inner > 0) & (inner < self.top - gaps[-1] / 10)], self.top]


def _frequent(values: np.ndarray, moves: Moves) -> np.ndarray:
    """Those that come up often, of values with one for each move."""
    _, first, kinds = np.unique(np.round(values / moves.top, 12), return_index=True, return_inverse=True)
    return values[first][np.bincount(kinds, moves.weights) > _FREQUENT * moves.weights.sum()]


def _grain(sizes: np.ndarray) -> float | None:
    """Without the rounding error of a difference of two levels."""
    step = common_step(sizes)
    return step and float(f"{step:.12g}")
