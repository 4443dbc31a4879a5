"""Baselines that weigh the bits of each action as Proposition 1 does."""

from typing import NamedTuple, NoReturn

import numpy as np

from twr_gym import Scenario
from twr_gym.compiler import compilable
from twr_gym.model import observation, slot
from twr_gym.model.observation import observation_size
from twr_gym.model.slot import RELAY, U0, U2, Links, Rules

from ..simulation.agent import Agent, Policy, best_action
from ..theory.grid import locate
from ..theory.kkt import Weights, margins, relay_weights
from ..theory.prediction import Forecast
from ..theory.unlimited import DualSolution, solve_unlimited

_FACE_VALUE = Forecast(np.zeros((2, 0)), np.zeros((2, 0)))


class _Thresholds(NamedTuple):
    rules: Rules
    weights: Weights
    forecast: Forecast


@compilable
def _expected(forecast: Forecast, link: int, seen: float) -> float:
    below, share = locate(forecast.seen[link], seen)
    return (1 - share) * forecast.expected[link, below] + share * forecast.expected[link, below + 1]


@compilable
def _kkt(parameters: _Thresholds, observations: np.ndarray, noise: np.ndarray, actions: np.ndarray) -> None:
    rules, weights, forecast = parameters
    for row in range(len(actions)):
        links, queues = observation.read(observations, row)
        if forecast.seen.size:
            links = Links(_expected(forecast, 0, links.c0), _expected(forecast, 1, links.c2), links.cd)
        offer, moved = slot.offers(links), slot.options(rules, links, queues)
        user0, user2 = margins(weights, offer, links.cd)
        relay = 0.0
        if len(noise):
            user0, relay, user2 = user0 + noise[U0, row], noise[RELAY, row], user2 + noise[U2, row]
        if moved.in0 < offer.in0:
            user0 = -np.inf
        if moved.in2 < offer.in2:
            user2 = -np.inf
        actions[row] = best_action(user0, relay, user2)


class KKTAgent(Agent):
    """Proposition 1, and the paper's rule that a user whose transmission does not fit is not chosen."""

    policy = Policy(_kkt)

    def __init__(self, scenario: Scenario, solution: DualSolution, forecast: Forecast, seed: int) -> None:
        super().__init__(
            observation_size(scenario), _Thresholds(slot.rules_of(scenario), solution.weights, forecast)
        )
        self._temperature = solution.temperature
        self._rng = np.random.default_rng(seed).spawn(2)[1]  # apart from an env with the same seed

    def cues(self, first_slot: int, slots: int, num_envs: int) -> np.ndarray:
        # The largest score after Gumbel noise is a draw from the softmax that balances the flows.
        return self._rng.gumbel(
            scale=self._temperature, size=(slots, 3 if self._temperature else 0, num_envs)
        )

    def action_values(self, observation: object) -> NoReturn:
        raise ValueError("only optimal has action values, and only with finite buffers or a delay price")


def kkt_agent(scenario: Scenario, seed: int = 0) -> KKTAgent:
    return KKTAgent(scenario, solve_unlimited(scenario), _FACE_VALUE, seed)


@compilable
def _kkt_aware(
    parameters: tuple[Rules, Weights], observations: np.ndarray, cues: np.ndarray, actions: np.ndarray
) -> None:
    rules, weights = parameters
    for row in range(len(actions)):
        links, queues = observation.read(observations, row)
        user0, user2 = margins(weights, slot.options(rules, links, queues), links.cd)
        actions[row] = best_action(user0, 0.0, user2)


class KKTAwareAgent(Agent):
    """The KKT weights, on the bits that would really be admitted and delivered."""

    policy = Policy(_kkt_aware)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(
            observation_size(scenario), (slot.rules_of(scenario), solve_unlimited(scenario).weights)
        )


@compilable
def _backpressure(rules: Rules, observations: np.ndarray, cues: np.ndarray, actions: np.ndarray) -> None:
    for row in range(len(actions)):
        links, queues = observation.read(observations, row)
        weights = relay_weights(queues.q0 / rules.size, queues.q2 / rules.size)
        user0, user2 = margins(weights, slot.options(rules, links, queues), links.cd)
        actions[row] = best_action(user0, 0.0, user2)


class BackpressureAgent(Agent):
    """As `kkt-aware`, with each buffer's free share 1 − Q/size as its weight."""

    policy = Policy(_backpressure)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(observation_size(scenario), slot.rules_of(scenario))
