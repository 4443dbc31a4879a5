"""An upper bound from knowing every fade in advance."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from twr_gym import _checks
from twr_gym._dynamics import Dynamics
from twr_gym._spaces import split_links

from .._scenarios import as_scenario

MAX_SLOTS = 20_000


def clairvoyant_bound(scenario: Any, capacities: np.ndarray, *, start_empty: bool = True) -> float:
    """The most reward per slot that any schedule gets on `capacities`, of shape (slots, links).

    This is a linear-programming relaxation: it knows the future, may share a slot between nodes and
    may send less than the capacity. No causal policy need reach it. With `start_empty=False` it also
    picks the first levels of finite buffers, so that it bounds any stretch of a longer run.
    """
    scenario = as_scenario(scenario)
    capacities = np.asarray(capacities, dtype=np.float64)
    if capacities.ndim != 2 or capacities.shape[1] != scenario.links:
        raise ValueError(f"capacities must have shape (slots, {scenario.links}), got {capacities.shape}")
    slots = _checks.integer("the number of slots", len(capacities), 1, MAX_SLOTS)
    for extreme in (capacities.min(), capacities.max()):
        _checks.number("a capacity", float(extreme), 0, 1e3)
    dynamics = Dynamics(scenario)
    if not (start_empty or dynamics.finite):
        raise ValueError("start_empty=False needs finite buffers, got unlimited ones")
    c0, c2, cd = split_links(capacities.T)
    # What does not fit into an empty buffer never fits.
    in0, in2 = dynamics.stored(*dynamics.offered(c0, c2, cd), 0.0, 0.0)

    # Variables: p0, p1, p2 and the forwarded bits d0, d2 per slot; Q0, Q2 at the slots + 1 boundaries.
    one, diagonal = sparse.eye_array(slots), sparse.diags_array
    before, after = sparse.eye_array(slots, slots + 1), sparse.eye_array(slots, slots + 1, k=1)
    rows = [
        [one, one, one, None, None, None, None],  # one node at a time
        [None, -diagonal(c2), None, one, None, None, None],  # d0 ≤ p1·C2
        [None, -diagonal(c0), None, None, one, None, None],
        [None, None, None, one, None, -before, None],  # d0 ≤ Q0 before the slot
        [None, None, None, None, one, None, -before],
        [-diagonal(in0), None, None, one, None, after - before, None],  # Q0 gains at most p0·C0 − d0
        [None, None, -diagonal(in2), None, one, None, after - before],
    ]
    limits = [np.ones(slots), np.zeros(6 * slots)]
    if dynamics.finite and dynamics.shared:
        boundaries = sparse.eye_array(slots + 1)
        rows.append([None] * 5 + [boundaries, boundaries])
        limits.append(np.full(slots + 1, dynamics.size))
    direct, levels = np.broadcast_to(cd, slots), np.full(slots + 1, dynamics.size)
    levels[0] = 0 if start_empty else dynamics.size
    price = np.r_[0, np.full(slots, -dynamics.price)]
    reward = np.concatenate([direct, np.zeros(slots), direct, np.ones(2 * slots), price, price])
    highest = np.concatenate([np.full(5 * slots, np.inf), levels, levels])
    result = linprog(
        -reward,
        sparse.block_array(rows, format="csr"),
        np.concatenate(limits),
        bounds=np.column_stack([np.zeros_like(highest), highest]),
    )
    if not result.success:
        raise RuntimeError(f"the clairvoyant linear program failed: {result.message}")
    return float(-result.fun / slots)
