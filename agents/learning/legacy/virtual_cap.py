"""The cap of version 1. With means m_weak and m_strong, a correlation time τ and a price p, it is

    min(virtual_cap · τ^⅔ · m_strong,  √(τ · m_weak · m_strong / p),  m_weak / p).

Near the second term more room gains only what it costs, and beyond the third a bit pays more for its wait
than it earns. `cap_backlog` leaves room for any send from a user's queue, whose bits pay the price there too.
"""

import math

from twr_gym.compiler import compilable
from twr_gym.model.slot import Rules

from ..inputs.virtual_cap import Pair, buffer_cap

PRICED_PEAKS = 1.5  # the cap leaves room for this many of the largest transmissions


@compilable
def priced_cap(
    rules: Rules,
    virtual_cap: float,
    cap_backlog: bool,
    price: float,
    means: Pair,
    peaks: Pair,
    correlation_time: float,
) -> float:
    """`price` is relative to the larger weight, and `peaks` are about the links' largest transmissions."""
    weak, strong = min(means), max(means)
    cap = buffer_cap(rules, virtual_cap, math.inf, means, peaks, correlation_time)
    if not price:
        return cap
    worthwhile = min(math.sqrt(correlation_time * weak * strong / price), weak / price)
    # Unless it would wait too long to pay, a transmission of the stronger link has room too.
    wanted = max(PRICED_PEAKS * min(peaks), 2 * weak / price, rules.queue * cap_backlog)
    least = min(PRICED_PEAKS * max(peaks), wanted)
    return min(cap, max(worthwhile, least) * (1 + rules.shared))
