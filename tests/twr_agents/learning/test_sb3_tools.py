"""What users do with SB3's own tools around our envs and agents."""

import warnings
from collections import UserList

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C
from stable_baselines3.common.callbacks import BaseCallback, CallbackList, CheckpointCallback, EvalCallback
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.utils import check_for_correct_spaces

import twr_agents
from helpers import Script
from twr_agents import Recipe, RecipeVecEnv, from_sb3
from twr_gym import Scenario

FINITE = "TwoWayRelayFinite-v0"
HOME, OTHER, THIRD = Scenario(buffer_size=10), Scenario(20, 3, 10), Scenario(0, 30, 10)
OBSERVATIONS = np.random.default_rng(0).uniform(0, [8, 8, 10, 10], (300, 4))


def batch(scenario):
    return RecipeVecEnv(scenario, 1)


def single(scenario):
    return Recipe(gym.make("TwoWayRelay-v0", **vars(scenario)))


def assert_scored_as_on(scenario, model, path):
    expected = single(scenario).agent(lambda rows: model.predict(rows, deterministic=True)[0])
    wrong = single(THIRD).agent(lambda rows: model.predict(rows, deterministic=True)[0])
    actions = expected.predict(OBSERVATIONS)[0]
    assert (actions != wrong.predict(OBSERVATIONS)[0]).any()
    model.save(path)
    for source in model, path:
        assert (from_sb3(source).predict(OBSERVATIONS)[0] == actions).all()


@pytest.mark.parametrize("make", [batch, single])
@pytest.mark.parametrize("way", ["set_env", "load"])
def test_a_model_is_scored_with_the_features_that_it_last_trained_on(make, way, tmp_path):
    path = tmp_path / "model.zip"
    model = A2C("MlpPolicy", make(HOME), seed=0).learn(5)
    for trained, given in (HOME, OTHER), (OTHER, HOME), (HOME, THIRD):
        assert_scored_as_on(trained, model, path)
        if way == "load":
            model = A2C.load(path, make(given))
        else:
            model.set_env(make(given))
        assert_scored_as_on(trained, model, path)
        model.learn(5)


def test_a_new_env_for_one_model_leaves_its_twin_alone(tmp_path):
    env = batch(HOME)
    moved, twin = (A2C("MlpPolicy", env, seed=0) for _ in range(2))
    moved.set_env(env)
    moved.set_env(batch(OTHER))
    assert twin.observation_space == moved.get_env().observation_space
    assert_scored_as_on(HOME, twin.learn(5), tmp_path / "model.zip")


def test_a_live_model_whose_env_was_assigned_is_refused():
    model = A2C("MlpPolicy", batch(HOME), seed=0)
    model.env = batch(OTHER)
    with pytest.raises(ValueError, match="cannot be told"):
        from_sb3(model.learn(5))


def test_an_agent_whose_model_learned_on_says_how_to_get_the_new_weights(tmp_path):
    agent = twr_agents.train(FINITE, "a2c", steps=1, tensorboard=tmp_path / "log")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        twr_agents.save(agent, tmp_path / "before")
    agent.model.learn(50_000, log_interval=1)
    for use in (
        lambda: twr_agents.save(agent, tmp_path / "after"),
        lambda: twr_agents.evaluate(FINITE, agent, slots=20, replicas=2),
        lambda: twr_agents.train(FINITE, start=agent, steps=1),
    ):
        with pytest.raises(ValueError, match=r"save agent\.model itself"):
            use()
    assert not (tmp_path / "after").exists()


@pytest.mark.parametrize("recipe", [{}, {"running_slots": 64}])
def test_a_seed_repeats_its_rewards(recipe):
    env, runs = RecipeVecEnv(FINITE, 4, **recipe), []
    for _ in range(2):
        env.seed(0)
        env.reset()
        runs.append([env.step(np.full(4, slot % 3))[1] for slot in range(30)])
    assert np.array_equal(*runs)


def test_numpy_values_are_saved_and_what_cannot_be_is_refused_before_training(tmp_path):
    values = {"normalize_advantage": np.True_, "rms_prop_eps": np.float32(0.5), "net_arch": np.array([4])}
    agent = twr_agents.train(FINITE, "a2c", steps=1, remember_moves=np.False_, **values)
    stored = twr_agents.load(twr_agents.save(agent, tmp_path / "a")).info["hyperparameters"]
    assert [stored[key] for key in values] == [True, 0.5, [4]]
    with pytest.raises(ValueError, match=r"rms_prop_eps must be a finite number.*got inf"):
        twr_agents.train(FINITE, "a2c", rms_prop_eps=np.inf)


