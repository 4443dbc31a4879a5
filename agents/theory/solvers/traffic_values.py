"""What the greedy agent reads from `traffic`."""

from typing import NamedTuple

import numpy as np

from twr_gym.compiler import compilable
from twr_gym.model import slot
from twr_gym.model.slot import Rules, Sources, State

from ..grid.greedy import VALUATIONS, Situation, Valuation, as_planned
from ..grid.interpolation import Place, locate
from ..grid.stencils import Stencil, stencil
from .traffic_sweep import TrafficGrid


class TrafficValues(NamedTuple):
    """`ahead` is W (z0, z2, Q0, Q2, S0, S2). The centres are the mean capacities in each link's states."""

    rules: Rules
    grid: TrafficGrid
    centres0: np.ndarray
    centres2: np.ndarray
    ahead: np.ndarray


@compilable
def _place(centres: np.ndarray, capacity: float) -> Place:
    return locate(centres, capacity) if len(centres) > 1 else Place(0, 0.0)


@compilable
def _situate(values: TrafficValues, seen: State) -> Situation:
    """Without a price a user's queue may drift far past its grid. It then counts as full."""
    links, queues, (s0, s2) = as_planned(values, seen)
    if not values.rules.price:
        s0, s2 = min(s0, values.grid.axes.s0[-1]), min(s2, values.grid.axes.s2[-1])
    at0, at2 = _place(values.centres0, seen.links.c0), _place(values.centres2, seen.links.c2)
    return Situation(State(links, queues, Sources(s0, s2)), at0, at2)


@compilable
def _value_of(values: TrafficValues, here: Situation, action: int) -> float:
    rules, (axes, linear_below) = values.rules, values.grid
    move = slot.transmit(rules, here.state, action)
    s0, s2 = slot.left_over(rules, here.state.sources, move)
    at = (
        stencil(axes.q0, min(move.q0, axes.q0[-1]), linear_below),
        stencil(axes.q2, min(move.q2, axes.q2[-1]), linear_below),
        stencil(axes.s0, s0, linear_below),
        stencil(axes.s2, s2, linear_below),
    )
    value, (z0, x), (z2, y) = slot.reward(rules, move, 0.0), here.link0, here.link2
    for up0 in range(1 + (x > 0)):
        for up2 in range(1 + (y > 0)):
            weight = (x if up0 else 1 - x) * (y if up2 else 1 - y)
            value += weight * _read(values.ahead[z0 + up0, z2 + up2], at)
    return value


@compilable
def _read(table: np.ndarray, at: tuple[Stencil, Stencil, Stencil, Stencil]) -> float:
    q0, q2, s0, s2 = at
    (w, x, y, z), last = s2.weights, s2.first + s2.size - 1
    a, b, c, d = (
        np.uint32(s2.first),
        np.uint32(min(s2.first + 1, last)),
        np.uint32(min(s2.first + 2, last)),
        np.uint32(last),
    )
    total = 0.0
    for i in range(q0.size):
        for j in range(q2.size):
            plane, part = table[np.uint32(q0.first + i), np.uint32(q2.first + j)], 0.0
            for k in range(s0.size):
                row = plane[np.uint32(s0.first + k)]
                part += s0.weights[k] * ((w * row[a] + x * row[b]) + (y * row[c] + z * row[d]))
            total += q0.weights[i] * q2.weights[j] * part
    return total


VALUATIONS[TrafficValues] = Valuation(_situate, _value_of)
