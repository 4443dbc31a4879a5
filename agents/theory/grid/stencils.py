"""Read a value between two levels off the cubic through four.

Under a price, values grow with the square of a queue. Linear interpolation would charge each move between two
levels for that curvature, which on a coarse grid can double the delay. Cubics are not monotone, and value
iteration diverges with them unless the last cell stays linear.
"""

from typing import NamedTuple

import numpy as np

from twr_gym.compiler import compilable

from .interpolation import locate

# A stencil in a table.
STENCIL = np.dtype([("first", "u4"), ("size", "u4"), ("weights", "f8", (4,))])
# Two levels this much closer than their neighbours stand on both sides of a jump, which no cubic may span.
_JUMP = 1 / 16
_ROUNDING = 1e-9


class Stencil(NamedTuple):
    """The weights of `size` levels from the `first` on."""

    first: int
    size: int
    weights: tuple[float, float, float, float]


@compilable
def stencil(levels: np.ndarray, level: float, linear_below: float) -> Stencil:
    """One level if it is hit, and else two or four. Past the last one, values go on along their slope."""
    below = locate(levels, level).below
    share = (level - levels[below]) / (levels[below + 1] - levels[below])
    if abs(share) < _ROUNDING or abs(share - 1) < _ROUNDING:
        return Stencil(below + (share > 0.5), 1, (1.0, 0.0, 0.0, 0.0))
    first = max(below - 1, 0)
    if first + 3 < len(levels) and level > linear_below:
        a, b, c, d = levels[first], levels[first + 1], levels[first + 2], levels[first + 3]
        if min(b - a, c - b, d - c) > _JUMP * max(b - a, c - b, d - c):
            weights = (
                _lagrange(level, a, b, c, d),
                _lagrange(level, b, a, c, d),
                _lagrange(level, c, a, b, d),
                _lagrange(level, d, a, b, c),
            )
            return Stencil(first, 4, weights)
    return Stencil(below, 2, (1 - share, share, 0.0, 0.0))


@compilable
def _lagrange(x: float, own: float, a: float, b: float, c: float) -> float:
    return (x - a) * (x - b) * (x - c) / ((own - a) * (own - b) * (own - c))


@compilable
def store(found: Stencil, entry: np.ndarray) -> None:
    entry["first"], entry["size"] = found.first, found.size
    for index in range(4):
        entry["weights"][index] = found.weights[index]


def matrix(levels: np.ndarray, points: np.ndarray, linear_below: float) -> np.ndarray:
    """The weights (points, levels) that read values at the points."""
    weights = np.zeros((len(points), len(levels)))
    for row, point in zip(weights, points.tolist(), strict=True):
        first, count, values = stencil(levels, point, linear_below)
        row[first : first + count] = values[:count]
    return weights
