"""Score one agent on the test fades."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from twr_gym import Scenario, TraceChannel

from .._scenarios import split
from .delay import DelayHistogram
from .protocol import Protocol
from .simulation import rollout

_MAX_TRACE_BLOCKS = 16
_MIN_TRACE_BLOCKS = 4
_BLOCK_ROWS = 50


@dataclass(frozen=True)
class Measurement:
    """Means per slot. The lists have one entry per independent unit: a replica, or a block of a trace.

    Delays are in slots, and None if no bit was delivered.
    """

    reward: list[float]
    rate_0_to_2: list[float]
    rate_2_to_0: list[float]
    mean_delay: float | None
    p95_delay: float | None
    little_delay: float | None


class _SpreadReplay(TraceChannel):
    """Replicas start evenly spread over the trace, so the row of every slot is known."""

    def starts(self, num_envs: int) -> np.ndarray:
        return np.arange(num_envs) * len(self) // num_envs

    def _first_rows(self, rng: np.random.Generator, num_envs: int) -> np.ndarray:
        return self.starts(num_envs)


def measure(agent: Any, scenario: Scenario, protocol: Protocol) -> Measurement:
    scenario = split(scenario)[1]
    if isinstance(scenario.channel, TraceChannel):
        scenario = replace(scenario, channel=_SpreadReplay(*scenario.channel.snr_db))
    replicas = protocol.replicas
    units = _trace_blocks(scenario.channel) if isinstance(scenario.channel, _SpreadReplay) else replicas
    totals = np.zeros((4, units))  # slots, delivered each way, reward
    delays = DelayHistogram(2 * replicas)
    queued, queued_slots = np.zeros(replicas), 0.0
    for first, chunk in rollout(agent, scenario, protocol):
        slots = len(chunk)
        delays.add(first, chunk[:, :2].reshape(slots, -1), chunk[:, 2:4].reshape(slots, -1), first >= 0)
        levels = queued + np.cumsum(chunk[:, 0] + chunk[:, 1] - chunk[:, 2] - chunk[:, 3], axis=0)
        queued = levels[-1]
        if first >= 0:
            queued_slots += levels.sum()
            unit = _units(scenario, protocol, first, slots).ravel()
            totals[0] += np.bincount(unit, minlength=units)
            for row in (1, 2, 3):
                totals[row] += np.bincount(unit, chunk[:, row + 1].ravel(), units)
    totals = totals[:, totals[0] > 0]
    rate_0_to_2, rate_2_to_0, reward = (totals[1:] / totals[0]).tolist()
    delivered = totals[1:3].sum()
    little = float(max(queued_slots, 0) / delivered) if delivered else None
    return Measurement(reward, rate_0_to_2, rate_2_to_0, delays.mean(), delays.percentile(95), little)


def _trace_blocks(trace: TraceChannel) -> int:
    return min(_MAX_TRACE_BLOCKS, max(_MIN_TRACE_BLOCKS, len(trace) // _BLOCK_ROWS))


def _units(scenario: Scenario, protocol: Protocol, first: int, slots: int) -> np.ndarray:
    """The unit of each (slot, replica). Replays of a trace overlap, so there it is the block of rows."""
    trace = scenario.channel
    if not isinstance(trace, _SpreadReplay):
        return np.broadcast_to(np.arange(protocol.replicas), (slots, protocol.replicas))
    played = scenario.csi_delay + protocol.warmup + first + np.arange(slots)[:, None]
    return (trace.starts(protocol.replicas) + played) % len(trace) * _trace_blocks(trace) // len(trace)
