"""The layout of an observation: float32 [C0, C2, Q0, Q2], then Cd if there is a direct link."""

import numpy as np
from gymnasium import spaces

from ..channels.base import MAX_CAPACITY
from ..compiler import compilable
from ..scenario import Scenario
from .slot import Links, Queues

__all__ = [
    "C0",
    "C2",
    "CD",
    "Q0",
    "Q2",
    "blank_observations",
    "observation_size",
    "observation_space",
    "read",
    "write",
]

C0, C2, Q0, Q2, CD = range(5)
SIZES = (4, 5)
# Gymnasium warns about an infinite bound.
_UNLIMITED = 1e30


def observation_size(scenario: Scenario) -> int:
    return CD + 1 if scenario.has_direct_link else CD


def observation_space(scenario: Scenario) -> spaces.Box:
    high = np.full(observation_size(scenario), MAX_CAPACITY, dtype=np.float32)
    high[[Q0, Q2]] = scenario.buffer_size or _UNLIMITED
    return spaces.Box(0.0, high, dtype=np.float32)


def blank_observations(capacities: np.ndarray) -> np.ndarray:
    """One observation for each column of `capacities` (links, count), with empty buffers."""
    links, count = capacities.shape
    observations = np.zeros((count, links + 2), dtype=np.float32)
    observations[:, [C0, C2, CD][:links]] = capacities.T
    return observations


@compilable
def write(observations: np.ndarray, row: int, links: Links, queues: Queues) -> None:
    """Fill one row of a batch of observations."""
    observations[row, C0] = links.c0
    observations[row, C2] = links.c2
    observations[row, Q0] = queues.q0
    observations[row, Q2] = queues.q2
    if observations.shape[1] > CD:
        observations[row, CD] = links.cd


@compilable
def read(observations: np.ndarray, row: int) -> tuple[Links, Queues]:
    """One row of a batch of observations, in float64."""
    cd = np.float64(observations[row, CD]) if observations.shape[1] > CD else 0.0
    links = Links(np.float64(observations[row, C0]), np.float64(observations[row, C2]), cd)
    return links, Queues(np.float64(observations[row, Q0]), np.float64(observations[row, Q2]))
