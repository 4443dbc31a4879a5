"""The exact distribution of a fading model whose links are independent."""

from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from .distribution import Cells, Distribution, Points

_LOG2_POINTS = 17
_QUADRATURE_NODES = 8
_ROUNDING, _NEGLIGIBLE = 1e-12, 1e-30  # of a cell: beside the share below its end, and by itself
_TABLE_POINTS, _SHADOW_REACH = 2**16, 7


class Gain(NamedTuple):
    """The unit-mean power gain |h|²: Nakagami with `m`, or Rician if `k_factor` is above zero."""

    m: float
    k_factor: float

    def cdf(self, gain: np.ndarray) -> np.ndarray:
        from scipy import special  # the environments run without SciPy

        if self.k_factor:
            return special.chndtr(2 * (self.k_factor + 1) * gain, 2, 2 * self.k_factor)
        return special.gammainc(self.m, self.m * gain)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        from scipy import special

        if self.k_factor:
            return special.chndtrix(probability, 2, 2 * self.k_factor) / (2 * (self.k_factor + 1))
        return -np.log1p(-probability) if self.m == 1 else special.gammaincinv(self.m, probability) / self.m


class ShadowedGain(NamedTuple):
    """A `fast` gain times a log-normal one, whose median is 1."""

    fast: Gain
    deviation_db: float

    def cdf(self, gain: np.ndarray) -> np.ndarray:
        decibels, shares = _shadowed_table(self)
        return np.interp(10 * np.log10(np.maximum(gain, 1e-300)), decibels, shares, 0, 1)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        decibels, shares = _shadowed_table(self)
        return 10 ** (np.interp(probability, shares, decibels) / 10)


@lru_cache(maxsize=8)
def _shadowed_table(gain: ShadowedGain) -> tuple[np.ndarray, np.ndarray]:
    """The cdf over even steps in dB: that of the fast gain, smoothed by the shadow's normal density."""
    from scipy.signal import fftconvolve

    low, high = 10 * np.log10(gain.fast.quantile(np.array([1e-9, 1 - 1e-9])))
    reach = _SHADOW_REACH * gain.deviation_db
    decibels, step = np.linspace(low - reach, high + reach, _TABLE_POINTS, retstep=True)
    steps = np.arange(-int(reach / step), int(reach / step) + 1)
    density = np.exp(-((steps * step / gain.deviation_db) ** 2) / 2)
    fast = np.pad(gain.fast.cdf(10 ** (decibels / 10)), steps[-1], "edge")
    shares = fftconvolve(fast, density / density.sum(), "valid")
    return decibels, np.maximum.accumulate(np.clip(shares, 0, 1))


@lru_cache(maxsize=8)
def normal_table(gain: Gain) -> tuple[np.ndarray, np.ndarray]:
    """Values of a standard normal variable, and the gains of the same rank."""
    from scipy.special import ndtr

    normal = np.linspace(-5.5, 5.5, 2049)
    return normal, gain.quantile(ndtr(normal))


def next_gain_cdf(gain: np.ndarray, earlier: np.ndarray, correlation: float) -> np.ndarray:
    """P(power gain ≤ `gain`) for Gauss-Markov Rayleigh fading that had the gain `earlier`.

    It is (1 − ρ²)/2 times a noncentral chi-square variable with two degrees of freedom.
    """
    from scipy import special

    spread = (1 - correlation**2) / 2
    # Far beyond any real fade SciPy gives up, and the answer is 0 or 1 anyway.
    noncentrality = np.minimum(correlation**2 * earlier / spread, 1e9)
    return special.chndtr(np.minimum(gain / spread, 2e9), 2, noncentrality)


class FadingDistribution(Distribution):
    def __init__(self, gain: Gain | ShadowedGain, mean_snr: np.ndarray) -> None:
        self._gain = gain
        self._mean_snr = mean_snr

    def points(self) -> Points:
        gains = _sobol_gains(self._gain, len(self._mean_snr))
        count = gains.shape[1]
        return Points(np.log2(1 + self._mean_snr[:, None] * gains), np.full(count, 1 / count))

    def quantiles(self, link: int, shares: np.ndarray) -> np.ndarray:
        return np.log2(1 + self._mean_snr[link] * self._gain.quantile(shares))

    def cells(self, cuts: Sequence[np.ndarray]) -> Cells:
        nodes, probabilities = [], []
        for link, link_cuts in enumerate(cuts):
            snr = 2 ** np.clip(link_cuts, 0, 64) - 1
            edges = np.concatenate([[0], self._gain.cdf(snr / self._mean_snr[link]), [1]])
            kept = np.diff(edges) > np.maximum(_ROUNDING * edges[1:], _NEGLIGIBLE)
            shares, parts = quadrature(edges[:-1][kept], edges[1:][kept])
            nodes.append(self.quantiles(link, shares) @ parts)
            probabilities.append(np.diff(edges)[kept] / np.diff(edges)[kept].sum())
        return Cells(nodes, reduce(np.multiply.outer, probabilities))


def quadrature(low: np.ndarray, high: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Gauss-Legendre points (intervals, nodes), and their parts in a mean over each interval."""
    points, parts = np.polynomial.legendre.leggauss(_QUADRATURE_NODES)
    return low[:, None] + (high - low)[:, None] * (points + 1) / 2, parts / 2


@lru_cache(maxsize=8)
def _sobol_gains(gain: Gain | ShadowedGain, links: int) -> np.ndarray:
    from scipy.stats import qmc  # slow to import, and the paper's case does without it

    count = 2**_LOG2_POINTS
    # Each coordinate of an unscrambled Sobol set visits every k/count once, so one table serves all.
    ranks = (qmc.Sobol(links, scramble=False).random_base2(_LOG2_POINTS) * count).astype(int)
    return np.ascontiguousarray(gain.quantile((np.arange(count) + 0.5) / count)[ranks.T])
