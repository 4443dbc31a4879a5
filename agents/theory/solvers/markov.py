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
from twr_gym.channels.distribution import Distribution
from twr_gym.compiler import Kernel, compilable
from twr_gym.model import slot
from twr_gym.model.fades import usable_rates
from twr_gym.model.observation import Layout
from twr_gym.model.slot import RELAY, U0, U2, Rules

from ..chain import Chain, chain, matched_chain
from ..grid import assumptions
from ..grid.greedy import OptimalAgent
from ..grid.interpolation import Grid, Outcomes, outcomes, resample
from ..grid.plan import Solution, first_guess, impatience
from .markov_values import FreshValues, OutageValues, StaleValues
from .value_iteration import iterate

_TOLERANCE = 2e-4
# States to visit in one solve: a limit in work, so that the answer is the same on a busy machine.
_BUDGET = 2e8


def solve(scenario: Scenario, distribution: Distribution, grid: Grid, start: Solution | None) -> Solution:
    """`distribution` is that of the capacities, before any rate table."""
    rules, correlation = slot.rules_of(scenario), scenario.channel_model.rayleigh_correlation
    assert correlation is not None
    assumptions.check_slot_is_its_parts(rules)
    assumptions.check_links_act_apart(rules)
    assumptions.check_users_leave_the_other_buffer(rules)
    variant = _Fresh if not scenario.csi_delay else _WithOutages if scenario.rates else _Stale
    cuts = [_cuts(distribution, link, rules, levels) for link, levels in enumerate(grid)]
    links = [variant.chain(scenario.mean_snr[link], correlation, each) for link, each in enumerate(cuts)]
    problem, axes = variant(rules, grid, links), (*grid, *(link.nodes for link in links))
    if start is None:
        # A bit pays the price until those before it have left, which would take as many sweeps to learn.
        rate0, rate2 = (link.probability @ link.nodes for link in links)
        waiting = rules.price * np.add.outer(grid.levels0**2 / rate2, grid.levels2**2 / rate0) / 2
        values = np.empty(tuple(map(len, axes)))
        values[:] = (first_guess(grid, rules) - waiting)[..., None, None]
    else:
        values = resample(start.values, start.axes, axes)
    gain, span, values = iterate(
        problem.bellman,
        values,
        np.outer(*(link.probability for link in links)),
        lambda gain: _TOLERANCE * abs(gain) + 1e-9,
        int(_BUDGET / values.size),
    )
    impatient = values - impatience(rules, *grid)[..., None, None]
    read = problem.for_agent(slot.observed_rules(scenario), impatient)
    return Solution(gain, span, values, axes, OptimalAgent(Layout.of(scenario), read))


def _expected(step0: np.ndarray, step2: np.ndarray, values: np.ndarray) -> np.ndarray:
    return step0 @ (values.reshape(-1, len(step2)) @ step2.T).reshape(values.shape)


class _Fresh:
    """A variant has its `chain` for a link, its Bellman operator, and what its agent reads."""

    chain = staticmethod(matched_chain)

    def __init__(self, rules: Rules, grid: Grid, links: list[Chain]) -> None:
        self._grid, self._links = grid, links
        rates = [usable_rates(rules, link.nodes, link.nodes) for link in links]
        self._outcomes = outcomes(rules, grid, rates)
        self._choices = np.empty((3, *grid.shape, *(len(link.nodes) for link in links)))

    def bellman(self, values: np.ndarray) -> np.ndarray:
        _fill_choices(self._outcomes, self._ahead(values), self._choices)
        return self._choices.max(axis=0)

    def for_agent(self, rules: Rules, values: np.ndarray) -> tuple[object, ...]:
        link0, link2 = self._links
        return FreshValues(rules, self._grid, link0.nodes, link2.nodes, self._ahead(values))

    def _ahead(self, values: np.ndarray) -> np.ndarray:
        link0, link2 = self._links
        return _expected(link0.step, link2.step, values)


class _Stale(_Fresh):
    def bellman(self, values: np.ndarray) -> np.ndarray:
        return self._by_action(values).max(axis=0)

    def for_agent(self, rules: Rules, values: np.ndarray) -> tuple[object, ...]:
        link0, link2 = self._links
        return StaleValues(self._grid, link0.nodes, link2.nodes, self._by_action(values))

    def _by_action(self, values: np.ndarray) -> np.ndarray:
        _fill_choices(self._outcomes, values, self._choices)
        return self._ahead(self._choices)


