"""Lyapunov drift-plus-penalty: maximise the bits delivered plus the worth of the queues after the slot.

A queue that holds Q is worth a·Q − Q²/(2V). Each queue's a and V are tuned for the scenario's own reward
on validation fades.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from twr_gym import Scenario
from twr_gym.compiler import compilable
from twr_gym.model import observation, slot
from twr_gym.model.observation import Layout
from twr_gym.model.slot import Links, Options, State

from ..scenarios.caching import remembered
from ..scenarios.laws import mean_capacities
from ..simulation.agent import Agent, Policy, Turn, best_action
from ..simulation.protocol import Protocol, settling_slots
from ..simulation.rollout import Relays, blocks, replica_rewards
from ..theory.unlimited import solve_unlimited
from .outlook import Outlook, look, on_average, outlook_of

_TUNING_SLOTS = 96_000
_EVALUATIONS = 50  # for each queue
_WIDEST_SPAN = 64  # mean capacities
# By how much a bit's worth falls from an empty queue to a long one, at the starts that the tuning tries.
_FALLS = (0.003, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)


class Worth(NamedTuple):
    """a and 1/V of one queue."""

    slope: float
    curvature: float


class Drift(NamedTuple):
    outlook: Outlook
    buffer0: Worth
    buffer2: Worth
    source0: Worth = Worth(0.0, 0.0)
    source2: Worth = Worth(0.0, 0.0)


@compilable
def _gain(worth: Worth, level: float, change: float) -> float:
    return change * (worth.slope - worth.curvature * (level + change / 2))


@compilable
def scores(drift: Drift, state: State, moved: Options, odds: Links) -> tuple[float, float, float]:
    """What each action delivers, plus the worth that it adds to the queues."""
    rules, (q0, q2), (s0, s2) = drift.outlook.rules, state.queues, state.sources
    mean = on_average(moved, odds)
    earned = slot.weighted(rules, mean)
    user0 = earned.direct0 + odds.c0 * _gain(drift.buffer0, q0, moved.in0)
    user2 = earned.direct2 + odds.c2 * _gain(drift.buffer2, q2, moved.in2)
    if rules.has_traffic:
        user0 += _gain(drift.source0, s0, -mean.in0 - mean.direct0)
        user2 += _gain(drift.source2, s2, -mean.in2 - mean.direct2)
    relay = earned.out0 + odds.c2 * _gain(drift.buffer0, q0, -moved.out0)
    relay += earned.out2 + odds.c0 * _gain(drift.buffer2, q2, -moved.out2)
    return user0, relay, user2


@compilable
def _decide(drift: Drift, turn: Turn) -> None:
    for row in range(len(turn.actions)):
        state = observation.read(turn.layout, turn.observations, row)
        moved, odds = look(drift.outlook, state)
        turn.actions[row] = best_action(*scores(drift, state, moved, odds))


class DriftAgent(Agent):
    policy = Policy(_decide)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(Layout.of(scenario), tuned(scenario))


class _Trial(Agent):
    policy = DriftAgent.policy


@remembered
def tuned(scenario: Scenario) -> Drift:
    return tune(scenario, lambda trial: _Trial(Layout.of(scenario), trial))


def tune(scenario: Scenario, agent_with: Callable[[Drift], Agent], near: Drift | None = None) -> Drift:
    """Nelder-Mead from the best of a few starts, `near` among them.

    Every trial meets the same fades, from empty buffers.
    """
    rules = slot.rules_of(scenario)
    span = min(rules.size / (1 + rules.shared), _WIDEST_SPAN * mean_capacities(scenario)[1])
    # As many replicas as leave each one long beside the time that the buffers take to settle.
    replicas = int(np.clip(_TUNING_SLOTS / (10 * settling_slots(scenario)), 4, 32))
    protocol = Protocol(replicas, _TUNING_SLOTS // replicas, 0, 1, "validation")
    fades = list(blocks(scenario, protocol, joined=16))

    outlook = outlook_of(scenario)
    spans = np.array([span, span, rules.queue, rules.queue] if scenario.traffic else [span, span])
    queues, unit = len(spans), max(scenario.weights)

    def drift(point: np.ndarray, pivot: float) -> Drift:
        """`point` holds each queue's marginal worth at `pivot` of its span, then the falls' logarithms."""
        falls = unit * np.exp(np.minimum(point[queues:], 30))
        return Drift(
            outlook, *map(Worth, (unit * point[:queues] + falls * pivot).tolist(), (falls / spans).tolist())
        )

    def loss(point: np.ndarray, pivot: float) -> float:
        relays = Relays(agent_with(drift(point, pivot)), scenario, replicas)
        return -float(replica_rewards(map(relays.play, fades), protocol).mean())

    weights = solve_unlimited(scenario).weights
    slopes = np.array(scenario.weights) / unit

    def guess(shares: tuple[float, float], fall: float) -> np.ndarray:
        return np.r_[slopes * shares, np.zeros(queues - 2), np.full(queues, math.log(fall))]

    dual = 1 - weights.relay0, 1 - weights.relay2
    starts = [(guess(dual, fall), pivot) for fall in _FALLS for pivot in (0.0, min(0.4, 0.3 / fall))]
    starts += [(guess((0.5, 0.5), fall), 0.0) for fall in _FALLS[2:]]
    if near:
        slope, curvature = (
            np.array([near.buffer0, near.buffer2, near.source0, near.source2][:queues]).T / unit
        )
        starts.append((np.r_[slope, np.log(curvature * spans)], 0.0))
    start, pivot = min(starts, key=lambda start: loss(*start))
    simplex = np.vstack([start, start + np.diag(np.repeat([0.08, 0.7], queues))])
    options = {"maxfev": _EVALUATIONS * queues, "initial_simplex": simplex, "xatol": 0.01, "fatol": 1e-4}
    return drift(minimize(loss, start, (pivot,), "Nelder-Mead", options=options).x, pivot)
