"""Howard's policy iteration, by sparse LU, where a policy may have several closed classes of states.

It serves where `iterate` stalls: at a trap, a fork of luck, a long cycle, or rewards of very different sizes.
The gain g is then a vector, and with the bias h an optimal policy has (Puterman, 1994, chapter 9)

    g = max P g,    and    g + h = max [r + P h] over the actions that keep g.

A policy that is greedy on h + N·g meets both once the horizon N is long enough.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import splu

from .._cancel import checkpoint
from .bellman import Greedy

_FIRST_HORIZON, _GROWTH, _LONGEST_HORIZON = 1e6, 1e3, 1e15
_ENDLESS = 1e30  # a horizon beside which no reward counts
_ROUNDING = 1e-14


class Evaluated(NamedTuple):
    """The best gain from the start lies within `span` of `gain`. The policy is greedy on the `values`."""

    gain: float
    span: float
    values: np.ndarray
    bias: np.ndarray


def iterate_by_classes(
    greedy: Callable[[np.ndarray], Greedy],
    values: np.ndarray,
    probability: np.ndarray,
    tolerance: Callable[[float], float],
    rounds: int,
) -> Evaluated:
    """As `iterate`. The start is the first row of the `values`."""
    policy, horizon, best = greedy(values), _FIRST_HORIZON, Evaluated(0.0, np.inf, values, values)
    for _ in range(rounds):
        checkpoint()
        try:
            gains, bias = (each.reshape(values.shape) for each in _gains_and_bias(*policy.chain()))
        except RuntimeError:  # singular, as a class is left only by a rounding error
            break
        gain = float(probability @ gains[0])
        lead = gains - gain
        lead[np.abs(lead) <= 100 * _ROUNDING * np.abs(gains).max()] = 0
        largest, last = np.abs(lead).max(), values
        ahead = greedy(_ENDLESS * lead).follow(lead) if largest else lead
        while True:
            policy = greedy(values := bias + horizon * lead)
            keeps_gain = (ahead - policy.follow(lead)).max() <= 100 * _ROUNDING * largest
            if keeps_gain or horizon >= _LONGEST_HORIZON:
                break
            horizon *= _GROWTH
        rounding = _ROUNDING * (np.abs(values) + np.abs(policy.updated))
        excess = np.maximum(np.abs(policy.updated - values - gains) - rounding, 0).max()
        span = float(excess + _ROUNDING * (abs(gain) + horizon * largest / 100))
        if keeps_gain and span < best.span:
            best = Evaluated(gain, span, values, bias)
        if best.span <= tolerance(gain) or np.array_equal(values, last):
            break
    return best


def _classes(moves: sparse.csr_array) -> tuple[sparse.csr_array, np.ndarray, np.ndarray, np.ndarray]:
    """Of a Markov chain: I − P with no cancellation, each state's class, the closed states and the others."""
    moves = sparse.csr_array(moves - sparse.diags_array(moves.diagonal()))
    moves.eliminate_zeros()
    _, labels = connected_components(moves, connection="strong")
    sources, targets = moves.nonzero()
    is_passing = np.isin(labels, labels[sources[labels[sources] != labels[targets]]])
    leaving = sparse.csr_array(sparse.diags_array(moves.sum(axis=1)) - moves)
    return leaving, labels, np.flatnonzero(~is_passing), np.flatnonzero(is_passing)


def long_run_shares(moves: sparse.csr_array) -> np.ndarray:
    """Of the slots in each state, from the first. A tiny one is as exact as a large one.

    A closed class gets its chance of being entered. Within it, one state's share is fixed, and elimination
    then only adds. The first solve shows which state is best for that: the likeliest.
    """
    leaving, labels, closed, passing = _classes(moves)
    entered, shares = np.eye(1, len(labels))[0], np.zeros(len(labels))
    if passing.size:
        entered -= _eliminated(leaving[passing][:, passing], entered[passing]) @ leaving[passing]
    for _ in range(2):
        ranked = closed[np.argsort(-np.abs(shares[closed]), kind="stable")]
        fixed = ranked[np.unique(labels[ranked], return_index=True)[1]]
        others = np.setdiff1d(closed, fixed)
        shares[fixed] = 1
        shares[others] = _eliminated(leaving[others][:, others], -leaving[fixed][:, others].sum(axis=0))
    totals = (np.bincount(labels[closed], each[closed])[labels[closed]] for each in (entered, shares))
    shares[closed] *= np.divide(*totals)
    return shares


def _eliminated(leaving: sparse.csr_array, inflow: np.ndarray) -> np.ndarray:
    """The x with x·leaving = inflow. The diagonal dominates, and so needs no pivoting."""
    return splu(sparse.csc_array(leaving.T), "MMD_AT_PLUS_A", 0).solve(inflow) if inflow.size else inflow


def _gains_and_bias(rewards: np.ndarray, moves: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Of a Markov chain. The bias has a mean of 0 in each closed class."""
    leaving, labels, closed, passing = _classes(moves)
    gains, bias = np.empty(len(rewards)), np.empty(len(rewards))
    gains[closed], bias[closed] = _of_closed(leaving[closed][:, closed], labels[closed], rewards[closed])
    if passing.size:
        solve, exits = splu(leaving[passing][:, passing].tocsc()).solve, moves[passing][:, closed]
        lowest = gains[closed].min()  # so that one gain for all comes out exactly
        gains[passing] = lowest + solve(exits @ (gains[closed] - lowest))
        bias[passing] = solve(rewards[passing] - gains[passing] + exits @ bias[closed])
    return gains, bias


def _of_closed(
    leaving: sparse.csr_array, labels: np.ndarray, rewards: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first state of each class has a bias of 0 at first, and its column holds the class's gain."""
    _, firsts, classes = np.unique(labels, return_index=True, return_inverse=True)
    states = np.arange(len(labels))
    is_first = np.isin(states, firsts).astype(float)
    members = sparse.csr_array((np.ones(len(states)), (states, firsts[classes])), leaving.shape)
    factors = splu(sparse.csc_array(leaving @ sparse.diags_array(1 - is_first) + members))
    solved, shares = factors.solve(rewards), factors.solve(is_first, "T")
    bias = solved * (1 - is_first)
    return solved[firsts[classes]], bias - np.bincount(classes, shares * bias)[classes]
