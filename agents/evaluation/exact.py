"""Score an agent without memory from its Markov chain, on the solver's exact table.

Each point of the channel has its true probability. An agent sees the capacities unrounded, so within a point
they are sampled, anew for each replica. The chain's long-run shares from the start then give each mean.
"""

import copy
import math
from collections.abc import Callable
from functools import partial

import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from scipy import sparse

from twr_gym.checks import InputError
from twr_gym.interface import Model, Outcomes, levels_of

from ..scenarios.caching import cached
from ..scenarios.capacities import capacity_distribution
from ..scenarios.seeds import stream_seed
from ..scoring.calling import EpisodeCaller
from ..scoring.measurement import Measurement
from ..scoring.protocol import Protocol
from ..solver.channel import Channel
from ..solver.classes import long_run_shares
from ..solver.grids import Grids
from ..solver.links import RANKS, sobol
from ..solver.problem import Problem
from ..solver.reading import why_not_exact
from ..solver.table import Table, tabulate

_REPLICAS, _SAMPLES, _USUAL_ROWS, _MOST_ROWS = 4, (64, 1024), 5e5, 2e7  # an agent's, in one replica
_BATCH_ROWS = 2**14
_WALKERS, _WALK, _SIGMAS = 256, 32, 6


class HasMemory(InputError):
    """An agent's actions depend on more than its observation and its luck."""


