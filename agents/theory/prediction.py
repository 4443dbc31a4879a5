"""Unlimited buffers with stale CSI: Proposition 1 holds for the capacities that the agent can expect."""

from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.channels.law import Points

from .._scenarios import channel_law, remembered
from .chain import chain
from .unlimited import DualSolution, solve_dual

_CUT_SHARES = 1 / (1 + np.exp(-np.linspace(-9, 9, 250)))


class Forecast(NamedTuple):
    """For each link, as (2, points): seen capacities, and the mean true capacity after each."""

    seen: np.ndarray
    expected: np.ndarray


@remembered
def solve_predicted(scenario: Scenario) -> tuple[DualSolution, Forecast]:
    law, correlation = channel_law(scenario), scenario.channel_model.rayleigh_correlation
    assert correlation is not None
    links = [
        chain(mean, correlation**scenario.csi_delay, law.quantiles(link, _CUT_SHARES))
        for link, mean in enumerate(scenario.mean_snr)
    ]
    expected = np.array([link.step @ link.nodes for link in links])
    pairs = np.array(np.meshgrid(*expected, indexing="ij")).reshape(2, -1)
    points = Points(pairs, np.outer(links[0].probability, links[1].probability).ravel())
    return solve_dual(points, has_ties=True), Forecast(np.array([link.nodes for link in links]), expected)
