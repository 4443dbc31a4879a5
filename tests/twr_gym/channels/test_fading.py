import numpy as np
import pytest
from scipy import stats

from helpers import snrs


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
