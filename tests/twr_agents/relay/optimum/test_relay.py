import itertools

import numpy as np
import pytest

from brute_force import whole_slot
from helpers import Dice
from twr_agents import theory
from twr_agents.solver.links import sobol
from twr_agents.solver.optimum import plan
from twr_gym import Scenario


class TwoStates:
    """The capacities are (1, 2) in exactly 5 of 16 slots, and else (1, 0)."""

    independent = True

    def sample(self, rng, mean_snr, slots, num_envs, state):
        is_good = rng.permutation(np.arange(slots * num_envs) % 16 < 5).reshape(slots, num_envs)
        return np.stack([np.ones(is_good.shape), 3.0 * is_good], axis=1), None


@pytest.mark.parametrize("price", [0, 0.2])
@pytest.mark.parametrize("overflow", ["block", "clip"])
def test_solver_against_trying_every_policy(overflow, price):
    """Two channel states and 2 × 2 levels leave 3⁸ policies."""
    channels, probabilities = [(1, 2), (1, 0)], [5 / 16, 11 / 16]
    states = list(itertools.product(range(2), repeat=2))
    best = -np.inf
    for policy in itertools.product(range(3), repeat=8):
        moves, rewards = np.zeros((4, 4)), np.zeros(4)
        for (i, j), action in zip(itertools.product(range(4), range(2)), policy, strict=True):
            after, delivered = whole_slot(states[i], channels[j], action, 1, overflow == "clip")
            moves[i, states.index(after)] += probabilities[j]
            rewards[i] += probabilities[j] * (delivered - price * sum(after))
        best = max(best, np.linalg.matrix_power((moves + np.eye(4)) / 2, 1024)[0] @ rewards)
    scenario = Scenario(buffer_size=1, overflow=overflow, delay_price=price, channel=TwoStates())
    assert plan(scenario).value == pytest.approx(best, abs=1e-6)


@pytest.mark.parametrize(("overflow", "shared"), [("block", False), ("clip", False), ("clip", True)])
def test_solver_against_plain_value_iteration(overflow, shared):
    states = [q for q in itertools.product(range(6), repeat=2) if not shared or sum(q) <= 5]
    channels = list(itertools.product((1, 2, 4), repeat=2))
    values = dict.fromkeys(states, 0.0)
    for _ in range(150):
        slots = {
            q: [[whole_slot(q, c, a, 5, overflow == "clip", shared) for a in range(3)] for c in channels]
            for q in states
        }
        new = {q: np.mean([max(r + values[after] for after, r in each) for each in slots[q]]) for q in states}
        gain, values = new[0, 0] - values[0, 0], new
    scenario = Scenario(buffer_size=5, overflow=overflow, shared_buffer=shared, channel=Dice(1, 2, 4))
    assert theory.solve_optimal(scenario).value == pytest.approx(gain, rel=3e-3)


def test_on_a_saturated_rate_table_the_value_is_that_of_the_steady_cycle():
    """Levels that miss the multiples of the top rate give 1.3% less."""
    optimum = theory.solve_optimal(Scenario(32.2, 32.2, rates=[0.7, 1.5, 3.3], delay_price=0.14))
    cycle = (2 * 3.3 - 0.14 * (3.3 + 6.6)) / 3  # U0, U2 and the relay, if no slot had a lower rate
    assert 0.99 * cycle < optimum.value < cycle and optimum.error < 0.002


@pytest.mark.parametrize("links", [1, 2])
def test_the_points_of_few_links_are_those_that_scipy_gives_for_more(links):
    for points in 2 ** np.arange(17):
        assert np.array_equal(sobol(links, int(points)), sobol(3, int(points))[:, :links])
