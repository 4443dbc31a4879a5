"""An upper bound from knowing every fade in advance."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from twr_gym import checks
from twr_gym.checks import InputError
from twr_gym.model import slot
from twr_gym.model.slot import U0, U2, Rules, rules_of

from .._cancel import checkpoint
from ..scenarios.lookup import as_scenario
from .unlimited.dual import flows

MAX_SLOTS = 20_000
_SHORT = 500


def clairvoyant_bound(scenario: object, capacities: np.ndarray, *, start_empty: bool = True) -> float:
    """The most that any schedule earns on given fades.

    This is a linear-programming relaxation: it knows the future, may share a slot between nodes and may send
    less than the capacity. No causal policy need reach it. Traffic is taken as endless data.

    Args:
        scenario: A named id, a `Scenario` or an environment.
        capacities: In bit/s/Hz, of shape (slots, links), with up to 20,000 slots. With a rate table, give the
            rates that get through.
        start_empty: If False, the schedule also picks the first levels of finite buffers, so that it bounds
            any stretch of a longer run.

    Returns:
        The mean reward per slot.

    Raises:
        ValueError: For a wrong shape or value, or `start_empty=False` with unlimited buffers.
    """
    scenario = as_scenario(scenario)
    capacities = np.asarray(capacities, dtype=np.float64)
    if capacities.ndim != 2 or capacities.shape[1] != scenario.links:
        raise InputError(f"capacities must have shape (slots, {scenario.links}), got {capacities.shape}")
    checks.integer("the number of slots", len(capacities), 1, MAX_SLOTS)
    for extreme in (capacities.min(), capacities.max()):
        checks.number("a capacity", float(extreme), 0, 1e3)
    if not start_empty and scenario.buffer_size is None:
        raise InputError("start_empty=False needs finite buffers, got unlimited ones")
    return float(best_schedule(rules_of(scenario), capacities, start_empty, np.zeros(2)).mean())


def admissions(rules: Rules, capacities: np.ndarray) -> np.ndarray:
    """The bits (2, slots) that an empty Q0 and an empty Q2 would take of `capacities` (slots, links)."""
    slots = (capacities if rules.has_direct_link else np.pad(capacities, ((0, 0), (0, 1)))).tolist()
    empty = 0.0, 0.0
    return np.array(
        [(slot.play(rules, links, empty, U0).q0, slot.play(rules, links, empty, U2).q2) for links in slots]
    ).T


def best_schedule(
    rules: Rules, capacities: np.ndarray, start_empty: bool, bit_values: np.ndarray
) -> np.ndarray:
    """Each slot's part of the linear program's value.

    A bit in Q0 and in Q2 costs `bit_values` at the start, and earns it at the end. Over consecutive stretches
    those terms cancel, so the mean over stretches bounds the long run.
    """
    slots = len(capacities)
    checkpoint()
    _, _, c2, c0, direct, _ = flows(capacities.T)
    # What does not fit into an empty buffer never fits.
    # With traffic a user that has little left sends less, and so anything may fit.
    in0, in2 = admissions(rules._replace(clip=rules.clip or rules.has_traffic), capacities)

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
    if rules.shared and np.isfinite(rules.size):
        boundaries = sparse.eye_array(slots + 1)
        rows.append([None] * 5 + [boundaries, boundaries])
        limits.append(np.full(slots + 1, rules.size))
    levels = np.full(slots + 1, rules.size)
    levels[0] = 0 if start_empty else rules.size
    price = np.r_[0, np.full(slots, -rules.price)]
    w0, w2 = rules.weight0, rules.weight2
    ends = np.r_[-1, np.zeros(slots - 1), 1]
    held = [price + bit_values[0] * ends, price + bit_values[1] * ends]
    reward = np.concatenate([w0 * direct, np.zeros(slots), w2 * direct, np.repeat([w0, w2], slots), *held])
    highest = np.concatenate([np.full(5 * slots, np.inf), levels, levels])
    problem = -reward, sparse.block_array(rows, format="csr"), np.concatenate(limits)
    bounds = np.column_stack([np.zeros_like(highest), highest])
    # Simplex is faster on a short window, but on nearly steady links it can stall or fail.
    for method in ("highs-ds", "highs-ipm") if slots <= _SHORT else ("highs-ipm", "highs-ds"):
        result = linprog(*problem, bounds=bounds, method=method)
        if result.success:
            earned = (reward * result.x)[: 5 * slots].reshape(5, slots).sum(axis=0)
            queues = result.x[5 * slots :].reshape(2, slots + 1)
            return earned - rules.price * queues[:, 1:].sum(axis=0) + bit_values @ np.diff(queues)
    raise RuntimeError(f"the clairvoyant linear program failed: {result.message}")
