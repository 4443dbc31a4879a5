"""One slot as numbers for a network, on given scales."""

import math
from typing import NamedTuple

import numpy as np

from twr_gym.compiler import compilable
from twr_gym.model import slot
from twr_gym.model.observation import Layout
from twr_gym.model.slot import U0, U2, Rules, State

# The columns of a frame. Cd follows with a direct link, and S0 and S2 come last with traffic.
C0, C2, Q0, Q2, REFUSED0, REFUSED2, IN0, IN2, OUT0, OUT2, CD = range(11)
S0, S2 = -2, -1
# Floors under the scales, as shares of a link's own mean and of the stronger link's. Without them a steady
# link, or a weak one beside a strong one, would give huge inputs.
LEAST_SPREAD, LEAST_DRAIN_SPREAD = 0.1, 1 / 8


class Scales(NamedTuple):
    """What `fill_frame` needs of `Features`. Released SB3 zips hold a pickle of this record."""

    rules: Rules
    mean0: float
    mean2: float
    spread0: float
    spread2: float
    drain_spread: float
    direct_shift: float
    raw: bool
    queue_cap: float = math.inf


@compilable
def fill_frame(scales: Scales, layout: Layout, seen: State, frame: np.ndarray) -> None:
    """Capacities, buffer levels, what fits, and what each action would move."""
    rules, mean0, mean2 = scales.rules, scales.mean0, scales.mean2
    spread0, spread2, size = np.float32(scales.spread0), np.float32(scales.spread2), np.float32(rules.size)
    spread, shift = np.float32(scales.drain_spread), scales.direct_shift
    links, queues, sources = seen
    state = slot.planned(rules, seen)
    moved = slot.moves(rules, state)
    frame[C0] = np.float32(links.c0 - mean0) / spread0
    frame[C2] = np.float32(links.c2 - mean2) / spread2
    frame[Q0] = min(np.float32(queues.q0) / size, np.float32(1)) * 4 - 2
    frame[Q2] = min(np.float32(queues.q2) / size, np.float32(1)) * 4 - 2
    frame[REFUSED0] = slot.transmit(rules, state, U0).refused > 0
    frame[REFUSED2] = slot.transmit(rules, state, U2).refused > 0
    frame[IN0] = np.float32(moved.in0 + shift - mean0) / spread0
    frame[IN2] = np.float32(moved.in2 + shift - mean2) / spread2
    frame[OUT0] = np.float32(moved.out0 + shift - min(mean0, mean2)) / spread
    frame[OUT2] = np.float32(moved.out2 + shift - min(mean0, mean2)) / spread
    if layout.has_direct_link:
        frame[CD] = np.float32(links.cd - shift) / max(spread0, spread2)
    if layout.has_traffic:
        queue = min(rules.queue, scales.queue_cap)
        frame[S0] = min(sources.s0, scales.queue_cap) / queue * 4 - 2
        frame[S2] = min(sources.s2, scales.queue_cap) / queue * 4 - 2
