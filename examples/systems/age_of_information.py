"""Age of information: only each user's newest update counts, at the relay and then at the other user."""

import numpy as np

import twr_agents
import twr_gym

OLDEST = 12  # slots; an age is remembered up to here
RATE = 2.0  # that a link must carry, in bit/s/Hz
U0, RELAY, U2 = range(3)


def slot(levels, capacities, action, chance):
    (relay0, relay2, far0, far2), (c0, c2) = levels, capacities
    if action == U0 and c0 >= RATE:
        relay0 = 0
    elif action == U2 and c2 >= RATE:
        relay2 = 0
    elif action == RELAY:
        if c2 >= RATE:
            far0 = min(far0, relay0)
        if c0 >= RATE:
            far2 = min(far2, relay2)
    return (older(relay0), older(relay2), older(far0), older(far2)), -(far0 + 1 + far2 + 1) / 2


def older(age):
    return min(age + 1, OLDEST)


system = twr_gym.SystemModel(
    slot,
    actions=["U0", "relay", "U2"],
    levels=dict.fromkeys(["relay0", "relay2", "far0", "far2"], range(OLDEST + 1)),
    snr_db=[10, 10],
    thresholds=[RATE],
    name="age of information",
)


def rule(observations):
    """Max-age: the transmission that takes the most off an age, at the relay or at the users."""
    c0, c2, relay0, relay2, far0, far2 = observations.T
    works0, works2 = c0 >= RATE, c2 >= RATE
    broadcast = works2 * (far0 - relay0) + works0 * (far2 - relay2)
    return np.stack([works0 * relay0, broadcast, works2 * relay2], axis=1)


if __name__ == "__main__":
    print(twr_agents.evaluate(system, {"max-age": rule}))
