"""One episode through `gym.make`, with the paper's policy choosing who sends."""

import gymnasium as gym

import twr_agents
import twr_gym  # noqa: F401 (registers the ids)

env = gym.make("TwoWayRelay-v0", snr0_db=10, snr2_db=10, buffer_size=10, render_mode="ansi")
agent = twr_agents.make_agent("kkt", env)
observation, _ = env.reset(seed=0)
rewards, truncated = [], False
while not truncated:
    action, _ = agent.predict(observation)
    observation, reward, _, truncated, _ = env.step(action)
    rewards.append(reward)
print(env.render())
print(f"{sum(rewards) / len(rewards):.3f} bit/s/Hz over {len(rewards)} slots")
