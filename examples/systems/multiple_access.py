"""Multiple access: both users may send at once, and the relay cancels one signal to decode the other."""

import math

import numpy as np

import twr_agents
import twr_gym

SIZE = 10.0  # of each buffer, in bits
U0, RELAY, U2, BOTH_FAVOUR_U0, BOTH_FAVOUR_U2 = range(5)


def slot(levels, capacities, action, chance):
    (q0, q2), (c0, c2) = levels, capacities
    if action == RELAY:
        d0, d2 = min(q0, c2), min(q2, c0)
        return (q0 - d0, q2 - d2), d0 + d2
    if action == U0:
        rate0, rate2 = c0, 0.0
    elif action == U2:
        rate0, rate2 = 0.0, c2
    else:  # a corner of the capacity region, whose sum is log2(1 + γ0 + γ2)
        total = math.log2(2**c0 + 2**c2 - 1)
        rate0, rate2 = (c0, total - c0) if action == BOTH_FAVOUR_U0 else (total - c2, c2)
    if q0 + rate0 <= SIZE:
        q0 += rate0
    if q2 + rate2 <= SIZE:
        q2 += rate2
    return (q0, q2), 0.0


system = twr_gym.SystemModel(
    slot,
    actions=["U0", "relay", "U2", "both, U0 favoured", "both, U2 favoured"],
    levels={"q0": SIZE, "q2": SIZE},
    snr_db=[10, 10],
    name="multiple access",
)


def rule(observations):
    """Max-weight: a stored bit counts by the room in its buffer, and a delivered one by the backlog."""
    c0, c2, q0, q2 = observations.T
    total = np.log2(2**c0 + 2**c2 - 1)

    def stored(rate, level):
        return rate * (level + rate <= SIZE) * (SIZE - level)

    alone0, alone2 = stored(c0, q0), stored(c2, q2)
    relay = q0 * np.minimum(q0, c2) + q2 * np.minimum(q2, c0)
    both = alone0 + stored(total - c0, q2), alone2 + stored(total - c2, q0)
    return np.stack([alone0, relay, alone2, *both], axis=1)


if __name__ == "__main__":
    print(twr_agents.evaluate(system, {"max-weight": rule}))
