"""Evaluate a policy: solve (I − P + 1·e0ᵀ)·x = b for its transition matrix P."""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres

from twr_gym.compiler import Kernel, compilable

# Keeps the system regular when a policy on the way has more than one closed class.
_DISCOUNT = 1 - 1e-9
_DENSE_STATES = 700
_RESTART = 60
# Matrix entries to visit in one solve: a limit in work, so that the answer is the same on a busy machine.
_BUDGET = 6e8


def solve(transitions: sparse.csr_array, right: np.ndarray, tolerance: float) -> np.ndarray:
    """Each row of `transitions` must be sorted and hold its diagonal entry.

    An inexact answer only slows the policy iteration; the Bellman residual judges the result.
    """
    states = len(right)
    if states <= _DENSE_STATES:
        matrix = np.eye(states) - _DISCOUNT * transitions.toarray()
        matrix[:, 0] += 1
        return linalg.lu_solve(linalg.lu_factor(matrix), right)
    diagonal = 1 - _DISCOUNT * transitions.diagonal()
    diagonal[0] += 1
    parts = (
        transitions.indptr.astype(np.int64),
        transitions.indices.view(np.uint32),
        transitions.data,
        diagonal,
    )

    def apply(vector: np.ndarray) -> np.ndarray:
        x = np.array(vector, dtype=np.float64)
        _gauss_seidel(*parts, x)
        return x - _DISCOUNT * (transitions @ x) + x[0]

    cycles = int(np.clip(_BUDGET / (_RESTART * (transitions.nnz + _RESTART * states)), 1, 10))
    operator = LinearOperator(transitions.shape, apply, dtype=np.float64)
    solution = gmres(operator, right, rtol=1e-6, atol=tolerance, restart=_RESTART, maxiter=cycles)[0]
    _gauss_seidel(*parts, solution)
    return solution


@Kernel
@compilable
def _gauss_seidel(
    starts: np.ndarray, columns: np.ndarray, odds: np.ndarray, diagonal: np.ndarray, x: np.ndarray
) -> None:
    """The preconditioner, in place. A sweep up follows every broadcast, and a sweep down every admission."""
    for row in range(len(x)):
        total, entry = x[row], starts[row]
        while columns[entry] < row:
            total += odds[entry] * x[columns[entry]]
            entry += 1
        x[row] = total / diagonal[row]
    for row in range(len(x) - 1, -1, -1):
        total, entry = 0.0, starts[row + 1] - 1
        while columns[entry] > row:
            total += odds[entry] * x[columns[entry]]
            entry -= 1
        x[row] += total / diagonal[row]
