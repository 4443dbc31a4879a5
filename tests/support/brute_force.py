"""The model again, written apart from the package and without regard for speed."""

from itertools import product

import numpy as np
from scipy import sparse
from scipy.optimize import linprog


def papers_linear_program(c0, c2):
    """Problem (8) with the indicators relaxed to [0, 1]."""
    n, zero = len(c0), np.zeros(len(c0))
    balance = sparse.csr_array([np.r_[c0, -c2, zero], np.r_[zero, -c0, c2]])
    rows = sparse.vstack([balance, sparse.hstack([sparse.eye_array(n)] * 3)])
    return -linprog(-np.r_[zero, c0 + c2, zero], A_eq=rows, b_eq=np.r_[0, 0, np.ones(n)]).fun / n


def whole_slot(q, c, action, size, clip, shared=False):
    """The rules again, with branches: the levels after the slot and the bits delivered."""
    q = list(q)
    if action == 1:
        out = min(q[0], c[1]), min(q[1], c[0])
        return (q[0] - out[0], q[1] - out[1]), sum(out)
    user = action // 2
    room = size - (sum(q) if shared else q[user])
    if c[user] <= room or clip:
        q[user] += min(c[user], room)
    return tuple(q), 0


def best_with_packets(size, works):
    """The most packets per slot, by value iteration, if each link carries one with that probability."""
    values = dict.fromkeys(product(range(size + 1), repeat=2), 0.0)
    for _ in range(400):
        last, values = values, dict.fromkeys(values, 0.0)
        for q, c in product(values, product((0, 1), repeat=2)):
            moves = (whole_slot(q, c, action, size, False) for action in range(3))
            chance = works ** sum(c) * (1 - works) ** (2 - sum(c))
            values[q] += chance * max(earned + last[after] for after, earned in moves)
    return values[0, 0] - last[0, 0]
