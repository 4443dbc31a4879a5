"""Baselines that weigh the bits of each action as Proposition 1 does."""

from typing import NamedTuple, NoReturn

import numpy as np

from twr_gym import Scenario
from twr_gym.compiler import compilable
from twr_gym.model import observation, slot
from twr_gym.model.observation import observation_size
from twr_gym.model.slot import ENDLESS, RELAY, U0, U2, Links, Rules

from ..simulation.agent import Agent, Policy, best_action
from ..theory.grid import read_off
from ..theory.kkt import Weights, margins, relay_weights
from ..theory.prediction import Forecast
from ..theory.unlimited import DualSolution, solve_unlimited
from .outlook import Outlook, look, on_average, outlook_of

_FACE_VALUE = Forecast(*np.zeros((4, 0)))


class _Thresholds(NamedTuple):
    rules: Rules
    weights: Weights
    forecast: Forecast


@compilable
def _kkt(parameters: _Thresholds, observations: np.ndarray, noise: np.ndarray, actions: np.ndarray) -> None:
    rules, weights, (seen0, expected0, seen2, expected2) = parameters
    for row in range(len(actions)):
        seen = observation.read(observations, row)
        state = slot.planned(rules, seen)
        links = state.links
        if len(seen0):
            links = Links(
                read_off(seen0, expected0, seen.links.c0), read_off(seen2, expected2, seen.links.c2), 0.0
            )
        user0, user2 = margins(weights, slot.weighted(rules, slot.offers(links, ENDLESS)))
        relay = 0.0
        if len(noise):
            user0, relay, user2 = user0 + noise[U0, row], noise[RELAY, row], user2 + noise[U2, row]
        offer, moved = slot.offers(state.links, state.sources), slot.moves(rules, state)
        if moved.in0 < offer.in0 or state.sources.s0 == 0:
            user0 = -np.inf
        if moved.in2 < offer.in2 or state.sources.s2 == 0:
            user2 = -np.inf
        actions[row] = best_action(user0, relay, user2)


class KKTAgent(Agent):
    """Proposition 1, and the paper's rule that a user whose transmission does not fit is not chosen.

    Neither is a user that has nothing to send.
    """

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
    parameters: tuple[Outlook, Weights], observations: np.ndarray, cues: np.ndarray, actions: np.ndarray
) -> None:
    outlook, weights = parameters
    for row in range(len(actions)):
        _, moved, odds = look(outlook, observations, row)
        user0, user2 = margins(weights, slot.weighted(outlook.rules, on_average(moved, odds)))
        actions[row] = best_action(user0, 0.0, user2)


class KKTAwareAgent(Agent):
    """The KKT weights, on the bits that would really be admitted and delivered."""

    policy = Policy(_kkt_aware)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(
            observation_size(scenario), (outlook_of(scenario), solve_unlimited(scenario).weights)
        )


@compilable
def _backpressure(outlook: Outlook, observations: np.ndarray, cues: np.ndarray, actions: np.ndarray) -> None:
    rules = outlook.rules
    for row in range(len(actions)):
        (_, (q0, q2), (s0, s2)), moved, odds = look(outlook, observations, row)
        moved = slot.weighted(rules, on_average(moved, odds))
        if rules.queue:
            user0, user2 = (
                (s0 - q0) * moved.in0 + s0 * moved.direct0,
                (s2 - q2) * moved.in2 + s2 * moved.direct2,
            )
            relay = q0 * moved.out0 + q2 * moved.out2
        else:
            user0, user2 = margins(relay_weights(q0 / rules.size, q2 / rules.size), moved)
            relay = 0.0
        actions[row] = best_action(user0, relay, user2)


class BackpressureAgent(Agent):
    """With traffic, max-weight: each hop's bits times the difference of its queues.

    With endless data it is `kkt-aware` with each buffer's free share 1 − Q/size as its weight.
    """

    policy = Policy(_backpressure)

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(observation_size(scenario), outlook_of(scenario))
