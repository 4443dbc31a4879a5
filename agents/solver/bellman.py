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
from functools import partial
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from twr_gym.compiler import Kernel, compilable

from .channel import Channel
from .table import Block, Table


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
            each._replace(rewards=each.rewards - np.tensordot(prices, each.excesses, 1))
            for each in self._blocks
        ]
        return priced

    def greedy(self, values: np.ndarray) -> Greedy:
        table, links, ahead = self._table, self._links, self.for_agent(values).ravel()
        rewards, rows, choices = _best(self._blocks, ahead, range(table.blocks[0].rewards.shape[-1]))

        def follow(vector: np.ndarray) -> np.ndarray:
            return (rows @ links.ahead(table.arrived(vector)).ravel()).reshape(vector.shape)

        def chain() -> tuple[np.ndarray, sparse.csr_array]:
            earned = rewards + rows @ self.for_agent(np.zeros(values.shape)).ravel()
            return earned, rows @ sparse.kron(table.arrival_matrix(), links.matrix(), "csr")

        def back(shares: np.ndarray) -> np.ndarray:
            return table.back(links.back((rows.T @ shares.ravel()).reshape(len(table.landed), -1)))

        updated = (rewards + rows @ ahead).reshape(values.shape)
        return Greedy(updated, follow, chain, back, partial(_excesses, table.blocks, choices))

    def for_agent(self, values: np.ndarray) -> np.ndarray:
        """W, at every point of the grid."""
        return self._links.ahead(self._table.arrived(values) + self._table.arrival_rewards[:, None])


class Stale:
    """The mean comes before the maximum, so each action has its own rows."""

    def __init__(self, table: Table, links: Channel) -> None:
        self._table, self._links = table, links
        zeros, actions = np.zeros(table.blocks[0].ends.shape[1]), table.blocks[0].rewards.shape[-1]
        self._actions, self._excesses = [], []
        for action in range(actions):
            rewards, rows, choices = _best(table.blocks, zeros, range(action, action + 1))
            self._actions.append((rewards, rows))
            self._excesses.append(_excesses(table.blocks, choices))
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


def _best(
    blocks: list[Block], ahead: np.ndarray, actions: range
) -> tuple[np.ndarray, sparse.csr_array, list[np.ndarray]]:
    """The mean rewards, the rows and each block's choices of the policy that takes the best of these."""
    parts, choices, places = [], [], np.empty(len(ahead), np.int32)
    for rewards, ends, weights, _ in blocks:
        choices.append(np.empty(rewards.shape[:2], np.int32))
        earned, lengths = np.zeros(len(rewards)), np.empty(len(rewards), np.int32)
        shares, columns = np.empty(ends.nnz), np.empty(ends.nnz, np.int32)
        given = rewards, ends.data, ends.indices.view(np.uint32), ends.indptr, weights, ahead
        count = _fill_best.run(
            *given, actions.start, actions.stop, places, earned, lengths, shares, columns, choices[-1]
        )
        parts.append((earned, lengths, shares[:count].copy(), columns[:count].copy()))
    earned, lengths, shares, columns = map(np.concatenate, zip(*parts, strict=True))
    starts = np.r_[0, np.cumsum(lengths)].astype(np.int32)
    return earned, sparse.csr_array((shares, columns, starts), shape=(len(earned), len(ahead))), choices


def _excesses(blocks: list[Block], choices: list[np.ndarray]) -> np.ndarray:
    """(limits, states)"""
    each = zip(blocks, choices, strict=True)
    return np.hstack(
        [np.take_along_axis(x.excesses, at[None, ..., None], 3)[..., 0] @ x.weights for x, at in each]
    )


@Kernel
@compilable
def _fill_best(
    rewards: np.ndarray,
    data: np.ndarray,
    indices: np.ndarray,
    starts: np.ndarray,
    weights: np.ndarray,
    ahead: np.ndarray,
    first: int,
    stop: int,
    places: np.ndarray,
    earned: np.ndarray,
    lengths: np.ndarray,
    shares: np.ndarray,
    columns: np.ndarray,
    choices: np.ndarray,
) -> int:
    """`places` tells where a column last went in `columns`, so that a row holds each one once."""
    (states, points, actions), filled = rewards.shape, 0
    for state in range(states):
        begin = filled
        for point in range(points):
            row, best, choice = (state * points + point) * actions, -np.inf, first
            for action in range(first, stop):
                value = rewards[state, point, action]
                for entry in range(np.uint32(starts[row + action]), np.uint32(starts[row + action + 1])):
                    value += data[entry] * ahead[indices[entry]]
                best, choice = max(best, value), action if value > best else choice
            choices[state, point] = choice
            earned[state] += weights[point] * rewards[state, point, choice]
            for entry in range(np.uint32(starts[row + choice]), np.uint32(starts[row + choice + 1])):
                column = indices[entry]
                if not (begin <= places[column] < filled and columns[places[column]] == column):
                    places[column], columns[filled], shares[filled] = filled, column, 0.0
                    filled += 1
                shares[places[column]] += weights[point] * data[entry]
        lengths[state] = filled - begin
    return filled
