"""The links as `traffic` sees them: cells of capacity, which on correlated fading make up Markov states."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.channels.distribution import Cells
from twr_gym.model import slot
from twr_gym.model.fades import DIRECT, usable_rates

from ...scenarios.capacities import capacity_distribution, usable_distribution
from ..chain import chain
from ..grid.spacing import few_atoms

# Where to cut a link's distribution into cells, as shares of its slots.
_SHARES = np.r_[0.02, np.linspace(0, 1, 13)[1:-1], 0.96, 0.99]
_DIRECT_SHARES = np.array([0.2, 0.4, 0.6, 0.8, 0.95])
# A correlated link's states are even in capacity, and reach this far into its distribution.
_RANGE = np.array([0.02, 0.99])


class LinkModel(NamedTuple):
    """For each of the two links: the `members` among the `cells` of each of its states, the states' mean
    capacities, and the step between them. `probability` is that of each pair of states.
    """

    cells: Cells
    members: list[list[slice]]
    centres: list[np.ndarray]
    steps: list[np.ndarray]
    probability: np.ndarray


def independent(scenario: Scenario, rooms: np.ndarray | None) -> LinkModel:
    """One state. If given, the relay links' cells end at the `rooms` where a transmission stops fitting."""
    law, cuts = usable_distribution(scenario), []
    for link in range(scenario.links):
        atoms, shares = few_atoms(law, link), _DIRECT_SHARES if link == DIRECT else _SHARES
        if atoms is not None and len(atoms) <= 2 * len(shares):
            cuts.append((atoms[1:] + atoms[:-1]) / 2)
            continue
        quantiles = np.unique(law.quantiles(link, shares))
        if rooms is not None and link != DIRECT:
            # What is above the size can fit only beside a direct link.
            quantiles = np.r_[rooms, quantiles[(quantiles > rooms[-1]) & scenario.has_direct_link]]
        cuts.append(quantiles)
    one = np.ones((1, 1))
    return LinkModel(law.cells(cuts), [[slice(None)]] * 2, [np.zeros(1)] * 2, [one] * 2, one)


def markov(scenario: Scenario, states: int) -> LinkModel:
    """Gauss-Markov Rayleigh fading. A state has a cell for each rate in it, or else one.

    So few states forget too fast. That error falls with the square of their width, and is extrapolated.
    """
    law, rules = capacity_distribution(scenario), slot.rules_of(scenario)
    correlation = scenario.channel_model.rayleigh_correlation
    assert correlation is not None
    ranges = [law.quantiles(link, _RANGE) for link in range(DIRECT)]
    cuts = [np.linspace(low, high, states + 1)[1:-1] for low, high in ranges]
    chains = [chain(scenario.mean_snr[link], correlation, each) for link, each in enumerate(cuts)]
    nodes, probability = law.cells([np.union1d(each, slot.rate_steps(rules)) for each in cuts])
    ends = [
        np.searchsorted(mean, [0, *each, np.inf]).tolist() for mean, each in zip(nodes, cuts, strict=True)
    ]
    return LinkModel(
        Cells([usable_rates(rules, each, each) for each in nodes], probability),
        [[slice(*pair) for pair in pairwise(each)] for each in ends],
        [each.nodes for each in chains],
        [each.step for each in chains],
        np.outer(*(each.probability for each in chains)),
    )
