"""Relative value iteration for Gauss-Markov Rayleigh fading, with fresh CSI or CSI one slot late.

The state is (Q0, Q2, seen C0, seen C2), and tables have those axes. With E for the mean over the channel's
next step, and r and Q' for what an action makes of the true capacities C:

    fresh:  g + V(Q, C) = max [r + E V(Q', next C)]
    stale:  g + V(Q, seen C) = max E [r + V(Q', C)]

No action moves the channel. So a term in V that depends on the channel alone changes no choice, and g lies
between the steady-state means, over the channel, of the least and the greatest TV − V over the levels.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.channels.law import Law
from twr_gym.compiler import Kernel, allocating, compilable
from twr_gym.model import observation, slot
from twr_gym.model.slot import RELAY, U0, U2, Links, Queues, Rules

from ..simulation.agent import Policy, best_action
from .acceleration import Anderson
from .chain import matched_chain
from .grid import BELOW0, BELOW2, GAIN, SHARE0, SHARE2, Grid, Outcomes, blend, locate, outcomes, resample
from .solution import OptimalAgent, Solution, first_guess

_TOLERANCE = 2e-4
# States to visit in one solve: a limit in work, so that the answer is the same on a busy machine.
_BUDGET = 2e8
_MAX_SWEEPS = 3000


def solve(scenario: Scenario, law: Law, grid: Grid, start: Solution | None) -> Solution:
    rules, correlation = slot.rules_of(scenario), scenario.channel_model.rayleigh_correlation
    assert correlation is not None
    link0, link2 = (
        matched_chain(mean, correlation, _cuts(law, link, rules, grid[link]))
        for link, mean in enumerate(scenario.mean_snr)
    )
    axes = (*grid, link0.nodes, link2.nodes)
    tables = outcomes(rules, grid, [link0.nodes, link2.nodes], slice(None))
    shape = tuple(map(len, axes))
    choices = np.empty((3, *shape))

    def expected(values: np.ndarray) -> np.ndarray:
        return link0.step @ (values.reshape(-1, shape[3]) @ link2.step.T).reshape(values.shape)

    def decision_table(values: np.ndarray) -> np.ndarray:
        """What the agent needs: E V with fresh CSI, and each action's value with stale CSI."""
        if not scenario.csi_delay:
            return expected(values)[None]
        _fill_choices(tables, values, choices)
        return expected(choices)

    def bellman(values: np.ndarray) -> np.ndarray:
        table = decision_table(values)
        if scenario.csi_delay:
            return table.max(axis=0)
        _fill_choices(tables, table[0], choices)
        return choices.max(axis=0)

    if start is None:
        values = np.broadcast_to(first_guess(grid)[..., None, None], shape).copy()
    else:
        values = resample(start.values, start.axes, axes)
    gain, span, values = _iterate(bellman, values, np.outer(link0.probability, link2.probability))
    table = _Table(rules, grid, link0.nodes, link2.nodes, decision_table(values))
    return Solution(gain, span, values, axes, _Agent(table))


def _iterate(
    bellman: Callable[[np.ndarray], np.ndarray], values: np.ndarray, probability: np.ndarray
) -> tuple[float, float, np.ndarray]:
    """The gain, the span around it, and the values with the narrowest span."""
    mixer, best = Anderson(), (0.0, np.inf, values)
    for _ in range(min(_MAX_SWEEPS, int(_BUDGET / values.size))):
        residual = bellman(values)
        residual -= values
        low, high = (np.sum(probability * extreme(residual, axis=(0, 1))) for extreme in (np.min, np.max))
        if high - low < best[1]:
            best = float(high + low) / 2, float(high - low), values
        if high - low <= _TOLERANCE * abs(low) + 1e-9:
            break
        residual -= residual[0, 0].copy()
        values = mixer.step(values, residual)
    return best


def _cuts(law: Law, link: int, rules: Rules, levels: np.ndarray) -> np.ndarray:
    """Cells of one width over the link's range, and narrower ones for its deep fades."""
    deepest, deep, low, high = law.quantiles(link, np.array([2e-3, 8e-3, 0.02, 0.998]))
    width, anchor = (high - low) / (0.8 * (len(levels) - 1)), low
    step = levels[-1] - levels[-2]
    if levels[-1] == rules.size and np.allclose(np.diff(levels), step) and step > width / 2:
        # Blocking makes the value jump where C equals the free room, so no cell may straddle that.
        width, anchor = step / max(round(step / width), 1), rules.size
    even = anchor + width * np.arange(np.ceil((low - anchor) / width), (high - anchor) / width)
    return np.r_[deepest, deep, even]


