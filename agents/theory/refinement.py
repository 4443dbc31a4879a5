"""Choose grids for a scenario, and refine them until the gain stops moving."""

import math
from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.model.slot import rules_of

from .._scenarios import capacity_law, channel_law, mean_capacities, remembered, sample_usable
from ..simulation.protocol import Protocol
from ..simulation.rollout import rollout
from . import independent, markov, queueing
from .grid import Grid
from .solution import Solution
from .spacing import Spacing, lattice

# Sizes are in units of the stronger link's mean capacity.
LARGEST_SIZE = 64
LARGEST_MARKOV_SIZE = 24
_CELLS_PER_UNIT = 1.25
_GOOD_ENOUGH = 7e-4
_MIN_CELLS = 20
_REFITS = 2
_VISITS = Protocol(16, 16_000, 0, 2, "law")


class Plan(NamedTuple):
    """The finest solution, and the correction that takes its gain to a grid without steps.

    The error of linear interpolation falls with the square of the step, so the correction is a third of the
    change from a grid half as fine.
    `cut_short` says that the grid ends below the buffer's size, and that the policy goes near its edge.
    """

    solution: Solution
    correction: float
    cut_short: bool


def needs_channel_state(scenario: Scenario) -> bool:
    return bool(scenario.csi_delay or scenario.channel_model.dependence())


@remembered
def plan(scenario: Scenario) -> Plan:
    if scenario.traffic:
        return Plan(queueing.solve(scenario), 0.0, False)
    with_channel, rules = needs_channel_state(scenario), rules_of(scenario)
    law = capacity_law(scenario) if with_channel else channel_law(scenario)
    solve, most_cells = (
        (markov.solve, 40) if with_channel else (independent.solve, 56 if scenario.has_direct_link else 96)
    )
    weak, strong = mean_capacities(scenario)
    top = min(
        rules.size, (LARGEST_MARKOV_SIZE if with_channel and not rules.price else LARGEST_SIZE) * strong
    )
    offers = sample_usable(scenario, 1, 256)[0, :2]
    if rules.price:
        # A bit that waits behind more than this costs more than it earns.
        top = min(top, 3 * max(offers.max(), strong) + 2 * max(scenario.weights) * strong / rules.price)
    cells = min(max(math.ceil(_CELLS_PER_UNIT * top / strong), _MIN_CELLS), most_cells // 2)
    if rules.price:
        cells = _MIN_CELLS  # the queues stay short, however large the buffer
    even = top / cells < 1.5 * weak and not (rules.price and top > 8 * weak)
    spacings = [Spacing.even(top) if even else Spacing.graded(top, min(weak, top))] * 2

    def solved(cells: int, start: Solution | None) -> Solution:
        return solve(scenario, law, Grid(*(spacing.levels(cells) for spacing in spacings)), start)

    def is_cut_short(solution: Solution) -> bool:
        return top < rules.size and (
            not rules.price or float(np.mean(_visited(scenario, solution) > 0.75 * top)) > 1e-3
        )

    coarse = solved(cells, None)
    # A lattice covers the whole buffer if it can.
    whole = None if with_channel or rules.price else lattice(law, scenario.links, rules, rules.size)
    if whole is not None:
        return Plan(solve(scenario, law, Grid(whole, whole), coarse), 0.0, False)
    if not with_channel and (levels := lattice(law, scenario.links, rules, top)) is not None:
        exact = solve(scenario, law, Grid(levels, levels), coarse)
        return Plan(exact, 0.0, is_cut_short(exact))
    for _ in range(_REFITS):
        # A grid can be so coarse that its policy never sends. Where one transmission ends must stay sharp.
        fitted = list(map(Spacing.fitted, spacings, np.hstack([_visited(scenario, coarse), offers])))
        if all(new is old for new, old in zip(fitted, spacings, strict=True)):
            break
        spacings = fitted
        coarse = solved(cells, coarse)
    while True:
        cells *= 2
        fine = solved(cells, coarse)
        correction = (fine.gain - coarse.gain) / 3
        if abs(correction) <= _GOOD_ENOUGH * fine.gain + 1e-9 * strong or 2 * cells > most_cells:
            return Plan(fine, correction, is_cut_short(fine))
        coarse = fine


def _visited(scenario: Scenario, solution: Solution) -> np.ndarray:
    """Samples (2, count) of Q0 and Q2 under the solution's policy."""
    return np.hstack([chunk.levels for chunk in rollout(solution.agent, scenario, _VISITS)])
