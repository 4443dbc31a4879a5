"""Relative value iteration for Gauss-Markov Rayleigh fading, with fresh CSI or CSI one slot late.

The state is (Q0, Q2, seen C0, seen C2), and tables have those axes. With E for the mean over the channel's
next step, and r and Q' for what an action makes of the true capacities C:

    fresh:  g + V(Q, C) = max [r + E V(Q', next C)]
    stale:  g + V(Q, seen C) = max E [r + V(Q', C)]

No action moves the channel. So a term in V that depends on the channel alone changes no choice, and g lies
between the steady-state means, over the channel, of the least and the greatest TV − V over the levels.
"""

from itertools import product

import numpy as np

from twr_gym import Scenario
from twr_gym.channels.base import MAX_CAPACITY
from twr_gym.channels.law import Law
from twr_gym.compiler import Kernel
from twr_gym.model import observation, slot
from twr_gym.model.fades import usable_rates
from twr_gym.model.slot import RELAY, U0, U2, Rules

from .acceleration import iterate
from .chain import Chain, chain, matched_chain
from .grid import BELOW0, BELOW2, GAIN, SHARE0, SHARE2, Grid, Outcomes, outcomes, resample
from .markov_agent import MarkovAgent, Table
from .solution import Solution, first_guess

_TOLERANCE = 2e-4
# States to visit in one solve: a limit in work, so that the answer is the same on a busy machine.
_BUDGET = 2e8


def solve(scenario: Scenario, law: Law, grid: Grid, start: Solution | None) -> Solution:
    """`law` is that of the capacities, before any rate table."""
    rules, correlation = slot.rules_of(scenario), scenario.channel_model.rayleigh_correlation
    assert correlation is not None
    cuts = [_cuts(law, link, rules, grid[link]) for link in range(2)]
    # An outage hangs on one step of the channel, so there the step must be the true one.
    with_outages = bool(scenario.rates and scenario.csi_delay)
    make = chain if with_outages else matched_chain
    links = [
        make(mean, correlation, link_cuts) for mean, link_cuts in zip(scenario.mean_snr, cuts, strict=True)
    ]
    axes = (*grid, links[0].nodes, links[1].nodes)
    shape = tuple(map(len, axes))
    roomy = rules._replace(size=rules.size * (1 + 1e-12))
    kind = _WithOutages if with_outages else _Stale if scenario.csi_delay else _Fresh
    problem = kind(roomy, grid, links, shape)
    if start is None:
        values = np.broadcast_to(first_guess(grid, rules)[..., None, None], shape).copy()
    else:
        values = resample(start.values, start.axes, axes)
    probability = np.outer(links[0].probability, links[1].probability)
    gain, span, values = iterate(problem.bellman, values, probability, _TOLERANCE, int(_BUDGET / values.size))
    # With outages the values jump from cell to cell, so the agent looks its cell up.
    points = [np.r_[0, each, 2 * MAX_CAPACITY] for each in cuts] if with_outages else axes[2:]
    table = Table(rules, grid, points[0], points[1], problem.layers(values))
    return Solution(gain, span, values, axes, MarkovAgent(observation.observation_size(scenario), table))


def _expected(step0: np.ndarray, step2: np.ndarray, values: np.ndarray) -> np.ndarray:
    return step0 @ (values.reshape(-1, len(step2)) @ step2.T).reshape(values.shape)


class _Fresh:
    """The Bellman operator, and the `layers` that its greedy policy needs: here E V."""

    def __init__(self, rules: Rules, grid: Grid, links: list[Chain], shape: tuple[int, ...]) -> None:
        self._steps = [link.step for link in links]
        self._tables = outcomes(
            rules, grid, [usable_rates(rules, link.nodes, link.nodes) for link in links], slice(None)
        )
        self._choices = np.empty((3, *shape))

    def layers(self, values: np.ndarray) -> np.ndarray:
        return _expected(self._steps[0], self._steps[1], values)[None]

    def bellman(self, values: np.ndarray) -> np.ndarray:
        _fill_choices(self._tables, self.layers(values)[0], self._choices)
        return self._choices.max(axis=0)


