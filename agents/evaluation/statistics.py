"""95% intervals for scores of shape (training seeds, independent units).

All seeds meet the same fades, so a mean has two sources of error: the seeds and the units. Each gets the
half-width of Student's t with its own degrees of freedom, and the two add in squares. That covers at least
95% whichever source dominates, with as few as two seeds.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

_FEW_EVENTS = 10  # in half-widths: some 400 events, above which their count is about normal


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

    def widened(self, factor: float) -> Self:
        low, high = (self.value + factor * (end - self.value) for end in (self.low, self.high))
        return replace(self, low=low, high=high)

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


def ratio(scores: np.ndarray, others: np.ndarray) -> Estimate:
    """The mean over the seeds of the ratio of two means, with the interval of the delta method."""
    sizes = others.mean(axis=1, keepdims=True)
    ratios = scores.mean(axis=1, keepdims=True) / sizes
    return mean(ratios + (scores - ratios * others) / sizes)


def share(parts: np.ndarray, wholes: np.ndarray, trials: float) -> Estimate:
    """A `ratio` that is a probability. If never seen, it gets the limit of so many independent `trials`.

    A symmetric interval is too low for a rare event. This is Clopper and Pearson's, for the number of
    independent trials that would vary as much (Korn and Graubard, 1998).
    """
    found, least = ratio(parts, np.maximum(wholes, 1e-300)), 1 - 0.025 ** (1 / trials)
    value, half = min(max(found.value, 0.0), 1.0), found.high - found.value
    if not parts.any() or np.array_equal(parts, wholes):
        return Estimate(1.0, 1 - least, 1.0) if parts.any() else Estimate(0.0, 0.0, least)
    if half <= 1e-3 * min(value, 1 - value) or not 0 < value < 1:  # then the two agree
        return Estimate(value, max(value - half, 0.0), min(value + half, 1.0))
    count = value * (1 - value) * (ndtri(0.975) / half) ** 2
    seen, unseen = count * value, count * (1 - value)
    low, high = betaincinv(seen, unseen + 1, 0.025), betaincinv(seen + 1, unseen, 0.975)
    return Estimate(value, float(low), max(float(high), least))


def bounded_mean(scores: np.ndarray, least: float, most: float, trials: float) -> Estimate:
    """The mean of what was seen from `least` to `most` in a slot. Near either, it is that of a rare event."""
    found, width = mean(scores), most - least
    if (
        min(found.value - least, most - found.value)
        > _FEW_EVENTS * (found.high - found.value) + 1e-12 * width
    ):
        return found
    part = share(np.clip((scores - least) / width, 0, 1), np.ones(scores.shape), trials)
    low, high = least + width * part.low, least + width * part.high
    return Estimate(found.value, min(low, found.value), max(high, found.value))


def student(degrees_of_freedom: int) -> float:
    """How many standard errors make the half-width of a 95% interval."""
    return float(stdtrit(degrees_of_freedom, 0.975))


def _half_width(means: np.ndarray) -> float:
    count = len(means)
    return student(count - 1) * float(means.std(ddof=1)) / math.sqrt(count) if count > 1 else 0.0


def _around(value: float, over_seeds: float, over_units: float) -> Estimate:
    half = math.hypot(over_seeds, over_units)
    return Estimate(value, value - half, value + half)
