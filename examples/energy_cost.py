"""A reward of your own: each transmission costs energy. SB3 trains on it, and meets the baselines."""

import gymnasium as gym
from stable_baselines3 import PPO
from stable_baselines3.common.env_util import make_vec_env

import twr_agents
import twr_gym  # noqa: F401


class EnergyCost(gym.Wrapper):
    COSTS = (0.5, 2.0, 0.5)  # of U0's slot, a broadcast and U2's slot

    def step(self, action):
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward - self.COSTS[action], terminated, truncated, info


def make_env():
    return EnergyCost(gym.make("TwoWayRelayFinite-v0"))


model = PPO(
    "MlpPolicy",
    make_vec_env(make_env, 16),
    2e-3,
    n_steps=64,
    batch_size=256,
    n_epochs=4,
    gae_lambda=0.7,
    seed=0,
)
model.learn(150_000)
agents = {"my PPO": model, "plain optimum": twr_agents.make_agent("optimal", "TwoWayRelayFinite-v0")}
print(twr_agents.evaluate(make_env(), agents))
