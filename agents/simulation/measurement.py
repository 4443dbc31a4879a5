"""Score one agent on the test fades."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np

from twr_gym import Scenario
from twr_gym.interface import Model
from twr_gym.model import batch
from twr_gym.model.batch import ADMITTED0, ADMITTED2, DELIVERED0, DELIVERED2, REWARD

from .delay import DelayHistogram
from .protocol import Protocol
from .rollout import Chunk, rollout, scored_scenario

_ADMITTED, _DELIVERED = [ADMITTED0, ADMITTED2], [DELIVERED0, DELIVERED2]
_ARRIVED, _DROPPED = [batch.ARRIVED0, batch.ARRIVED2], [batch.DROPPED0, batch.DROPPED2]


@dataclass(frozen=True)
class Measurement:
    """Means per slot. The lists have one entry per independent unit: a replica, or a block of a trace.

    Delays are in slots, and None if no bit was delivered or the slot loses bits. `uncounted` is the bits per
    slot that were delivered, but left out of the rates and the reward because the warm-up had stored them.
    """

    reward: list[float]
    rate_0_to_2: list[float]
    rate_2_to_0: list[float]
    mean_delay: float | None
    p95_delay: float | None
    little_delay: float | None
    uncounted: float = 0.0
    outage_share: float | None = None  # of the slots, with a rate table
    dropped_share: float | None = None  # of the bits that arrived, with traffic
    figures: dict[str, list[float]] | None = None  # of a system model, which has no rates or delays


def measure(
    agent: object,
    scenario: Model,
    protocol: Protocol,
    progress: Callable[[float], object] | None = None,
    stepped: Iterable[Chunk] | None = None,
) -> Measurement:
    """`progress` is called with the finished share of the run.

    `stepped` is that run in a user's own environment. Its reward may be anything, and so stays as it is.
    """
    chunks = stepped or rollout(agent, scored_scenario(scenario, protocol), protocol)
    if isinstance(scenario, Scenario):
        return _of_relay(scenario, protocol, chunks, progress, is_stepped=bool(stepped))
    reward, *means = (_totals(chunks, protocol, progress) / (protocol.slots // protocol.blocks)).tolist()
    figures = dict(zip([*scenario.figures, *scenario.levels], means, strict=True))
    return Measurement(reward, [], [], None, None, None, figures=figures)


def _totals(
    chunks: Iterable[Chunk], protocol: Protocol, progress: Callable[[float], object] | None
) -> np.ndarray:
    """The sum of each entry of the ledger, in each independent unit."""
    block_slots, totals = protocol.slots // protocol.blocks, [np.zeros(())] * protocol.blocks
    for first, ledger, _ in chunks:
        if first >= 0:
            for block in range(first // block_slots, (first + len(ledger) - 1) // block_slots + 1):
                begin = block * block_slots - first
                totals[block] = totals[block] + np.einsum(
                    "ser->er", ledger[max(begin, 0) : begin + block_slots]
                )
        if progress:
            progress((protocol.warmup + first + len(ledger)) / (protocol.warmup + protocol.slots))
    return np.hstack(totals)


def _of_relay(
    scenario: Scenario,
    protocol: Protocol,
    chunks: Iterable[Chunk],
    progress: Callable[[float], object] | None,
    is_stepped: bool,
) -> Measurement:
    delays, levels = DelayHistogram(protocol.replicas), np.empty(0, batch.LEVELS)

    def timed(chunk: Chunk) -> Chunk:
        nonlocal levels
        first, ledger, levels = chunk
        entering = ledger.take(_ADMITTED, axis=1)
        if scenario.traffic:  # a bit's delay counts from its arrival
            entering = ledger.take(_ARRIVED, axis=1) - ledger.take(_DROPPED, axis=1)
        delays.add(first, entering, ledger.take(_DELIVERED, axis=1))
        return chunk

    totals = _totals(map(timed, chunks), protocol, progress)
    block_slots, slots = protocol.slots // protocol.blocks, protocol.replicas * protocol.slots
    delivered = totals[_DELIVERED].sum()
    little = float(max(delays.bit_slots, 0) / delivered) if delivered else None
    delay_figures = delays.mean(), delays.percentile(95), little
    held = sum(levels[name].sum() for name in ("q0", "q2", "s0", "s2")[: 4 if scenario.traffic else 2])
    if abs(delays.waiting - held) > 1e-6 * (delivered + held + 1):  # lost bits would seem to wait for ever
        delay_figures = None, None, None
    uncounted = (
        0.0 if is_stepped else _leave_out_warm_up_bits(totals, scenario, protocol.warm_up_allowance) / slots
    )
    reward, rate_0_to_2, rate_2_to_0 = (totals[[REWARD, *_DELIVERED]] / block_slots).tolist()
    outage = float(totals[batch.OUTAGE].sum() / slots) if scenario.rates else None
    dropped = None
    if scenario.traffic:
        dropped = float(totals[_DROPPED].sum() / max(totals[_ARRIVED].sum(), 1e-300))
    return Measurement(reward, rate_0_to_2, rate_2_to_0, *delay_figures, uncounted, outage, dropped)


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
