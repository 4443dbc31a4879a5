"""The exact optimum with traffic, where rates, packets and sizes are multiples of one step.

The state is (Q0, Q2, S0, S2) in steps. With W for the mean over the arrivals of V less their price,

    g + V(Q, S) = E max [r + W(Q', S')]

where the mean is over the links' usable rates, and the maximum over the three actions.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import pdtr

from twr_gym import Scenario
from twr_gym.compiler import Kernel, compilable
from twr_gym.model import observation, slot
from twr_gym.model.slot import RELAY, U0, U2, Links, Queues, Rules, Sources, State

from .._scenarios import channel_law
from ..simulation.agent import Policy, best_action
from .acceleration import iterate
from .solution import OptimalAgent, Solution, valuation
from .spacing import MAX_STATES, lattice_step

_TOLERANCE = 1e-6
# States times channel cases to visit in one solve.
_BUDGET = 1.5e10


def lattice(scenario: Scenario) -> tuple[np.ndarray, np.ndarray] | None:
    """The levels of a buffer and of a user's queue, if the problem is finite and small enough."""
    rules = slot.rules_of(scenario)
    if scenario.buffer_size is None:
        return None
    step = lattice_step(
        channel_law(scenario), scenario.links, [rules.packet, *([rules.size] if rules.clip else [])]
    )
    if step is None:
        return None
    buffer, queue = (max(math.floor(top / step + 1e-9), 1) + 1 for top in (rules.size, rules.queue))
    return (
        (step * np.arange(buffer), step * np.arange(queue)) if (buffer * queue) ** 2 <= MAX_STATES else None
    )


class _Table(NamedTuple):
    rules: Rules
    step: float
    worth: np.ndarray  # W


def solve(scenario: Scenario) -> Solution:
    levels = lattice(scenario)
    assert levels is not None and scenario.traffic
    buffer, queue = levels
    rules = slot.rules_of(scenario)
    roomy = rules._replace(size=rules.size * (1 + 1e-12))
    arrivals0, arrivals2 = (_arrivals(rules, queue, load) for load in scenario.traffic.load)
    price = rules.price * np.add.outer(queue, queue)
    capacities, probability = channel_law(scenario).points()
    cases = np.zeros((len(probability), 3))
    cases[:, : scenario.links] = capacities.T

    def table(values: np.ndarray, rules: Rules) -> _Table:
        return _Table(rules, float(buffer[1]), arrivals0 @ (values - price) @ arrivals2.T)

    def bellman(values: np.ndarray) -> np.ndarray:
        updated = np.empty_like(values)
        _sweep(table(values, roomy), cases, probability, updated)
        return updated

    start = np.zeros((len(buffer), len(buffer), len(queue), len(queue)))
    sweeps = int(_BUDGET / (start.size * len(cases)))
    gain, span, values = iterate(bellman, start, np.ones(()), _TOLERANCE, sweeps)
    return Solution(
        gain,
        span,
        values,
        (buffer, buffer, queue, queue),
        _Agent(observation.observation_size(scenario), table(values, rules)),
    )


def _arrivals(rules: Rules, levels: np.ndarray, load: float) -> np.ndarray:
    """The probability of each level of a user's queue after the arrivals, from each level before."""
    most = math.ceil(rules.queue / rules.packet)
    odds = np.diff(np.r_[0, pdtr(np.arange(most), load / rules.packet), 1])
    step = np.zeros((len(levels), len(levels)))
    for row, level in enumerate(levels):
        for packets, chance in enumerate(odds):
            step[row, round(slot.arrive(rules, level, packets)[0] / levels[1])] += chance
    return step


@compilable
def _index(level: float, step: float, count: int) -> int:
    return min(int(max(level, 0.0) / step + 0.5), count - 1)


@compilable
def _action_value(table: _Table, state: State, action: int) -> float:
    rules, step, worth = table
    move = slot.play(rules, slot.supplied(state.links, state.sources, action), state.queues, action)
    s0, s2 = slot.left_over(state.sources, move)
    buffer, _, queue, _ = worth.shape
    after = (
        _index(move.q0, step, buffer),
        _index(move.q2, step, buffer),
        _index(s0, step, queue),
        _index(s2, step, queue),
    )
    return slot.reward(rules, move, 0.0) + worth[after]


@Kernel
def _sweep(table: _Table, cases: np.ndarray, probability: np.ndarray, updated: np.ndarray) -> None:
    step = table.step
    for i, j, k, m in np.ndindex(updated.shape):
        mean = 0.0
        for case in range(len(cases)):
            links = Links(cases[case, 0], cases[case, 1], cases[case, 2])
            state = State(links, Queues(i * step, j * step), Sources(k * step, m * step))
            users = max(_action_value(table, state, U0), _action_value(table, state, U2))
            mean += probability[case] * max(users, _action_value(table, state, RELAY))
        updated[i, j, k, m] = mean


@compilable
def _action_values(table: _Table, observations: np.ndarray, row: int) -> tuple[float, float, float]:
    state = slot.planned(table.rules, observation.read(observations, row))
    return (
        _action_value(table, state, U0),
        _action_value(table, state, RELAY),
        _action_value(table, state, U2),
    )


@compilable
def _decide(table: _Table, observations: np.ndarray, cues: np.ndarray, actions: np.ndarray) -> None:
    for row in range(len(actions)):
        actions[row] = best_action(*_action_values(table, observations, row))


class _Agent(OptimalAgent):
    policy = Policy(_decide)
    fill_values = valuation(_action_values)
