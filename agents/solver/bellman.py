"""The Bellman equation on a table, for the gain g and the relative values V of levels L and channel states z.

With r and L' for what an action makes of the capacities, and E for the mean over them and over all luck,

    fresh CSI:  g + V(L, z) = E max [r + W(L', z)]        W is the mean of V over the arrivals and the next z
    stale CSI:  g + V(L, z) = max E [r + W(L', next z)]   W is the mean of V over the arrivals

W counts the reward of the arrivals too. Where stale CSI picks a rate, the slot depends on the next z only by
which links work. So that is the first form, with a sum over those results under the maximum.

Values are arrays (points, z). Under constraints r is less a price times the excess over each limit.
"""

import copy
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from .channel import Channel
from .choosing import best
from .table import Table


class Greedy(NamedTuple):
    """The right-hand side, and what the best policy's transition matrix P does to a vector.

    P is the policy's rows, then the arrivals' matrix, then a small one for each link. Only `chain` forms it,
    and gives it after the policy's rewards. `back` is the transpose of `follow`, and `excesses` gives the
    policy's mean of each in each state. `iterate` needs only the first two.
    """

    updated: np.ndarray
    follow: Callable[[np.ndarray], np.ndarray]
    chain: Callable[[], tuple[np.ndarray, sparse.csr_array]] = NotImplemented
    back: Callable[[np.ndarray], np.ndarray] = NotImplemented
    excesses: Callable[[], np.ndarray] = NotImplemented


class Fresh:
    def __init__(self, table: Table, links: Channel) -> None:
        self._table, self._links, self._blocks = table, links, table.blocks

    def priced(self, prices: np.ndarray) -> Self:
        priced = copy.copy(self)
        priced._blocks = [
            each._replace(rewards=each.rewards - prices @ each.excesses) for each in self._blocks
        ]
        return priced

    def greedy(self, values: np.ndarray) -> Greedy:
        table, links, ahead = self._table, self._links, self.for_agent(values).ravel()
        rewards, rows, excesses = best(self._blocks, ahead, slice(None))

        def follow(vector: np.ndarray) -> np.ndarray:
            return (rows @ links.ahead(table.arrived(vector)).ravel()).reshape(vector.shape)

        def chain() -> tuple[np.ndarray, sparse.csr_array]:
            earned = rewards + rows @ self.for_agent(np.zeros(values.shape)).ravel()
            return earned, rows @ sparse.kron(table.arrival_matrix(), links.matrix(), "csr")

        def back(shares: np.ndarray) -> np.ndarray:
            return table.back(links.back((rows.T @ shares.ravel()).reshape(len(table.landed), -1)))

        updated = (rewards + rows @ ahead).reshape(values.shape)
        return Greedy(updated, follow, chain, back, lambda: excesses)

    def for_agent(self, values: np.ndarray) -> np.ndarray:
        """W, at every point of the grid."""
        return self._links.ahead(self._table.arrived(values) + self._table.arrival_rewards[:, None])


class Stale:
    """The mean comes before the maximum, so each action has its own rows."""

    def __init__(self, table: Table, links: Channel) -> None:
        self._table, self._links = table, links
        zeros = np.zeros(table.blocks[0].ends.shape[1])
        self._actions, self._excesses = [], []
        for action in range(table.actions):
            rewards, rows, excesses = best(table.blocks, zeros, slice(action, action + 1))
            self._actions.append((rewards, rows))
            self._excesses.append(excesses)
        table.blocks.clear()

    def priced(self, prices: np.ndarray) -> Self:
        priced, each = copy.copy(self), zip(self._actions, self._excesses, strict=True)
        priced._actions = [(rewards - prices @ excesses, rows) for (rewards, rows), excesses in each]
        return priced

    def greedy(self, values: np.ndarray) -> Greedy:
        by_action = self.for_agent(values)
        choices = by_action.argmax(axis=-1)
        chosen = [(rows, choices == action) for action, (_, rows) in enumerate(self._actions)]

        def follow(vector: np.ndarray) -> np.ndarray:
            ahead, result = self._table.arrived(vector).ravel(), np.empty_like(vector)
            for rows, where in chosen:
                if where.any():
                    np.copyto(result, self._links.ahead((rows @ ahead).reshape(vector.shape)), where=where)
            return result

        def chain() -> tuple[np.ndarray, sparse.csr_array]:
            earned = np.take_along_axis(self.for_agent(np.zeros(values.shape)), choices[..., None], axis=-1)
            points, states = map(sparse.eye_array, values.shape)
            step = sparse.kron(points, self._links.matrix(), "csr")
            moves = sum(sparse.diags_array(1.0 * where.ravel()) @ step @ rows for rows, where in chosen)
            return earned.ravel(), moves @ sparse.kron(self._table.arrival_matrix(), states, "csr")

        def back(shares: np.ndarray) -> np.ndarray:
            ends = sum(
                rows.T @ self._links.back(shares * where).ravel() for rows, where in chosen if where.any()
            )
            return self._table.back(np.reshape(ends, (len(self._table.landed), -1)))

        def excesses() -> np.ndarray:
            means = [
                self._links.ahead(each.reshape(-1, values.shape[1])).reshape(len(each), -1)
                for each in self._excesses
            ]
            return np.take_along_axis(np.array(means), choices.reshape(1, 1, -1), axis=0)[0]

        return Greedy(by_action.max(axis=-1), follow, chain, back, excesses)

    def for_agent(self, values: np.ndarray) -> np.ndarray:
        """E [r + W] at the reached points, with a last axis for the actions."""
        ahead = (self._table.arrived(values) + self._table.arrival_rewards[:, None]).ravel()
        totals = ((rewards + rows @ ahead).reshape(values.shape) for rewards, rows in self._actions)
        return np.stack([self._links.ahead(total) for total in totals], axis=-1)
