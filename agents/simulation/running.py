"""What an agent can measure of a link while it runs. Each statistic is a column of a row of memory."""

import numpy as np

from twr_gym.compiler import compilable

from ..scenarios.laws import LONGEST_MEMORY

SLOTS, LAST, MEAN, RECENT, VARIANCE, STEP, _AGE, _SMOOTH, _LONG_MEAN, _LONG_VARIANCE, _SWING = range(11)
SIZE = 11
# `RECENT` forgets this many times as fast as `MEAN`.
_HASTE = 8
# A link's memory shows in how far its mean over the short span swings around that over the long one.
_SHORT_SLOTS, _LONG_SLOTS = 32, 16_384
TINY = 1e-9


@compilable
def observe(link: np.ndarray, capacity: float, window: float) -> None:
    """Take in one capacity: plain means at first, and exponential ones after `window` slots.

    `STEP` is half the mean squared change from slot to slot. It is the variance if slots are independent.
    """
    change = capacity - link[LAST] if link[SLOTS] else 0.0
    link[SLOTS], link[LAST] = min(link[SLOTS] + 1, window), capacity
    share, surprise = 1 / link[SLOTS], capacity - link[MEAN]
    link[MEAN] += share * surprise
    link[RECENT] += max(share, min(_HASTE / window, 1.0)) * (capacity - link[RECENT])
    link[VARIANCE] = (1 - share) * (link[VARIANCE] + share * surprise**2)
    link[STEP] += share * (change**2 / 2 - link[STEP])
    link[_AGE] = min(link[_AGE] + 1, _LONG_SLOTS)
    share = 1 / link[_AGE]
    link[_SMOOTH] += max(share, 1 / _SHORT_SLOTS) * (capacity - link[_SMOOTH])
    link[_LONG_MEAN] += share * (capacity - link[_LONG_MEAN])
    link[_LONG_VARIANCE] += share * ((capacity - link[_LONG_MEAN]) ** 2 - link[_LONG_VARIANCE])
    link[_SWING] += share * ((link[_SMOOTH] - link[_LONG_MEAN]) ** 2 - link[_SWING])


@compilable
def _memory(link: np.ndarray) -> float:
    return 2 * (_SHORT_SLOTS - 1) * link[_SWING] / (max(link[_LONG_VARIANCE] - link[_SWING], 0.0) + TINY**2)


@compilable
def link_memory(link0: np.ndarray, link2: np.ndarray) -> float:
    """As `laws.link_memory`, from what has been observed. It starts at 1."""
    return min(max(_memory(link0), _memory(link2), 1.0), LONGEST_MEMORY)
