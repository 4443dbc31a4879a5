"""An observation is float32 [C0, C2, Q0, Q2], then Cd with a direct link, then S0 and S2 with traffic."""

import numpy as np
from gymnasium import spaces

from ..channels.base import MAX_CAPACITY
from ..compiler import compilable
from ..scenario import Scenario
from .slot import ENDLESS, Links, Queues, Sources, State

__all__ = ["C0", "C2", "CD", "Q0", "Q2", "S0", "S2", "observation_size", "observation_space", "read", "write"]

C0, C2, Q0, Q2, CD = range(5)
S0, S2 = -2, -1
SIZES = (4, 5, 6, 7)
# Gymnasium warns about an infinite bound.
_UNLIMITED = 1e30


def size_with(direct_link: bool, traffic: bool) -> int:
    return SIZES[direct_link + 2 * traffic]


def observation_size(scenario: Scenario) -> int:
    return size_with(scenario.has_direct_link, bool(scenario.traffic))


@compilable
def has_direct_link(observations: np.ndarray) -> bool:
    return observations.shape[1] % 2 == 1


@compilable
def has_traffic(observations: np.ndarray) -> bool:
    return observations.shape[1] > CD + 1


def observation_space(scenario: Scenario) -> spaces.Box:
    high = np.full(observation_size(scenario), MAX_CAPACITY, dtype=np.float32)
    high[[Q0, Q2]] = scenario.buffer_size or _UNLIMITED
    if scenario.traffic:
        high[[S0, S2]] = scenario.traffic.queue
    return spaces.Box(0.0, high, dtype=np.float32)


def blank_observations(scenario: Scenario, capacities: np.ndarray) -> np.ndarray:
    """One observation for each column of `capacities` (links, count), with empty queues."""
    observations = np.zeros((capacities.shape[1], observation_size(scenario)), dtype=np.float32)
    observations[:, [C0, C2, CD][: scenario.links]] = capacities.T
    return observations


@compilable
def write(observations: np.ndarray, row: int, state: State) -> None:
    """Fill one row of a batch of observations."""
    observations[row, C0], observations[row, C2], cd = state.links
    observations[row, Q0], observations[row, Q2] = state.queues
    if has_direct_link(observations):
        observations[row, CD] = cd
    if has_traffic(observations):
        observations[row, S0], observations[row, S2] = state.sources


@compilable
def read(observations: np.ndarray, row: int) -> State:
    """One row of a batch of observations, in float64."""
    cd = np.float64(observations[row, CD]) if has_direct_link(observations) else 0.0
    links = Links(np.float64(observations[row, C0]), np.float64(observations[row, C2]), cd)
    queues = Queues(np.float64(observations[row, Q0]), np.float64(observations[row, Q2]))
    if has_traffic(observations):
        return State(
            links, queues, Sources(np.float64(observations[row, S0]), np.float64(observations[row, S2]))
        )
    return State(links, queues, ENDLESS)
