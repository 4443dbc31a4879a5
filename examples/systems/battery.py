"""An energy-harvesting relay: a broadcast takes one unit of a small battery, which charges at random."""

import numpy as np

import twr_agents
import twr_gym

SIZE = 10.0  # of each buffer, in bits
BATTERY = 4  # units
HARVEST = 0.25  # the probability of a new unit after a slot
U0, RELAY, U2 = range(3)


def slot(levels, capacities, action, chance):
    (q0, q2, battery), (c0, c2) = levels, capacities
    if action == RELAY and battery > 0:
        d0, d2 = min(q0, c2), min(q2, c0)
        return (q0 - d0, q2 - d2, battery - 1), d0 + d2
    if action == U0 and q0 + c0 <= SIZE:
        q0 += c0
    elif action == U2 and q2 + c2 <= SIZE:
        q2 += c2
    return (q0, q2, battery), 0.0


def harvest(levels, chance):
    q0, q2, battery = levels
    if chance.bernoulli(HARVEST):
        battery = min(battery + 1, BATTERY)
    return (q0, q2, battery), 0.0


system = twr_gym.SystemModel(
    slot,
    actions=["U0", "relay", "U2"],
    levels={"q0": SIZE, "q2": SIZE, "battery": range(BATTERY + 1)},
    snr_db=[10, 10],
    arrivals=harvest,
    name="battery",
)


def rule(observations):
    """Spend a unit on a broadcast above a threshold, which falls as the battery fills. Else fill a buffer."""
    c0, c2, q0, q2, battery = observations.T
    worth_it = (battery > 0) & (np.minimum(q0, c2) + np.minimum(q2, c0) > 8 - 0.75 * battery)
    user0, user2 = c0 * (q0 + c0 <= SIZE) * (SIZE - q0), c2 * (q2 + c2 <= SIZE) * (SIZE - q2)
    return np.where(worth_it, RELAY, np.where(user0 >= user2, U0, U2))


if __name__ == "__main__":
    print(twr_agents.evaluate(system, {"threshold": rule}))