class Alternating:
    """U0 sends and the relay forwards, in turn."""

    slots = 0

    def predict(self, observations, **_):
        self.slots += 1
        return np.full(len(observations), 1 - self.slots % 2), None


def test_episodes_give_the_true_reward_and_leave_the_buffers_alone():
    env = RecipeVecEnv(Scenario(buffer_size=10, channel=Script((3, 3))), 2)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert evaluate_policy(Alternating(), env, 4) == (1500, 0)
    env.reset()
    steps = [env.step(np.zeros(2, int)) for _ in range(1001)]
    (features, _, ended, infos), after = steps[999], steps[1000][0]
    assert (
        ended.all() and (infos[0]["terminal_observation"] == features[0]).all() and (after == features).all()
    )


@pytest.mark.slow
def test_eval_callback_and_ep_rew_mean_give_the_true_reward(agent):
    env = RecipeVecEnv(FINITE, 1, **twr_agents.recipe_for(FINITE))
    callback = EvalCallback(env, eval_freq=1100, n_eval_episodes=1, verbose=0)
    model = twr_agents.train(
        FINITE, start=agent, steps=9000, n_envs=8, batch_size=128, learning_rate=1e-4, callback=callback
    ).model
    assert 1900 < callback.best_mean_reward < 2400
    assert 1200 < np.mean([episode["r"] for episode in model.ep_info_buffer]) < 2400


@pytest.mark.slow
def test_a_callback_on_an_env_without_keywords_scores_a_new_agent_that_is_fine_tuned(agent):
    callback = EvalCallback(batch(HOME), eval_freq=1, n_eval_episodes=1, verbose=0)
    twr_agents.train(FINITE, start=agent, steps=2, n_envs=1, n_steps=2, batch_size=2, callback=callback)
    assert 1900 < callback.best_mean_reward < 2400


def test_each_training_is_a_run_of_its_own_in_tensorboard(tmp_path):
    for _ in range(3):
        twr_agents.train(FINITE, "a2c", steps=1, tensorboard=tmp_path)
    assert sorted(file.parent for file in tmp_path.rglob("events.*")) == [
        tmp_path / name for name in ("", "run_2", "run_3")
    ]


def test_a_callback_reads_each_validation_score_as_it_comes_and_can_prune():
    class Reader(BaseCallback):
        def _on_step(self):
            seen.extend(filter(None, [self.locals["validation"]]))
            return len(seen) < 3

    seen = []
    agent = twr_agents.train(FINITE, callback=Reader())
    assert seen == agent.info["curve"][:3] and agent.info["steps_done"] == seen[-1]["steps"]


def test_an_env_that_a_callback_hands_over_gives_the_features(tmp_path):
    class Switch(BaseCallback):
        def _on_step(self):
            return True

        def _on_rollout_end(self):
            if self.num_timesteps == 5:
                self.model.set_env(later, force_reset=False)
                self.model._last_obs = later.reset()

    later = batch(OTHER)
    model = A2C("MlpPolicy", batch(HOME), seed=0).learn(15, callback=Switch())
    with warnings.catch_warnings(action="error"):
        assert_scored_as_on(OTHER, model, tmp_path / "model.zip")


def test_where_sb3_compares_the_spaces_from_another_place_scoring_says_that_it_cannot_tell(tmp_path):
    model = A2C("MlpPolicy", batch(HOME), seed=0).learn(5)
    check_for_correct_spaces(batch(OTHER), model.observation_space, model.action_space)
    model.save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match="cannot be told"):
        from_sb3(tmp_path / "model.zip")


def test_a_zip_of_the_release_that_noted_times_keeps_its_features(tmp_path):
    model = A2C("MlpPolicy", batch(HOME), seed=0).learn(5)
    features = [batch(each).features for each in (OTHER, THIRD)]
    model.observation_space.handed = tuple(
        zip((model.start_time - 1, model.start_time + 1), features, strict=True)
    )
    model.env = None
    assert_scored_as_on(OTHER, model, tmp_path / "model.zip")


