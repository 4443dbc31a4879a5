import copy
import pickle
import warnings
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from helpers import Script, jakes, python
from systems import EXAMPLES, QUEUE, relay
from twr_gym import SystemModel

FINITE = relay()


def make(system, **options):
    return gym.make("SystemModel-v0", system=system, **options)


@pytest.mark.parametrize("name", EXAMPLES)
def test_both_checkers_pass_on_each_example(name):
    env = make(EXAMPLES[name].system).unwrapped
    with warnings.catch_warnings(action="error"):
        check_env(env)
        check_for_sb3(env)


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"channel": {"correlation": 0.9}, "csi_delay": 2},
        {"channel": jakes(0.05)},
        {"channel": {"kind": "nakagami", "m": 2}},
    ],
)
def test_the_relay_as_a_system_has_the_relays_trajectory(settings):
    ours, theirs = make(replace(FINITE, **settings)), gym.make("TwoWayRelayFinite-v0", **settings)
    assert ours.reset(seed=3)[0].tolist() == theirs.reset(seed=3)[0].tolist()
    for action in np.random.default_rng(0).integers(3, size=300):
        found, expected = ours.step(action), theirs.step(action)
        assert (found[0].tolist(), *found[1:4]) == (expected[0].tolist(), *expected[1:4])


def test_the_slot_gets_true_capacities_rounded_down_and_the_agent_sees_late_ones_whole():
    def slot(levels, capacities, action, chance):
        return (levels[0] + 1,), capacities[0], (isinstance(levels[0], int),)

    channel = Script([0.5], [1.5], [3.0], [0.9], [7.0])
    system = SystemModel(
        slot, 1, {"n": range(9)}, [0], channel=channel, csi_delay=1, thresholds=[1, 3], figures=["is_int"]
    )
    env = make(system)
    assert env.reset(seed=0)[0].tolist() == [0.5, 0]
    steps = [env.step(0) for _ in range(3)]
    assert np.array([step[0] for step in steps]) == pytest.approx(np.array([[1.5, 1], [3, 2], [0.9, 3]]))
    assert [step[1] for step in steps] == [1, 3, 0] and steps[0][4] == {"is_int": 1}


@given(st.lists(st.integers(0, 2**32), min_size=3, max_size=3), st.lists(st.integers(0, 1), max_size=30))
def test_a_batch_with_a_list_of_seeds_is_the_single_envs(seeds, actions):
    batch, singles = gym.make_vec("SystemModel-v0", 3, system=QUEUE), [make(QUEUE) for _ in seeds]
    firsts = [env.reset(seed=seed)[0] for env, seed in zip(singles, seeds, strict=True)]
    assert np.array_equal(batch.reset(seed=seeds)[0], firsts)
    for action in actions:
        observations, rewards, _, _, info = batch.step(np.full(3, action))
        for index, (observation, reward, _, _, its) in enumerate(env.step(action) for env in singles):
            assert observation in singles[0].observation_space
            assert (observations[index].tolist(), rewards[index]) == (observation.tolist(), reward)
            assert info["sent"][index] == its["sent"] and info["_sent"][index]


def test_all_agents_meet_the_same_arrivals():
    def slot(levels, capacities, action, chance):
        return levels, 0.0, (chance.poisson(3.0 * action),)

    def arrivals(levels, chance):
        return levels, chance.poisson(2.0)

    system, runs = SystemModel(slot, 2, {}, [0], arrivals=arrivals, figures=["drawn"]), []
    for action in (0, 1):
        env = make(system)
        env.reset(seed=0)
        runs.append([env.step(action)[1] for _ in range(100)])
    assert runs[0] == runs[1] and len(set(runs[0])) > 3


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("envs", [None, 4])
def test_a_copy_in_mid_episode_goes_on_alike(clone, envs):
    env = make(QUEUE) if envs is None else gym.make_vec("SystemModel-v0", envs, system=QUEUE)
    action = 1 if envs is None else np.ones(envs, int)
    env.reset(seed=0)
    env.step(action)
    twin = clone(env)
    for _ in range(300):
        assert np.array_equal(env.step(action)[0], twin.step(action)[0])


@pytest.mark.parametrize("action", [2, -1, 1.5, float("nan"), True])
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, batch = make(QUEUE).unwrapped, gym.make_vec("SystemModel-v0", 2, system=QUEUE)
    before = env.reset(seed=0)[0]
    batch.reset(seed=0)
    for each, given_action in ((env, action), (batch, np.full(2, action))):
        with pytest.raises(ValueError, match=r"from 0 to 1 \(wait, send\)"):
            each.step(given_action)
    assert np.array_equal(env.observation(), before)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_batch_starts_each_episode_from_zero(mode):
    system = SystemModel(
        lambda levels, c, a, chance: ((min(levels[0] + 1, 9),), 1.0), 1, {"n": range(10)}, [0]
    )
    env = gym.make_vec("SystemModel-v0", 2, system=system, max_episode_steps=3, autoreset_mode=mode)
    env.reset(seed=0)
    steps = [env.step(np.zeros(2, int)) for _ in range(5)]
    found = [(step[0][0, 1], step[1][0], step[3][0]) for step in steps[2:]]
    assert found == (
        [(3, 1, True), (0, 0, False), (1, 1, False)]
        if mode == "NextStep"
        else [(0, 1, True), (1, 1, False), (2, 1, False)]
    )


def test_it_renders_and_has_masks():
    env = make(QUEUE, render_mode="ansi")
    env.reset(seed=0)
    env.step(1)
    assert "held |" in env.render() and "last action: send" in env.render()
    batch = gym.make_vec("SystemModel-v0", 3, system=QUEUE, render_mode="rgb_array")
    batch.reset(seed=0)
    assert [frame.shape for frame in batch.render()] == [(64, 512, 3)] * 3
    assert batch.action_masks().shape == (3, 2) and env.unwrapped.action_masks().all()


def test_the_single_env_needs_no_numba():
    code = (
        "import sys, gymnasium as gym, twr_gym;"
        "system = twr_gym.SystemModel(lambda l, c, a, chance: (l, chance.poisson(1)), 2, {'q': 1}, [0]);"
        "env = gym.make('SystemModel-v0', system=system); env.reset(seed=0);"
        "[env.step(0) for _ in range(99)]; print('numba' in sys.modules)"
    )
    assert python("-c", code).stdout == "False\n"
