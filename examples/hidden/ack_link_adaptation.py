"""Link adaptation from ACKs alone, beside outer-loop link adaptation (OLLA)."""

import math

import numpy as np

import twr_agents
import twr_gym

RATES = 5


def slot(levels, capacities, action, chance):
    rate = action + 1
    ack = chance.bernoulli(1 / (1 + math.exp(4 * (rate - capacities[0]))))
    return (int(ack),), rate * ack


system = twr_gym.SystemModel(
    slot,
    actions=[f"rate {rate + 1}" for rate in range(RATES)],
    levels={"ack": range(2)},
    snr_db=[10],
    channel={"correlation": 0.99},
    seen_links=[],
    name="link adaptation from ACKs",
)


class Olla:
    """Its guess of the rate rises at an ACK and falls at a NACK, so that a share `target` of blocks fails."""

    def __init__(self, target=0.15, step=0.6):
        self.up, self.down = step * target / (1 - target), step

    def predict(self, observations, state=None, episode_start=None):
        moved = np.where(observations[:, 0], self.up, -self.down)
        guess = (
            np.full(len(observations), 2.0) if state is None else np.clip(state + moved, 0.5, RATES + 0.49)
        )
        return np.floor(guess + 0.5).astype(int) - 1, guess


if __name__ == "__main__":
    print(twr_agents.evaluate(system, {"OLLA": Olla()}))
