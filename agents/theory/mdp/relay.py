"""A scenario as a problem for the solver, which knows its rules by `slot.play_in_full` alone."""

from functools import partial

import numpy as np
from scipy.special import pdtr

from twr_gym import Scenario
from twr_gym.compiler import Kernel, compilable
from twr_gym.model import slot
from twr_gym.model.batch import LEVELS
from twr_gym.model.fades import DIRECT, LINK0, LINK2, usable_rates
from twr_gym.model.observation import Layout
from twr_gym.model.slot import ENDLESS, IDLE, RELAY, U0, U2, Links, Queues, Rules, Sources, State
from twr_gym.system.model import Level
from twr_gym.system.player import Outcomes, staying

from ...scenarios.capacities import sample_usable, typical_capacity
from ...scenarios.seeds import Stream, analysis_rng
from ...scenarios.survey import drawn, surveyed
from .channel import Channel
from .lookup import Grid
from .problem import MANY_STEPS, Problem
from .relay_agent import OptimalAgent

_POISSON_REACH = 6  # in standard deviations; arrivals further from their mean count as that far
_WALKERS, _WALK = 256, 48
_SENDERS = np.array([U0, RELAY, U2])


def sizes_of(scenario: Scenario) -> np.ndarray:
    """Of Q0 and Q2, and with traffic of S0 and S2."""
    rules = slot.rules_of(scenario)
    return np.repeat([rules.size, rules.queue][: 1 + rules.has_traffic], 2).astype(float)


def scale(scenario: Scenario, value: float) -> float:
    """What an error is held against. With traffic that is the load, or what the price takes of it."""
    if load := scenario.offered_load:
        return max(load, load - value)
    return max(abs(value), 5e-5 * typical_capacity(scenario))


class RelayProblem(Problem):
    """Queues that are longer than the `tops` count as that short, so that the policy stays on the grid."""

    model: Scenario
    actions = len(_SENDERS)

    def __init__(self, scenario: Scenario, tops: np.ndarray) -> None:
        self.model, self.levels = scenario, list(map(Level, LEVELS.names or (), tops.tolist(), [False] * 4))
        rules = slot.rules_of(scenario)
        # To clip at a size that is not the real one would only lead off a lattice.
        self._rules = rules = rules._replace(
            size=float(tops[0]), clip=rules.clip and bool(tops[0] == rules.size)
        )
        self.arrivals = [staying]
        if scenario.traffic:
            self._rules = rules._replace(queue=float(tops[-1]))
            means = np.divide(scenario.traffic.load, rules.packet)
            self.arrivals = [partial(self._arrivals, user, mean) for user, mean in enumerate(means)]
        self.has_outages = bool(scenario.rates and scenario.csi_delay)
        self.price = rules.price / max(scenario.weights)
        self.steps = slot.rate_steps(rules)
        if self.has_outages and rules.backoff:
            self.steps = np.union1d(self.steps, slot.rate_steps(rules._replace(backoff=0.0)))
            self.steps = self.steps[np.diff(self.steps, prepend=0) > 1e-6]
        has_many_states = scenario.traffic and scenario.channel_model.dependence()
        if has_many_states and len(self.steps) > MANY_STEPS and not self.has_outages:
            self.steps = np.empty(0)
        self.survey = surveyed(self.outcomes, self.arrivals, self.levels, *self._random_walk())

    def acting(self, true: np.ndarray, seen: np.ndarray) -> np.ndarray:
        return usable_rates(self._rules, true, seen) if self._rules.has_rates else true

    def outcomes(self, levels: np.ndarray, capacities: np.ndarray) -> Outcomes:
        rewards, ends = self._played(levels, capacities, _SENDERS, np.zeros((self.actions, 2)))
        return staying(ends)._replace(rewards=rewards.ravel())

    def agent(self, grid: Grid, table: np.ndarray, links: Channel) -> OptimalAgent:
        rules = self._rules._replace(rounding=slot.OBSERVED_ROUNDING)
        return OptimalAgent.of(Layout.of(self.model), rules, grid, table, links, self.model.csi_delay > 0)

    def scale(self, gain: float) -> float:
        return scale(self.model, gain)

    def level_rows(self, levels: np.ndarray) -> np.ndarray:
        return np.array([levels[level.name] for level in self.levels])

    def impatience(self, levels: np.ndarray) -> np.ndarray:
        """A bit should leave its user, but delivering one comes first."""
        return max(self.model.weights) * levels @ np.array([1, 1, 1.5, 1.5])[: levels.shape[1]]

    def _arrivals(self, user: int, mean: float, levels: np.ndarray) -> Outcomes:
        """An idle slot with one user's packets. It earns what they add to one with none."""
        reach = _POISSON_REACH * (np.sqrt(mean) + 1) if mean else 1
        counts = np.arange(max(int(mean - reach), 0), int(mean + reach))
        probabilities = np.diff(np.r_[0, pdtr(counts[:-1], mean), 1])
        packets, links = np.zeros((len(counts), 2)), np.zeros((len(levels), DIRECT))
        idle, _ = self._played(levels, links, np.array([IDLE]), packets)
        packets[:, user] = counts
        rewards, ends = self._played(levels, links, np.full(len(counts), IDLE), packets)
        starts = len(counts) * np.arange(len(levels) + 1)
        return Outcomes((rewards - idle) @ probabilities, starts, np.tile(probabilities, len(levels)), ends)

    def _played(
        self, levels: np.ndarray, capacities: np.ndarray, actions: np.ndarray, packets: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        rewards = np.empty((len(levels), len(actions)))
        ends = np.empty((rewards.size, levels.shape[1]))
        _play.run(
            self._rules, *map(np.ascontiguousarray, (levels, capacities)), actions, packets, rewards, ends
        )
        return rewards, ends

    def _random_walk(self) -> tuple[np.ndarray, np.ndarray, np.random.Generator]:
        """Levels that random actions have led to, each with the capacities of a further slot."""
        rng, levels = analysis_rng(Stream.SURVEY), np.zeros((_WALKERS, len(self.levels)))
        *walked, capacities = sample_usable(self.model, _WALK + 1, _WALKERS).transpose(0, 2, 1)
        for index, links in enumerate(walked):
            walking = 1 + index * _WALKERS // _WALK  # the others stay, so that early states count too
            cases = self.actions * np.arange(walking) + rng.integers(self.actions, size=walking)
            levels[:walking] = self.outcomes(levels[:walking], links[:walking]).levels[cases]
            for arrive in self.arrivals:
                levels[:walking] = drawn(arrive(levels[:walking]), rng)
        return levels, capacities, rng


@Kernel
@compilable
def _play(
    rules: Rules,
    levels: np.ndarray,
    links: np.ndarray,
    actions: np.ndarray,
    packets: np.ndarray,
    rewards: np.ndarray,
    ends: np.ndarray,
) -> None:
    """From each row, each of the `actions` with its row of the `packets`."""
    for row in range(len(levels)):
        present = Links(
            links[row, LINK0], links[row, LINK2], links[row, DIRECT] if links.shape[1] > 2 else 0.0
        )
        sources = Sources(levels[row, 2], levels[row, 3]) if rules.has_traffic else ENDLESS
        state = State(present, Queues(levels[row, 0], levels[row, 1]), sources)
        for play in range(len(actions)):
            result = slot.play_in_full(rules, state, actions[play], (packets[play, 0], packets[play, 1]))
            way = row * len(actions) + play
            rewards[row, play], ends[way, 0], ends[way, 1] = result.reward, result.move.q0, result.move.q2
            if rules.has_traffic:
                ends[way, 2], ends[way, 3] = result.sources
