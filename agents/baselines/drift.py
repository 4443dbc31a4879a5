"""Lyapunov drift-plus-penalty: maximise the bits delivered plus the worth of the queues after the slot.

A queue that holds Q is worth a·Q − Q²/(2V). Each queue's a and V are tuned for the scenario's own reward
on validation fades.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from twr_gym import Scenario
from twr_gym.compiler import compilable
from twr_gym.model import observation, slot
from twr_gym.model.observation import observation_size
from twr_gym.model.slot import RELAY, U0, U2, Links, Queues, Rules

from .._scenarios import mean_capacities, remembered
from ..simulation.agent import Agent, Policy, best_action
from ..simulation.protocol import Protocol, settling_slots
from ..simulation.rollout import Relays, blocks, replica_rewards
from ..theory.unlimited import solve_unlimited

_TUNING_SLOTS = 96_000
_EVALUATIONS = 100
_WIDEST_SPAN = 64  # mean capacities
# By how much a bit's worth falls from an empty queue to a long one, at the starts that the tuning tries.
_FALLS = (0.003, 0.1, 0.3, 1.0, 3.0, 10.0, 100.0)


class Worth(NamedTuple):
    """a and 1/V of one queue."""

    slope: float
    curvature: float


class _Drift(NamedTuple):
    rules: Rules
    worth0: Worth
    worth2: Worth


@compilable
def _gain(worth: Worth, before: float, after: float) -> float:
    return (after - before) * (worth.slope - worth.curvature * (after + before) / 2)


@compilable
def _score(drift: _Drift, links: Links, queues: Queues, action: int) -> float:
    move = slot.play(drift.rules, links, queues, action)
    delivered = move.delivered_0_to_2 + move.delivered_2_to_0
    return delivered + _gain(drift.worth0, queues.q0, move.q0) + _gain(drift.worth2, queues.q2, move.q2)


@compilable
def _decide(drift: _Drift, observations: np.ndarray, cues: np.ndarray, actions: np.ndarray) -> None:
    for row in range(len(actions)):
        links, queues = observation.read(observations, row)
        actions[row] = best_action(
            _score(drift, links, queues, U0),
            _score(drift, links, queues, RELAY),
            _score(drift, links, queues, U2),
        )


class DriftAgent(Agent):
    policy = Policy(_decide)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(observation_size(scenario), _tune(scenario))


class _Trial(Agent):
    policy = DriftAgent.policy


@remembered
def _tune(scenario: Scenario) -> _Drift:
    """Nelder-Mead from the best of a few starts. Every trial meets the same fades, from empty buffers."""
    rules = slot.rules_of(scenario)
    span = min(rules.size / (1 + rules.shared), _WIDEST_SPAN * mean_capacities(scenario)[1])
    # As many replicas as leave each one long beside the time that the buffers take to settle.
    replicas = int(np.clip(_TUNING_SLOTS / (10 * settling_slots(scenario)), 4, 32))
    protocol = Protocol(replicas, _TUNING_SLOTS // replicas, 0, 1, "validation")
    fades = list(blocks(scenario, protocol, joined=16))

    def drift(point: np.ndarray, pivot: float) -> _Drift:
        """`point` holds each queue's marginal worth at the level `pivot`, then the logarithms of its falls."""
        curvatures = np.exp(np.minimum(point[2:], 30)) / span
        return _Drift(rules, *map(Worth, (point[:2] + curvatures * pivot).tolist(), curvatures.tolist()))

    def loss(point: np.ndarray, pivot: float) -> float:
        relays = Relays(_Trial(observation_size(scenario), drift(point, pivot)), scenario, replicas)
        return -float(replica_rewards(map(relays.play, fades), protocol).mean())

    weights = solve_unlimited(scenario).weights
    slopes = [1 - weights.relay0, 1 - weights.relay2]
    starts = [
        (np.array([*slopes, math.log(fall), math.log(fall)]), pivot)
        for fall in _FALLS
        for pivot in (0.0, min(0.4, 0.3 / fall) * span)
    ]
    starts += [(np.array([0.5, 0.5, math.log(fall), math.log(fall)]), 0.0) for fall in _FALLS[2:]]
    start, pivot = min(starts, key=lambda start: loss(*start))
    simplex = np.vstack([start, start + np.diag([0.08, 0.08, 0.7, 0.7])])
    options = {"maxfev": _EVALUATIONS, "initial_simplex": simplex, "xatol": 0.01, "fatol": 1e-4}
    return drift(minimize(loss, start, (pivot,), "Nelder-Mead", options=options).x, pivot)
