"""Score one agent on the test fades."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from itertools import pairwise

import numpy as np

from twr_gym.interface import Model
from twr_gym.system.chance import GOLDEN

from ..families import family_of
from .protocol import MAX_SLOTS, Protocol
from .rollout import Chunk, rollout, scored_scenario

Play = Callable[[Protocol], Iterable[Chunk]]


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
    stepped: Play | None = None,
) -> Measurement:
    """`progress` is called with the finished share of the run.

    `stepped` plays a run in a user's own environment. Its reward may be anything, and so stays as it is.
    """
    if protocol.exact:
        return family_of(scenario).measure_exactly(agent, scenario, protocol, progress)
    play = stepped or (lambda run: rollout(agent, scored_scenario(scenario, run), run))
    return family_of(scenario).measure(scenario, protocol, play, progress, bool(stepped))


def measure_figures(
    scenario: Model, protocol: Protocol, play: Play, progress: Callable[[float], object] | None
) -> Measurement:
    """The means of the ledger's rows: the reward, the figures and the levels."""
    # All replicas start in one phase of any clock, so each warms up for another time: up to twice as long.
    longest = 0 if protocol.is_one_pass else min(protocol.warmup, MAX_SLOTS - protocol.slots)
    firsts = (np.arange(protocol.replicas) * GOLDEN % 1 * longest).astype(int)
    run, ends = replace(protocol, slots=protocol.slots + longest), list[np.ndarray]()

    def scored(chunk: Chunk) -> Chunk:
        slots = np.arange(chunk.first, chunk.first + len(chunk.ledger))[:, None, None] - firsts
        if chunk.first >= 0:
            ends.extend([chunk.ledger.min(axis=(0, 2)), chunk.ledger.max(axis=(0, 2))])
        return chunk._replace(ledger=chunk.ledger * ((slots >= 0) & (slots < protocol.slots)))

    totals = totals_of(map(scored, play(run)), run, progress)
    reward, *means = (totals / (protocol.slots // protocol.blocks)).tolist()
    figures = dict(zip([*scenario.figures, *scenario.levels], means, strict=True))
    ranges = np.column_stack([np.min(ends, axis=0), np.max(ends, axis=0)]).tolist()
    return Measurement(reward, [], [], None, None, None, figures=figures, ranges=ranges)


def by_block(chunk: Chunk, protocol: Protocol) -> Iterator[tuple[int, int, np.ndarray]]:
    """The parts of a chunk's ledger, each with its block and its first slot. The warm-up is in block 0."""
    size, first, end = protocol.slots // protocol.blocks, chunk.first, chunk.first + len(chunk.ledger)
    for begin, stop in pairwise([first, *range((max(first, 0) // size + 1) * size, end, size), end]):
        yield max(begin, 0) // size, begin, chunk.ledger[begin - first : stop - first]


def totals_of(
    chunks: Iterable[Chunk], protocol: Protocol, progress: Callable[[float], object] | None
) -> np.ndarray:
    """The sum of each entry of the ledger, in each independent unit."""
    totals = [np.zeros(())] * protocol.blocks
    for chunk in chunks:
        for block, _, ledger in by_block(chunk, protocol) if chunk.first >= 0 else ():
            totals[block] = totals[block] + np.einsum("ser->er", ledger)
        if progress:
            progress((protocol.warmup + chunk.first + len(chunk.ledger)) / (protocol.warmup + protocol.slots))
    return np.hstack(totals)
