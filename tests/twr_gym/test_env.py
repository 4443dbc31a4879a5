import copy
import json
import pickle
import warnings

import gymnasium as gym
import hypothesis
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from helpers import Script, env_settings, python
from twr_gym import ENV_IDS, Scenario, TwoWayRelayEnv


def play(actions, *rows, **settings):
    env = TwoWayRelayEnv(channel=Script(*rows), **settings)
    env.reset(seed=0)
    return env, [env.step(action) for action in actions]


def test_hand_worked_slots_with_the_crossing():
    _, steps = play([0, 2, 1, 1], (3, 1), (1, 4), (1, 2), (5, 5))
    assert [step[0].tolist() for step in steps] == [[1, 4, 3, 0], [1, 2, 3, 4], [5, 5, 1, 3], [3, 1, 0, 0]]
    assert [step[1] for step in steps] == [0, 0, 3, 4]
    assert steps[1][4]["admitted_2_to_0"] == 4
    assert (steps[2][4]["delivered_0_to_2"], steps[2][4]["delivered_2_to_0"]) == (2, 1)


@pytest.mark.parametrize(
    ("settings", "actions", "levels", "blocked", "mask"),
    [
        ({"buffer_size": 5}, [0, 0], [3, 0], True, [False, True, True]),
        ({"buffer_size": 6}, [0, 0], [6, 0], False, [False, True, True]),
        ({"buffer_size": 5, "overflow": "clip"}, [0, 0], [5, 0], False, [False, True, True]),
        ({"buffer_size": 5, "overflow": "clip"}, [0, 0, 0], [5, 0], True, [False, True, True]),
        ({"buffer_size": 4, "shared_buffer": True}, [0, 2], [3, 0], True, [False, True, False]),
        (
            {"buffer_size": 4, "shared_buffer": True, "overflow": "clip"},
            [0, 2],
            [3, 1],
            False,
            [False, True, False],
        ),
    ],
)
def test_overflow_rules(settings, actions, levels, blocked, mask):
    env, steps = play(actions, (3, 2), **settings)
    assert steps[-1][0][2:].tolist() == levels
    assert steps[-1][4]["blocked"] is blocked
    assert env.action_masks().tolist() == mask


def test_direct_link_delivers_at_once_even_when_the_rest_is_blocked():
    env, steps = play([0, 2, 0], (5, 1, 2), direct_snr_db=0, buffer_size=4)
    assert [step[0].tolist() for step in steps] == [[5, 1, 3, 0, 2]] * 3
    assert [(step[1], step[4]["blocked"]) for step in steps] == [(2, False), (2, False), (2, True)]
    assert env.action_masks().all()


def test_stale_csi_shows_the_past_but_sends_at_the_true_rate():
    env = TwoWayRelayEnv(channel=Script((9, 1), (2, 1), (3, 1)), csi_delay=1, buffer_size=5)
    assert env.reset(seed=0)[0].tolist() == [9, 1, 0, 0]
    assert not env.action_masks()[0]
    assert env.step(0)[0].tolist() == [2, 1, 2, 0]


def test_delay_price_falls_on_the_levels_after_the_slot():
    _, steps = play([0, 1], (4, 1), delay_price=0.5)
    assert [step[1] for step in steps] == [-2, 1 - 1.5]


@hypothesis.settings(max_examples=100)
@given(env_settings, st.integers(0, 2**32))
def test_bits_are_conserved_and_limits_hold(settings, seed):
    env = TwoWayRelayEnv(**settings)
    env.reset(seed=seed)
    held, waiting = np.zeros((2, 2))
    for action in np.random.default_rng(seed).integers(3, size=150):
        observation, reward, terminated, truncated, info = env.step(action)
        delivered = np.array([info["delivered_0_to_2"], info["delivered_2_to_0"]])
        held += np.array([info["admitted_0_to_2"], info["admitted_2_to_0"]]) - delivered
        assert observation.dtype == np.float32 and observation in env.observation_space
        assert observation[2:4] == pytest.approx(held, rel=1e-6, abs=1e-9)
        assert (held.sum() if settings["shared_buffer"] else held.max()) <= (
            settings["buffer_size"] or 1e9
        ) + 1e-9
        if traffic := settings["traffic"]:
            for index, way in enumerate(("0_to_2", "2_to_0")):
                waiting[index] += info[f"arrived_{way}"] - info[f"dropped_{way}"] - info[f"admitted_{way}"]
            assert observation[-2:] == pytest.approx(waiting, rel=1e-6, abs=1e-9)
            assert waiting.max() <= traffic["queue"] + 1e-9
        cost = settings["delay_price"] * (held.sum() + waiting.sum())
        assert reward == pytest.approx(delivered @ settings["weights"] - cost, abs=1e-9)
        assert type(reward) is float and terminated is False and truncated is False


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_both_checkers_pass_without_a_warning(env_id):
    sb3_checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped)
        sb3_checker.check_env(gym.make(env_id))


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_fades_depend_on_the_seed_alone(env_id):
    env = gym.make(env_id)
    before = np.random.get_state()[1].copy()  # noqa: NPY002

    def fades(seed, action):
        return np.array([env.reset(seed=seed)[0][:2]] + [env.step(action)[0][:2] for _ in range(300)])

    assert (fades(1, 0) == fades(1, 1)).all()
    assert (fades(1, 0) != fades(2, 0)).all()
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(env_id, clone):
    env = gym.make(env_id)
    env.reset(seed=3)
    env.step(0)
    twin = clone(env)
    for slot in range(600):
        assert (env.step(slot % 3)[0] == twin.step(slot % 3)[0]).all()


