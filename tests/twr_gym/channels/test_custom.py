import numpy as np
import pytest

from twr_gym import TwoWayRelayEnv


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
