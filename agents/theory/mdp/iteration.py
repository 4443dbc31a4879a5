"""Policy iteration for the long-run mean reward.

With T for the right-hand side of the Bellman equation, the best gain lies between the extremes of the
residual TV − V, for any V. No action moves the channel, so it lies even between their steady-state means over
the channel's states. That span alone judges a solve, and so an inexact evaluation only slows it.

A round adds to V the greedy policy's residuals over a `horizon` of slots: it solves (I − γP + mean) x =
residual, with γ = 1 − 1/horizon. The horizon keeps that regular where a policy on the way has several closed
classes. It grows while the span narrows, and shrinks after a step that overshot.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from ..._cancel import checkpoint
from .bellman import Greedy

_MAX_ROUNDS, _ROUND_PRODUCTS = 200, 5  # a round itself counts as so many products
_ROUNDING = 4e-16  # of the largest value, which could otherwise swallow every residual
_PATIENCE = 20  # rounds without a narrower span
_FIRST_HORIZON, _GROWTH, _LONGEST_HORIZON = 30.0, 3.0, 1e7
# An evaluation ends at this precision, or after so many products: the next policy will differ anyway. They
# double after a round that has gained little, as long as GMRES's vectors stay within so many numbers.
_PRECISION, _VECTORS, _MOST_VECTORS, _NUMBERS = 0.1, 20, 160, 2e7


class Iterated(NamedTuple):
    """The best gain lies within half the `span` of `gain`."""

    gain: float
    span: float
    values: np.ndarray


def iterate(
    greedy: Callable[[np.ndarray], Greedy],
    values: np.ndarray,
    probability: np.ndarray,
    tolerance: Callable[[float], float],
    products: int,
) -> Iterated:
    """The values with the narrowest span. It stops at `tolerance(gain)`, or after so many `products`."""
    best, horizon, last = Iterated(0.0, np.inf, values), 0.0, np.inf
    vectors, used, since_best = _VECTORS, 0, 0
    for _ in range(_MAX_ROUNDS):
        policy = greedy(values)
        residual = policy.updated - values
        low, high = (float(probability @ extreme(residual, axis=0)) for extreme in (np.min, np.max))
        if (span := high - low + _ROUNDING * float(np.abs(values).max())) < best.span:
            best, since_best = Iterated((high + low) / 2, span, values), 0
        since_best += 1
        if span <= tolerance(best.gain) or products <= 0 or since_best > _PATIENCE or not np.isfinite(span):
            break
        horizon = np.clip(
            horizon * (_GROWTH if span < last else 1 / _GROWTH), _FIRST_HORIZON, _LONGEST_HORIZON
        )
        if used > vectors and 0.7 * last < span < last:
            vectors = int(np.clip(_NUMBERS / values.size, vectors, min(2 * vectors, _MOST_VECTORS)))
        step, used = _evaluated(policy, residual - residual.mean(axis=0), 1 - 1 / horizon, vectors)
        values, products = values + step, products - used - _ROUND_PRODUCTS
        last = span
    return best


def _evaluated(policy: Greedy, residual: np.ndarray, discount: float, vectors: int) -> tuple[np.ndarray, int]:
    """The step, and the products that it took. A term in the channel's state alone changes no choice."""
    used = 0

    def apply(flat: np.ndarray) -> np.ndarray:
        nonlocal used
        checkpoint()
        used, vector = used + 1, flat.reshape(residual.shape)
        result = vector - discount * policy.follow(vector)
        return (result - result.mean(axis=0)).ravel()

    operator = LinearOperator((residual.size, residual.size), apply, dtype=np.float64)
    step, _ = gmres(operator, residual.ravel(), rtol=_PRECISION, restart=vectors, maxiter=1)
    # GMRES stalls on a long chain of sure moves, along which plain sweeps still carry the values.
    if vectors == _MOST_VECTORS and np.std(residual.ravel() - apply(step)) > 0.7 * np.std(residual):
        for _ in range(vectors):
            step += residual.ravel() - apply(step)
    return step.reshape(residual.shape), used
