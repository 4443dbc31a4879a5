"""Where the grid's levels stand: on a discrete channel's own lattice, or closest where a policy goes."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from twr_gym.channels.law import Law
from twr_gym.model.slot import Rules

MAX_STATES = 250_000
_MAX_ATOMS = 64
_KNOTS = np.linspace(0, 1, 1921)
_BINS = 120
# Levels are moved only for a policy that uses less than this share of them, and this share stays put.
_NARROW, _KEPT = 0.4, 0.3


class Spacing(NamedTuple):
    """`knots` holds the buffer level at evenly spaced shares of the grid."""

    knots: np.ndarray

    @classmethod
    def even(cls, top: float) -> "Spacing":
        return cls(top * _KNOTS)

    @classmethod
    def graded(cls, top: float, scale: float) -> "Spacing":
        """Half the levels are even, and half grow geometrically from `scale`."""
        levels = scale * np.expm1(_KNOTS * np.log1p(top / scale))
        levels[-1] = top
        return cls(np.interp(_KNOTS, (_KNOTS + levels / top) / 2, levels))

    def levels(self, cells: int) -> np.ndarray:
        return np.interp(np.linspace(0, 1, cells + 1), _KNOTS, self.knots)

    def fitted(self, visited: np.ndarray) -> "Spacing":
        """Closer levels where a policy's `visited` levels crowd together; itself if they do not."""
        counts = np.histogram(np.minimum(visited, self.knots[-1]), self.levels(_BINS))[0]
        density = np.sqrt(np.convolve(counts, [1, 2, 3, 2, 1], "same") / (9 * len(visited)))
        if density.sum() ** 2 > _NARROW * _BINS:
            return self
        shares = np.r_[0, np.cumsum(_KEPT / _BINS + (1 - _KEPT) * density / density.sum())]
        moved = np.interp(_KNOTS, shares / shares[-1], np.linspace(0, 1, _BINS + 1))
        return Spacing(np.interp(moved, _KNOTS, self.knots))


def few_atoms(law: Law, link: int) -> np.ndarray | None:
    """A link's capacities, if they are few enough to give each a cell."""
    atoms = law.atoms(link)
    return atoms if atoms is not None and len(atoms) <= _MAX_ATOMS else None


def lattice(law: Law, links: int, rules: Rules, top: float) -> np.ndarray | None:
    """All levels up to `top` that a buffer can reach, if the capacities are multiples of one step."""
    step = lattice_step(law, links, [rules.size] if rules.clip and rules.size <= top else [])
    if step is None or (top / step + 1) ** 2 > MAX_STATES:
        return None
    return step * np.arange(max(math.floor(top / step + 1e-9), 1) + 1)


def lattice_step(law: Law, links: int, others: list[float]) -> float | None:
    """The largest step of which every capacity and each of `others` is a multiple, if a useful one exists."""
    amounts = np.array(others)
    for link in range(links):
        if (atoms := few_atoms(law, link)) is None:
            return None
        amounts = np.r_[amounts, atoms]
    return common_step(amounts)


def common_step(amounts: np.ndarray) -> float | None:
    positive = amounts[amounts > 0]
    if not positive.size:
        return None
    fractions = [Fraction(ratio).limit_denominator(1000) for ratio in positive / positive.min()]
    step = float(positive.min() / math.lcm(*(fraction.denominator for fraction in fractions)))
    multiples = positive / step
    return step if multiples.max() < 1e6 and np.abs(multiples - multiples.round()).max() < 1e-9 else None
