"""Anderson acceleration of value iteration, which is slow by itself where buffers fill slowly."""

import numpy as np

_MEMORY = 5
# Less than a whole step, so that a periodic policy cannot make the values swing.
_DAMPING = 0.9


class Anderson:
    """Steps to the mix of the last few iterates whose residual is least."""

    def __init__(self) -> None:
        self._count = 0
        self._least = np.inf
        self._products = np.zeros((_MEMORY, _MEMORY))
        self._residuals = self._targets = np.zeros((0, 0))

    def step(self, values: np.ndarray, residual: np.ndarray) -> np.ndarray:
        if not self._targets.size:
            self._residuals, self._targets = np.zeros((2, _MEMORY, values.size))
        flat = residual.ravel()
        size = flat @ flat
        # The greedy policy has changed too much for the old iterates to be a guide.
        if size > 4 * self._least:
            self._count, self._least = 0, np.inf
        self._least = min(self._least, size)
        row, used = self._count % _MEMORY, min(self._count + 1, _MEMORY)
        self._count += 1
        self._residuals[row] = flat
        np.multiply(flat, _DAMPING, out=self._targets[row])
        self._targets[row] += values.ravel()
        self._products[row, :used] = self._products[:used, row] = self._residuals[:used] @ flat
        products = self._products[:used, :used]
        weights = np.linalg.solve(products + (1e-8 * size + 1e-300) * np.eye(used), np.ones(used))
        return (weights / weights.sum() @ self._targets[:used]).reshape(values.shape)
