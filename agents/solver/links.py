"""Make the states and the points of a problem's channel.

Independent slots have one state. A Gauss-Markov link has one for each of its cells of capacity. The points
are Sobol's, shifted anew for each state of the whole system. So their errors cancel, wherever a slot jumps,
and a few dozen serve any number of links. Where the slot jumps at capacities that make some cells of the
channel rare, each such stratum gets points of its own, with its true weight.
"""

import functools
import math
from collections.abc import Callable
from functools import cached_property

import numpy as np

from twr_gym.channels.distribution import Points
from twr_gym.channels.fading_distribution import quadrature

from ..scenarios.capacities import capacity_distribution
from .chain import Chain, chain, matched_chain, variance_kept
from .channel import Channel
from .jumps import capacity_jumps
from .problem import Problem
from .reading import MOST_POINTS

_BITS = 16  # of a point's rank in a link's distribution
RANKS = 2**_BITS
_RAREST_CELL = 1e-7
_RARE, _MOST_STRATA = 2e-3, 256
_SLOW = 0.995  # above this correlation a chain of the true step forgets far too fast


class LinkMaker:
    """Makes the `Channel` of a problem at any resolution. `points` is a power of two."""

    def __init__(self, problem: Problem, finds_jumps: bool = False) -> None:
        self._problem, self._model = problem, problem.model
        self._distribution = capacity_distribution(problem.model)
        self.is_markov = problem.has_outages or problem.model.channel_model.dependence() is not None
        self.listed = None if self.is_markov else self._all_points()
        self._correlation = problem.model.channel_model.rayleigh_correlation or 0.0
        # An outage hangs on one step of the channel, which must then be the true one.
        self._is_matched = self._correlation > _SLOW and not problem.has_outages
        self._chains, self._cuts = functools.cache(self._chains_of), functools.cache(self._cuts_of)
        self._jumps = [np.empty(0)] * self._model.links
        if finds_jumps and self._model.channel_model.is_formula:
            self._jumps = capacity_jumps(problem, self._distribution)
        self._cell_shares = self._stratified()
        self._strata = np.ones(1)  # the probabilities of all combinations of those cells
        for shares in self._cell_shares:
            self._strata = np.outer(self._strata, shares).ravel()

    def _stratified(self) -> list[np.ndarray]:
        """For each link of independent slots, the probabilities of its cells."""
        whole = [np.ones(1)] * self._model.links
        if self.is_markov or not 1 < math.prod(len(each) + 1 for each in self._jumps) <= _MOST_STRATA:
            return whole
        cells = [self._distribution.link_cells(link, cuts)[1] for link, cuts in enumerate(self._jumps)]
        return cells if math.prod(map(min, cells)) < _RARE else whole

    def _counts(self, points: int) -> np.ndarray:
        """Each stratum's part of the points, as a power of two."""
        return 2 ** np.round(np.log2(np.maximum(self._strata * points, 1))).astype(int)

    def is_sampled(self, points: int) -> bool:
        """No cell of a Markov link straddles a step, and so any one point stands for it."""
        if self.is_markov:
            return not self._problem.steps.size
        return not (self.listed and len(self.listed.probability) <= 2 * points)

    def shape(self, cells: int, points: int) -> tuple[int, int]:
        """The states and the points that `channel` would have."""
        counts = [len(self._cuts(link, cells)) + 1 for link in range(self._model.links * self.is_markov)]
        if not self.is_sampled(points):
            outages = self._problem.has_outages * self._model.links
            points = len(self.listed.probability) if self.listed else 2**outages
            return math.prod(counts), points
        return math.prod(counts), int(self._counts(points).sum())

    def coarseness(self, cells: int) -> float:
        """A measure in which the error of the Markov links' cells is about linear."""
        correlation = 0.0 if self._is_matched else self._correlation
        links = zip(self._chains(cells), self._model.mean_snr, strict=True)
        return -sum(math.log(variance_kept(link, mean, correlation)) for link, mean in links)

    def channel(self, cells: int, points: int, is_smooth: bool) -> Channel:
        """Cubics would amplify the noise of one drawn point, so with them a cell's mean stands for it."""
        chains, is_sampled = self._chains(cells), self.is_sampled(points)
        counts, (states, points) = self._counts(points), self.shape(cells, points)
        cell_of = np.indices([len(each.step) for each in chains]).reshape(len(chains), states)
        reads, draw = np.indices((states, points))[0], self._sampler(chains, cell_of, counts)
        weights = (self._strata / counts).repeat(counts) if is_sampled else np.full(points, 1 / points)
        links = Channel(chains, [each.step for each in chains], reads, weights, draw)
        if self._problem.has_outages:
            return self._with_outages(links, cell_of)
        if self.listed and not is_sampled:
            capacities, weights = self.listed
            return links._replace(weights=weights, draw=always(capacities.T[None]), are_all=True)
        if points == 1 and (is_smooth or not is_sampled):
            means = [self._means(link, chains[link])[cell] for link, cell in enumerate(cell_of)]
            return links._replace(draw=always(np.transpose(means)[:, None]))
        return links

    def link_chain(self, link: int, cells: int) -> Chain:
        """One link by itself. With independent slots, each cell is followed by the steady state."""
        if self.is_markov:
            return self._chains(cells)[link]
        cuts = self._steps(link) if self._problem.steps.size else self._cuts(link, cells)
        nodes, probability = self._distribution.link_cells(link, cuts)
        return Chain(nodes, probability, np.tile(probability, (len(probability), 1)), cuts)

    def _means(self, link: int, chain: Chain) -> np.ndarray:
        """Of what the link acts with in each cell."""
        if self._problem.steps.size:
            return self._problem.player.acting(chain.nodes, chain.nodes)
        edges = np.r_[0, np.cumsum(chain.probability)[:-1], 1]
        shares, parts = quadrature(edges[:-1], edges[1:])
        capacities = self._distribution.quantiles(link, shares)
        return self._problem.player.acting(capacities, capacities) @ parts

    def _sampler(
        self, chains: list[Chain], cell_of: np.ndarray, counts: np.ndarray
    ) -> Callable[[np.random.Generator, int], np.ndarray]:
        links, stratum = self._model.links, np.arange(len(counts)).repeat(counts)
        sizes = np.array(list(map(len, self._cell_shares)), int)
        # Where each point's cell begins in a link's `_quantiles`.
        firsts = stratum[:, None] // (np.cumprod(sizes[::-1])[::-1] // sizes) % sizes << _BITS

        def draw(rng: np.random.Generator, count: int) -> np.ndarray:
            ranks = np.vstack([sobol(links, points) for points in counts.tolist()])
            ranks = ranks ^ rng.integers(RANKS, size=(count, cell_of.shape[1], 1, links))
            if not self._model.channel_model.is_formula:
                return self._problem.player.acting(sampled := self._sampled(ranks), sampled)
            capacities = np.empty(ranks.shape)
            for link in range(links):
                if chains:
                    cell, share = cell_of[link, :, None], chains[link].probability
                    within = (ranks[..., link] + 0.5) / RANKS
                    shares = (np.cumsum(share) - share)[cell] + within * share[cell]
                    capacities[..., link] = self._distribution.quantiles(link, shares)
                else:
                    capacities[..., link] = self._quantiles[link].take(firsts[:, link] + ranks[..., link])
            return self._problem.player.acting(capacities, capacities)

        return draw

    def _with_outages(self, links: Channel, cell_of: np.ndarray) -> Channel:
        works = np.indices([2] * len(cell_of)).reshape(len(cell_of), -1)
        rows, steps, rates, weights = 2 * cell_of[:, :, None] + works[:, None], [], [], np.ones(1)
        for (nodes, _, step, _), row in zip(links.chains, rows, strict=True):
            carried = self._problem.player.acting(
                *np.broadcast_arrays(nodes, nodes[:, None])
            )  # by the seen cell
            steps.append(
                np.stack([step * (carried == 0), step * (carried > 0)], axis=1).reshape(-1, len(step))
            )
            rates.append(np.outer(carried.max(axis=1), [0, 1]).take(row))
            weights = weights * steps[-1].sum(axis=1)[row]
        reads = np.ravel_multi_index(tuple(rows), [len(step) for step in steps])
        return Channel(links.chains, steps, np.asarray(reads), weights, always(np.stack(rates, axis=-1)))

    def _all_points(self) -> Points | None:
        """Every combination of capacities that the slot can get, if they are few."""
        steps, links = self._problem.steps, self._model.links
        if not links:
            return Points(np.empty((0, 1)), np.ones(1))
        if steps.size and (len(steps) + 1) ** links <= MOST_POINTS:
            nodes, probability = self._distribution.cells([steps] * links)
            occurs = probability > 0
            capacities, weights = np.array(np.meshgrid(*nodes, indexing="ij"))[:, occurs], probability[occurs]
        elif self._model.channel_model.is_formula:
            return None
        else:
            capacities, weights = self._distribution.points()
        return (
            Points(self._problem.player.acting(capacities, capacities), weights)
            if len(weights) <= MOST_POINTS
            else None
        )

    def _steps(self, link: int) -> np.ndarray:
        lowest, highest = self._distribution.quantiles(link, np.array([_RAREST_CELL, 1 - _RAREST_CELL]))
        common = self._distribution.quantiles(link, np.array([10 * _RARE, 1 - 10 * _RARE]))
        steps = np.union1d(
            self._problem.steps, self._jumps[link][common.searchsorted(self._jumps[link]) != 1]
        )
        return steps[(steps > lowest) & (steps < highest)]

    def _cuts_of(self, link: int, cells: int) -> np.ndarray:
        """Even in capacity, and further into the tails the more there are. Steps replace the nearest."""
        low, high = self._distribution.quantiles(link, np.array([0.5 / cells**2, 1 - 0.5 / cells**2]))
        even, width, steps = np.linspace(low, high, cells + 1)[1:-1], (high - low) / cells, self._steps(link)
        return np.union1d(steps, even[np.abs(even[:, None] - steps).min(axis=1, initial=np.inf) > width / 2])

    def _chains_of(self, cells: int) -> list[Chain]:
        make, means = matched_chain if self._is_matched else chain, self._model.mean_snr * self.is_markov
        return [
            make(mean, self._correlation, self._cuts(link, cells)) for link, mean in enumerate(means) if mean
        ]

    @cached_property
    def _quantiles(self) -> list[np.ndarray]:
        """For each link, its capacities by rank in each of its cells in turn."""
        within = (np.arange(RANKS) + 0.5) / RANKS
        shares = [(np.cumsum(each) - each)[:, None] + np.outer(each, within) for each in self._cell_shares]
        return [
            self._distribution.quantiles(link, np.minimum(each.ravel(), 1 - 1e-16))
            for link, each in enumerate(shares)
        ]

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


def always(capacities: np.ndarray) -> Callable[[np.random.Generator, int], np.ndarray]:
    return lambda _, count: np.tile(capacities, (count, 1, 1, 1))


@functools.cache
def sobol(links: int, points: int) -> np.ndarray:
    """Ranks (points, links). The second half mirrors the first, which makes the mean of a slope exact."""
    half = max(points // 2, 1)
    if links > 2:
        from scipy.stats import qmc  # its import takes longer than the relay's solve

        ranks = (qmc.Sobol(links, scramble=False).random(half) * RANKS).astype(np.int64)
    else:
        ranks, first, second = np.zeros((1, links), np.int64), 2 ** (_BITS - 1), 2 ** (_BITS - 1)
        while len(ranks) < half:
            ranks = np.vstack([ranks, ranks[::-1] ^ np.array([first, second])[:links]])
            first, second = first >> 1, second ^ second >> 1
    return np.vstack([ranks, RANKS - 1 - ranks])[:points]