@Kernel
def _fill_choices(tables: Outcomes, values: np.ndarray, choices: np.ndarray) -> None:
    """For each action and state, the reward plus `values` at the levels after it and the same channel."""
    user0, user2, drain0, drain2 = tables
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            for c0 in range(values.shape[2]):
                up, up_share = np.uint32(user0[i, j, c0, BELOW0]), user0[i, j, c0, SHARE0]
                for c2 in range(values.shape[3]):
                    near = values[up, j, c0, c2]
                    choices[U0, i, j, c0, c2] = (
                        user0[i, j, c0, GAIN] + near + up_share * (values[up + 1, j, c0, c2] - near)
                    )
                for c2 in range(values.shape[3]):
                    right, share = np.uint32(user2[i, j, c2, BELOW2]), user2[i, j, c2, SHARE2]
                    near = values[i, right, c0, c2]
                    choices[U2, i, j, c0, c2] = (
                        user2[i, j, c2, GAIN] + near + share * (values[i, right + 1, c0, c2] - near)
                    )
                left, y = np.uint32(drain2[i, j, c0, BELOW2]), drain2[i, j, c0, SHARE2]
                for c2 in range(values.shape[3]):
                    down, x = np.uint32(drain0[i, j, c2, BELOW0]), drain0[i, j, c2, SHARE0]
                    near = (1 - y) * values[down, left, c0, c2] + y * values[down, left + 1, c0, c2]
                    far = (1 - y) * values[down + 1, left, c0, c2] + y * values[down + 1, left + 1, c0, c2]
                    gain = drain0[i, j, c2, GAIN] + drain2[i, j, c0, GAIN]
                    choices[RELAY, i, j, c0, c2] = gain + near + x * (far - near)


class _Table(NamedTuple):
    """`values` is (1, states) for E V with fresh CSI, or (3, states) for the action values with stale CSI."""

    rules: Rules
    grid: Grid
    nodes0: np.ndarray
    nodes2: np.ndarray
    values: np.ndarray


@compilable
def _action_value(table: _Table, links: Links, queues: Queues, action: int) -> float:
    q0, q2, reward, layer = queues.q0, queues.q2, 0.0, action
    if len(table.values) == 1:
        move = slot.play(table.rules, links, queues, action)
        q0, q2, reward, layer = move.q0, move.q2, slot.reward(table.rules, move), 0
    (i, x), (j, y) = locate(table.grid.levels0, q0), locate(table.grid.levels2, q2)
    (k, u), (m, v) = locate(table.nodes0, links.c0), locate(table.nodes2, links.c2)
    values = table.values[layer]
    near = (1 - y) * blend(values[i, j], k, u, m, v) + y * blend(values[i, j + 1], k, u, m, v)
    far = (1 - y) * blend(values[i + 1, j], k, u, m, v) + y * blend(values[i + 1, j + 1], k, u, m, v)
    return reward + near + x * (far - near)


@compilable
def _fill(table: _Table, observations: np.ndarray, values: np.ndarray) -> None:
    for row in range(len(values)):
        links, queues = observation.read(observations, row)
        for action in range(3):
            values[row, action] = _action_value(table, links, queues, action)


@allocating
def _decide(table: _Table, observations: np.ndarray, cues: np.ndarray, actions: np.ndarray) -> None:
    values = np.empty((len(actions), 3))
    _fill(table, observations, values)
    for row in range(len(actions)):
        actions[row] = best_action(values[row, U0], values[row, RELAY], values[row, U2])


_fill_values = Kernel(_fill)


class _Agent(OptimalAgent):
    policy = Policy(_decide)

    def __init__(self, table: _Table) -> None:
        self._table = table
        super().__init__(observation.CD, table)

    def _fill_values(self, observations: np.ndarray, values: np.ndarray) -> None:
        _fill_values(self._table, observations, values)
