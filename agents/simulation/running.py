"""What an agent can measure of a link while it runs. Each statistic is a column of a row of memory."""

import numpy as np

from twr_gym.compiler import compilable

SLOTS, LAST, MEAN, RECENT, VARIANCE, STEP = range(6)
SIZE = 6
# `RECENT` forgets this many times as fast as `MEAN`.
_HASTE = 8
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
