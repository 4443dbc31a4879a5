"""The recipe follows the scenario: its cap, its potential, and what a learner makes of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twr_agents
from simulations import score
from twr_agents.learning.features import Encoder
from twr_agents.learning.recipe.shaping import RewardWeights, Shaper
from twr_agents.learning.virtual_cap import LinkStatistics, link_statistics_of
from twr_agents.scenarios.capacities import correlation_time, sample_capacities
from twr_agents.simulation import running
from twr_agents.simulation.protocol import Protocol
from twr_agents.simulation.rollout import mean_reward
from twr_gym import Scenario, TraceChannel
from twr_gym.model.observation import Layout


def paid(before, after, link_statistics, reward_weights, potential=0.5):
    """What a move of (Q0, Q2) is paid, in bits. A new shaper has no luck to subtract."""
    rows = (np.array([[1.0, 1.0, *levels]]) for levels in (before, after))
    shaped = Shaper(Layout(False, False), potential)(*rows, np.zeros(1), link_statistics, reward_weights)
    return shaped[0] * max(reward_weights[:2]) * np.sqrt(reward_weights.mean0 * reward_weights.mean2) / 2


def test_hand_worked_pay():
    unequal, equal = RewardWeights(1, 1, 0, 9, 1), RewardWeights(1, 1, 0, 2, 2)
    assert paid((0, 0), (9, 0), LinkStatistics(9, 1, 100, 0), unequal) == pytest.approx(0.9)
    assert paid((0, 0), (0, 1), LinkStatistics(9, 1, 100, 0), unequal) == pytest.approx(0.9)
    # Nine bits wait 4.5 slots on average behind a link of 1.
    assert paid((0, 0), (9, 0), LinkStatistics(9, 1, 100, 0), unequal._replace(price=0.1)) == pytest.approx(
        0.9 - 4.05
    )
    slow = LinkStatistics(2, 2, 1000, 1)
    assert paid((0, 0), (1, 0), slow, equal) == pytest.approx(0.8, abs=1e-3)
    assert paid((999, 0), (1000, 0), slow, equal) == pytest.approx(0.55 / 1.55, abs=1e-3)
    assert paid((1000, 0), (1005, 0), slow, equal) == 0


@given(st.integers(0, 1000), st.floats(0, 1))
def test_the_pay_cancels_over_a_cycle_and_never_exceeds_a_bits_weight(seed, potential):
    rng = np.random.default_rng(seed)
    means = rng.uniform(0.01, 20, 2)
    link_statistics, reward_weights = (
        LinkStatistics(*means, 50, rng.random()),
        RewardWeights(1, 0.5, rng.uniform(0, 0.1), *means),
    )
    levels = rng.uniform(0, 60, (5, 2))
    pays = [
        paid(*move, link_statistics, reward_weights, potential)
        for move in zip(levels, np.roll(levels, 1, 0), strict=True)
    ]
    assert sum(pays) == pytest.approx(0, abs=1e-5 * (1 + np.abs(pays).sum()))
    assert paid((0, 0), (1, 1), link_statistics, reward_weights, potential) <= 1.5 + 1e-6


@pytest.mark.parametrize("rho", [0, 0.9, 0.99])
def test_both_measures_of_memory_follow_the_closed_form(rho):
    # At so low an SNR the capacity is proportional to the power, whose correlation at lag k is ρ^(2k).
    scenario, expected = Scenario(-20, -20, channel={"correlation": rho}), (1 + rho**2) / (1 - rho**2)
    link = np.zeros(running.SIZE)
    for capacity in sample_capacities(scenario, 30_000, 1)[:, 0, 0]:
        running.observe(link, capacity, 512)
    assert correlation_time(scenario) == pytest.approx(expected, rel=0.25)
    assert running.correlation_time(link, link) == pytest.approx(expected, rel=0.35)


def test_the_gauge_follows_memory_and_price_and_the_length_of_a_trace():
    def means(scenario):
        link_statistics = link_statistics_of(scenario, 32)
        return link_statistics.cap / max(link_statistics.mean0, link_statistics.mean2)

    rows = np.random.default_rng(0).normal(10, 4, (2, 40)).repeat(50, axis=1)
    assert means(Scenario()) == pytest.approx(32)
    assert means(Scenario(delay_price=0.01)) == pytest.approx(10, rel=0.02)
    assert means(Scenario(channel={"correlation": 0.99})) == pytest.approx(32 * 99.5 ** (2 / 3), rel=0.15)
    assert means(Scenario(channel={"shadowing_db": 8})) > 500
    bends = [
        link_statistics_of(Scenario(channel=TraceChannel(*np.tile(rows, n))), 32).curvature for n in (1, 100)
    ]
    assert bends[0] == 0 < bends[1]
    assert link_statistics_of(Scenario(-10, -10, rates=[1]), 32).cap >= 1  # however rarely that rate works


@pytest.mark.slow
@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_unequal_links_under_a_price_do_not_collapse(algo):
    scenario = Scenario(35, 5, 200, delay_price=0.005)
    agent = twr_agents.train(scenario, algo, steps=200_000)
    assert score(agent, scenario) > 0.95 * score(twr_agents.make_agent("drift", scenario), scenario)


@pytest.mark.slow
@pytest.mark.parametrize("settings", [{}, {"overflow": "clip", "direct_snr_db": -20}])
def test_ppo_still_serves_the_weak_user_where_the_strong_one_cannot_pay_its_wait(settings):
    scenario = Scenario(-15, 20, 100, delay_price=0.3, **settings)
    agent = twr_agents.train(scenario, steps=200_000)
    assert score(agent, scenario) > 0.9 * score(twr_agents.make_agent("drift", scenario), scenario) > 0


@pytest.mark.slow
def test_ppo_rides_out_slow_fades():
    scenario, protocol = Scenario(buffer_size=200, channel={"correlation": 0.99}), Protocol(64, 6000, 3000, 0)
    agents = twr_agents.train(scenario, steps=200_000), twr_agents.make_agent("drift", scenario)
    learned, rule = (mean_reward(agent, scenario, protocol) for agent in agents)
    assert learned > 0.985 * rule


@pytest.mark.slow
def test_queues_that_settle_slowly_start_at_random_levels():
    def first_levels(queue):
        seen = []
        scenario = Scenario(buffer_size=10, traffic={"load": 0.5, "queue": queue})
        twr_agents.train(
            scenario, cap_backlog=False, callback=lambda names, _: seen.append(names["new_obs"][:, -1])
        )
        return (seen[0] + 2) / 4 * queue

    assert first_levels(12).max() < 7 and first_levels(1000).max() > 900


def test_under_stale_csi_the_cap_does_not_forbid_a_link_that_only_seems_dead():
    def may_send(csi_delay):
        features = twr_agents.RecipeVecEnv(Scenario(rates=[2], csi_delay=csi_delay)).features
        return Encoder(features).masks(np.array([[1.0, 1.0, 0.0, 1e6]]), np.zeros((1, 0)))[0].tolist()

    assert may_send(0) == [False, True, False] and may_send(1) == [True, True, False]
