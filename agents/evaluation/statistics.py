"""95% intervals for scores of shape (training seeds, independent units)."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import stats

_RESAMPLES = 4000


@dataclass(frozen=True)
class Estimate:
    """A value and its 95% interval."""

    value: float
    low: float
    high: float

    @property
    def verdict(self) -> str:
        """For a difference: better or worse only where the interval excludes zero."""
        return "better" if self.low > 0 else "worse" if self.high < 0 else "undecided"


def mean(scores: np.ndarray) -> Estimate:
    """Student's t across units for one run; a bootstrap for several."""
    if len(scores) > 1:
        return _bootstrap(scores, np.mean)
    value = float(scores.mean())
    half = float(stats.t.ppf(0.975, scores.size - 1) * stats.sem(scores[0]))
    return Estimate(value, value - half, value + half)


def interquartile_mean(scores: np.ndarray) -> Estimate:
    """The mean of the middle half of the seeds."""
    if len(scores) == 1:
        return mean(scores)
    return _bootstrap(scores, lambda values, axis: stats.trim_mean(values, 0.25, axis=axis))


def _bootstrap(scores: np.ndarray, over_seeds: Callable[..., Any]) -> Estimate:
    """Resample seeds and units alike: all seeds met the same fades, so seeds alone would miss their luck."""

    def statistic(seeds: np.ndarray, units: np.ndarray, axis: int) -> Any:
        per_seed = scores.T[units].mean(axis=-2)
        return over_seeds(np.take_along_axis(per_seed, seeds, axis=-1), axis=axis)

    indices = [np.arange(length) for length in scores.shape]
    rng = np.random.default_rng(0)
    result = stats.bootstrap(
        indices, statistic, n_resamples=_RESAMPLES, batch=200, method="percentile", rng=rng
    )
    return Estimate(float(statistic(indices[0], indices[1], -1)), *map(float, result.confidence_interval))
