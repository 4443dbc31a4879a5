"""Relay selection: a source reaches its destination over three buffered relays, one link in each slot."""

from dataclasses import replace

import numpy as np

import twr_agents
import twr_gym

RELAYS = 3
ROOM = 4  # packets at each relay
RATE = 2.0  # that a link must carry, in bit/s/Hz


def slot(levels, capacities, action, chance):
    """The first links lead to the relays, and the others from them."""
    relay, change = action % RELAYS, 1 if action < RELAYS else -1
    if capacities[action] < RATE or not 0 <= levels[relay] + change <= ROOM:
        change = 0
    a, b, c = levels
    after = a + change * (relay == 0), b + change * (relay == 1), c + change * (relay == 2)
    return after, 1 if change < 0 else 0


system = twr_gym.SystemModel(
    slot,
    actions=["to A", "to B", "to C", "from A", "from B", "from C"],
    levels=dict.fromkeys("ABC", range(ROOM + 1)),
    snr_db=[10, 5, 0, 0, 5, 10],
    thresholds=[RATE],
    name="relay selection",
)


def rule(observations):
    """Max-link: the strongest link whose buffer allows it."""
    capacities, levels = observations[:, : 2 * RELAYS], observations[:, 2 * RELAYS :]
    return capacities * np.hstack([levels < ROOM, levels > 0])


def with_outage(levels, capacities, action, chance):
    """An outage is a slot in which no packet moves. The reward is minus that, so `optimal` has the fewest."""
    after, _ = slot(levels, capacities, action, chance)
    outage = 1.0 if after == levels else 0.0
    return after, -outage, (outage,)


def outage_curves(snrs_db=range(5, 31, 5)):
    """With equal links. No simulation could count outages that are so rare."""
    systems = [replace(system, slot=with_outage, figures=["outage"], snr_db=[snr] * 6) for snr in snrs_db]
    return twr_agents.evaluate(systems, {"max-link": rule}, exact=True)


if __name__ == "__main__":
    print(twr_agents.evaluate(system, {"max-link": rule}))
    twr_agents.plot(outage_curves(), "outage", agents=["optimal", "max-link"]).savefig("outage.pdf")
