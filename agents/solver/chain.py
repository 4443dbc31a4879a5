"""One Gauss-Markov Rayleigh link as a Markov chain over cells of capacity."""

from typing import NamedTuple

import numpy as np
from scipy.special import eval_laguerre

from twr_gym.channels.fading_distribution import next_gain_cdf, quadrature

_HIGHEST_CORRELATION = 0.99999
_ORDERS = np.arange(1, 40)
# Shares of the slots, close together in both tails.
EDGES = np.r_[0, 1 / (1 + np.exp(-np.linspace(-14, 14, 100))), 1]


class Chain(NamedTuple):
    """Each cell's mean capacity and steady-state probability, the step from cell to cell, and the cuts."""

    nodes: np.ndarray
    probability: np.ndarray
    step: np.ndarray
    cuts: np.ndarray


def chain(mean_snr: float, correlation: float, cuts: np.ndarray) -> Chain:
    """The chain with the true probabilities of one step."""
    gains = (2**cuts - 1) / mean_snr
    edges = np.r_[0, -np.expm1(-gains), 1]
    probability = np.diff(edges)
    shares, parts = quadrature(edges[:-1], edges[1:])
    power = -np.log1p(-shares)
    below = next_gain_cdf(gains, power[..., None], correlation)
    joint = probability[:, None] * np.diff(parts @ below, prepend=0, append=1)
    # The true chain is reversible; making ours so keeps the steady state exact.
    joint = np.maximum(joint + joint.T, 0) / 2
    joint += np.diag(probability - joint.sum(axis=1))
    return Chain(np.log2(1 + mean_snr * power) @ parts, probability, joint / probability[:, None], cuts)


def matched_chain(mean_snr: float, correlation: float, cuts: np.ndarray) -> Chain:
    """A chain that forgets as slowly as the link does.

    Forgetting its place within a cell makes a chain mix too fast, which would flatter the optimum. So this
    one takes the ρ at which its power keeps the true correlation ρ² from slot to slot. Where no ρ is
    slow enough, it stays in its cell for a share of the slots.
    """

    from scipy.optimize import brentq  # its import takes longer than a small solve

    def surplus(log_gap: float) -> float:
        nodes, probability, step, _ = chain(mean_snr, 1 - np.exp(log_gap), cuts)
        power = 2**nodes - probability @ 2**nodes
        return (probability * power) @ step @ power / (probability @ power**2) - correlation**2

    least_gap = np.log(1 - _HIGHEST_CORRELATION)
    if correlation < 0.01:
        return chain(mean_snr, correlation, cuts)
    if (lacking := -surplus(least_gap)) < 0:
        return chain(mean_snr, 1 - np.exp(brentq(surplus, least_gap, 0.0, xtol=1e-3)), cuts)
    slowest = chain(mean_snr, _HIGHEST_CORRELATION, cuts)
    moving = (1 - correlation**2) / (1 - correlation**2 + lacking)
    return slowest._replace(step=moving * slowest.step + (1 - moving) * np.eye(len(slowest.step)))


def variance_kept(link: Chain, mean_snr: float, correlation: float) -> float:
    """The share of the capacity's long-run variance that a chain keeps. Queues grow with that variance.

    A part of the capacity along the nth Laguerre polynomial of the power has the correlation ρ²ⁿ from slot
    to slot. With a `correlation` of 0, only the variance of one slot counts.
    """
    shares, parts = quadrature(EDGES[:-1], EDGES[1:])
    power, weights = -np.log1p(-shares.ravel()), np.outer(np.diff(EDGES), parts).ravel()
    capacity, kept = np.log2(1 + mean_snr * power), correlation ** (2 * _ORDERS)
    along = (eval_laguerre(_ORDERS[:, None], power) * capacity) @ weights
    true = weights @ capacity**2 - (weights @ capacity) ** 2 + 2 * along**2 @ (kept / (1 - kept))
    off = summed = link.nodes - link.probability @ link.nodes
    if correlation:
        summed = 2 * np.linalg.solve(np.eye(len(off)) - link.step + link.probability, off) - off
    return float(link.probability @ (off * summed) / true)
