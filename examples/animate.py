"""Write agent.gif: the pretrained agent at work."""

import gymnasium as gym
from PIL import Image

import twr_agents

env = gym.make("twr_gym:TwoWayRelayFinite-v0", render_mode="rgb_array")
agent = twr_agents.load("pretrained:TwoWayRelayFinite-v0")
observation, _ = env.reset(seed=0)
frames = []
for _ in range(30):
    observation, *_ = env.step(agent.predict(observation)[0])
    frames.append(Image.fromarray(env.render()))
frames[0].save("agent.gif", save_all=True, append_images=frames[1:], duration=700, loop=0)
print(f"agent.gif has {len(frames)} frames")