@pytest.mark.parametrize("action", [np.int64(0), np.array(0), np.uint8(0), 0])
def test_integer_forms_are_one_action(action):
    assert play([action], (3, 1))[1][0][0][2] == 3


@pytest.mark.parametrize(
    "action", [3, -1, 1.5, 1.0, float("nan"), "1", None, True, [1], np.int64(3), np.array([0, 1])]
)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, _ = play([0], (3, 1), (2, 2), (1, 1))
    with pytest.raises(ValueError, match=r"must be the integer 0 .* got"):
        env.step(action)
    assert env.step(0)[0].tolist() == [1, 1, 5, 0]


def test_step_before_reset_is_refused():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make("TwoWayRelay-v0").step(0)


@pytest.mark.parametrize(("options", "length"), [({}, 1000), ({"max_episode_steps": 7}, 7)])
def test_truncation(options, length):
    env = gym.make("TwoWayRelay-v0", **options)
    env.reset(seed=0)
    assert [env.step(0)[3] for _ in range(length)] == [False] * (length - 1) + [True]
    assert env.reset()[0][2] == 0


def test_masks_are_fresh_and_fit_discrete_sample():
    env, _ = play([0], (3, 3), buffer_size=4)
    assert not np.shares_memory(env.action_masks(), env.action_masks())
    assert {env.action_space.sample(mask=env.action_masks().astype(np.int8)) for _ in range(60)} == {1, 2}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"snr0_db": float("nan")}, "snr0_db .* -20 to 60 dB, got nan"),
        ({"snr2_db": 61}, "snr2_db .* got 61"),
        ({"snr2_db": "10"}, "got '10'"),
        ({"direct_snr_db": -30}, "direct_snr_db"),
        ({"buffer_size": 0}, "buffer_size .*positive.* got 0"),
        ({"buffer_size": -np.inf}, "got -inf"),
        ({"overflow": "drop"}, "'drop'; choose from block, clip"),
        ({"shared_buffer": "no"}, "True or False"),
        ({"bufer_size": 3}, "'bufer_size'; choose from .*buffer_size"),
        ({"csi_delay": 0.5}, "whole number"),
        ({"delay_price": -1}, "delay_price"),
        ({"rates": []}, "1 to 32 rates"),
        ({"rates": list(range(1, 40))}, "1 to 32 rates"),
        ({"rates": "lte"}, "'cqi' or a list"),
        ({"rates": [2, 1]}, r"must rise.*\[2.0, 1.0\]"),
        ({"rates": [0, 1]}, "a rate must be .* got 0"),
        ({"rate_backoff": 0.5}, "needs rates"),
        ({"weights": (0, 0)}, "not both be 0"),
        ({"weights": (1, -1)}, "got -1"),
        ({"weights": 1}, "two numbers"),
        ({"traffic": {}}, "with load and queue"),
        ({"traffic": {"lod": 1, "queue": 3}}, "'lod'; choose from load"),
        ({"traffic": {"load": 1, "packet": 4, "queue": 3}}, "a packet or more.* got 3"),
        ({"traffic": {"load": [1, 2, 3], "queue": 3}}, "two numbers"),
        ({"channel": "rician"}, "must be a dict"),
        ({"channel": {"kind": "rice"}}, "rayleigh, rician, nakagami"),
        ({"channel": {"kind": "rician"}}, "needs 'k_factor'"),
        ({"channel": {"kind": "nakagami", "m": 2, "correlation": 0.5}}, "'correlation'; choose from kind, m"),
        ({"channel": {"correlation": 1}}, "correlation must be"),
    ],
)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_bad_settings_name_the_value(make, settings, message):
    with pytest.raises(ValueError, match=message):
        make("TwoWayRelay-v0", **settings)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_scenario_survives_json(env_id):
    scenario = gym.make(env_id).unwrapped.scenario
    assert Scenario.from_dict(json.loads(json.dumps(scenario.to_dict()))) == scenario
    assert Scenario(buffer_size=np.inf) == Scenario()


def test_rendering_shows_the_state(capsys):
    text = play([2], (3, 2), buffer_size=4, render_mode="ansi")[0].render()
    assert "[U2]" in text and "C0  3.00" in text and "Q2 |##########          | 2.00 of 4" in text
    play([2], (3, 2), buffer_size=4, render_mode="human")
    assert text in capsys.readouterr().out
    frames = [play([action], (3, 2), render_mode="rgb_array")[0].render() for action in range(3)]
    assert frames[0].shape == (256, 512, 3) and frames[0].dtype == np.uint8
    assert len({frame.tobytes() for frame in frames}) == 3


def test_a_fresh_process_finds_the_ids_and_loads_nothing_heavy(tmp_path):
    code = (
        "import sys, gymnasium as gym; env = gym.make('twr_gym:TwoWayRelay-v0', render_mode='rgb_array');"
        "env.reset(); env.render(); print([m for m in ('torch', 'matplotlib', 'scipy', "
        "'numba') if m in sys.modules])"
    )
    assert python("-c", code, cwd=tmp_path).stdout == "[]\n"
