import numpy as np
import pytest

from helpers import snrs
from twr_gym import TraceChannel, TwoWayRelayEnv


def test_a_trace_replays_in_order_and_loops():
    env = TwoWayRelayEnv(channel=TraceChannel([0, 10, 20], [5, 5, -5], random_start=False))
    seen = np.array([env.reset(seed=9)[0]] + [env.step(1)[0] for _ in range(299)])[:, :2]
    np.testing.assert_allclose(
        10 * np.log10(2.0**seen - 1), np.tile([[0, 5], [10, 5], [20, -5]], (100, 1)), atol=1e-4
    )


def test_trace_starts_differ_between_envs():
    assert len(np.unique(snrs(TraceChannel(range(20), range(1, 21)), envs=500)[0, :, 0])) == 20


def test_unequal_traces_are_cut_with_a_warning():
    with pytest.warns(UserWarning, match="3 and 2 rows"):
        assert len(TraceChannel([1, 2, 3], [4, 5])) == 2


@pytest.mark.parametrize("values", [[], [[1, 2]], [1, np.nan], [-70], "abc"])
def test_a_bad_trace_is_refused(values):
    with pytest.raises(ValueError, match="snr0_db"):
        TraceChannel(values, [1])
