"""Relative value iteration with Anderson acceleration, as it is slow by itself where buffers fill slowly."""

from collections.abc import Callable

import numpy as np

from ..._cancel import checkpoint

_MAX_SWEEPS = 5000
# Less than a whole step, so that a periodic policy cannot make the values swing.
_DAMPING = 0.9


def iterate(
    bellman: Callable[[np.ndarray], np.ndarray],
    values: np.ndarray,
    probability: np.ndarray,
    tolerance: Callable[[float], float],
    sweeps: int,
    memory: int = 5,
    weights: np.ndarray | float = 1.0,
) -> tuple[float, float, np.ndarray]:
    """The gain, the span around it, and the values with the narrowest span.

    It stops at a span of `tolerance(gain)`, and mixes the last `memory` iterates for the least residual, by
    its `weights`.
    The last axes of `values` may be a channel that no action moves, with the steady state `probability`.
    """
    mixer, best = _Anderson(memory), (0.0, np.inf, values)
    levels = tuple(range(values.ndim - probability.ndim))
    for _ in range(min(max(sweeps, 1), _MAX_SWEEPS)):
        checkpoint()
        residual = bellman(values)
        residual -= values
        low, high = (np.sum(probability * extreme(residual, axis=levels)) for extreme in (np.min, np.max))
        if high - low < best[1]:
            best = float(high + low) / 2, float(high - low), values
        if high - low <= tolerance(float(low)):
            break
        residual -= residual[(0,) * len(levels)].copy()
        values = mixer.step(values, residual, (weights * residual).ravel())
    return best


class _Anderson:
    """Steps to the mix of the last few iterates whose residual is least."""

    def __init__(self, memory: int) -> None:
        self._memory = memory
        self._count = 0
        self._least = np.inf
        self._products = np.zeros((self._memory, self._memory))
        self._residuals = self._targets = np.zeros((0, 0))

    def step(self, values: np.ndarray, residual: np.ndarray, flat: np.ndarray) -> np.ndarray:
        """`flat` is the weighted residual."""
        if not self._targets.size:
            self._residuals, self._targets = np.zeros((2, self._memory, values.size))
        size = flat @ flat
        # The greedy policy has changed too much for the old iterates to be a guide.
        if size > 4 * self._least:
            self._count, self._least = 0, np.inf
        self._least = min(self._least, size)
        row, used = self._count % self._memory, min(self._count + 1, self._memory)
        self._count += 1
        self._residuals[row] = flat
        np.multiply(residual.ravel(), _DAMPING, out=self._targets[row])
        self._targets[row] += values.ravel()
        self._products[row, :used] = self._products[:used, row] = self._residuals[:used] @ flat
        products = self._products[:used, :used]
        mix = np.linalg.solve(products + (1e-8 * size + 1e-300) * np.eye(used), np.ones(used))
        return (mix / mix.sum() @ self._targets[:used]).reshape(values.shape)
