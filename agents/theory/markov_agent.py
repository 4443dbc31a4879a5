"""The greedy policy on the tables of `markov`."""

from typing import NamedTuple

import numpy as np

from twr_gym.compiler import compilable
from twr_gym.model import observation, slot
from twr_gym.model.slot import RELAY, U0, U2, Links, Rules, State

from ..simulation.agent import Policy, best_action
from .grid import Grid, blend, locate
from .solution import OptimalAgent, valuation

_FRESH, _STALE, _STALE_RATES = 1, 3, 4  # the layers of a table


class Table(NamedTuple):
    """`values` is (layers, states). The points are the cells' means, or with outages their edges."""

    rules: Rules
    grid: Grid
    points0: np.ndarray
    points2: np.ndarray
    values: np.ndarray


@compilable
def _look_up(table: Table, layer: int, q0: float, q2: float, k: int, u: float, m: int, v: float) -> float:
    (i, x), (j, y) = locate(table.grid.levels0, q0), locate(table.grid.levels2, q2)
    values = table.values[layer]
    if len(table.values) == _STALE_RATES:
        return blend(values[:, :, k, m], i, x, j, y)
    near = (1 - y) * blend(values[i, j], k, u, m, v) + y * blend(values[i, j + 1], k, u, m, v)
    far = (1 - y) * blend(values[i + 1, j], k, u, m, v) + y * blend(values[i + 1, j + 1], k, u, m, v)
    return near + x * (far - near)


@compilable
def _action_value(table: Table, state: State, k: int, u: float, m: int, v: float, action: int) -> float:
    rules, (links, queues, _) = table.rules, state
    if len(table.values) == _STALE:
        return _look_up(table, action, queues.q0, queues.q2, k, u, m, v)
    if len(table.values) == _FRESH:
        move = slot.play(rules, links, queues, action)
        return slot.reward(rules, move, 0.0) + _look_up(table, 0, move.q0, move.q2, k, u, m, v)
    value = 0.0
    for layer in range(_STALE_RATES):
        move = slot.play(rules, Links(links.c0 * (layer // 2), links.c2 * (layer % 2), 0.0), queues, action)
        value += table.values[layer, -1, 0, k, m] * slot.reward(rules, move, 0.0)
        value += _look_up(table, layer, move.q0, move.q2, k, u, m, v)
    return value


@compilable
def _action_values(table: Table, observations: np.ndarray, row: int) -> tuple[float, float, float]:
    state = observation.read(observations, row)
    (c0, c2, _), rules = state.links, table.rules
    (k, u), (m, v) = locate(table.points0, c0), locate(table.points2, c2)
    if len(table.values) == _STALE_RATES:
        state = State(
            Links(slot.sent_rate(rules, c0), slot.sent_rate(rules, c2), 0.0), state.queues, state.sources
        )
    else:
        state = slot.planned(rules, state)
    return (
        _action_value(table, state, k, u, m, v, U0),
        _action_value(table, state, k, u, m, v, RELAY),
        _action_value(table, state, k, u, m, v, U2),
    )


@compilable
def _decide(table: Table, observations: np.ndarray, cues: np.ndarray, actions: np.ndarray) -> None:
    for row in range(len(actions)):
        actions[row] = best_action(*_action_values(table, observations, row))


class MarkovAgent(OptimalAgent):
    policy = Policy(_decide)
    fill_values = valuation(_action_values)
