"""The distribution of one slot's capacities."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Points(NamedTuple):
    """`capacities` is (links, points), and `probability` sums to one."""

    capacities: np.ndarray
    probability: np.ndarray


class Cells(NamedTuple):
    """For each link the mean capacity in each of its cells, and the cells' joint probability."""

    nodes: list[np.ndarray]
    probability: np.ndarray


class Distribution(ABC):
    @abstractmethod
    def points(self) -> Points:
        """Weighted points, over which a mean is a sum."""

    @abstractmethod
    def quantiles(self, link: int, shares: np.ndarray) -> np.ndarray:
        """The capacities below which these shares of one link's slots lie."""

    @abstractmethod
    def cells(self, cuts: Sequence[np.ndarray]) -> Cells:
        """Cut each link at its sorted `cuts`. A cut belongs to the cell below; empty cells are left out."""

    def link_cells(self, link: int, cuts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Of one link by itself: each cell's mean capacity, and its probability."""
        nodes, probability = self.cells([cuts[:0]] * link + [cuts])
        return nodes[link], probability.ravel()

    def atoms(self, link: int) -> np.ndarray | None:
        """All capacities that a link takes, or None if they are a continuum."""
        return None


class EmpiricalDistribution(Distribution):
    """Equally likely samples (links, points), or samples with `probability`."""

    def __init__(self, capacities: np.ndarray, probability: np.ndarray | None = None) -> None:
        # As np.unique over the columns, which is several times slower.
        order = np.lexsort(capacities[::-1])
        ranked = capacities[:, order]
        new = np.r_[True, np.diff(ranked).any(axis=0)]
        totals = np.bincount(np.cumsum(new) - 1, None if probability is None else probability[order])
        self._points = Points(np.ascontiguousarray(ranked[:, new]), totals / totals.sum())

    def points(self) -> Points:
        return self._points

    def quantiles(self, link: int, shares: np.ndarray) -> np.ndarray:
        capacity = self._points.capacities[link]
        order = np.argsort(capacity)
        ranks = np.searchsorted(np.cumsum(self._points.probability[order]), shares)
        return capacity[order[np.minimum(ranks, len(order) - 1)]]

    def cells(self, cuts: Sequence[np.ndarray]) -> Cells:
        capacities, probability = self._points
        nodes, indices = [], []
        for capacity, link_cuts in zip(capacities, cuts, strict=True):
            cell = np.unique(np.searchsorted(link_cuts, capacity), return_inverse=True)[1]
            # Measured from a member of the cell, the mean of equal capacities is exactly that capacity.
            member = np.zeros(cell.max() + 1)
            member[cell] = capacity
            shift = np.bincount(cell, probability * (capacity - member[cell]))
            nodes.append(member + shift / np.bincount(cell, probability))
            indices.append(cell)
        shape = [len(link_nodes) for link_nodes in nodes]
        joint = np.bincount(np.ravel_multi_index(indices, shape), probability, int(np.prod(shape)))
        return Cells(nodes, joint.reshape(shape))

    def atoms(self, link: int) -> np.ndarray:
        return np.unique(self._points.capacities[link])
