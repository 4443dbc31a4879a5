"""The mean reward of a simulation, with the links' mean capacities as control variates."""

import math

import numpy as np

from twr_gym.channels.fading_distribution import quadrature
from twr_gym.interface import Model

from ..scenarios.capacities import capacity_distribution

_STANDARD_ERRORS = 3
_EDGES = np.r_[0, 1 / (1 + np.exp(-np.linspace(-14, 14, 100))), 1]
# A simulation goes on until its margin is below this share of the value.
PRECISION = 1.2e-3


def exact_means(model: Model) -> list[float]:
    """Of each link's capacity, or none where only samples of the channel are known."""
    if not model.channel_model.is_formula:
        return []
    distribution, (shares, parts) = capacity_distribution(model), quadrature(_EDGES[:-1], _EDGES[1:])
    return [
        float(np.diff(_EDGES) @ distribution.quantiles(link, shares) @ parts) for link in range(model.links)
    ]


def controlled_mean(runs: np.ndarray, means: list[float]) -> tuple[float, float]:
    """The mean, and a margin for its noise. A column of `runs` has a mean reward and mean capacities."""
    rewards, *capacities = runs
    terms = np.column_stack([np.ones_like(rewards), *map(np.subtract, capacities, means)])
    fit = np.linalg.lstsq(terms, rewards, rcond=None)[0]
    noise = _STANDARD_ERRORS * (rewards - terms @ fit).std(ddof=len(fit)) / math.sqrt(len(rewards))
    return float(fit[0]), float(noise)
