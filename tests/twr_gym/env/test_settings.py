"""Curricula: settings that change after an environment was made."""

from dataclasses import replace

import gymnasium as gym
import hypothesis
import numpy as np
import pytest
from hypothesis import given

from helpers import Script, scenarios
from twr_gym import TraceChannel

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


def fades(env, change, seed=0, slots=300):
    """The seen C0 and C2 of the first environment, with `change` called before each slot."""
    rows = [env.reset(seed=seed)[0]]
    for slot in range(slots):
        change(env.unwrapped, slot)
        rows.append(env.step(np.full(env.action_space.shape, slot % 3))[0])
    return np.reshape(rows, (slots + 1, -1))[:, :2].astype(float)


@pytest.mark.slow
@both
@hypothesis.settings(max_examples=10)
@given(scenarios)
def test_the_fades_go_on_through_changes_that_leave_the_channel_alone(make, scenario):
    def change(env, slot):
        env.delay_price, env.weights, env.overflow = slot / 1000, (1, slot / 300), ("block", "clip")[slot % 2]
        if scenario.rates:
            env.rates, env.rate_backoff = [1 + slot / 300], slot / 1000
        if scenario.traffic:
            env.traffic = scenario.traffic._replace(load=(slot % 2, 1))

    changed, steady = (
        fades(make("TwoWayRelay-v0", **vars(scenario)), each) for each in (change, lambda *_: 0)
    )
    assert (changed == steady).all()


def test_private_streams_and_arrivals_go_on_too():
    def run(price):
        envs = gym.make_vec("TwoWayRelayTraffic-v0", 3, channel={"correlation": 0.9})
        envs.reset(seed=[1, None, 2])
        rows = []
        for slot in range(300):
            if price:
                envs.delay_price = slot / 1000
            rows.append(envs.step(np.full(3, slot % 3))[0][::2])
        return np.array(rows)[..., :2]

    assert (run(True) == run(False)).all()


@both
def test_a_new_mean_snr_scales_the_same_fades(make):
    def anneal(env, slot):
        env.snr0_db = 10 + slot / 30

    changed, steady = (
        2 ** fades(make("TwoWayRelayCorrelated-v0"), each) - 1 for each in (anneal, lambda *_: 0)
    )
    np.testing.assert_allclose(changed[1:, 0] / steady[1:, 0], 10 ** (np.arange(300) / 300), rtol=1e-4)
    assert (changed[:, 1] == steady[:, 1]).all()


@both
def test_a_new_delay_shows_the_same_fades_later(make):
    def lengthen(env, slot):
        env.csi_delay = 3 * (slot >= 1)

    rows = Script(*[(slot, 1) for slot in range(1, 20)])
    assert fades(make(FINITE, channel=rows), lengthen, slots=6)[:, 0].tolist() == [1, 2, 1, 1, 2, 3, 4]


@both
def test_reset_options_do_not_replay_a_trace(make):
    env = make(FINITE, channel=TraceChannel(range(40), [0] * 40, random_start=False))
    seen = [env.reset(seed=0)[0], *(env.reset(options={name: 1})[0] for name in ("delay_price", "snr0_db"))]
    assert [round(10 * np.log10(2.0 ** each.flat[0] - 1)) for each in seen] == [0, 1, 2]