def exact_protocol(model: Model, samples: int | None, replicas: int | None, seed: int) -> Protocol:
    """Its `slots` are the samples of the channel in each state."""
    if reason := why_not_exact(model) or (model.csi_delay and "its CSI is late"):
        raise InputError(
            "exact=True needs a system model with whole levels, thresholds and independent slots, got "
            f"{model.describe()}: {reason}"
        )
    states = math.prod(int(level.top) + 1 for level in levels_of(model))
    samples = int(np.clip(_USUAL_ROWS // states, *_SAMPLES)) if samples is None else samples
    protocol = Protocol(_REPLICAS if replicas is None else replicas, samples, 0, seed, exact=True)
    rows = states * ((model.player().steps.size + 1) ** model.links + protocol.slots)
    if rows > _MOST_ROWS or not Grids.of(Problem(model)).exact():
        raise InputError(
            f"exact=True takes up to {_MOST_ROWS:.2g} observations, of a model that is solved exactly. The "
            f"{states:,} states of {model.describe()} have {rows:.2g}; leave it out to simulate"
        )
    return protocol


class _WithFigures(Problem):
    def excesses(self, levels: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        return outcomes.figures.T


@cached
def _table(model: Model) -> tuple[Table, np.ndarray, Channel]:
    """With the levels of its states."""
    grids = Grids.of(problem := _WithFigures(model))
    grid, links, _ = grids.at(grids.coarse())
    table = tabulate(problem, grid, links, None)
    return table, grid.points(table.reached), links


def measure_exactly(
    agent: object, model: Model, protocol: Protocol, progress: Callable[[float], object] | None
) -> Measurement:
    rng = np.random.default_rng(stream_seed(protocol.purpose, protocol.seed))
    _check_memoryless(agent, model, rng)
    (table, levels, links), call = _table(model), EpisodeCaller(agent, model.allowed_actions())
    points, sample = _sampler(model, links, protocol.slots)
    shares, found = (links.weights / np.bincount(points))[points], []
    for replica in range(protocol.replicas):
        means, moves, done = [], [], 0
        for block in table.blocks:
            for numbers in block.outcomes(max(_BATCH_ROWS // len(points), 1)):
                count, states = len(numbers), np.arange(len(numbers)).repeat(len(points))
                seen = (
                    sample(rng, count)[:, model.visible_links],
                    levels[done + states][:, model.visible_levels],
                )
                actions = _numbers(
                    model, call(np.hstack(seen, dtype=np.float32), partial(_masks, model, len(states)))
                )
                taken = states, numbers[states, np.tile(points, count), actions]
                policy = sparse.csr_array((np.tile(shares, count), taken), (count, len(block.rewards)))
                earned = policy @ block.rewards + (ends := policy @ block.ends) @ table.arrival_rewards
                means.append(np.column_stack([earned, *(policy @ each for each in block.excesses)]))
                moves.append(ends)
                done += count
                if progress:
                    progress((replica + done / len(levels)) / protocol.replicas)
        chain = sparse.vstack(moves, "csr") @ table.arrival_matrix()
        found.append(long_run_shares(chain) @ np.hstack([np.vstack(means), levels]))
    reward, *others = np.transpose(found).tolist()
    return Measurement(
        reward,
        [],
        [],
        None,
        None,
        None,
        figures=dict(zip([*model.figures, *model.levels], others, strict=True)),
    )


def _sampler(
    model: Model, links: Channel, samples: int
) -> tuple[np.ndarray, Callable[[np.random.Generator, int], np.ndarray]]:
    """The point of each sample, and what draws those for so many states. A likely point gets more."""
    counts = 2 ** np.round(np.log2(np.clip(samples * links.weights, 1, RANKS))).astype(int)
    points, ranks = (
        np.arange(len(counts)).repeat(counts),
        np.vstack([sobol(model.links, each) for each in counts.tolist()]),
    )
    distribution, player, cells = capacity_distribution(model), model.player(), []
    for link, values in enumerate(links.draw(np.random.default_rng(0), 1)[0, 0, points].T):
        nodes, widths = distribution.link_cells(link, player.steps)
        cell = np.searchsorted(player.acting(nodes, nodes), values)
        cells.append(((np.cumsum(widths) - widths)[cell], widths[cell]))

    def sample(rng: np.random.Generator, count: int) -> np.ndarray:
        within = (
            (ranks ^ rng.integers(RANKS, size=(count, len(counts), model.links))[:, points]) + 0.5
        ) / RANKS
        for link, (low, width) in enumerate(cells):
            within[..., link] = distribution.quantiles(
                link, np.minimum(low + width * within[..., link], 1 - 1e-16)
            )
        return within.reshape(count * len(points), model.links)

    return points, sample


def _masks(model: Model, rows: int) -> np.ndarray:
    return np.ones((rows, model.allowed_actions().size), bool)


def _numbers(model: Model, actions: np.ndarray) -> np.ndarray:
    """Among the solver's choices."""
    sizes = [int(part.top) + 1 for part in model.allowed_actions().parts]
    return np.asarray(np.ravel_multi_index(tuple(actions.T.astype(int)), sizes)) if sizes else actions


def _check_memoryless(agent: object, model: Model, rng: np.random.Generator) -> None:
    """It plays a short run, and then twice the same observations in a random order.

    Without a memory its state stays, and the run's actions are like those of a replay: as often equal to
    another replay's, and to those of the slot before.
    """
    batch, fades = model.batch(_WALKERS), model.fades(rng, _WALKERS).draw(_WALK)
    call, masks = EpisodeCaller(agent, batch.actions), partial(_masks, model, _WALKERS)
    seen, played, states = [], [], []
    for at in range(_WALK):
        seen.append(batch.observe(fades, at))
        played.append(call(seen[-1].copy(), masks))
        batch.advance(fades, at, played[-1], np.empty((batch.entries, _WALKERS)))
        states.append(copy.deepcopy(call.state))
    runs = [_numbers(model, np.concatenate(played))]
    for _ in range(2):
        order = rng.permutation(_WALK * _WALKERS)
        replayed = np.concatenate([call(rows, masks) for rows in np.split(np.vstack(seen)[order], _WALK)])
        runs.append(_numbers(model, replayed)[np.argsort(order)])
    run, first, second = runs
    repeats = [1 * (each[_WALKERS:] == each[:-_WALKERS]) for each in (run, first)]
    gaps = 1 * (run == first) - (first == second), repeats[0] - repeats[1]
    is_luck = all(abs(each.sum()) <= _SIGMAS * math.sqrt(np.abs(each).sum()) for each in gaps)
    if not (is_luck and data_equivalence(states[_WALK // 2], states[-1], exact=True)):
        raise HasMemory(
            "exact=True scores only agents without a memory, and this one's actions depend on earlier slots"
        )
