"""The finite problem that stands in for the real one: a grid of buffer levels and cells of capacities."""

from typing import Any

import numpy as np
from scipy import sparse

from twr_gym import Scenario
from twr_gym._dynamics import Dynamics
from twr_gym._spaces import split_links

from .law import Law


def interpolate(table: np.ndarray, step: float, q0: Any, q2: Any) -> np.ndarray:
    """Bilinear interpolation of a square table, constant past its edge."""
    side = len(table)
    (i, x), (j, y) = _locate(q0, step, side), _locate(q2, step, side)
    flat, corner = table.ravel(), i * side + j
    near, far = flat[corner], flat[corner + side]
    near += y * (flat[corner + 1] - near)
    far += y * (flat[corner + side + 1] - far)
    return near + x * (far - near)


def _locate(level: Any, step: float, side: int) -> tuple[np.ndarray, np.ndarray]:
    """The grid point below each level, and the way from it to the next as a fraction."""
    position = np.minimum(level / step, side - 1)
    below = np.minimum(position, side - 2).astype(np.intp)
    return below, position - below


class GridProblem:
    """A Markov decision problem over (Q0, Q2) after the slot, on `cells` + 1 levels per buffer.

    A level between two grid points goes to either, with the weights of linear interpolation.
    """

    def __init__(self, scenario: Scenario, law: Law, cells: int, nodes_per_link: int) -> None:
        self._dynamics = Dynamics(scenario)
        self.side = cells + 1
        self.step = self._dynamics.size / cells
        self._levels = np.linspace(0, self._dynamics.size, self.side)
        nodes, self._probability = _discretise(law, self._levels, nodes_per_link)
        self._c0, self._c2, self._cd = split_links(nodes)
        # After a broadcast Q0 depends on (Q0, C2) alone and Q2 on (Q2, C0), so interpolation factorises.
        levels = self._levels[:, None]
        self._out0, self._out2 = self._dynamics.forwarded(self._c0, self._c2, levels, levels)
        self._relay0, self._relay2 = self._spread(levels - self._out0), self._spread(levels - self._out2)

    def _spread(self, levels: np.ndarray) -> np.ndarray:
        """Interpolation weights over the grid, along a new last axis."""
        return np.maximum(0, 1 - np.abs(levels[..., None] - self._levels) / self.step)

    def greedy(self, values: np.ndarray) -> tuple[np.ndarray, sparse.csr_array]:
        """The mean rewards and the transition matrix of the policy that is greedy on `values`."""
        # The price falls on the levels after the slot, like the value.
        price = self._dynamics.reward(np.zeros_like(values), self._levels[:, None], self._levels)
        worth = values + price
        rewards, blocks = zip(*(self._greedy_row(worth, row) for row in range(self.side)), strict=True)
        transitions = sparse.vstack(blocks, format="csr")
        return np.concatenate(rewards) + transitions @ price.ravel(), transitions

    def _greedy_row(self, worth: np.ndarray, row: int) -> tuple[np.ndarray, sparse.csr_array]:
        """Delivered bits and transitions for the states with Q0 at level `row`. Axes: Q2, C0, C2, Cd."""
        side, dynamics = self.side, self._dynamics
        q0, q2 = self._levels[row], self._levels[:, None, None]
        cd = np.atleast_1d(self._cd)
        offered0, offered2 = dynamics.offered(self._c0[:, None], self._c2[:, None], cd)
        in0, in2 = dynamics.stored(offered0, offered2, q0 + 0 * q2, q2)
        next0, next2 = q0 + in0, q2 + in2
        user0 = (cd + interpolate(worth, self.step, next0, q2))[:, :, None]
        user2 = (cd + interpolate(worth, self.step, q0, next2))[:, None]
        forwarded = self._out2[:, :, None] + self._out0[row]
        relay = (forwarded + self._relay2 @ (self._relay0[row] @ worth).T)[..., None]

        relay_wins = relay >= np.maximum(user0, user2)
        p_relay = self._probability * relay_wins
        p_users = self._probability - p_relay
        p_user0 = p_users * (user0 >= user2)
        p_user0, p_user2 = p_user0.sum(axis=2), (p_users - p_user0).sum(axis=1)
        p_relay = p_relay.sum(axis=3)
        delivered = (p_relay * forwarded).sum(axis=(1, 2)) + (p_user0.sum(axis=1) + p_user2.sum(axis=1)) @ cd

        # Axes: Q2 now, then Q0 and Q2 after the slot.
        moves = self._relay0[row].T @ (p_relay.transpose(0, 2, 1) @ self._relay2)
        states = np.arange(side)
        moves[states, :, states] += self._deposit(next0, p_user0)
        moves[:, row] += self._deposit(next2, p_user2)
        return delivered, sparse.csr_array(moves.reshape(side, -1))

    def _deposit(self, levels: np.ndarray, probability: np.ndarray) -> np.ndarray:
        """For each first index, the probability that lands on each grid point."""
        side = self.side
        below, fraction = _locate(levels, self.step, side)
        index = (below + side * np.arange(side)[:, None, None]).ravel()
        total = np.bincount(index, (probability * (1 - fraction)).ravel(), side**2)
        return (total + np.bincount(index + 1, (probability * fraction).ravel(), side**2)).reshape(side, side)


def _discretise(law: Law, levels: np.ndarray, count: int) -> tuple[list[np.ndarray], np.ndarray]:
    """Cut each link into cells: the mean capacity in each, and the joint probability (C0, C2, Cd).

    The cuts include the grid levels. Blocking makes the integrand jump where C equals the free room,
    which is a grid level, so no cell straddles a jump.
    """
    nodes, cells = [], []
    for link, capacity in enumerate(law.capacities):
        cuts = np.unique(capacity)
        if len(cuts) > count:
            shares = np.linspace(0, 1, (count // 2 if link == 2 else count) + 1)[1:-1]
            order = np.argsort(capacity)
            cuts = capacity[order[np.searchsorted(np.cumsum(law.weights[order]), shares)]]
            cuts = np.union1d(cuts, levels if link < 2 else levels[::4])
        cell = np.unique(np.searchsorted(cuts, capacity), return_inverse=True)[1]
        nodes.append(np.bincount(cell, law.weights * capacity) / np.bincount(cell, law.weights))
        cells.append(cell)
    shape = [len(link_nodes) for link_nodes in nodes]
    joint = np.bincount(np.ravel_multi_index(cells, shape), law.weights, int(np.prod(shape)))
    return nodes, joint.reshape(shape[0], shape[1], -1)
