"""Score one agent on the test fades."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from twr_gym import Scenario
from twr_gym.compiler import Kernel
from twr_gym.model import batch
from twr_gym.model.batch import ADMITTED0, ADMITTED2, DELIVERED0, DELIVERED2, REWARD

from .._scenarios import scored_part
from .delay import DelayHistogram
from .protocol import Protocol
from .rollout import rollout

# The most that bits stored during the warm-up may add to a score.
WARM_UP_ALLOWANCE = 0.005
_ARRIVED, _DROPPED = [batch.ARRIVED0, batch.ARRIVED2], [batch.DROPPED0, batch.DROPPED2]


@dataclass(frozen=True)
class Measurement:
    """Means per slot. The lists have one entry per independent unit: a replica, or a block of a trace.

    Delays are in slots, and None if no bit was delivered. `uncounted` is the bits per slot that were
    delivered, but left out of the rates and the reward because the warm-up had stored them.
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


def measure(
    agent: object, scenario: Scenario, protocol: Protocol, progress: Callable[[float], object] | None = None
) -> Measurement:
    """`progress` is called with the finished share of the run."""
    scenario = scored_part(scenario)
    channel = scenario.channel_model
    totals = np.zeros((batch.ledger_entries(scenario), channel.score_units(protocol.replicas)))
    slots = np.zeros(totals.shape[1])
    delays = DelayHistogram(protocol.replicas)
    for first, ledger, _ in rollout(agent, scenario, protocol):
        if scenario.traffic:  # a bit's delay, and the stock, count from its arrival
            ledger[:, [ADMITTED0, ADMITTED2]] = ledger[:, _ARRIVED] - ledger[:, _DROPPED]
        delays.add(first, ledger)
        played = protocol.warmup + first + np.arange(len(ledger))
        if first >= 0:
            _add_up(ledger, channel.unit_of(scenario.csi_delay + played, protocol.replicas), totals, slots)
        if progress:
            progress(float(played[-1] + 1) / (protocol.warmup + protocol.slots))
    delivered = totals[[DELIVERED0, DELIVERED2]].sum()
    little = float(max(delays.bit_slots, 0) / delivered) if delivered else None
    uncounted = _leave_out_warm_up_stock(totals, np.array(scenario.weights)) / slots.sum()
    means = totals[:, slots > 0] / slots[slots > 0]
    reward, rate_0_to_2, rate_2_to_0 = means[[REWARD, DELIVERED0, DELIVERED2]].tolist()
    outage = float(totals[batch.OUTAGE].sum() / slots.sum()) if scenario.rates else None
    dropped = (
        float(totals[_DROPPED].sum() / max(totals[_ARRIVED].sum(), 1e-300)) if scenario.traffic else None
    )
    return Measurement(
        reward,
        rate_0_to_2,
        rate_2_to_0,
        delays.mean(),
        delays.percentile(95),
        little,
        uncounted,
        outage,
        dropped,
    )


@Kernel
def _add_up(ledger: np.ndarray, units: np.ndarray, totals: np.ndarray, slots: np.ndarray) -> None:
    for row in range(len(ledger)):
        for replica in range(ledger.shape[2]):
            slots[units[row, replica]] += 1
            for entry in range(len(totals)):
                totals[entry, units[row, replica]] += ledger[row, entry, replica]


def _leave_out_warm_up_stock(totals: np.ndarray, weights: np.ndarray) -> float:
    """Take from `totals` what running the buffers down added beyond the allowance, and return those bits.

    Buffers in their steady state end about as full as they began, so this leaves their scores alone.
    """
    delivered = totals[[DELIVERED0, DELIVERED2]]
    run_down = np.maximum(delivered.sum(axis=1) - totals[[ADMITTED0, ADMITTED2]].sum(axis=1), 0)
    added = weights @ run_down
    excess = added - WARM_UP_ALLOWANCE * abs(totals[REWARD].sum() - added)
    if excess <= 0:
        return 0.0
    shares = excess * run_down / added / np.maximum(delivered.sum(axis=1), 1e-300)
    removed = shares[:, None] * delivered
    totals[[DELIVERED0, DELIVERED2]] -= removed
    totals[REWARD] -= weights @ removed
    return float(removed.sum())