def test_the_recipe_refuses_to_bypass_a_wrapper_of_observations():
    class Blind(gym.Wrapper):
        def step(self, action):
            observation, *others = self.env.step(action)
            return 0 * observation, *others

    env = gym.make(FINITE)
    with pytest.raises(ValueError, match="would bypass TransformObservation"):
        Recipe(gym.wrappers.TransformObservation(env, lambda seen: 0 * seen, env.observation_space))
    env = Recipe(Blind(gym.wrappers.FlattenObservation(env)))
    env.reset(seed=0)
    with pytest.raises(ValueError, match="would bypass a wrapper in <Blind"):
        env.step(0)


@pytest.mark.parametrize("scenarios", [FINITE, [HOME, OTHER]])
def test_callbacks_may_be_a_list_of_functions_and_find_the_envs_infos(scenarios):
    infos = []
    twr_agents.train(
        scenarios, n_envs=32, batch_size=64, callback=[lambda names, _: infos.extend(names["infos"]) or False]
    )
    relay = twr_agents.RelayVecEnv(FINITE)
    relay.reset()
    assert infos[0].keys() == relay.step(np.zeros(1, int))[3][0].keys()
    assert any(info["admitted_0_to_2"] for info in infos)


def test_a_callback_that_would_never_fire_gets_a_warning(tmp_path):
    for callback in EvalCallback(batch(FINITE)), CallbackList([CheckpointCallback(10_000, tmp_path)]):
        with pytest.warns(
            UserWarning, match="never fire: .*=10,000 .* makes 2,344, each a step of 1,024 envs"
        ):
            twr_agents.train(FINITE, callback=[callback, lambda *_: False])
    with warnings.catch_warnings(action="error"):
        twr_agents.train(FINITE, steps=1, callback=CheckpointCallback(8, tmp_path))
    assert list(tmp_path.glob("*.zip"))


def test_a_raw_env_in_a_callback_is_refused_at_once():
    callbacks = [lambda *_: pytest.fail("it trains"), EvalCallback(gym.make(FINITE), eval_freq=4)]
    with pytest.raises(ValueError, match=r"give it twr_agents\.RecipeVecEnv\(scenario, history=1"):
        twr_agents.train(FINITE, callback=callbacks)


def test_an_env_with_another_cap_in_a_callback_is_refused():
    scenario = Scenario()

    def train_with(**recipe):
        callback = EvalCallback(RecipeVecEnv(scenario, **recipe), eval_freq=100)
        twr_agents.train(scenario, callback=[callback, lambda *_: False])

    with pytest.raises(ValueError, match=r"another virtual cap .*virtual_cap=32\.0"):
        train_with(virtual_cap=2)
    with warnings.catch_warnings(action="error"):
        train_with(**twr_agents.recipe_for(scenario))


def test_any_sequence_serves_as_a_list():
    traffic = {"load": UserList([1, 2]), "queue": 4}
    scenario = Scenario(rates=UserList([1, 2]), weights=UserList([1, 2]), traffic=traffic)
    assert scenario.rates == scenario.weights == scenario.traffic.load == (1, 2)
    agent = twr_agents.train(UserList([FINITE]), net_arch=UserList([4]), callback=lambda *_: False)
    assert agent.info["hyperparameters"]["net_arch"] == [4]
    assert "ppo" in twr_agents.evaluate(UserList([FINITE]), UserList([agent]), slots=20, replicas=2)


@pytest.mark.parametrize("name", ["", "Queueing", "Memory", "Jakes"])
def test_a_bare_recipe_gives_what_train_learns_on(name):
    env_id = f"TwoWayRelay{name}-v0"
    envs = twr_agents.train(env_id, callback=lambda *_: False).model.get_env(), RecipeVecEnv(env_id)
    assert envs[0].fitted_recipe == envs[1].fitted_recipe
    assert Recipe(gym.make(env_id)).observation_space.features == envs[0].features


@pytest.mark.parametrize("key", ["price_discount", "cap_backlog", "recipe_version"])
def test_a_keyword_that_would_not_act_is_refused(key):
    with pytest.raises(ValueError, match=key):
        twr_agents.train(FINITE, steps=1, **{key: 1})
