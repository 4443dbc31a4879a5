from dataclasses import dataclass

import gymnasium as gym
import numpy as np
import pytest

from twr_gym import Scenario, TwoWayRelayEnv


@pytest.mark.parametrize(
    ("result", "message"),
    [
        (lambda slots: np.ones((slots, 2)), "must return shape"),
        (lambda slots: -np.ones((slots, 2, 1)), "got -1"),
    ],
)
def test_a_faulty_user_channel_is_named(result, message):
    class Faulty:
        def sample(self, rng, mean_snr, slots, num_envs, state):
            return result(slots), None

    with pytest.raises(ValueError, match=f"Faulty.sample.*{message}"):
        TwoWayRelayEnv(channel=Faulty()).reset()


@dataclass
class Listed:
    snr: np.ndarray

    def sample(self, rng, mean_snr, slots, num_envs, state):
        return np.broadcast_to(self.snr[:, None], (slots, 2, num_envs)), None


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_channels_that_hold_arrays_can_take_each_others_place(make):
    first, second = Listed(np.array([1.0, 3.0])), Listed(np.array([7.0, 15.0]))
    assert Scenario(channel=first) == Scenario(channel=first) != Scenario(channel=second)
    env = make("TwoWayRelay-v0", channel=first)
    env.reset(seed=0)
    assert env.reset(options={"channel": second})[0].ravel()[:2].tolist() == [3, 4]
    with pytest.raises(ValueError, match="would change the observation space"):
        env.reset(options={"channel": first, "buffer_size": 3})