class _Stale(_Fresh):
    """The layers are the three actions' values."""

    def layers(self, values: np.ndarray) -> np.ndarray:
        _fill_choices(self._tables, values, self._choices)
        return _expected(self._steps[0], self._steps[1], self._choices)

    def bellman(self, values: np.ndarray) -> np.ndarray:
        return self.layers(values).max(axis=0)


class _WithOutages:
    """The seen capacity picks the rate, so each link's step splits into outage and success.

    Layer 2·ok0 + ok2 is the part of E V that comes from the steps with those results. The agent's table has
    their probabilities in one more row of Q0.
    """

    def __init__(self, rules: Rules, grid: Grid, links: list[Chain], shape: tuple[int, ...]) -> None:
        results = []
        for link in links:
            carried = usable_rates(rules, *np.broadcast_arrays(link.nodes, link.nodes[:, None]))
            sent = np.array([slot.sent_rate(rules, seen) for seen in link.nodes])
            results.append([(link.step * (carried == 0), 0 * sent), (link.step * (carried > 0), sent)])
        self._choices, self._rewards = np.empty((3, *shape)), np.zeros((3, *shape))
        self._steps, self._tables, self._odds = [], [], []
        for (step0, rates0), (step2, rates2) in product(*results):
            tables, odds = (
                outcomes(rules, grid, [rates0, rates2], slice(None)),
                np.outer(step0.sum(1), step2.sum(1)),
            )
            _fill_choices(tables, np.zeros(shape), self._choices)
            self._rewards += odds * self._choices
            for table in tables:
                table[..., GAIN] = 0
            self._steps.append((step0, step2))
            self._tables.append(tables)
            self._odds.append(np.broadcast_to(odds, (1, *shape[1:])))

    def layers(self, values: np.ndarray) -> np.ndarray:
        return np.array(
            [
                np.concatenate([_expected(*steps, values), odds])
                for steps, odds in zip(self._steps, self._odds, strict=True)
            ]
        )

    def bellman(self, values: np.ndarray) -> np.ndarray:
        total = self._rewards.copy()
        for steps, tables in zip(self._steps, self._tables, strict=True):
            _fill_choices(tables, _expected(*steps, values), self._choices)
            total += self._choices
        return total.max(axis=0)


def _cuts(law: Law, link: int, rules: Rules, levels: np.ndarray) -> np.ndarray:
    """Cells of one width over the link's range, and narrower ones for its deep fades."""
    deepest, deep, low, high = law.quantiles(link, np.array([2e-3, 8e-3, 0.02, 0.998]))
    width, anchor = (high - low) / (0.8 * (len(levels) - 1)), low
    step = levels[-1] - levels[-2]
    if levels[-1] == rules.size and np.allclose(np.diff(levels), step) and step > width / 2:
        # Blocking makes the value jump where C equals the free room, so no cell may straddle that.
        width, anchor = step / max(round(step / width), 1), rules.size
    even = anchor + width * np.arange(np.ceil((low - anchor) / width), (high - anchor) / width)
    if not len(rules.rates):
        return np.r_[deepest, deep, even]
    # No cell may straddle a rate, or a step in the choice of rate. Those cuts take the place of even ones.
    lowest, highest = law.quantiles(link, np.array([1e-7, 1 - 1e-7]))
    steps = np.union1d(slot.rate_steps(rules), slot.rate_steps(rules._replace(backoff=0.0)))
    steps = steps[(steps > lowest) & (steps < highest) & (np.diff(steps, prepend=0) > 1e-6)]
    apart = np.abs(even[:, None] - steps).min(axis=1, initial=np.inf) > width
    return np.union1d(steps, even[apart])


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
