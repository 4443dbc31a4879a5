"""The compiled part of `traffic`: where each action leads, and the mean of the best one's value."""

from typing import NamedTuple

import numpy as np

from twr_gym.compiler import Kernel, compilable
from twr_gym.model import slot
from twr_gym.model.fades import DIRECT, LINK0, LINK2
from twr_gym.model.slot import RELAY, U0, U2, Links, Queues, Rules, Sources, State

from ..grid.interpolation import link_cases
from ..grid.stencils import STENCIL, stencil, store
from .traffic_links import LinkModel

# Where a move ends for one direction: its reward, and the stencils of its buffer and of its user's queue.
_MOVE = np.dtype([("reward", "f8"), ("buffer", STENCIL), ("source", STENCIL)])


class Axes(NamedTuple):
    """Rising levels, from zero, for Q0, Q2, S0 and S2. Each queue is taken to end at its last level."""

    q0: np.ndarray
    q2: np.ndarray
    s0: np.ndarray
    s2: np.ndarray


class TrafficGrid(NamedTuple):
    """Up to the level `linear_below`, values may jump, and so no cubic is laid through them."""

    axes: Axes
    linear_below: float


class _Moves(NamedTuple):
    """One direction's tables, as (own Q, other Q, own S, case). A half of a broadcast has one S."""

    send: np.ndarray
    drain: np.ndarray


class _Scratch(NamedTuple):
    """Values with (S0, S2) flat. For one (Q0, Q2): of each user's cases, and of one broadcast.

    `drained` holds W after Q0's half of a broadcast, for one Q0, as (C2, Q2).
    """

    user0: np.ndarray
    user2: np.ndarray
    relay: np.ndarray
    drained: np.ndarray
    row: np.ndarray


class Sweep:
    def __init__(self, rules: Rules, grid: TrafficGrid, links: LinkModel) -> None:
        (nodes0, nodes2, *direct), axes = links.cells.nodes, grid.axes
        # For each state of a link: its user's sends, and the drain of the other user's buffer.
        self._moves = [
            [_moves(rules, grid, user, nodes[cells], direct) for cells in states]
            for user, nodes, states in zip((U0, U2), (nodes0, nodes2), links.members, strict=True)
        ]
        joint = links.cells.probability.reshape(len(nodes0), len(nodes2), -1)
        self._probability = [
            [joint[cells0, cells2] / joint[cells0, cells2].sum() for cells2 in links.members[1]]
            for cells0 in links.members[0]
        ]
        sources, directs = len(axes.s0) * len(axes.s2), joint.shape[2]
        rows = (len(nodes0) * directs,), (len(nodes2) * directs,), (), (len(nodes2), len(axes.q2)), ()
        self._scratch = _Scratch(*(np.empty((*shape, sources)) for shape in rows))

    def __call__(self, state: tuple[int, ...], ahead: np.ndarray, updated: np.ndarray) -> None:
        """Add E max [r + W] to `updated`, for the W `ahead` of one state of the links."""
        z0, z2 = state
        flat, swapped = (*ahead.shape[:2], -1), ahead.transpose(1, 0, 3, 2).copy()
        views = ahead, swapped, ahead.reshape(flat)
        moves = self._moves[0][z0], self._moves[1][z2]
        _sweep.run(*moves, self._probability[z0][z2], *views, self._scratch, updated.reshape(flat))


def _moves(rules: Rules, grid: TrafficGrid, user: int, nodes: np.ndarray, direct: list[np.ndarray]) -> _Moves:
    """Over one link's capacities `nodes`."""
    axes, side = grid.axes, int(user == U2)
    own, other, held = (axes.q2, axes.q0, axes.s2) if side else (axes.q0, axes.q2, axes.s0)
    sends, drains = link_cases([nodes, nodes, *direct])[side], link_cases([nodes, nodes])[side]
    moves = _Moves(
        np.empty((len(own), len(other), len(held), len(sends)), _MOVE),
        np.empty((len(other), len(own), 1, len(drains)), _MOVE),
    )
    _play(rules, own, other, held, grid.linear_below, sends, user, user, moves.send)
    _play(rules, other, own, held, grid.linear_below, drains, U0 + U2 - user, RELAY, moves.drain)
    if side:  # each half has paid the price on both queues
        idle = np.empty_like(moves.drain[..., :1])
        _play(rules, other, own, held, grid.linear_below, np.zeros((1, 3)), U0, RELAY, idle)
        moves.drain["reward"] -= idle["reward"]
    return moves


