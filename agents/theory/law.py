"""The distribution of one slot's capacities, as weighted points."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from twr_gym import Scenario, TraceChannel
from twr_gym.channels import Fading

from .._scenarios import sample_capacities

_LOG2_POINTS = 17


@dataclass(frozen=True)
class Law:
    """`capacities` is (links, points) and `weights` sums to one."""

    capacities: np.ndarray
    weights: np.ndarray


def channel_law(scenario: Scenario) -> Law:
    """Sobol points for a fading model, the rows of a trace, or draws from a user's channel."""
    channel = scenario.channel
    if isinstance(channel, Fading):
        capacities = np.log2(1 + scenario.mean_snr[:, None] * _power_gains(channel, scenario.links))
        return Law(capacities, np.full(capacities.shape[1], 2.0**-_LOG2_POINTS))
    if isinstance(channel, TraceChannel) and scenario.links == 2 and len(channel) <= 2 ** (_LOG2_POINTS + 1):
        capacities = trace_capacities(channel)
    else:
        capacities = np.hstack(list(sample_capacities(scenario, 64, 2 ** (_LOG2_POINTS - 5))))
    points, counts = np.unique(capacities, axis=1, return_counts=True)
    return Law(np.ascontiguousarray(points), counts / counts.sum())


def trace_capacities(trace: TraceChannel) -> np.ndarray:
    """C0 and C2 of every row, as (2, rows)."""
    return np.log2(1 + 10 ** (trace.snr_db / 10))


@lru_cache(maxsize=8)
def _power_gains(fading: Fading, links: int) -> np.ndarray:
    from scipy.stats import qmc  # slow to import, and the paper's case does without it

    count = 2**_LOG2_POINTS
    # Each coordinate of an unscrambled Sobol set visits every k/count once, so one table serves all.
    ranks = (qmc.Sobol(links, scramble=False).random_base2(_LOG2_POINTS) * count).astype(int)
    return np.ascontiguousarray(fading.power_quantile((np.arange(count) + 0.5) / count)[ranks.T])
