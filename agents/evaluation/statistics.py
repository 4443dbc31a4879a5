"""95% intervals for scores of shape (training seeds, independent units).

All seeds meet the same fades, so a mean has two sources of error: the seeds and the units. Each gets the
half-width of Student's t with its own degrees of freedom, and the two add in squares. That covers at least
95% whichever source dominates, with as few as two seeds.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import stdtrit


@dataclass(frozen=True)
class Estimate:
    """A figure with its 95% interval.

    Attributes:
        value: The figure.
        low: The lower end of the interval.
        high: Its upper end.
    """

    value: float
    low: float
    high: float

    @property
    def verdict(self) -> str:
        """A difference is `"better"` or `"worse"` if the interval excludes zero, else `"undecided"`."""
        return "better" if self.low > 0 else "worse" if self.high < 0 else "undecided"

    def at_least(self, least: float) -> "Estimate":
        return Estimate(self.value, max(self.low, min(least, self.value)), self.high)


@dataclass(frozen=True)
class AgainstOptimum(Estimate):
    """A difference in which one side is optimal in the long run, so that one verdict is `ruled_out`."""

    ruled_out: str

    @property
    def verdict(self) -> str:
        return "undecided" if super().verdict == self.ruled_out else super().verdict


def mean(scores: np.ndarray) -> Estimate:
    return _around(float(scores.mean()), _half_width(scores.mean(axis=1)), _half_width(scores.mean(axis=0)))


def interquartile_mean(scores: np.ndarray) -> Estimate:
    """The mean of the middle half of the seeds, with Yuen's standard error over the seeds."""
    ranked = scores[np.argsort(scores.mean(axis=1))]
    cut = len(ranked) // 4
    if not cut:
        return mean(scores)
    kept, means = ranked[cut:-cut], ranked.mean(axis=1)
    winsorised = np.clip(means, means[cut], means[-cut - 1])
    variance = len(means) * winsorised.var() / (len(kept) * (len(kept) - 1))
    # Yuen's interval alone covers just under 93% with five seeds, so the mean's is its floor.
    over_seeds = max(student(len(kept) - 1) * math.sqrt(variance), _half_width(means))
    return _around(float(kept.mean()), over_seeds, _half_width(kept.mean(axis=0)))


def student(degrees_of_freedom: int) -> float:
    """How many standard errors make the half-width of a 95% interval."""
    return float(stdtrit(degrees_of_freedom, 0.975))


def _half_width(means: np.ndarray) -> float:
    count = len(means)
    return student(count - 1) * float(means.std(ddof=1)) / math.sqrt(count) if count > 1 else 0.0


def _around(value: float, over_seeds: float, over_units: float) -> Estimate:
    half = math.hypot(over_seeds, over_units)
    return Estimate(value, value - half, value + half)