@Kernel
@compilable
def _play(
    rules: Rules,
    own: np.ndarray,
    other: np.ndarray,
    held: np.ndarray,
    linear_below: float,
    cases: np.ndarray,
    user: int,
    action: int,
    table: np.ndarray,
) -> None:
    """Fill a table for the direction of `user`, whose buffer has the levels `own`."""
    for i, j, k, case in np.ndindex(table.shape):
        mine, theirs, source = float(own[i]), float(other[j]), float(held[k])
        links = Links(cases[case, LINK0], cases[case, LINK2], cases[case, DIRECT])
        queues = Queues(mine, theirs) if user == U0 else Queues(theirs, mine)
        sources = Sources(source, source)
        move = slot.transmit(rules, State(links, queues, sources), action)
        s0, s2 = slot.left_over(rules, sources, move)
        entry = table[i, j, k, case]
        entry["reward"] = slot.reward(rules, move, 0.0)
        store(stencil(own, move.q0 if user == U0 else move.q2, linear_below), entry["buffer"])
        store(stencil(held, s0 if user == U0 else s2, linear_below), entry["source"])


@Kernel
@compilable
def _sweep(
    link0: _Moves,
    link2: _Moves,
    probability: np.ndarray,
    ahead: np.ndarray,
    swapped: np.ndarray,
    flat: np.ndarray,
    scratch: _Scratch,
    updated: np.ndarray,
) -> None:
    """W comes as each action reads it in order: for U2 with the users swapped, and for the relay with
    (S0, S2) flat. A broadcast leaves S alone, so the inner loops take all (S0, S2) at once.
    """
    cells0, cells2, directs = probability.shape
    levels0, levels2, _, sources2 = ahead.shape
    relay = scratch.relay
    for i in range(levels0):
        for c2 in range(cells2):
            for j in range(levels2):
                _read(flat[:, j], link2.drain[i, j, 0, c2]["buffer"], 0.0, scratch.drained[c2, j])
        for j in range(levels2):
            _value_sends(link0.send[i, j], ahead, j, (sources2, 1), scratch.row, scratch.user0)
            _value_sends(link2.send[j, i], swapped, i, (1, sources2), scratch.row, scratch.user2)
            total = updated[i, j]
            for c0 in range(cells0):
                half2 = link0.drain[j, i, 0, c0]
                for c2 in range(cells2):
                    reward = link2.drain[i, j, 0, c2]["reward"] + half2["reward"]
                    _read(scratch.drained[c2], half2["buffer"], reward, relay)
                    for cd in range(directs):
                        weight = probability[c0, c2, cd]
                        user0, user2 = scratch.user0[c0 * directs + cd], scratch.user2[c2 * directs + cd]
                        for s in range(len(relay) if weight else 0):
                            best = user0[s] if user0[s] > user2[s] else user2[s]
                            total[s] += weight * (relay[s] if relay[s] > best else best)


@compilable
def _read(rows: np.ndarray, at: np.void, reward: float, values: np.ndarray) -> None:
    """`reward` plus the rows by a stencil."""
    first, last, weights = at["first"], at["first"] + at["size"] - 1, at["weights"]
    a, b, c, d = rows[first], rows[min(first + 1, last)], rows[min(first + 2, last)], rows[last]
    w, x, y, z = weights[0], weights[1], weights[2], weights[3]
    for s in range(len(values)):
        values[s] = reward + (w * a[s] + x * b[s]) + (y * c[s] + z * d[s])


@compilable
def _value_sends(
    sends: np.ndarray,
    ahead: np.ndarray,
    other: int,
    strides: tuple[int, int],
    row: np.ndarray,
    values: np.ndarray,
) -> None:
    """Fill `values` from `sends` (own S, case). `strides` place the user's own S and the other's in a row."""
    others = ahead.shape[3]
    for case in range(sends.shape[1]):
        for k in range(sends.shape[0]):
            send = sends[k, case]
            buffer, source = send["buffer"], send["source"]
            for m in range(others):
                row[m] = send["reward"]
            first, last = source["first"], source["first"] + source["size"] - 1
            for step in range(buffer["size"]):
                rows, weight = ahead[buffer["first"] + step, other], buffer["weights"][step]
                a, b, c, d = rows[first], rows[min(first + 1, last)], rows[min(first + 2, last)], rows[last]
                w, x, y, z = (
                    source["weights"][0],
                    source["weights"][1],
                    source["weights"][2],
                    source["weights"][3],
                )
                for m in range(others):
                    row[m] += weight * ((w * a[m] + x * b[m]) + (y * c[m] + z * d[m]))
            for m in range(others):
                values[case, np.uint32(k * strides[0] + m * strides[1])] = row[m]
