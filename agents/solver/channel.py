"""The channel as the solver takes it: Markov states, and in each the points over which a mean is a sum."""

from collections.abc import Callable
from functools import reduce
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .chain import Chain


class Channel(NamedTuple):
    """`draw(rng, count)` gives capacities (count, states, points, links). The points have `weights`.

    Each link's `steps` take the mean over its next cell, and a play reads that in the column which `reads`
    (states, points) has for it. With outages a point tells which links work, and its weight is that of each
    state. A step then has two rows for each cell: the part that comes with an outage, and the rest.
    """

    chains: list[Chain]
    steps: list[np.ndarray]
    reads: np.ndarray
    weights: np.ndarray
    draw: Callable[[np.random.Generator, int], np.ndarray]
    are_all: bool = False  # whether the points are all that the slot can get

    @property
    def probability(self) -> np.ndarray:
        """Of each state. No action moves the channel."""
        return steady_state(self.chains)

    def matrix(self) -> sparse.csr_array:
        """The `steps` of all links as one."""
        return sparse.csr_array(reduce(sparse.kron, self.steps, sparse.eye_array(1)))

    def back(self, shares: np.ndarray) -> np.ndarray:
        """The transpose of `ahead`."""
        return self._replace(steps=[step.T for step in self.steps]).ahead(shares)

    def ahead(self, values: np.ndarray) -> np.ndarray:
        """Take the `steps`, on values (any, states)."""
        rows, later = values.shape
        for step in self.steps:
            cells = step.shape[1]
            later //= cells
            # The last link's axis is contiguous, and takes one large product.
            values = (
                step @ values.reshape(-1, cells, later) if later > 1 else values.reshape(-1, cells) @ step.T
            )
        return values.reshape(rows, -1)


def steady_state(chains: list[Chain]) -> np.ndarray:
    return np.ravel(reduce(np.multiply.outer, [each.probability for each in chains], np.ones(1)))
