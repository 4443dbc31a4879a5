"""Bring your own channel model. The baselines and the optimum follow its distribution."""

import twr_agents
import twr_gym


class Shadowing:
    """Log-normal SNR with a spread of 6 dB around each link's setting."""

    independent = True

    def sample(self, rng, mean_snr, slots, num_envs, state):
        offset_db = rng.normal(0, 6, (slots, len(mean_snr), num_envs))
        return mean_snr[:, None] * 10 ** (offset_db / 10), None


print(twr_agents.evaluate(twr_gym.Scenario(buffer_size=10, channel=Shadowing()), slots=1000))
