"""Relative value iteration with traffic, for independent slots and fresh CSI.

The state is (Q0, Q2, S0, S2), and tables have those axes. With W for the mean over the arrivals of V less
their price,

    g + V(Q, S) = E max [r + W(Q', S')]

where the mean is over the links' capacities, and the maximum over the three actions. Q' and S' are
interpolated, so the solution is exact where every amount is a multiple of the grid's step.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import pdtr

from twr_gym import Scenario
from twr_gym.channels.distribution import Cells
from twr_gym.compiler import Kernel, compilable
from twr_gym.model import slot
from twr_gym.model.fades import DIRECT, LINK0, LINK2
from twr_gym.model.observation import Layout
from twr_gym.model.slot import IDLE, U0, U2, Links, Queues, Rules, Sources, State

from ..grid import assumptions
from ..grid.greedy import VALUATIONS, OptimalAgent, Valuation, as_planned
from ..grid.interpolation import (
    Grid,
    Outcomes,
    Place,
    blend_four,
    link_cases,
    locate,
    outcomes,
    resample,
    snapped,
)
from ..grid.plan import Solution, impatience
from .value_iteration import iterate

# Where a user's slot ends: its reward, and the places of that user's buffer and of its own queue.
_SEND = np.dtype(
    [("reward", "f8"), ("buffer", "u4"), ("source", "u4"), ("buffer_share", "f8"), ("source_share", "f8")]
)
# Arrivals further than this many standard deviations from their mean count as that far.
_POISSON_REACH = 8
_DUAL_STEPS = 40
_MEMORY = 20  # four queues have many slow modes


class Axes(NamedTuple):
    """Rising levels, from zero, for Q0, Q2, S0 and S2. Each queue is taken to end at its last level."""

    q0: np.ndarray
    q2: np.ndarray
    s0: np.ndarray
    s2: np.ndarray


class _ByAction(NamedTuple):
    user0: np.ndarray
    user2: np.ndarray
    relay: np.ndarray


class TrafficValues(NamedTuple):
    rules: Rules
    axes: Axes
    post_values: np.ndarray  # W


class _Bellman:
    """The right-hand side of the equation."""

    def __init__(self, rules: Rules, scenario: Scenario, cells: Cells, axes: Axes) -> None:
        assumptions.check_slot_is_its_parts(rules)
        assumptions.check_links_act_apart(rules)
        assumptions.check_users_leave_the_other_buffer(rules)
        assert scenario.traffic
        self._step0, price0 = _arrivals(rules, axes.s0, scenario.traffic.load[0])
        self._step2, price2 = _arrivals(rules, axes.s2, scenario.traffic.load[1])
        self._price = np.add.outer(price0, price2)
        self._moves = moves = _moves(rules, axes, cells)
        self._probability = cells.probability.reshape(*cells.probability.shape[:2], -1)
        self._flat = len(axes.q0), len(axes.q2), self._price.size
        user0, user2 = (np.empty((sends.shape[-1], self._price.size)) for sends in (moves.user0, moves.user2))
        # For one (Q0, Q2), the values of each user's cases and of one broadcast, with (S0, S2) flat.
        self._scratch = _ByAction(user0, user2, np.empty(self._price.size))

    def post_values(self, values: np.ndarray) -> np.ndarray:
        return self._step0 @ values @ self._step2.T + self._price

    def __call__(self, values: np.ndarray) -> np.ndarray:
        ahead, updated = self.post_values(values), np.zeros(self._flat)
        # W as each action reads it in order: for U2 with the users swapped, for the relay with (S0, S2) flat.
        views = _ByAction(ahead, ahead.transpose(1, 0, 3, 2).copy(), ahead.reshape(self._flat))
        _sweep(self._moves, self._probability, views, self._scratch, updated)
        return updated.reshape(values.shape)


def solve(
    scenario: Scenario, cells: Cells, axes: Axes, start: Solution | None, tolerance: float, sweeps: int
) -> Solution:
    """`scenario` has the buffer size that the axes cover. `tolerance` is in units of reward."""
    rules = slot.rules_of(scenario)
    bellman = _Bellman(rules, scenario, cells, axes)
    values = _full_worth(rules, axes) if start is None else resample(start.values, start.axes, axes)
    gain, span, values = iterate(bellman, values, np.ones(()), lambda gain: tolerance, sweeps, _MEMORY)
    # A bit should leave its user, but delivering one comes first.
    ahead = bellman.post_values(values) - impatience(rules, axes.q0, axes.q2, 1.5 * axes.s0, 1.5 * axes.s2)
    agent = OptimalAgent(Layout.of(scenario), TrafficValues(slot.observed_rules(scenario), axes, ahead))
    return Solution(gain, span, values, axes, agent)


def _full_worth(rules: Rules, axes: Axes) -> np.ndarray:
    """V if every queued bit were delivered in the end, at no price. Under a light load it is nearly so."""
    weights = rules.weight0, rules.weight2, rules.weight0, rules.weight2
    return reduce(np.add.outer, map(np.multiply, weights, axes))


def unlimited_relay_bound(
    scenario: Scenario, cells: Cells, axes: Axes, slopes: np.ndarray, tolerance: float, sweeps: int
) -> float:
    """The most that any relay buffers could earn without a price: the Lagrangian dual.

    A buffered bit is worth a constant a or b, and buffers are never empty or full, so S is the whole state.
    That is the same sweep on values that are linear in Q, read at a level far from both ends. The search for
    a and b starts at `slopes`.
    """
    far = 2 * max(nodes.max() for nodes in cells.nodes) + 1
    levels = np.array([0, far, 2 * far])
    rules = slot.rules_of(scenario)._replace(size=np.inf, price=0.0)
    problem = _Bellman(rules, scenario, cells, Axes(levels, levels, axes.s0, axes.s2))
    sources = np.zeros((len(axes.s0), len(axes.s2)))

    def dual(slopes: np.ndarray) -> float:
        nonlocal sources
        linear = np.add.outer(*np.outer(slopes, levels - far))[..., None, None]

        def sweep(values: np.ndarray) -> np.ndarray:
            return problem(linear + values)[1, 1]

        gain, span, sources = iterate(sweep, sources, np.ones(()), lambda gain: tolerance, sweeps)
        return gain + span / 2

    bounds = [(0, weight) for weight in scenario.weights]
    start = np.clip(slopes, 0.01 * np.array(scenario.weights), 0.99 * np.array(scenario.weights))
    simplex = np.vstack([start, start - 0.01 * np.diag(scenario.weights)])
    options = {"maxfev": _DUAL_STEPS, "initial_simplex": simplex, "xatol": 1e-3, "fatol": tolerance}
    return float(minimize(dual, start, method="Nelder-Mead", bounds=bounds, options=options).fun)


def _arrivals(rules: Rules, levels: np.ndarray, load: float) -> tuple[np.ndarray, np.ndarray]:
    """From each level of a user's queue: the probability of each next one, and the mean reward of waiting."""
    rules, mean = rules._replace(queue=float(levels[-1])), load / rules.packet
    reach = _POISSON_REACH * (np.sqrt(mean) + 1)
    counts = np.arange(max(int(mean - reach), 0), int(mean + reach))
    probabilities = np.diff(np.r_[0, pdtr(counts[:-1], mean), 1])
    step, rewards = np.zeros((len(levels), len(levels))), np.zeros(len(levels))
    for row, level in enumerate(levels.tolist()):
        waiting = State(Links(0.0, 0.0, 0.0), Queues(0.0, 0.0), Sources(level, 0.0))
        for packets, weight in zip(counts.tolist(), probabilities.tolist(), strict=True):
            result = slot.play_in_full(rules, waiting, IDLE, (packets, 0.0))
            below, share = snapped(locate(levels, result.sources.s0))
            step[row, below : below + 2] += weight * (1 - share), weight * share
            rewards[row] += weight * result.reward
    return step, rewards


