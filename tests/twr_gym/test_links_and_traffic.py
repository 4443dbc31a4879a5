"""Hand-worked slots with rate tables, weights and traffic."""

import gymnasium as gym
import numpy as np
import pytest

from helpers import Script
from twr_gym import Scenario, TwoWayRelayEnv
from twr_gym.model import slot
from twr_gym.model.slot import Links, Queues, Sources, State


def play(actions, *rows, **settings):
    env = TwoWayRelayEnv(channel=Script(*rows), **settings)
    env.reset(seed=0)
    return [env.step(action) for action in actions]


@pytest.mark.parametrize(
    ("capacity", "backoff", "sent"),
    [(3.9, 0, 2), (4, 0, 4), (4.4, 0.5, 2), (4.5, 0.5, 4), (1.2, 0.5, 1), (0.9, 0, 0), (30, 0, 4)],
)
def test_a_link_sends_the_largest_rate_that_it_may(capacity, backoff, sent):
    ((observation, *_, info),) = play([0], (capacity, 1), rates=[1, 2, 4], rate_backoff=backoff)
    assert observation[0] == pytest.approx(capacity) and observation[2] == sent
    assert info["outage"] is (sent == 0) and not info["blocked"]


def test_a_capacity_equal_to_a_rate_carries_it():
    assert [
        play([0], (rate, 1), rates="cqi")[0][4]["admitted_0_to_2"] for rate in Scenario(rates="cqi").rates
    ] == list(Scenario(rates="cqi").rates)


def test_with_stale_csi_each_link_fails_on_its_own_and_loses_nothing():
    steps = play([0, 2, 1, 0], (2, 2), (5, 2), (5, 4), (3, 4), (1, 1), rates=[2, 4], csi_delay=1)
    # The broadcast picks 4 on both links; link 0 has fallen to 3, so U2's data stays.
    assert [step[0][2:].tolist() for step in steps] == [[2, 0], [2, 2], [0, 2], [0, 2]]
    assert [step[4]["outage"] for step in steps] == [False, False, True, True]


def test_the_direct_link_has_its_own_rate():
    ((observation, reward, *_),) = play([0], (4.5, 1, 1.7), rates=[1, 2, 4], direct_snr_db=0)
    assert (observation[2], reward) == (3, 1)


def test_weights_scale_each_direction_and_not_the_price():
    steps = play([0, 2, 1], (4, 2), weights=(1, 0.25), delay_price=0.5)
    assert [step[1] for step in steps] == [-2, -3, 2 + 0.25 * 2 - 1]


@pytest.mark.parametrize(
    ("settings", "links", "sources", "packets", "after", "dropped", "reward"),
    [
        ({}, (5, 1, 0), (3, 1), (0, 1), (5, 0, 0, 3), 0, -0.8),  # a user sends no more than it has
        ({}, (1, 1, 0), (6, 0), (2, 0), (3, 0, 7, 0), 2, -1.0),  # only one of two packets fits
        ({"buffer_size": 4}, (3, 1, 0), (6, 0), (0, 0), (2, 0, 6, 0), 0, -0.8),  # what is blocked stays
        ({"buffer_size": 4, "overflow": "clip"}, (3, 1, 0), (6, 0), (0, 0), (4, 0, 4, 0), 0, -0.8),
        ({"direct_snr_db": 0}, (5, 1, 2), (3, 0), (0, 0), (3, 0, 0, 0), 0, 2 - 0.3),  # direct bits go first
    ],
)
def test_u0_sends_and_then_packets_arrive(settings, links, sources, packets, after, dropped, reward):
    rules = slot.rules_of(Scenario(traffic={"load": 1, "packet": 2, "queue": 8}, delay_price=0.1, **settings))
    move, sequel = slot.play_in_full(
        rules, State(Links(*links), Queues(2, 0), Sources(*sources)), slot.U0, packets
    )
    assert (move.q0, move.q2, *sequel.sources) == after and sequel.dropped_0_to_2 == dropped
    assert sequel.arrived_0_to_2 == 2 * packets[0] and sequel.reward == pytest.approx(reward)


def test_arrivals_are_poisson_depend_on_the_seed_alone_and_leave_the_fades():
    def run(action, **settings):
        envs = gym.make_vec("TwoWayRelay-v0", 500, direct_snr_db=0, **settings)
        envs.reset(seed=0)
        steps = [envs.step(np.full(500, action)) for _ in range(100)]
        arrived = [[info.get(f"arrived_{way}") for way in ("0_to_2", "2_to_0")] for *_, info in steps]
        return np.array([step[0][:, [0, 1, 4]] for step in steps]), np.array(arrived)

    traffic = {"load": [3, 0.5], "packet": 2, "queue": 6}
    (fades, arrived), (_, again), (plain, _) = run(0, traffic=traffic), run(1, traffic=traffic), run(0)
    assert (fades == plain).all() and (arrived == again).all()
    assert arrived.mean(axis=(0, 2)) == pytest.approx([3, 0.5], rel=0.03)
    assert arrived.var(axis=(0, 2)) == pytest.approx([6, 1], rel=0.04)


def test_an_empty_user_is_masked_and_the_queues_are_drawn():
    env = gym.make("TwoWayRelayTraffic-v0", render_mode="ansi")
    env.reset(seed=0)
    assert env.unwrapped.action_masks().tolist() == [False, True, False]
    assert "S2 |                    | 0.00 of 12" in env.render() and " R " in env.render()
