import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from twr_gym import TraceChannel, TwoWayRelayEnv


def snrs(channel, slots=2, envs=40_000):
    """Linear SNRs (slots, envs, links) as observed, at 10, 20 and 0 dB."""
    env = gym.make_vec("TwoWayRelay-v0", envs, snr2_db=20, direct_snr_db=0, channel=channel)
    rows = [env.reset(seed=0)[0]] + [env.step(np.ones(envs, dtype=int))[0] for _ in range(slots - 1)]
    return 2 ** np.array(rows, dtype=float)[..., [0, 1, 4]] - 1


@pytest.mark.parametrize(
    ("channel", "amplitude", "lag_one"),
    [
        (None, stats.rayleigh(scale=0.5**0.5), 0),
        ({"correlation": 0.9}, stats.rayleigh(scale=0.5**0.5), 0.81),
        ({"kind": "nakagami", "m": 2}, stats.nakagami(2), 0),
        ({"kind": "rician", "k_factor": 4}, stats.rice(8**0.5, scale=0.1**0.5), 0),
        # The power's correlation is (ρ² + 2Kρ) / (1 + 2K).
        ({"kind": "rician", "k_factor": 4, "correlation": 0.5}, stats.rice(8**0.5, scale=0.1**0.5), 4.25 / 9),
    ],
)
def test_distribution_and_correlation(channel, amplitude, lag_one):
    power = snrs(channel, slots=6) / [10, 100, 1]
    for link in range(3):
        for slot in (0, 5):  # in steady state from the first slot
            assert stats.kstest(np.sqrt(power[slot, :, link]), amplitude.cdf).pvalue > 1e-3
        assert np.corrcoef(power[4, :, link], power[5, :, link])[0, 1] == pytest.approx(lag_one, abs=0.02)
    assert np.corrcoef(power[0].T) == pytest.approx(np.eye(3), abs=0.02)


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
