import gymnasium as gym
import numpy as np
import pytest
import stable_baselines3 as sb3
import torch

import twr_agents
from twr_agents.learning.training.dqn import DQN


class Lottery(gym.Env):
    """Action 0 pays 1. Action 1 pays 20 on every tenth try, so its mean is 2 and its median 0."""

    observation_space, action_space = gym.spaces.Box(0, 1, (1,)), gym.spaces.Discrete(2)
    tries = 0

    def reset(self, *, seed=None, options=None):
        return np.ones(1, np.float32), {}

    def step(self, action):
        self.tries += action
        return np.ones(1, np.float32), 20.0 * (self.tries % 10 == 0) if action else 1.0, True, False, {}


def action_values(model_class, env, **settings):
    model = model_class("MlpPolicy", env, policy_kwargs={"net_arch": []}, seed=0, device="cpu", **settings)
    model.learn(1000)
    return model.q_net(torch.ones(1, 1))[0].tolist()


def test_an_action_is_worth_its_mean_however_skewed_its_reward():
    settings = {"learning_rate": 0.01, "batch_size": 512, "learning_starts": 600, "train_freq": 1}
    settings |= {"exploration_final_eps": 1.0}
    assert action_values(DQN, Lottery(), **settings) == pytest.approx([1, 2], abs=0.2)
    assert action_values(sb3.DQN, Lottery(), **settings)[1] < 0.5


@pytest.mark.parametrize("n_steps", [1, 3])
def test_with_small_errors_it_takes_the_steps_of_sb3(n_steps):
    """Below 1 the Huber loss is half the squared error."""

    def weights(model_class):
        env = gym.wrappers.TransformReward(gym.make("CartPole-v1"), lambda reward: reward / 100)
        model = model_class(
            "MlpPolicy", env, n_steps=n_steps, target_update_interval=50, seed=0, device="cpu"
        )
        return model.learn(300).policy.parameters_to_vector()

    np.testing.assert_allclose(weights(DQN), weights(sb3.DQN), atol=1e-6)


def test_train_uses_it_and_its_zip_opens_in_sb3(tmp_path):
    model = twr_agents.train("TwoWayRelayFinite-v0", "dqn", steps=1).model
    model.save(tmp_path / "model")
    assert isinstance(model, DQN)
    opened = sb3.DQN.load(tmp_path / "model")
    assert (opened.policy.parameters_to_vector() == model.policy.parameters_to_vector()).all()
