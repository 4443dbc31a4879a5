"""Score one agent on the test fades."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from twr_gym import Scenario
from twr_gym.interface import Model
from twr_gym.model import batch
from twr_gym.model.batch import ADMITTED0, ADMITTED2, DELIVERED0, DELIVERED2, REWARD

from .delay import DelayHistogram
from .protocol import MAX_SLOTS, Protocol
from .rollout import Chunk, rollout, scored_scenario

_ADMITTED, _DELIVERED = [ADMITTED0, ADMITTED2], [DELIVERED0, DELIVERED2]
_ARRIVED, _DROPPED = [batch.ARRIVED0, batch.ARRIVED2], [batch.DROPPED0, batch.DROPPED2]
_GOLDEN = 0.6180339887498949  # its multiples are evenly spread
_GROUPS = 16  # enough for an interval. A histogram for each replica would make the files large


@dataclass(frozen=True)
class Measurement:
    """Means per slot. The lists have one entry per independent unit: a replica, or a block of a trace.

    Delays are in slots, and None if no bit was delivered or the slot loses bits. `uncounted` is the bits per
    slot that were delivered, but left out of the rates and the reward because the warm-up had stored them.

    `counts` has sums over groups of the units. They are the `slots`, those with an `outage` and with a
    `system_outage`, the bits that `arrived` and were `dropped`, and the slots that delivered bits `waited`.
    `histograms` has each group's bits that were `delivered` and `left_behind`, by their delay.
    `ranges` has the least and the most that a system's reward and then each figure was in one slot.
    """

    reward: list[float]
    rate_0_to_2: list[float]
    rate_2_to_0: list[float]
    mean_delay: float | None
    p95_delay: float | None
    little_delay: float | None
    uncounted: float = 0.0
    figures: dict[str, list[float]] | None = None  # of a system model, which has no rates or delays
    counts: dict[str, list[float]] = field(default_factory=dict)
    histograms: dict[str, list[list[float]]] = field(default_factory=dict)
    ranges: list[list[float]] = field(default_factory=list)


def measure(
    agent: object,
    scenario: Model,
    protocol: Protocol,
    progress: Callable[[float], object] | None = None,
    stepped: Callable[[Protocol], Iterable[Chunk]] | None = None,
) -> Measurement:
    """`progress` is called with the finished share of the run.

    `stepped` plays a run in a user's own environment. Its reward may be anything, and so stays as it is.
    """
    play = stepped or (lambda run: rollout(agent, scored_scenario(scenario, run), run))
    if isinstance(scenario, Scenario):
        return _of_relay(scenario, protocol, play(protocol), progress, is_stepped=bool(stepped))
    # All replicas start in one phase of any clock, so each warms up for another time: up to twice as long.
    longest = 0 if protocol.is_one_pass else min(protocol.warmup, MAX_SLOTS - protocol.slots)
    firsts = (np.arange(protocol.replicas) * _GOLDEN % 1 * longest).astype(int)
    run, ends = replace(protocol, slots=protocol.slots + longest), list[np.ndarray]()

    def scored(chunk: Chunk) -> Chunk:
        slots = np.arange(chunk.first, chunk.first + len(chunk.ledger))[:, None, None] - firsts
        if chunk.first >= 0:
            ends.extend([chunk.ledger.min(axis=(0, 2)), chunk.ledger.max(axis=(0, 2))])
        return chunk._replace(ledger=chunk.ledger * ((slots >= 0) & (slots < protocol.slots)))

    totals = _totals(map(scored, play(run)), run, progress)
    reward, *means = (totals / (protocol.slots // protocol.blocks)).tolist()
    figures = dict(zip([*scenario.figures, *scenario.levels], means, strict=True))
    ranges = np.column_stack([np.min(ends, axis=0), np.max(ends, axis=0)]).tolist()
    return Measurement(reward, [], [], None, None, None, figures=figures, ranges=ranges)


def _by_block(chunk: Chunk, protocol: Protocol) -> Iterator[tuple[int, int, np.ndarray]]:
    """The parts of a chunk's ledger, each with its block and its first slot. The warm-up is in block 0."""
    size, first, end = protocol.slots // protocol.blocks, chunk.first, chunk.first + len(chunk.ledger)
    for begin, stop in pairwise([first, *range((max(first, 0) // size + 1) * size, end, size), end]):
        yield max(begin, 0) // size, begin, chunk.ledger[begin - first : stop - first]


def _totals(
    chunks: Iterable[Chunk], protocol: Protocol, progress: Callable[[float], object] | None
) -> np.ndarray:
    """The sum of each entry of the ledger, in each independent unit."""
    totals = [np.zeros(())] * protocol.blocks
    for chunk in chunks:
        for block, _, ledger in _by_block(chunk, protocol) if chunk.first >= 0 else ():
            totals[block] = totals[block] + np.einsum("ser->er", ledger)
        if progress:
            progress((protocol.warmup + chunk.first + len(chunk.ledger)) / (protocol.warmup + protocol.slots))
    return np.hstack(totals)


class _Follower:
    """Follows the bits through a run's chunks: their delays, and the slots in which none moves."""

    def __init__(self, scenario: Scenario, protocol: Protocol) -> None:
        self._scenario, self._protocol = scenario, protocol
        self.groups = np.arange(protocol.replicas * protocol.blocks) % _GROUPS
        self.delays = DelayHistogram(protocol.replicas, min(len(self.groups), _GROUPS))
        self.stalled = np.zeros((protocol.blocks, protocol.replicas))
        self.lost = 0.0  # the most bits that the ledgers had waiting and the queues did not, or the reverse

    def __call__(self, chunk: Chunk) -> Chunk:
        has_traffic, protocol = bool(self._scenario.traffic), self._protocol
        for block, first, ledger in _by_block(chunk, protocol):
            entering, leaving = ledger.take(_ADMITTED, axis=1), ledger.take(_DELIVERED, axis=1)
            if has_traffic:  # a bit's delay counts from its arrival
                entering = ledger.take(_ARRIVED, axis=1) - ledger.take(_DROPPED, axis=1)
            if self._scenario.rates and first >= 0:
                self.stalled[block] += self._stalls(ledger, entering - leaving).sum(axis=0)
            groups = self.groups.reshape(protocol.blocks, -1)[block]
            self.delays.add(first, entering, leaving, groups)
        end = chunk.first + len(chunk.ledger)
        ending = np.ones(protocol.replicas, bool) if end == protocol.slots else chunk.ending
        if ending is not None:
            held = sum(chunk.levels[name].sum() for name in ("q0", "q2", "s0", "s2")[: 2 + 2 * has_traffic])
            self.lost = max(self.lost, abs(self.delays.waiting.sum() - held) - 1e-6 * held)
            self.delays.end(ending, end, groups)
        return chunk

    def _stalls(self, ledger: np.ndarray, growth: np.ndarray) -> np.ndarray:
        """Flags (slots, replicas): no bit with a weight moves, although one waits."""
        counts = np.flatnonzero(self._scenario.weights)
        stalls = ledger[:, np.take([_ADMITTED, _DELIVERED], counts, axis=1).ravel()].sum(axis=1) == 0
        if traffic := self._scenario.traffic:
            before = self.delays.waiting + np.cumsum(growth, axis=0) - growth
            stalls &= (before[:, counts] > 1e-6 * traffic.packet).any(axis=1)
        return stalls


def _of_relay(
    scenario: Scenario,
    protocol: Protocol,
    chunks: Iterable[Chunk],
    progress: Callable[[float], object] | None,
    is_stepped: bool,
) -> Measurement:
    follower = _Follower(scenario, protocol)
    totals, delays = _totals(map(follower, chunks), protocol, progress), follower.delays
    block_slots, slots = protocol.slots // protocol.blocks, protocol.replicas * protocol.slots
    delivered = totals[_DELIVERED].sum()
    is_whole = follower.lost <= 1e-6 * (delivered + 1)  # lost bits would seem to wait for ever
    by_unit = {"slots": np.full(totals.shape[1], block_slots)}
    if scenario.rates:
        by_unit["outage"] = totals[batch.OUTAGE]
        if is_whole or not scenario.traffic:
            by_unit["system_outage"] = follower.stalled.ravel()
    if scenario.traffic:
        by_unit |= {"arrived": totals[_ARRIVED].sum(axis=0), "dropped": totals[_DROPPED].sum(axis=0)}
    counts = {name: np.bincount(follower.groups, values).tolist() for name, values in by_unit.items()}
    histograms, mean, p95, little = {}, None, None, None
    if is_whole:
        histograms = dict(
            zip(("delivered", "left_behind"), map(np.ndarray.tolist, delays.binned()), strict=True)
        )
        counts["waited"] = (delays.delivered @ np.arange(delays.delivered.shape[1])).tolist()
    if is_whole and delays.delivered.any():
        mean, p95 = float(sum(counts["waited"]) / delays.delivered.sum()), delays.percentile(95)
        little = float(max(delays.bit_slots, 0) / delivered)
    uncounted = (
        0.0 if is_stepped else _leave_out_warm_up_bits(totals, scenario, protocol.warm_up_allowance) / slots
    )
    reward, rate_0_to_2, rate_2_to_0 = (totals[[REWARD, *_DELIVERED]] / block_slots).tolist()
    return Measurement(
        reward, rate_0_to_2, rate_2_to_0, mean, p95, little, uncounted, None, counts, histograms
    )


def _leave_out_warm_up_bits(totals: np.ndarray, scenario: Scenario, allowance: float) -> float:
    """Take from `totals` what running the buffers down added beyond the allowance, and return those bits.

    Buffers in their steady state end about as full as they began, so this leaves their scores alone.
    """
    weights, delivered = np.array(scenario.weights), totals[_DELIVERED]
    entered = totals[_ADMITTED].sum(axis=1)
    if scenario.traffic:  # the users' queues hold bits too
        entered = np.minimum(entered, (totals[_ARRIVED] - totals[_DROPPED]).sum(axis=1))
    run_down = np.maximum(delivered.sum(axis=1) - entered, 0)
    added = weights @ run_down
    excess = added - allowance * abs(totals[REWARD].sum() - added)
    if excess <= 0:
        return 0.0
    shares = excess * run_down / added / np.maximum(delivered.sum(axis=1), 1e-300)
    removed = shares[:, None] * delivered
    totals[_DELIVERED] -= removed
    totals[REWARD] -= weights @ removed
    return float(removed.sum())
