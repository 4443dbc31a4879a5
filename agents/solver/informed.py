"""An upper bound where no optimum is known: the optimum of an agent that is told more than any agent sees.

The later it is told the hidden state, the lower that optimum. A model with every level seen, and its links
fresh or one slot late, is one that the solver takes as it is. `Late` goes on from there, where a table can
hold exactly what an agent sees.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from twr_gym.interface import Model, limits_of

from ..families import family_of
from ..scenarios.caching import cached
from .grids import Grids
from .iteration import iterate
from .late import Late, Sights
from .links import always
from .optimum import checked
from .problem import Problem
from .table import tabulate
from .tuning import TUNING, Detail

_TOLERANCE = 2e-4  # of the span, as a share of the gain's scale
_PRODUCTS = 300  # at one depth. Wherever the iteration stops, its largest residual is a bound


class Informed(NamedTuple):
    """The `bound` includes the solve's error, and is the optimum of the `agent` that the text describes.

    Under constraints, it bounds the reward less the `multipliers` times the excess.
    """

    bound: float
    agent: str
    multipliers: dict[str, float]


def informed(model: Model) -> Model:
    """The model with every level and link seen. The links are one slot late, unless one was seen fresh."""
    is_late = model.links and (model.csi_delay or not model.visible_links)
    return replace(model, hidden=(), seen_links=None, csi_delay=int(bool(is_late)))


def why_no_bound(model: Model) -> str | None:
    reason = family_of(model).why_not_solved(informed(model))
    return reason and f"even with everything seen, {reason}"


@cached
def informed_bound(model: Model) -> Informed | str:
    """Or the reason why there is none."""
    if reason := why_no_bound(model):
        return reason
    told = informed(model)
    if checked(told)[1] and told.csi_delay:
        told = replace(told, csi_delay=0)
    optimum, reason = checked(told)
    if reason:
        return f"even with everything seen, {reason}"
    found = [(optimum.value + optimum.error, _agent(told, 0))]
    prices = [max(limit.sign * optimum.multipliers[limit.name], 0.0) for limit in limits_of(model)]
    with threadpool_limits(1):
        if later := _told_late(model, np.array(prices)):
            found.append((later[0], _agent(model, later[1])))
    return Informed(*min(found, key=lambda each: each[0]), optimum.multipliers)


def _agent(model: Model, depth: int) -> str:
    def late(slots: int) -> str:
        return f"{slots} slot{'s' * (slots > 1)} late" if slots else "at once"

    # Each point of a sample has its own capacity in a seen link, and so gives the others away.
    is_given_away = model.visible_links and not model.player().steps.size and model.csi_delay < 2
    has_late_links = model.links and (model.csi_delay or len(model.visible_links) < model.links)
    told = [f"the hidden levels {late(depth)}"] if model.hidden else []
    told += [f"the links {late(model.csi_delay if is_given_away else depth + 1)}"] if has_late_links else []
    return f"an agent that is also told {' and '.join(told)}" if told else "an agent that sees everything"


def _told_late(model: Model, prices: np.ndarray) -> tuple[float, int] | None:
    """The bound, and its depth. Half as many cells and points of the channel tell what those cost.

    A grid that blurs a level or leaves out an action would understate what an agent can see or do.
    """
    grids = Grids.of(Problem(informed(model))).with_jumps()
    is_exact = all(each.has_all for each in grids.spacings) and not model.allowed_actions().has_real_part
    if not (is_exact and model.channel_model.is_formula and (fine := _detail(grids))):
        return None
    # A link that is seen late must be told no later. One slot late it is a part of what the agent sees.
    deepest = model.csi_delay - 1 if model.visible_links and model.csi_delay > 1 else TUNING.deepest
    if not (found := _solved(model, grids, fine, prices, deepest)):
        return None
    (bound, depth), coarse = found, fine._replace(cells=fine.cells // 2, points=fine.points // 2)
    if not (grids.links.is_markov or grids.links.is_sampled(fine.points)):
        return found
    rough = _solved(model, grids, coarse, prices, depth)
    # The error of cells falls with the square of their width, so a third of the change remains.
    return rough and (bound + abs(bound - rough[0]) / (2 if grids.links.is_markov else 1), depth)


def _detail(grids: Grids) -> Detail | None:
    """The finest whose table leaves room for the histories."""
    links = max(grids.problem.model.links, 1)
    cells = min(TUNING.late_cells, int(TUNING.late_states ** (1 / links)))
    points = 2 ** math.ceil(math.log2(TUNING.late_points / grids.links.shape(cells, 1)[0]))
    details = (Detail(1, cells, points >> halvings, 1) for halvings in range(8) if points >> halvings > 2)
    return next((each for each in details if grids.size_at(each).entries <= TUNING.late_entries), None)


def _solved(
    model: Model, grids: Grids, detail: Detail, prices: np.ndarray, deepest: int
) -> tuple[float, int] | None:
    """It goes deeper while that fits, and until two more slots have gained nothing."""
    problem, (grid, links, _) = grids.problem, grids.at(detail)
    capacities = links.draw(np.random.default_rng(0), 1)[0]
    table = tabulate(problem, grid, links._replace(draw=always(capacities)), None)
    seen, unseen = [capacities[..., link] for link in model.visible_links], np.zeros(links.reads.shape, int)
    if links.chains:  # an agent sees more of a Markov link than the threshold that it has passed
        cells = np.unravel_index(links.reads, [len(each.nodes) for each in links.chains])
        seen += [cells[link] for link in model.visible_links]
    labels = _labels(np.stack([unseen, *seen], axis=-1))
    before, after = (labels if model.csi_delay == delay else unseen for delay in range(2))
    sights = Sights(before, after, _labels(grid.points(table.reached)[:, model.visible_levels]))
    cases = (
        len(table.reached)
        * max(links.reads.size, len(links.probability) * (labels.max() + 1))
        * problem.actions
    )
    if not table.on_points or cases > TUNING.late_entries:
        return None
    late = Late.of(table, links, sights, prices)
    values, bounds = np.zeros((late.chance.size, 1)), list[float]()

    def tolerance(gain: float) -> float:
        return _TOLERANCE * problem.scale(gain)

    while True:
        gain, span, values = iterate(late.greedy, values, np.ones(1), tolerance, _PRODUCTS)
        bounds.append(gain + span / 2)
        is_flat = len(bounds) > 2 and bounds[-3] - bounds[-1] <= tolerance(gain)
        if is_flat or late.depth == deepest or not (deeper := late.deeper(values, TUNING.late_entries)):
            return min(zip(bounds, range(len(bounds)), strict=True))
        late, values = deeper


def _labels(rows: np.ndarray) -> np.ndarray:
    """Equal numbers for equal rows, along the last axis."""
    flat = rows.reshape(math.prod(rows.shape[:-1]), rows.shape[-1])
    return np.unique(np.c_[np.zeros(len(flat)), flat], axis=0, return_inverse=True)[1].reshape(
        rows.shape[:-1]
    )