def _moves(rules: Rules, axes: Axes, cells: Cells) -> Outcomes:
    """The users' tables hold sends, as (own Q, other Q, own S, case)."""
    cases0, cases2 = link_cases(cells.nodes)
    user0 = np.empty((len(axes.q0), len(axes.q2), len(axes.s0), len(cases0)), _SEND)
    user2 = np.empty((len(axes.q2), len(axes.q0), len(axes.s2), len(cases2)), _SEND)
    _play_sends(rules, axes, cases0, U0, user0)
    _play_sends(rules, axes, cases2, U2, user2)
    return outcomes(rules, Grid(axes.q0, axes.q2), cells.nodes[:DIRECT])._replace(user0=user0, user2=user2)


@Kernel
@compilable
def _play_sends(rules: Rules, axes: Axes, cases: np.ndarray, user: int, table: np.ndarray) -> None:
    own, other, held = (axes.q0, axes.q2, axes.s0) if user == U0 else (axes.q2, axes.q0, axes.s2)
    for i, j, k, case in np.ndindex(table.shape):
        mine, theirs, source = float(own[i]), float(other[j]), float(held[k])
        links = Links(cases[case, LINK0], cases[case, LINK2], cases[case, DIRECT])
        queues = Queues(mine, theirs) if user == U0 else Queues(theirs, mine)
        sources = Sources(source, source)
        move = slot.transmit(rules, State(links, queues, sources), user)
        s0, s2 = slot.left_over(rules, sources, move)
        send = table[i, j, k, case]
        send["reward"] = slot.reward(rules, move, 0.0)
        send["buffer"], send["buffer_share"] = snapped(locate(own, move.q0 if user == U0 else move.q2))
        send["source"], send["source_share"] = snapped(locate(held, s0 if user == U0 else s2))


