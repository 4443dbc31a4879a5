"""Energy and idling: each transmission has a cost, and a fourth action stays silent."""

import numpy as np

import twr_agents
import twr_gym

SIZE = 10.0  # of each buffer, in bits
U0, RELAY, U2, IDLE = range(4)
COSTS = (1.0, 3.0, 1.0, 0.0)  # of each action, in delivered bits


def slot(levels, capacities, action, chance):
    (q0, q2), (c0, c2) = levels, capacities
    delivered = 0.0
    if action == U0 and q0 + c0 <= SIZE:
        q0 += c0
    elif action == U2 and q2 + c2 <= SIZE:
        q2 += c2
    elif action == RELAY:
        d0, d2 = min(q0, c2), min(q2, c0)
        q0, q2, delivered = q0 - d0, q2 - d2, d0 + d2
    return (q0, q2), delivered - COSTS[action], (delivered, COSTS[action])


system = twr_gym.SystemModel(
    slot,
    actions=["U0", "relay", "U2", "idle"],
    levels={"q0": SIZE, "q2": SIZE},
    snr_db=[10, 10],
    figures=["delivered", "energy"],
    name="energy",
)


def rule(observations):
    """Opportunistic sending: a bit's worth is split between its two hops, and a node sends if that pays."""
    c0, c2, q0, q2 = observations.T
    up0, up2 = c0 * (q0 + c0 <= SIZE), c2 * (q2 + c2 <= SIZE)
    down = np.minimum(q0, c2) + np.minimum(q2, c0)
    return np.stack([0.4 * up0, 0.6 * down, 0.4 * up2, 0 * down], axis=1) - COSTS


if __name__ == "__main__":
    print(twr_agents.evaluate(system, {"opportunistic": rule}))
