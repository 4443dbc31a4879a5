import gymnasium as gym
import numpy as np
import pytest


def test_arrivals_are_poisson_depend_on_the_seed_alone_and_leave_the_fades():
    def run(action, **settings):
        envs = gym.make_vec("TwoWayRelay-v0", 500, direct_snr_db=0, **settings)
        envs.reset(seed=0)
        steps = [envs.step(np.full(500, action)) for _ in range(100)]
        arrived = [[info.get(f"arrived_{way}") for way in ("0_to_2", "2_to_0")] for *_, info in steps]
        return np.array([step[0][:, [0, 1, 4]] for step in steps]), np.array(arrived)

    traffic = {"load": [3, 0.5], "packet": 2, "queue": 6}
    (fades, arrived), (_, again), (plain, _) = run(0, traffic=traffic), run(1, traffic=traffic), run(0)
    assert (fades == plain).all() and (arrived == again).all()
    assert arrived.mean(axis=(0, 2)) == pytest.approx([3, 0.5], rel=0.03)
    assert arrived.var(axis=(0, 2)) == pytest.approx([6, 1], rel=0.04)
