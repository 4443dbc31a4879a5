"""Curricula: settings that change after an environment was made."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from helpers import Script

FINITE = "TwoWayRelayFinite-v0"
CHANGES = {"snr0_db": 30, "overflow": "clip", "delay_price": 0.1, "csi_delay": 2}
both = pytest.mark.parametrize(
    "make", [gym.make, lambda *args, **settings: gym.make_vec(*args, 2, **settings)]
)


def play(env, slots=300):
    actions = [np.full(env.action_space.shape, slot % 3) for slot in range(slots)]
    return np.array([np.append(*env.step(action)[:2]) for action in actions])


@both
def test_reset_options_give_the_env_that_those_keywords_give(make):
    changed, made = make(FINITE), make(FINITE, **CHANGES)
    changed.reset(seed=0)
    assert (changed.reset(seed=1, options=CHANGES)[0] == made.reset(seed=1)[0]).all()
    assert (play(changed) == play(made)).all() and changed.unwrapped.scenario == made.unwrapped.scenario
    changed.reset()
    assert changed.unwrapped.snr0_db == 30


@both
def test_an_assignment_holds_from_the_next_slot(make):
    env = make(FINITE, channel=Script((6, 1)))
    env.reset(seed=0)
    env.unwrapped.scenario = replace(env.unwrapped.scenario, channel=Script((7, 2)), overflow="clip")
    send = np.zeros(env.action_space.shape, dtype=int)
    assert [np.ravel(env.step(send)[0])[:4].tolist() for _ in range(2)] == [[7, 2, 6, 0], [7, 2, 10, 0]]


def test_set_wrapper_attr_reaches_the_fades():
    env = gym.make(FINITE)
    env.reset(seed=0)
    env.set_wrapper_attr("snr0_db", 40)
    assert play(env)[:, 0].mean() == pytest.approx(12.46, abs=0.4)


@both
@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"buffer_size": 20}, "observation space"),
        ({"direct_snr_db": 0}, "observation space"),
        ({"snr2_db": 99}, "got 99"),
    ],
)
def test_a_refused_change_changes_nothing(make, change, message):
    env, twin = make(FINITE), make(FINITE)
    env.reset(seed=0), twin.reset(seed=0)
    with pytest.raises(ValueError, match=message):
        env.reset(seed=5, options={"snr0_db": 20} | change)
    with pytest.raises(ValueError, match=message):
        setattr(env.unwrapped, *next(iter(change.items())))
    assert (play(env) == play(twin)).all()


@both
def test_an_unknown_option_warns(make):
    with pytest.warns(UserWarning, match="unknown option 'snr_db'.*snr0_db"):
        make(FINITE).reset(options={"snr_db": 3})


def test_settings_need_a_reset_of_the_whole_batch():
    with pytest.raises(ValueError, match="reset of them all"):
        gym.make_vec(FINITE, 2).reset(options={"snr0_db": 3, "reset_mask": np.array([True, False])})


@both
def test_an_assigned_generator_takes_effect_at_the_next_reset(make):
    env = make(FINITE)
    expected = env.reset(seed=4)[0]
    env.reset(seed=0)
    env.unwrapped.np_random = np.random.default_rng(4)
    assert (env.reset()[0] == expected).all()


def test_what_other_clients_expect():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(FINITE, frameskip=1)
    env, envs = gym.make(FINITE), gym.make_vec(FINITE, 3)
    kinds = [{key: type(value) for key, value in info.items()} for info in (env.reset()[1], env.step(0)[4])]
    assert kinds[0] == kinds[1]
    assert envs.autoreset_mode is envs.metadata["autoreset_mode"] and envs.reset()[0].flags.c_contiguous
