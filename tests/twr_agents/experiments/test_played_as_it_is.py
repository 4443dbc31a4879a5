"""`through_wrappers` against the plain loop that an environment's user would write."""

import random

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from sb3_contrib.common.wrappers import TimeFeatureWrapper
from stable_baselines3 import A2C

import twr_agents
from twr_gym import TraceChannel, TwoWayRelayEnv

FINITE = "TwoWayRelayFinite-v0"


@pytest.fixture(autouse=True)
def one_baseline(monkeypatch):
    """Stepping each baseline in Python would be most of the time."""
    monkeypatch.setattr("twr_agents.experiments.experiment.belonging_to", lambda _: ["fixed"])


def finite(limit=200):
    return gym.make(FINITE, max_episode_steps=limit)


def through(env, agent, **sizes):
    sizes = {"slots": 600, "replicas": 8} | sizes
    return twr_agents.evaluate(env, {"mine": agent}, through_wrappers=True, **sizes)["mine"]


def rule(rows):
    c0, c2, q0, q2 = rows.T[:4]
    return np.where(np.minimum(q0, c2) + np.minimum(q2, c0) > 3.5, 1, np.where(c0 - q0 > c2 - q2, 0, 2))


def plain_loop(env, agent, episodes=40):
    """The mean reward per slot, and three standard errors."""
    means = []
    for episode in range(episodes):
        (observation, _), rewards, ends = env.reset(seed=None if episode else 0), [], False
        while not ends:
            observation, reward, terminated, truncated, _ = env.step(int(agent(np.array([observation]))[0]))
            rewards, ends = [*rewards, reward], terminated or truncated
        means.append(np.mean(rewards))
    return np.mean(means), 3 * np.std(means) / np.sqrt(episodes)


def assert_as_a_plain_loop(make, agent, **sizes):
    found, (mean, error) = through(make(), agent, **sizes).reward, plain_loop(make(), agent)
    assert abs(found.value - mean) < np.hypot(found.high - found.value, error)


def by_time(rows):
    """It needs the share of the episode that has passed, and sends nothing once that is out of range."""
    return np.where((rows[:, -1] >= 0) & (rows[:, -1] <= 1), rule(rows), 1)


def newest(rows):
    return rule(rows.reshape(len(rows), -1)[:, -4:])


def roughly_raw(rows):
    return rule(rows * 1.5 + 3)


def settled(env, agent):
    """Its running statistics are those of that agent."""
    plain_loop(env, agent, 100)
    return env


def frozen(env):
    plain_loop(env, rule, 5)
    env.update_running_mean = False
    return env


ONES = np.ones(4, np.float32)
# Each is played with that agent, or is refused with those words.
GYMNASIUMS = {
    "Autoreset": (wrappers.Autoreset, rule),
    "ClipReward": (lambda env: wrappers.ClipReward(env, 0, 4), rule),
    "DelayObservation": (lambda env: wrappers.DelayObservation(env, 1), rule),
    "DiscretizeObservation": (
        lambda env: wrappers.DiscretizeObservation(env, 64, multidiscrete=True),
        lambda rows: rule(rows * [1, 1, 10 / 64, 10 / 64]),
    ),
    "DtypeObservation": (lambda env: wrappers.DtypeObservation(env, np.int32), rule),
    "FlattenObservation": (
        lambda env: wrappers.FlattenObservation(wrappers.FrameStackObservation(env, 2)),
        newest,
    ),
    "FrameStackObservation": (lambda env: wrappers.FrameStackObservation(env, 3), newest),
    "MaxAndSkipObservation": (wrappers.MaxAndSkipObservation, "one slot for each step"),
    "NormalizeObservation": (
        lambda env: settled(wrappers.NormalizeObservation(env), roughly_raw),
        roughly_raw,
    ),
    "NormalizeReward": (wrappers.NormalizeReward, "for learning only"),
    "OrderEnforcing": (wrappers.OrderEnforcing, rule),
    "PassiveEnvChecker": (wrappers.PassiveEnvChecker, rule),
    "RecordEpisodeStatistics": (wrappers.RecordEpisodeStatistics, rule),
    "RepeatAction": (lambda env: wrappers.RepeatAction(env, 2), "one slot for each step"),
    "RescaleObservation": (
        lambda env: wrappers.RescaleObservation(env, 0 * ONES, ONES),
        lambda rows: rule(rows * [64, 64, 10, 10]),
    ),
    "ReshapeObservation": (lambda env: wrappers.ReshapeObservation(env, (2, 2)), newest),
    "StickyAction": (lambda env: wrappers.StickyAction(env, 0.3), rule),
    "TimeAwareObservation": (lambda env: wrappers.TimeAwareObservation(env, normalize_time=True), by_time),
    "TimeLimit": (lambda env: wrappers.TimeLimit(env, 150), rule),
    "TransformAction": (lambda env: wrappers.TransformAction(env, lambda a: 2 - a, env.action_space), rule),
    "TransformObservation": (
        lambda env: wrappers.TransformObservation(env, np.round, env.observation_space),
        rule,
    ),
    "TransformReward": (lambda env: wrappers.TransformReward(env, np.sqrt), rule),
}
# These need pictures, dicts, continuous actions or another kind of array, or they only draw.
OTHERS = """AddRenderObservation AddWhiteNoise ArrayConversion AtariPreprocessing ClipAction
DiscretizeAction FilterObservation GrayscaleObservation HumanRendering JaxToNumpy JaxToTorch NumpyToTorch
ObstructView RecordVideo RenderCollection RescaleAction ResizeObservation vector"""


