"""Version 1 of the recipe with its `cap_backlog`, and the keywords that no longer act."""

import warnings
from contextlib import nullcontext

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback, EveryNTimesteps
from stable_baselines3.common.evaluation import evaluate_policy

import twr_agents
from helpers import STORED_FILES, Script
from twr_agents import Recipe, RecipeVecEnv
from twr_agents.learning.inputs.encoder import Encoder
from twr_gym import Scenario, TraceChannel

# The weaker link carries 1 bit, so with `virtual_cap=4` a user's queue counts up to 4.
CROWDED = Scenario(buffer_size=5, channel=Script((1, 7)), traffic={"load": 2, "packet": 0.5, "queue": 400})


def steady_trace(rows):
    """Links that carry 2 and 3 bits."""
    return TraceChannel(np.full(rows, 10 * np.log10(3)), np.full(rows, 10 * np.log10(7)))


@pytest.mark.parametrize(
    ("rows", "settings", "cap"),
    [
        (4000, {}, 0.01 * 1200 * 2),
        (4000, {"buffer_size": 100, "shared_buffer": True}, 2 * 0.01 * 1200 * 2),
        (4000, {"buffer_size": 5}, 5),
        (100, {}, 3 * 3),  # three transmissions always fit
        (40_000, {}, 16 * 3),
    ],
)
def test_on_a_trace_a_buffer_holds_a_hundredth_of_what_the_scored_rows_carry(rows, settings, cap):
    scenario = Scenario(channel=steady_trace(rows), **settings)
    assert RecipeVecEnv(scenario, cap_backlog=True).features.buffer_size == pytest.approx(cap)


def test_the_recipe_has_these_caps_only_if_asked_and_never_on_running_scales():
    scenario = Scenario(channel=steady_trace(100), traffic={"load": 1, "queue": 400})
    features = RecipeVecEnv(scenario).features
    assert features.buffer_size == pytest.approx(16 * 3) and features.queue_cap is None
    running = RecipeVecEnv(scenario, cap_backlog=True, running_slots=64).fitted_recipe
    assert running.link_statistics.cap == pytest.approx(16 * 3) and running.features.queue_cap is None


def test_a_learner_trains_on_the_capped_queue_in_the_wrapper_and_the_batch():
    single = Recipe(gym.make("TwoWayRelay-v0", **vars(CROWDED)), cap_backlog=True, virtual_cap=4)
    batch = RecipeVecEnv(CROWDED, cap_backlog=True, virtual_cap=4)
    single.reset(seed=0), batch.seed(0), batch.reset()
    for _ in range(30):
        (features, *_, info), (rows, *_, infos) = single.step(1), batch.step(np.array([1]))
    assert features[-2:] == pytest.approx([2, 2]) and rows[0, -2:] == pytest.approx([2, 2])
    assert all(each["dropped_0_to_2"] == each["arrived_0_to_2"] > 0 for each in (info, infos[0]))
    assert batch.scenario == CROWDED


def test_a_stored_agent_sees_every_longer_queue_as_full(tmp_path):
    trained = twr_agents.train(CROWDED, steps=1, virtual_cap=4, recipe_version=1)
    agent = twr_agents.load(twr_agents.save(trained, tmp_path / "a"))
    inputs = agent._encode(np.array([[1.0, 7, 0, 0, 1, 4], [1, 7, 0, 0, 1, 400]])).inputs
    assert inputs[:, -2:] == pytest.approx(np.array([[-1, 2], [-1, 2]]))


@pytest.mark.parametrize(
    ("cap_backlog", "shared_buffer", "allowed"),
    [(True, False, [False, True, True]), (True, True, [False, True, False]), (False, True, [True] * 3)],
)
def test_under_a_price_no_user_sends_into_a_buffer_above_its_cap(cap_backlog, shared_buffer, allowed):
    scenario = Scenario(direct_snr_db=10, csi_delay=5, delay_price=0.05, shared_buffer=shared_buffer)
    features = RecipeVecEnv(scenario, cap_backlog=cap_backlog).features
    # By the late CSI the direct link takes all of either user's bits.
    seen = np.array([[1.0, 1.0, features.buffer_size + 1, 0.0, 2.0]])
    assert Encoder(features).masks(seen, np.zeros((1, 0)))[0].tolist() == allowed


