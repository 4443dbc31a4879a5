"""Link adaptation with block errors: an action is a sender and its rate, and a short block may be lost."""

import math

import numpy as np

import twr_agents
import twr_gym

SIZE = 12  # of each buffer, in bits
RATES = 4  # 1, 2, 3 and 4 bit/s/Hz
SYMBOLS = 100  # in a block
U0, RELAY, U2 = range(3)


def success(capacity, rate):
    """The normal approximation for a block of finite length (Polyanskiy, Poor and Verdú)."""
    dispersion = (1 - math.exp(-math.log(4) * capacity)) / math.log(2) ** 2
    margin = capacity - rate + math.log2(SYMBOLS) / (2 * SYMBOLS)
    return math.erfc(-margin / math.sqrt(2 * dispersion / SYMBOLS + 1e-30)) / 2


def slot(levels, capacities, action, chance):
    (q0, q2), (c0, c2) = levels, capacities
    sender, rate = action // RATES, action % RATES + 1
    d0 = d2 = 0
    if sender == U0 and q0 + rate <= SIZE and chance.bernoulli(success(c0, rate)):
        q0 += rate
    elif sender == U2 and q2 + rate <= SIZE and chance.bernoulli(success(c2, rate)):
        q2 += rate
    elif sender == RELAY:  # one rate for both users, and each decodes or not
        if q0 and chance.bernoulli(success(c2, rate)):
            d0 = min(q0, rate)
        if q2 and chance.bernoulli(success(c0, rate)):
            d2 = min(q2, rate)
    return (q0 - d0, q2 - d2), d0 + d2


system = twr_gym.SystemModel(
    slot,
    actions=[f"{sender} at {rate + 1}" for sender in ("U0", "relay", "U2") for rate in range(RATES)],
    levels={"q0": range(SIZE + 1), "q2": range(SIZE + 1)},
    snr_db=[10, 10],
    name="link adaptation",
)

rates = np.arange(1, RATES + 1)
needed = [next(c for c in np.arange(0, 8, 0.001) if success(c, rate) >= 0.9) for rate in rates]


def rule(observations):
    """Max-weight, among the rates that keep to a block error target of 10%."""
    c0, c2, q0, q2 = observations.T[..., None]
    works0, works2 = c0 >= needed, c2 >= needed
    user0 = works0 * rates * (q0 + rates <= SIZE) * (SIZE - q0)
    user2 = works2 * rates * (q2 + rates <= SIZE) * (SIZE - q2)
    relay = works2 * np.minimum(q0, rates) * q0 + works0 * np.minimum(q2, rates) * q2
    return np.hstack([user0, relay, user2])


if __name__ == "__main__":
    print(twr_agents.evaluate(system, {"10% target": rule}))
