"""Clarke's model, known as Jakes fading: Gaussian processes with the correlation J0(2π · Doppler · lag).

An autoregressive model is fitted to J0, as in Baddour and Beaulieu (IEEE Trans. Wireless Commun. 4, 2005).
Unlike a sum of a few sinusoids, each single run of it has the right distribution and correlation. Its order
covers only so many samples, so slow fading is drawn at every Lth slot and interpolated in between.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

# Doppler × slot, in cycles per slot.
DOPPLER_RANGE = (1e-4, 10.0)
_ORDER = 48
# A band-limited process has a singular covariance, so the fit needs a little white noise.
_NOISE_FLOOR = 1e-6
# L is as large as leaves the samples this many cycles apart. The model then follows J0 for 5 to 10 cycles.
_MOST_CYCLES = 0.2
# At that bandwidth, this Kaiser-windowed sinc errs by less than the noise floor.
_TAPS, _KAISER_BETA = 12, 11.0


class JakesState(NamedTuple):
    """The filter's state, the samples around the next slot, and that slot's place between two of them."""

    filter: np.ndarray
    samples: np.ndarray
    phase: int


class _Model(NamedTuple):
    """`start` turns standard normals into a filter state of the stationary process.

    `interpolator` has a row of weights for each of the L phases.
    """

    numerator: np.ndarray
    denominator: np.ndarray
    start: np.ndarray
    interpolator: np.ndarray


@lru_cache(maxsize=256)
def _model(doppler: float) -> _Model:
    from scipy import linalg, special  # the paper's channel does without SciPy

    factor = max(1, int(_MOST_CYCLES / doppler))
    correlation = special.j0(2 * np.pi * doppler * factor * np.arange(_ORDER + 1))
    correlation[1:] /= 1 + _NOISE_FLOOR
    root = linalg.cholesky(linalg.toeplitz(correlation[:-1]), lower=True)
    weights = linalg.cho_solve((root, True), correlation[1:])  # the Yule-Walker equations
    innovation = np.sqrt(1 - weights @ correlation[1:])
    lags = np.arange(factor)[:, None] / factor + _TAPS // 2 - 1 - np.arange(_TAPS)
    window = np.i0(_KAISER_BETA * np.sqrt(1 - (2 * lags / _TAPS) ** 2)) / np.i0(_KAISER_BETA)
    start = linalg.hankel(weights) @ root
    return _Model(np.array([innovation]), np.r_[1, -weights], start, np.sinc(lags) * window)


def draw(
    rng: np.random.Generator, doppler: float, shape: tuple[int, ...], state: JakesState | None
) -> tuple[np.ndarray, JakesState]:
    """Independent processes of unit variance along the first axis, and the state to continue from.

    `doppler` is in cycles per slot. A stream does not depend on the lengths of its blocks.
    """
    from scipy.signal import lfilter
    from scipy.sparse import csr_array

    model, slots, width = _model(doppler), shape[0], int(np.prod(shape[1:]))
    if state is None:
        state = JakesState(model.start @ rng.standard_normal((_ORDER, width)), np.empty((0, width)), 0)
    filter_state, samples, phase = state
    firsts, phases = np.divmod(phase + np.arange(slots + 1), len(model.interpolator))
    if missing := firsts[-1] + _TAPS - len(samples):
        noise = rng.standard_normal((missing, width))
        fresh, filter_state = lfilter(model.numerator, model.denominator, noise, axis=0, zi=filter_state)
        samples = np.concatenate([samples, fresh])
    columns = firsts[:-1, None] + np.arange(_TAPS)
    entries = model.interpolator[phases[:-1]].ravel(), columns.ravel(), _TAPS * np.arange(slots + 1)
    values = csr_array(entries, shape=(slots, len(samples))) @ samples
    return values.reshape(shape), JakesState(filter_state, samples[-_TAPS:], int(phases[-1]))