@pytest.mark.parametrize("running_slots", [0, 64])
@pytest.mark.parametrize("cap_backlog", [True, False])
def test_under_a_high_price_a_long_queue_can_still_be_sent(cap_backlog, running_slots):
    scenario = Scenario(channel=Script((12, 2)), delay_price=0.7, traffic={"load": 20, "queue": 100})
    env = gym.make("TwoWayRelay-v0", **vars(scenario))
    env = Recipe(env, cap_backlog=cap_backlog, running_slots=running_slots)
    env.reset(seed=0)
    for _ in range(10):
        env.step(1)
    # 12 bits take 6 slots to leave, and so are not worth their price, but in the queue they cost as much.
    *_, info = env.step(0)
    assert info["admitted_0_to_2"] == pytest.approx(12 if cap_backlog else 0)


@pytest.mark.parametrize(
    "retired", [{"price_discount": 0.3}, {"cap_backlog": False}, {"with_shadowing": {"gamma": 0.9}}]
)
def test_a_keyword_that_would_not_act_is_refused(retired):
    with pytest.raises(ValueError, match=next(iter(retired))):
        twr_agents.train(CROWDED, steps=1, **retired)


@pytest.mark.filterwarnings("error:the env of")
def test_a_released_program_with_an_eval_callback_trains_on_that_envs_features():
    env = RecipeVecEnv(CROWDED, virtual_cap=32, cap_backlog=True)
    agent = twr_agents.train(CROWDED, steps=1, callback=EvalCallback(env, eval_freq=8, n_eval_episodes=1))
    assert agent.features == env.features


@pytest.mark.parametrize("folder", ["format_1", "format_5/backlog", "format_5/running"])
@pytest.mark.slow
def test_an_old_agent_is_fine_tuned_on_its_own_inputs(folder, tmp_path):
    old = twr_agents.load(STORED_FILES / folder / "agent")
    tuned = twr_agents.train(old.scenario, start=old, steps=8192)
    again = twr_agents.load(twr_agents.save(tuned, tmp_path / "a"))
    assert again.features == tuned.features and again.features.size == old.features.size
    assert again.info["hyperparameters"]["recipe_version"] == 1


FINITE = "TwoWayRelayFinite-v0"


def test_a_program_of_release_0_5_evaluates_the_trained_model_on_the_default_env(agent, tmp_path):
    agent.model.save(tmp_path / "model.zip")
    for model in (agent.model, PPO.load(tmp_path / "model.zip")):
        with warnings.catch_warnings(action="error"):
            assert evaluate_policy(model, RecipeVecEnv(FINITE, 4), 4)[0] == pytest.approx(2180, rel=0.04)
    with pytest.raises(ValueError, match="recipe_for"):
        PPO.load(tmp_path / "model.zip", RecipeVecEnv(FINITE))
    with pytest.raises(ValueError, match=r"takes 12 features, and its env gives 20 values.*recipe_for"):
        evaluate_policy(agent.model, RecipeVecEnv(FINITE, history=2))


@pytest.mark.parametrize(
    ("name", "algo", "keywords"),
    [
        ("Direct", "dqn", {"history": 3}),
        ("Traffic", "maskable-ppo", {}),
        ("Memory", "recurrent-ppo", {"remember_moves": True}),
        ("", "qr-dqn", {}),
    ],
)
@pytest.mark.slow
def test_the_model_sees_in_version_1_what_it_would_in_its_own(name, algo, keywords, tmp_path):
    env_id = f"TwoWayRelay{name}-v0"
    model = twr_agents.train(env_id, algo, steps=1, n_envs=64, **keywords).model
    envs = (
        RecipeVecEnv(env_id, 8, **keywords),
        RecipeVecEnv(env_id, 8, **twr_agents.recipe_for(env_id, algo) | keywords),
    )
    for env in envs:
        env.seed(0), env.reset()
    for actions in np.random.default_rng(0).integers(3, size=(8, 8)):
        old, new = (env.step(actions)[0] for env in envs)
    with nullcontext() if name else pytest.warns(UserWarning, match="read as those of its default cap"):
        assert model.policy.obs_to_tensor(old)[0].numpy() == pytest.approx(new, abs=1e-4)
        assert model.predict(old[0])[0].shape == ()
    model.save(tmp_path / "model.zip")
    assert twr_agents.from_sb3(tmp_path / "model.zip").name == type(model).__name__


def test_set_env_takes_the_default_env_and_a_nested_callback_sets_the_version():
    model = twr_agents.train(FINITE, steps=1, n_envs=256).model
    with pytest.warns(UserWarning, match="given to set_env"):
        model.set_env(RecipeVecEnv(FINITE, 256))
    assert model.learn(2048).num_timesteps == 2048
    inner = EvalCallback(RecipeVecEnv(FINITE), eval_freq=1, n_eval_episodes=1, verbose=0)
    agent = twr_agents.train(FINITE, steps=1, callback=EveryNTimesteps(8000, inner))
    assert agent.features.size == 10 and inner.last_mean_reward >= 0