class _WithOutages(_Fresh):
    """The seen capacity picks the rate, so each link's step splits into outage and success."""

    # An outage hangs on one step of the channel, so the step must be the true one.
    chain = staticmethod(chain)

    def __init__(self, rules: Rules, grid: Grid, links: list[Chain]) -> None:
        super().__init__(rules, grid, links)
        results = []
        for link in links:
            carried = usable_rates(rules, *np.broadcast_arrays(link.nodes, link.nodes[:, None]))
            sent = np.array([slot.sent_rate(rules, seen) for seen in link.nodes])
            results.append([(link.step * (carried == 0), 0 * sent), (link.step * (carried > 0), sent)])
        self._rewards = np.zeros_like(self._choices)
        self._steps, self._outcomes_by_result, self._probabilities = [], [], []
        for (step0, rates0), (step2, rates2) in product(*results):
            landings = outcomes(rules, grid, [rates0, rates2])
            probabilities = np.outer(step0.sum(axis=1), step2.sum(axis=1))
            _fill_choices(landings, np.zeros(self._choices.shape[1:]), self._choices)
            self._rewards += probabilities * self._choices
            for each in landings:
                each["reward"] = 0
            self._steps.append((step0, step2))
            self._outcomes_by_result.append(landings)
            self._probabilities.append(probabilities)

    def bellman(self, values: np.ndarray) -> np.ndarray:
        total = self._rewards.copy()
        for steps, landings in zip(self._steps, self._outcomes_by_result, strict=True):
            _fill_choices(landings, _expected(*steps, values), self._choices)
            total += self._choices
        return total.max(axis=0)

    def for_agent(self, rules: Rules, values: np.ndarray) -> tuple[object, ...]:
        edges0, edges2 = (np.r_[0, link.cuts, 2 * MAX_CAPACITY] for link in self._links)
        probabilities = np.reshape(self._probabilities, (2, 2, *values.shape[2:]))
        ahead = np.reshape([_expected(*steps, values) for steps in self._steps], (2, 2, *values.shape))
        return OutageValues(rules, self._grid, edges0, edges2, probabilities, ahead)


def _cuts(distribution: Distribution, link: int, rules: Rules, levels: np.ndarray) -> np.ndarray:
    """Cells of one width over the link's range, and narrower ones for its deep fades."""
    deepest, deep, low, high = distribution.quantiles(link, np.array([2e-3, 8e-3, 0.02, 0.998]))
    width, anchor = (high - low) / (0.8 * (len(levels) - 1)), low
    step = levels[-1] - levels[-2]
    if levels[-1] == rules.size and np.allclose(np.diff(levels), step) and step > width / 2:
        # Blocking makes the value jump where C equals the free room, so no cell may straddle that.
        width, anchor = step / max(round(step / width), 1), rules.size
    even = anchor + width * np.arange(np.ceil((low - anchor) / width), (high - anchor) / width)
    if not rules.has_rates:
        return np.r_[deepest, deep, even]
    # No cell may straddle a rate, or a step in the choice of rate. Those cuts take the place of even ones.
    lowest, highest = distribution.quantiles(link, np.array([1e-7, 1 - 1e-7]))
    steps = np.union1d(slot.rate_steps(rules), slot.rate_steps(rules._replace(backoff=0.0)))
    steps = steps[(steps > lowest) & (steps < highest) & (np.diff(steps, prepend=0) > 1e-6)]
    apart = np.abs(even[:, None] - steps).min(axis=1, initial=np.inf) > width
    return np.union1d(steps, even[apart])


@Kernel
@compilable
def _fill_choices(landings: Outcomes, values: np.ndarray, choices: np.ndarray) -> None:
    """For each action and state, the reward plus `values` at the levels after it and the same channel."""
    for i in range(values.shape[0]):
        for j in range(values.shape[1]):
            for c0 in range(values.shape[2]):
                send = landings.user0[i, j, c0]
                reward, up, x = send["reward"], send["below0"], send["share0"]
                for c2 in range(values.shape[3]):
                    near = values[up, j, c0, c2]
                    choices[U0, i, j, c0, c2] = reward + near + x * (values[up + 1, j, c0, c2] - near)
                for c2 in range(values.shape[3]):
                    send = landings.user2[i, j, c2]
                    near, far = values[i, send["below2"], c0, c2], values[i, send["below2"] + 1, c0, c2]
                    choices[U2, i, j, c0, c2] = send["reward"] + near + send["share2"] * (far - near)
                half2 = landings.drain2[i, j, c0]
                reward, left, y = half2["reward"], half2["below2"], half2["share2"]
                for c2 in range(values.shape[3]):
                    half0 = landings.drain0[i, j, c2]
                    down = half0["below0"]
                    near = (1 - y) * values[down, left, c0, c2] + y * values[down, left + 1, c0, c2]
                    far = (1 - y) * values[down + 1, left, c0, c2] + y * values[down + 1, left + 1, c0, c2]
                    earned = half0["reward"] + reward
                    choices[RELAY, i, j, c0, c2] = earned + near + half0["share0"] * (far - near)
