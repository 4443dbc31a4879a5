"""Train a plain SB3 model on the batched env, and score it beside the baselines."""

from stable_baselines3 import PPO

import twr_agents

env = twr_agents.RelayVecEnv("TwoWayRelayFinite-v0", num_envs=256)
settings = {"n_steps": 16, "batch_size": 512, "n_epochs": 4, "gamma": 0.95, "gae_lambda": 0.5}
model = PPO("MlpPolicy", env, learning_rate=3e-3, seed=0, device="cpu", **settings).learn(100_000)
print(twr_agents.evaluate(env, {"my PPO": model}))
