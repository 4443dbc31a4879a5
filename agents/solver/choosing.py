"""The policy that takes the best action at each point of the channel, as rows of a table."""

import numpy as np
from scipy import sparse

from .._cancel import checkpoint
from .table import Block, Group

_CACHED_BYTES = 2**17


def best(
    blocks: list[Block], ahead: np.ndarray, actions: slice
) -> tuple[np.ndarray, sparse.csr_array, np.ndarray]:
    """For each state its mean reward, its row and its excesses, by a choice among these `actions`."""
    parts = []
    for block in blocks:
        totals, first, taken = block.rewards + block.ends @ ahead, 0, []
        for group in block.groups:
            own = totals[first : first + group.states * group.size].reshape(group.states, -1)
            picks, shares = _chosen(own, group, block.weights, actions)
            taken.append((first + picks + group.size * np.arange(group.states)[:, None], shares))
            first += own.size
        starts = np.cumsum(np.concatenate([[0], *(np.full(len(each), each.shape[1]) for each, _ in taken)]))
        picks, shares = (np.concatenate(each, axis=None) for each in zip(*taken, strict=True))
        policy = sparse.csr_array(
            (shares, picks.astype(np.int32), starts.astype(np.int32)), (len(starts) - 1, first)
        )
        parts.append((policy @ block.rewards, policy @ block.ends, (policy @ block.excesses.T).T))
    rewards, rows, excesses = zip(*parts, strict=True)
    return np.concatenate(rewards), sparse.vstack(rows, "csr"), np.hstack(excesses)


def _chosen(
    totals: np.ndarray, group: Group, weights: np.ndarray, actions: slice
) -> tuple[np.ndarray, np.ndarray]:
    """For each state, the places of outcomes and how often each is taken. The first action wins a tie."""
    states, size = totals.shape
    if group.pattern is None:
        leftmost = np.arange(size).reshape(len(weights), -1)[:, actions][:, 0]
        picks = leftmost + totals.reshape(states, len(weights), -1)[..., actions].argmax(axis=2)
        return picks, np.broadcast_to(weights, picks.shape)
    # Points far outnumber the outcomes. So each point compares their ranks, which take a byte.
    order, shares = np.argsort(-totals, axis=1, kind="stable"), np.empty(totals.shape)
    ranks = np.argsort(order, axis=1).T.astype(np.min_scalar_type(size), order="C")
    step = max(_CACHED_BYTES // len(weights), 1)
    for first in range(0, states, step):
        checkpoint()
        lowest = ranks[:, first : first + step][group.pattern[:, actions].T].min(axis=0)
        count = lowest.shape[1]
        places = (lowest + size * np.arange(count)).ravel()
        shares[first : first + step] = np.bincount(places, weights.repeat(count), count * size).reshape(
            count, size
        )
    return order, shares
