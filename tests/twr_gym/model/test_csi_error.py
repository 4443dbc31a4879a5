from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from scipy import stats

from helpers import Script, jakes, scenarios
from twr_gym import Scenario, TraceChannel
from twr_gym.model.fades import FadeSource


def decibels(capacities):
    return 10 * np.log10(2.0**capacities - 1)


def draw(scenario, slots, envs=2):
    return FadeSource(scenario, np.random.default_rng(0), envs).draw(slots)


@pytest.mark.parametrize("channel", [None, jakes(0.05), TraceChannel([3, 9, 20], [0, 12, 7])])
def test_the_error_is_normal_in_db_after_the_delay_and_new_for_each_link_and_slot(channel):
    links, seen, _ = draw(Scenario(channel=channel, direct_snr_db=0, csi_delay=2, csi_error_db=3), 6, 5000)
    errors = (decibels(seen[2:]) - decibels(links[:-2])).reshape(12, -1)
    assert stats.kstest(errors.ravel(), stats.norm(scale=3).cdf).pvalue > 1e-3
    assert np.corrcoef([*errors, *links[2]])[:12] == pytest.approx(np.eye(12, 15), abs=0.06)


@given(scenarios)
def test_it_leaves_the_true_fades_and_the_arrivals_alone(scenario):
    exact = replace(scenario, csi_error_db=0, rates=None, rate_backoff=0)
    before, after = draw(exact, 20), draw(replace(exact, csi_error_db=2), 20)
    assert np.array_equal(before.links, after.links) and np.array_equal(before.arrivals, after.arrivals)


def test_the_seen_capacity_sets_the_rate_and_the_true_one_decides_the_outage():
    env = gym.make("TwoWayRelay-v0", channel=Script((2.5, 2.5)), rates=[1, 2, 3], csi_error_db=3)
    (seen, *_), _ = env.reset(seed=0)
    found = set()
    for _ in range(100):
        expected = 1 if seen < 2 else 2 if seen < 3 else 0
        (seen, *_), _, _, _, info = env.step(0)
        assert (info["admitted_0_to_2"], info["outage"]) == (expected, not expected)
        found.add(expected)
    assert found == {0, 1, 2}


def test_it_can_be_switched_on_and_off_in_a_run():
    env = gym.make("TwoWayRelay-v0", channel=Script((3, 3)))
    env.reset(seed=0)
    spreads = []
    for error in (0, 2, 0, 4):
        env.unwrapped.csi_error_db = error
        spreads.append(decibels(np.array([env.step(1)[0][0] for _ in range(400)], dtype=float)).std())
    assert spreads == pytest.approx([0, 2, 0, 4], rel=0.15, abs=1e-6)


def test_the_largest_error_stays_in_the_observation_space():
    envs = gym.make_vec("TwoWayRelay-v0", 100, channel=Script((63.9, 0)), csi_error_db=10)
    assert envs.reset(seed=0)[0] in envs.observation_space


@pytest.mark.parametrize("error", [-0.1, 10.1, np.nan, "1"])
def test_bad_input(error):
    with pytest.raises(ValueError, match="csi_error_db must be a number from 0 to 10 dB"):
        Scenario(csi_error_db=error)
