"""`save` and `export_onnx` on a user's own SB3 model, against that model's own `predict`."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import QRDQN, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

import twr_agents
from systems import relay
from twr_agents.learning.onnx.runtime import OnnxAgent

FINITE = "TwoWayRelayFinite-v0"
ROWS = (np.random.default_rng(0).random((2000, 4)) * [7, 7, 10, 10]).astype(np.float32)


def scrambled(model):
    """An untrained policy takes one action nearly everywhere."""
    generator = torch.Generator().manual_seed(0)
    for weights in model.policy.parameters():
        weights.data = torch.randn(weights.shape, generator=generator) * (0.3 if weights.ndim > 1 else 0.0)
    return model


def kept(source, tmp_path):
    """The saved agent, and the exported one."""
    saved = twr_agents.load(twr_agents.save(source, tmp_path / "agent"))
    return saved, OnnxAgent(twr_agents.export_onnx(source, tmp_path / "agent.onnx"))


def assert_alike(agents, expected, where=slice(None)):
    assert len(set(expected[where])) > 1
    for agent in agents:
        assert np.mean((agent.predict(ROWS)[0] == expected)[where]) >= 0.999


@pytest.mark.parametrize(
    "kind", [PPO, DQN, *(pytest.param(each, marks=pytest.mark.slow) for each in (A2C, QRDQN))]
)
def test_a_model_on_raw_observations(kind, tmp_path):
    model = scrambled(kind("MlpPolicy", gym.make(FINITE)))
    agents = kept(model, tmp_path)
    assert_alike(agents, model.predict(ROWS, deterministic=True)[0])
    assert agents[0].scenario.buffer_size == 10 and agents[0].info["algorithm"] == kind.__name__


def test_a_model_behind_vec_normalize_with_its_clipping_also_from_its_zip(tmp_path):
    env = VecNormalize(twr_agents.RelayVecEnv(FINITE, 8), clip_obs=1.0)
    model = scrambled(PPO("MlpPolicy", env, n_steps=32).learn(256))
    expected = model.predict(env.normalize_obs(ROWS), deterministic=True)[0]
    assert_alike(kept(model, tmp_path), expected)
    model.save(tmp_path / "model.zip")
    env.save(tmp_path / "statistics.pkl")
    with pytest.raises(ValueError, match="has no statistics"):
        twr_agents.save(f"sb3:{tmp_path / 'model.zip'}", tmp_path / "lost")
    loaded = twr_agents.from_sb3(tmp_path / "model.zip", tmp_path / "statistics.pkl")
    assert_alike(kept(loaded, tmp_path / "from zip"), expected)


def test_a_model_on_our_recipe_takes_raw_observations_once_it_is_kept(tmp_path):
    env = twr_agents.RecipeVecEnv(FINITE, 4, **twr_agents.recipe_for(FINITE))
    model = scrambled(PPO("MlpPolicy", VecNormalize(env, norm_obs=False)))
    fits = (ROWS[:, :2] + ROWS[:, 2:] < 10).all(axis=1)
    saved, exported = kept(model, tmp_path)
    assert_alike([saved, exported], twr_agents.from_sb3(model).predict(ROWS)[0], fits)
    assert_alike([exported], saved.predict(ROWS)[0])
    with pytest.raises(ValueError, match="its own learn"):
        twr_agents.train(FINITE, start=saved)


def test_a_model_on_a_system_knows_its_system(tmp_path):
    model = scrambled(PPO("MlpPolicy", gym.make("SystemModel-v0", system=relay())))
    agents = kept(model, tmp_path)
    assert_alike(agents, model.predict(ROWS, deterministic=True)[0])
    assert all("q0: 5" in agent.why_unsupported(relay(5.0)) for agent in agents)


@pytest.mark.slow
def test_a_masked_model_keeps_its_mask_and_a_recurrent_one_its_memory(tmp_path):
    masked = scrambled(MaskablePPO("MlpPolicy", gym.make(FINITE)))
    allowed = np.insert(ROWS[:, :2] + ROWS[:, 2:] <= 10, 1, True, axis=1)
    assert_alike(
        kept(masked, tmp_path / "a"), masked.predict(ROWS, action_masks=allowed, deterministic=True)[0]
    )
    recurrent = scrambled(
        RecurrentPPO("MlpLstmPolicy", gym.make(FINITE), policy_kwargs={"lstm_hidden_size": 8})
    )
    expected = recurrent.predict(ROWS, recurrent.predict(ROWS[::-1].copy())[1], deterministic=True)[0]
    for agent in kept(recurrent, tmp_path / "b"):
        assert np.mean(agent.predict(ROWS, agent.predict(ROWS[::-1])[1])[0] == expected) >= 0.999


class Doubled(FlattenExtractor):
    def forward(self, observations):
        return 2 * observations


class Contrary(ActorCriticPolicy):
    def _predict(self, observation, deterministic=False):
        return 2 - super()._predict(observation, deterministic)


class Charged(gym.Wrapper):
    def step(self, action):
        return self.env.step(action)


@pytest.mark.parametrize(
    ("policy", "env", "keywords", "reason"),
    [
        ("MlpPolicy", lambda: gym.make(FINITE), {"activation_fn": torch.nn.ELU}, "ELU.* ReLU or Tanh"),
        (
            "MlpPolicy",
            lambda: gym.make(FINITE),
            {"features_extractor_class": Doubled},
            "extractor is Doubled",
        ),
        (Contrary, lambda: gym.make(FINITE), {}, "Contrary does more than its dense layers"),
        ("MlpPolicy", lambda: VecFrameStack(DummyVecEnv([lambda: gym.make(FINITE)]), 2), {}, "history=N"),
        ("MlpPolicy", lambda: VecNormalize(twr_agents.RecipeVecEnv(FINITE, 2)), {}, "norm_obs=False"),
        ("MlpPolicy", lambda: Charged(gym.make(FINITE)), {}, "behind Charged.*ignore_wrappers=True"),
    ],
)
def test_what_cannot_be_converted_is_refused_with_advice_and_nothing_is_written(
    policy, env, keywords, reason, tmp_path
):
    model = scrambled(PPO(policy, env(), policy_kwargs=keywords))
    for keep, name in ((twr_agents.save, "agent"), (twr_agents.export_onnx, "agent.onnx")):
        with pytest.raises(ValueError, match=reason):
            keep(model, tmp_path / name)
    assert not list(tmp_path.iterdir())