def test_no_wrapper_of_gymnasium_is_forgotten():
    assert set(wrappers.__all__) <= {*GYMNASIUMS, *OTHERS.split()}


@pytest.mark.parametrize("name", [name for name in GYMNASIUMS if hasattr(wrappers, name)])
@pytest.mark.slow
def test_a_wrapper_of_gymnasium_gives_the_score_of_a_plain_loop_or_is_refused(name):
    wrap, agent = GYMNASIUMS[name]
    if isinstance(agent, str):
        with pytest.raises(ValueError, match=agent):
            through(wrap(finite()), rule)
    else:
        assert_as_a_plain_loop(lambda: wrap(finite()), agent)


class Budget(gym.Wrapper):
    def reset(self, **options):
        self.left = 50
        return self.env.reset(**options)

    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        self.left -= action == 1
        return observation, reward - 2 * (action == 1 and self.left < 0), *rest


@pytest.mark.parametrize(
    ("make", "agent"),
    [
        (lambda: Budget(finite()), rule),
        (lambda: TimeFeatureWrapper(finite()), by_time),
        (lambda: GYMNASIUMS["FlattenObservation"][0](finite()), newest),
        (lambda: frozen(wrappers.NormalizeReward(finite())), rule),
    ],
)
def test_episodes_stay_whole_where_a_wrapper_counts_on_them(make, agent):
    assert_as_a_plain_loop(make, agent, slots=250)


def test_episodes_keep_the_delay_and_go_on_through_a_trace():
    assert through(Budget(finite()), rule).mean_delay == pytest.approx(
        through(finite(), rule).mean_delay, rel=0.03
    )
    rows = (
        np.repeat([10.0, 10, -50], [700, 150, 150]) + np.random.default_rng(0).normal(0, 0.01, (2, 1000)) ** 2
    )
    env = gym.make(FINITE, channel=TraceChannel(*rows), max_episode_steps=100)
    assert through(Budget(env), rule).reward.value == pytest.approx(through(env, rule).reward.value, rel=0.05)


@pytest.mark.parametrize("kind", [np.random.default_rng, np.random.RandomState, random.Random])
def test_each_replica_has_its_own_draws_of_a_wrappers_generator(kind):
    class Blocked(gym.Wrapper):
        def __init__(self, env):
            super().__init__(env)
            self.parts, self.is_open = {"rng": kind(3)}, True

        def step(self, action):
            observation, reward, *rest = self.env.step(action)
            self.is_open ^= self.parts["rng"].random() < 1 / 200
            return observation, reward * self.is_open, *rest

    env = Blocked(finite())
    found = through(env, rule, replicas=16).reward
    assert found.low < through(finite(), rule).reward.value / 2 < found.high > found.low + 0.2
    assert env.parts["rng"].random() == kind(3).random() and env.is_open


def test_a_generator_that_the_copies_share_is_scored():
    rng = np.random.default_rng(0)
    row = through(wrappers.TransformReward(finite(), lambda reward: reward + rng.normal()), rule)
    assert row.reward.value == pytest.approx(row.sum_rate.value, abs=0.05)


def test_bits_come_from_the_outermost_info():
    class Lossy(gym.Wrapper):
        def step(self, action):
            observation, reward, terminated, truncated, info = self.env.step(action)
            info = {key: 0.7 * value for key, value in info.items() if key.startswith("delivered")}
            return observation, 0.7 * reward, terminated, truncated, info

    row = through(Lossy(finite()), rule)
    assert row.sum_rate.value == pytest.approx(row.reward.value) and row.mean_delay is None


def test_a_copy_keeps_what_was_set_since_ezpickle_saw_its_arguments():
    class Pickled(gym.utils.EzPickle, TwoWayRelayEnv):
        def __init__(self):
            gym.utils.EzPickle.__init__(self)
            TwoWayRelayEnv.__init__(self, buffer_size=10)

    env = Pickled()
    assert through(env, rule).reward.value > 1.5
    env.snr0_db = 25
    assert through(env, rule).reward == through(TwoWayRelayEnv(buffer_size=10, snr0_db=25), rule).reward


def test_a_model_is_scored_behind_its_own_wrappers_and_not_without_them(tmp_path):
    def halved():
        return wrappers.TransformObservation(finite(), lambda row: row / 2 - 1, gym.spaces.Box(-1, 32, (4,)))

    model = A2C("MlpPolicy", halved(), seed=0).learn(20)
    model.save(tmp_path / "model.zip")
    assert through(halved(), f"sb3:{tmp_path}/model.zip").reward == through(halved(), model).reward
    with pytest.raises(ValueError, match="trains behind TransformObservation"):
        through(finite(), model)
    model = A2C("MlpPolicy", wrappers.NormalizeObservation(finite()), seed=0).learn(20)
    with pytest.raises(ValueError, match="has seen 0 observations, so the model would not meet"):
        through(wrappers.NormalizeObservation(finite()), model)


def test_a_baseline_that_was_asked_for_and_is_left_out_gets_its_reason():
    with pytest.warns(UserWarning, match="optimal is left out: the optimum of the plain environment"):
        twr_agents.evaluate(finite(), ["optimal"], through_wrappers=True, slots=10, replicas=2)
