"""The channel as the solver takes it: Markov states, and in each the points over which a mean is a sum.

Independent slots have one state. A Gauss-Markov link has one for each of its cells of capacity. The points
are Sobol's, shifted anew for each state of the whole system. So their errors cancel, wherever a slot jumps,
and a few dozen serve any number of links.
"""

import math
from collections.abc import Callable
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np

from twr_gym import SystemModel
from twr_gym.channels.distribution import Points
from twr_gym.system.model import rounded_down, threshold_steps

from ...scenarios.capacities import capacity_distribution
from ..chain import Chain, chain, matched_chain

_BITS = 16  # of a point's rank in a link's distribution
_MOST_LISTED = 4096
_RAREST_CELL = 1e-7


class Links(NamedTuple):
    """`draw(rng, count)` gives capacities (count, states, points, links). The points have `weights`."""

    chains: list[Chain]
    weights: np.ndarray
    draw: Callable[[np.random.Generator, int], np.ndarray]
    are_all: bool = False  # whether the points are all that the slot can get

    @property
    def probability(self) -> np.ndarray:
        """Of each state. No action moves the channel."""
        return np.ravel(reduce(np.multiply.outer, [each.probability for each in self.chains], np.ones(1)))

    def ahead(self, values: np.ndarray) -> np.ndarray:
        """The mean over the next state, of values whose last axis is the state."""
        shape, later = values.shape, values.shape[-1]
        for each in self.chains:
            cells = len(each.step)
            later //= cells
            # The last link's axis is contiguous, and takes one large product.
            values = (
                each.step @ values.reshape(-1, cells, later)
                if later > 1
                else values.reshape(-1, cells) @ each.step.T
            )
        return values.reshape(shape)


def why_unsupported(system: SystemModel) -> str | None:
    channel = system.channel_model
    if (dependence := channel.dependence()) is None:
        return None  # then no reading, however old, tells anything of the present slot
    if channel.rayleigh_correlation is None:
        return f"{dependence}, and the solver follows only Gauss-Markov Rayleigh fading"
    if system.csi_delay > 1:
        return (
            "the CSI is stale by more than one slot, so an agent that remembers how its levels moved knows "
            "more than it sees, and no optimum is known"
        )
    return None


