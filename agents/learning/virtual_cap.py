"""How the recipe follows a scenario: its cap and its potential come from the links and the price.

With mean capacities m_weak and m_strong, a correlation time of τ slots and a price p, a learner uses a buffer
up to

    min(virtual_cap · τ^⅔ · m_strong,  √(τ · m_weak · m_strong / p),  m_weak / p).

The first term is the room to ride out a fade. Near the second, more room gains only what it costs, and beyond
the third a bit pays more for its wait than it earns.

`cap_backlog` adds two limits that follow the weaker link, which every relayed bit must pass. A user's queue
gets the first term, with m_weak or a larger packet for m_strong. A trace's buffers get a share of what that
link can carry over the scored rows, as what still waits at their end is lost. It also leaves room for any
send from a user's queue, whose bits pay the price there too, and would stay for good if they never fitted.
"""

import math
from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.compiler import compilable
from twr_gym.model.fades import DIRECT
from twr_gym.model.slot import Rules, rules_of

from ..scenarios.capacities import correlation_time, mean_capacities, sample_usable
from ..scenarios.lookup import training_part

# A cap leaves room for this many of the largest transmissions: under a price, and under a rate table. With
# less, it would block the very fades that are best to send on.
_PRICED_PEAKS, _RATE_PEAKS = 1.5, 3
# A curved potential fills the buffers, and what waits when a trace ends is lost. So it needs this many scored
# rows for each mean capacity of room.
_TRACE_ROWS = 50
_TRACE_SHARE = 0.01  # what a full buffer then costs a score
# The mean capacities of room between which the curvature rises from none to full. In a smaller buffer a
# learner soon meets both ends, and needs no help.
_CURVES_FROM, _CURVES_FULLY = 16, 48
_PEAK_QUANTILE = 0.999  # a continuous capacity has no largest value

Pair = tuple[float, float]


class LinkStatistics(NamedTuple):
    """The links' means, the bits of a buffer that are used, and the potential's curvature, up to 1."""

    mean0: float
    mean2: float
    cap: float
    curvature: float


@compilable
def with_virtual_cap(
    rules: Rules,
    virtual_cap: float,
    cap_backlog: bool,
    price: float,
    means: Pair,
    peaks: Pair,
    correlation_time: float,
) -> LinkStatistics:
    """`price` is relative to the larger weight, and `peaks` are about the links' largest transmissions."""
    weak, strong, buffers = min(means), max(means), 1 + rules.shared
    cap = virtual_cap * correlation_time ** (2 / 3) * strong
    if price:
        worthwhile = min(math.sqrt(correlation_time * weak * strong / price), weak / price)
        # Unless it would wait too long to pay, a transmission of the stronger link has room too.
        wanted = max(_PRICED_PEAKS * min(peaks), 2 * weak / price, rules.queue * cap_backlog)
        least = min(_PRICED_PEAKS * max(peaks), wanted)
        cap = min(cap, max(worthwhile, least))
    cap = min(rules.size, cap * buffers)
    room = math.log(cap / buffers / strong / _CURVES_FROM) / math.log(_CURVES_FULLY / _CURVES_FROM)
    # A price curves the potential in a way of its own, and independent slots need no curvature.
    curvature = 0.0 if price else min(max(room, 0.0), 1.0) * (1 - 1 / math.sqrt(correlation_time))
    return LinkStatistics(means[0], means[1], cap, curvature)


def relative_price(scenario: Scenario) -> float:
    return scenario.delay_price / max(scenario.weights)


def link_statistics_of(
    scenario: Scenario, virtual_cap: float, cap_backlog: bool = False, caps_trace: bool = False
) -> LinkStatistics:
    """From sampled fades, of a trace from its training part."""
    held_out, scenario = scenario.channel_model.held_out(), training_part(scenario)
    usable, rules = sample_usable(scenario)[:, :DIRECT], rules_of(scenario)
    means = tuple(np.maximum(usable.mean(axis=(0, 2)), 1e-6).tolist())
    peaks = tuple(
        np.maximum(np.quantile(usable, _PEAK_QUANTILE, axis=(0, 2)), min(scenario.rates or [1e-6])).tolist()
    )
    if held_out and caps_trace:
        room = max(_TRACE_SHARE * held_out.rows * min(means), _RATE_PEAKS * max(peaks))
        rules = rules._replace(size=min(rules.size, room * (1 + rules.shared)))
    found = with_virtual_cap(
        rules, virtual_cap, cap_backlog, relative_price(scenario), means, peaks, correlation_time(scenario)
    )
    if scenario.rates:  # however rarely a rate works, it must fit
        least = min(rules.size, _RATE_PEAKS * min(peaks) * (1 + rules.shared))
        found = found._replace(cap=max(found.cap, least))
    if held_out and found.cap > held_out.rows * max(means) / _TRACE_ROWS:
        found = found._replace(curvature=0.0)
    return found


def queue_cap_of(scenario: Scenario, virtual_cap: float) -> float | None:
    """The bits of a user's queue that a learner tells apart, or None if that is all of them."""
    if not scenario.traffic:
        return None
    unit = max(mean_capacities(scenario)[0], scenario.traffic.packet)
    cap = virtual_cap * correlation_time(scenario) ** (2 / 3) * unit
    return cap if cap < scenario.traffic.queue else None
