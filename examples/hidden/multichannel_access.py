"""Access to one of three Gilbert-Elliott channels, beside the myopic rule."""

import numpy as np

import twr_agents
import twr_gym

STEP = ((0.9, 0.1), (0.2, 0.8))  # from bad and from good, to bad and to good


def slot(levels, capacities, action, chance):
    a, b, c, _ = levels
    ack = levels[action]
    return (chance.choice(STEP[a]), chance.choice(STEP[b]), chance.choice(STEP[c]), ack), ack


system = twr_gym.SystemModel(
    slot,
    actions=["a", "b", "c"],
    levels={"a": range(2), "b": range(2), "c": range(2), "ack": range(2)},
    snr_db=[],
    hidden=["a", "b", "c"],
    name="multichannel access",
)


class Myopic:
    """The channel that is likeliest to be good: the same after an ACK, and else the next in turn."""

    def predict(self, observations, state=None, episode_start=None):
        last = np.zeros(len(observations), int) if state is None else state
        channel = np.where(observations[:, 0], last, (last + 1) % 3)
        return channel, channel


if __name__ == "__main__":
    print(twr_agents.evaluate(system, {"myopic": Myopic()}))
