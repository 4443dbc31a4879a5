"""System models that several test files use."""

from functools import partial

import gymnasium as gym
import numpy as np

import age_of_information
import battery
import energy
import link_adaptation
import multiple_access
import relay_selection
from twr_gym import SystemModel

EXAMPLES = {
    module.__name__: module
    for module in (energy, multiple_access, link_adaptation, battery, age_of_information, relay_selection)
}


def two_way(levels, capacities, action, chance, size=10.0, costs=(0, 0, 0), price=0.0):
    (q0, q2), (c0, c2), delivered = levels, capacities, 0.0
    if action == 0 and q0 + c0 <= size:
        q0 += c0
    elif action == 2 and q2 + c2 <= size:
        q2 += c2
    elif action == 1:
        d0, d2 = min(q0, c2), min(q2, c0)
        q0, q2, delivered = q0 - d0, q2 - d2, d0 + d2
    return (q0, q2), delivered - costs[action] - price * (q0 + q2)


def relay(size=10.0, costs=(0, 0, 0), price=0.0, snr_db=(10, 10), **settings):
    """The paper's relay as a system model."""
    slot = partial(two_way, size=size, costs=costs, price=price)
    return SystemModel(slot, 3, {"q0": size, "q2": size}, snr_db, **settings)


def serve(levels, capacities, action, chance):
    """A queue of packets on one link. A try costs 0.2, and gets through in 9 of 10 slots that allow it."""
    (held,) = levels
    sent = 1 if action == 1 and held > 0 and capacities[0] >= 2 and chance.bernoulli(0.9) else 0
    return (held - sent,), sent - 0.2 * action, (sent,)


def arrive(levels, chance):
    held = min(levels[0] + chance.poisson(0.5), 5)
    return (held,), -0.05 * held


QUEUE = SystemModel(
    serve, ["wait", "send"], {"held": range(6)}, [10], thresholds=[2], arrivals=arrive, figures=["sent"]
)


def one_level(slot, level=range(4), **settings):
    return SystemModel(slot, 2, {"q": level}, [10], **settings)


def plain_loop(system, agent, envs=1024, slots=2000, warmup=400):
    """The mean reward per slot as a user would find it, and three standard errors."""
    env, total = gym.make_vec("SystemModel-v0", envs, system=system, max_episode_steps=-1), np.zeros(envs)
    observations, _ = env.reset(seed=1)
    for slot in range(-warmup, slots):
        observations, rewards, *_ = env.step(agent.predict(observations)[0])
        total += rewards * (slot >= 0) / slots
    return total.mean(), 3 * total.std() / np.sqrt(envs)
