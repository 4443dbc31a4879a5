import numpy as np
import pytest
from scipy import stats

from twr_agents.evaluation import statistics


def test_intervals():
    rng = np.random.default_rng(0)
    one = rng.normal(size=(1, 30))
    estimate = statistics.mean(one)
    assert (estimate.low, estimate.high) == pytest.approx(
        tuple(stats.ttest_1samp(one[0], 0).confidence_interval())
    )
    seeds = np.array([0, 1, 2, 3, 4, 5, 6, 100.0])[:, None] + np.zeros(5)
    assert statistics.interquartile_mean(seeds).value == pytest.approx(3.5)
    # Seeds that agree exactly still share the luck of the fades.
    shared = statistics.mean(one.repeat(5, axis=0))
    assert shared.high - shared.low == pytest.approx(estimate.high - estimate.low, rel=0.15)


@pytest.mark.slow
@pytest.mark.parametrize("estimate", [statistics.mean, statistics.interquartile_mean])
@pytest.mark.parametrize(("over_seeds", "over_units"), [(1, 0.01), (1, 3), (0.3, 3), (0.01, 1), (0, 0)])
@pytest.mark.parametrize("seeds", [2, 3, 5, 8])
def test_intervals_cover_the_truth_whichever_variance_dominates(seeds, over_seeds, over_units, estimate):
    """A paired difference is a mean of such scores too."""
    rng = np.random.default_rng(0)
    shape = (1000, seeds, 16)
    scores = rng.normal(0, over_seeds, (*shape[:2], 1)) + rng.normal(0, over_units, (shape[0], 1, 16))
    found = list(map(estimate, scores + rng.normal(0, 0.1, shape)))
    assert np.mean([each.low <= 0 <= each.high for each in found]) >= 0.93


def test_a_verdict_needs_an_interval_that_excludes_zero():
    differences = [(1, 0.1, 2), (1, -0.1, 2), (-1, -2, 0.1), (-1, -2, -0.1)]
    verdicts = [statistics.Estimate(*each).verdict for each in differences]
    assert verdicts == ["better", "undecided", "undecided", "worse"]