@Kernel
@compilable
def _sweep(
    moves: Outcomes, probability: np.ndarray, post_values: _ByAction, scratch: _ByAction, updated: np.ndarray
) -> None:
    """Add E max to `updated`. A broadcast leaves S alone, so the inner loops take all (S0, S2) at once."""
    cells0, cells2, directs = probability.shape
    levels0, levels2, _, sources2 = post_values.user0.shape
    relay = scratch.relay
    for i in range(levels0):
        for j in range(levels2):
            _value_sends(moves.user0[i, j], post_values.user0, j, (sources2, 1), scratch.user0)
            _value_sends(moves.user2[j, i], post_values.user2, i, (1, sources2), scratch.user2)
            total = updated[i, j]
            for c0 in range(cells0):
                for c2 in range(cells2):
                    _value_broadcast(moves.drain0[i, j, c2], moves.drain2[i, j, c0], post_values.relay, relay)
                    for cd in range(directs):
                        weight = probability[c0, c2, cd]
                        user0, user2 = scratch.user0[c0 * directs + cd], scratch.user2[c2 * directs + cd]
                        for s in range(len(relay) if weight else 0):
                            best = user0[s] if user0[s] > user2[s] else user2[s]
                            total[s] += weight * (relay[s] if relay[s] > best else best)


@compilable
def _value_sends(
    sends: np.ndarray, post_values: np.ndarray, other: int, strides: tuple[int, int], values: np.ndarray
) -> None:
    """Fill `values` from `sends` (own S, case). `strides` place the user's own S and the other's in a row."""
    for case in range(sends.shape[1]):
        for k in range(sends.shape[0]):
            send = sends[k, case]
            reward, x, u = send["reward"], send["buffer_share"], send["source_share"]
            near, far, below = (
                post_values[send["buffer"], other],
                post_values[send["buffer"] + 1, other],
                send["source"],
            )
            a, b, c, d = near[below], near[below + 1], far[below], far[below + 1]
            for m in range(len(a)):
                ahead = (1 - x) * (a[m] + u * (b[m] - a[m])) + x * (c[m] + u * (d[m] - c[m]))
                values[case, np.uint32(k * strides[0] + m * strides[1])] = reward + ahead


@compilable
def _value_broadcast(half0: np.void, half2: np.void, post_values: np.ndarray, values: np.ndarray) -> None:
    i, x, j, y = half0["below0"], half0["share0"], half2["below2"], half2["share2"]
    reward = half0["reward"] + half2["reward"]
    a, b, c, d = post_values[i, j], post_values[i, j + 1], post_values[i + 1, j], post_values[i + 1, j + 1]
    for s in range(len(values)):
        values[s] = reward + (1 - x) * (a[s] + y * (b[s] - a[s])) + x * (c[s] + y * (d[s] - c[s]))


@compilable
def _extended(levels: np.ndarray, level: float) -> Place:
    """Past the last level the values go on along their slope, so that a long queue is still served."""
    below = locate(levels, level).below
    return Place(below, (level - levels[below]) / (levels[below + 1] - levels[below]))


@compilable
def _situate(values: TrafficValues, seen: State) -> State:
    """Without a price a user's queue may drift far past its grid. It then counts as full."""
    links, queues, (s0, s2) = as_planned(values, seen)
    if not values.rules.price:
        s0, s2 = min(s0, values.axes.s0[-1]), min(s2, values.axes.s2[-1])
    return State(links, queues, Sources(s0, s2))


@compilable
def _value_of(values: TrafficValues, state: State, action: int) -> float:
    rules, axes, post_values = values
    move = slot.transmit(rules, state, action)
    s0, s2 = slot.left_over(rules, state.sources, move)
    at0, at2 = locate(axes.q0, move.q0), locate(axes.q2, move.q2)
    ahead = blend_four(post_values, at0, at2, _extended(axes.s0, s0), _extended(axes.s2, s2))
    return slot.reward(rules, move, 0.0) + ahead


VALUATIONS[TrafficValues] = Valuation(_situate, _value_of)