class LinkMaker:
    """Makes the `Links` of a system at any resolution."""

    def __init__(self, system: SystemModel) -> None:
        self._system, self._distribution = system, capacity_distribution(system)
        self.is_markov = system.channel_model.dependence() is not None
        self.listed = None if self.is_markov else self._all_points()
        # No cell of a Markov link straddles a threshold, and so any one point stands for it.
        self.is_sampled = not (system.thresholds if self.is_markov else self.listed)

    def shape(self, cells: int, points: int) -> tuple[int, int]:
        """The states and the points that `links` would have."""
        if self.listed:
            return 1, len(self.listed.probability)
        counts = [len(self._cuts(link, cells)) + 1 for link in range(self._system.links * self.is_markov)]
        return math.prod(counts), points if self.is_sampled else 1

    def links(self, cells: int, points: int) -> Links:
        """`points` is a power of two."""
        system, (_, points) = self._system, self.shape(cells, points)
        if listed := self.listed:
            every = listed.capacities.T
            return Links([], listed.probability, lambda _, count: np.tile(every, (count, 1, 1, 1)), True)
        chains = [self._chain(link, cells) for link in range(system.links * self.is_markov)]
        cell_of = np.indices([len(each.step) for each in chains]).reshape(len(chains), -1) if chains else None
        sobol = _sobol(system.links, points)

        def draw(rng: np.random.Generator, count: int) -> np.ndarray:
            shifts = rng.integers(
                2**_BITS, size=(count, 1 if cell_of is None else cell_of.shape[1], 1, system.links)
            )
            ranks = sobol ^ shifts
            if not system.channel_model.is_formula:
                return rounded_down(system, self._sampled(ranks))
            capacities = np.empty(ranks.shape)
            for link in range(system.links):
                if cell_of is None:
                    capacities[..., link] = self._quantiles[link].take(ranks[..., link])
                else:
                    cell, share = cell_of[link, :, None], chains[link].probability
                    within = (ranks[..., link] + 0.5) / 2**_BITS
                    shares = (np.cumsum(share) - share)[cell] + within * share[cell]
                    capacities[..., link] = self._distribution.quantiles(link, shares)
            return rounded_down(system, capacities)

        return Links(chains, np.full(points, 1 / points), draw)

    def _all_points(self) -> Points | None:
        """Every combination of capacities that the slot can get, if they are few."""
        system = self._system
        if system.thresholds and (len(system.thresholds) + 1) ** system.links <= _MOST_LISTED:
            nodes, probability = self._distribution.cells([threshold_steps(system)] * system.links)
            occurs = probability > 0
            points = Points(np.array(np.meshgrid(*nodes, indexing="ij"))[:, occurs], probability[occurs])
        elif system.channel_model.is_formula:
            return None
        else:
            points = self._distribution.points()
        if len(points.probability) > _MOST_LISTED:
            return None
        return points._replace(capacities=rounded_down(system, points.capacities))

    def _cuts(self, link: int, cells: int) -> np.ndarray:
        """Even in capacity, and further into the tails the more there are. Thresholds replace the nearest."""
        shares = np.array([_RAREST_CELL, 1 / cells**2, 1 - 1 / cells**2, 1 - _RAREST_CELL])
        lowest, low, high, highest = self._distribution.quantiles(link, shares)
        even, width = np.linspace(low, high, cells - 1, retstep=True)
        steps = threshold_steps(self._system)
        steps = steps[(steps > lowest) & (steps < highest)]
        return np.union1d(steps, even[np.abs(even[:, None] - steps).min(axis=1, initial=np.inf) > width / 2])

    def _chain(self, link: int, cells: int) -> Chain:
        """With stale CSI or thresholds much hangs on one step of the channel, which must be the true one."""
        correlation = self._system.channel_model.rayleigh_correlation
        assert correlation is not None
        make = chain if self._system.csi_delay or self._system.thresholds else matched_chain
        return make(self._system.mean_snr[link], correlation, self._cuts(link, cells))

    @cached_property
    def _quantiles(self) -> list[np.ndarray]:
        shares = (np.arange(2**_BITS) + 0.5) / 2**_BITS
        return [self._distribution.quantiles(link, shares) for link in range(self._system.links)]

    def _sampled(self, ranks: np.ndarray) -> np.ndarray:
        """A user's links may depend on each other. Each link's rank in turn picks a half of the samples."""
        tree, links = self._tree, ranks.shape[-1]
        index = np.zeros(ranks.shape[:-1], np.int64)
        for depth in range(len(tree).bit_length() - 1):
            index = 2 * index + (ranks[..., depth % links] >> max(_BITS - 1 - depth // links, 0) & 1)
        return tree[index]

    @cached_property
    def _tree(self) -> np.ndarray:
        """Equally likely samples in the order of a k-d tree."""
        capacities, probability = self._distribution.points()
        depths = math.ceil(math.log2(1 / probability.min()) - 1e-9)
        picks = np.searchsorted(np.cumsum(probability), (np.arange(2**depths) + 0.5) / 2**depths)
        tree = capacities.T[picks]
        for depth in range(depths):
            halves = tree.reshape(2**depth, -1, len(capacities))
            order = np.argsort(halves[..., depth % len(capacities)], axis=1, kind="stable")
            tree = np.take_along_axis(halves, order[..., None], axis=1).reshape(tree.shape)
        return tree


def _sobol(links: int, points: int) -> np.ndarray:
    """Ranks (points, links). The second half mirrors the first, which makes the mean of a slope exact."""
    from scipy.stats import qmc  # slow to import

    ranks = (qmc.Sobol(links, scramble=False).random(max(points // 2, 1)) * 2**_BITS).astype(np.int64)
    return np.vstack([ranks, 2**_BITS - 1 - ranks])[:points]
