"""How the recipe follows a scenario: its cap and its potential come from the links and the price.

With mean capacities m_weak and m_strong, a memory of τ slots and a price p, a learner uses a buffer up to

    min(virtual_cap · τ^⅔ · m_strong,  √(τ · m_weak · m_strong / p),  m_weak / p).

The first term is the room to ride out a fade. Near the second, more room gains only what it costs, and beyond
the third a bit pays more for its wait than it earns.
"""

import math
from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.compiler import compilable
from twr_gym.model.fades import DIRECT
from twr_gym.model.slot import Rules, rules_of

from ..scenarios.laws import link_memory, sample_usable
from ..scenarios.parts import training_part

# A cap leaves room for this many of the largest transmissions: under a price, and under a rate table.
_PRICED_PEAKS, _RATE_PEAKS = 1.5, 3
# Bits that wait when a trace ends are lost, so each mean capacity of room needs this many scored rows.
_TRACE_ROWS = 50


class Gauge(NamedTuple):
    """The links' means, the bits of a buffer that are used, and by how much the potential bends, up to 1."""

    mean0: float
    mean2: float
    cap: float
    bend: float


@compilable
def gauge(
    rules: Rules, virtual_cap: float, price: float, means: tuple[float, float], peak: float, memory: float
) -> Gauge:
    """`price` is relative to the larger weight, and `peak` is about the largest transmission."""
    weak, strong = min(means), max(means)
    cap, bend = virtual_cap * memory ** (2 / 3) * strong, 1 - 1 / math.sqrt(memory)
    if price:  # which bends the potential in a way of its own
        worthwhile = min(math.sqrt(memory * weak * strong / price), weak / price)
        cap, bend = min(cap, max(worthwhile, _PRICED_PEAKS * peak)), 0.0
    return Gauge(means[0], means[1], min(rules.size, cap * (1 + rules.shared)), bend)


def relative_price(scenario: Scenario) -> float:
    return scenario.delay_price / max(scenario.weights)


def gauge_of(scenario: Scenario, virtual_cap: float) -> Gauge:
    """From sampled fades, of a trace from its training part."""
    held_out, scenario = scenario.channel_model.held_out(), training_part(scenario)
    usable = sample_usable(scenario)[:, :DIRECT]
    means = np.maximum(usable.mean(axis=(0, 2)), 1e-6).tolist()
    peak = max(float(np.quantile(usable, 0.999)), min(scenario.rates or [0]), 1e-6)
    rules, price = rules_of(scenario), relative_price(scenario)
    found = gauge(rules, virtual_cap, price, (means[0], means[1]), peak, link_memory(scenario))
    least = min(rules.size, _RATE_PEAKS * peak * (1 + rules.shared)) if scenario.rates else 0.0
    most = max(held_out.rows * max(means) / _TRACE_ROWS, 2 * peak) if held_out else math.inf
    return found._replace(cap=max(min(found.cap, most * (1 + rules.shared)), least))
