"""Choose the grids for a scenario with endless data, and refine them until the gain stops moving."""

import math

import numpy as np

from twr_gym import Scenario
from twr_gym.model.fades import DIRECT
from twr_gym.model.slot import rules_of

from ...scenarios.capacities import capacity_distribution, mean_capacities, sample_usable, usable_distribution
from ..grid.interpolation import Grid
from ..grid.plan import Plan, Solution, extrapolation, longest_paying_queue, reaches_edge, visited
from ..grid.spacing import Spacing, lattice
from ..unlimited.dual import solve_unlimited
from . import independent, markov

# Sizes are in units of the stronger link's mean capacity.
LARGEST_SIZE = 64
LARGEST_MARKOV_SIZE = 24
_CELLS_PER_UNIT = 1.25
_GOOD_ENOUGH = 7e-4
_MIN_CELLS = 20
_REFITS = 2


def needs_channel_state(scenario: Scenario) -> bool:
    return not scenario.has_perfect_csi or bool(scenario.channel_model.dependence())


def plan(scenario: Scenario) -> Plan:
    return _refined(_Problem(scenario), refits=_REFITS)


def solve_up_to(scenario: Scenario, reach: float) -> Solution:
    """On a grid that covers all levels up to `reach`, wherever the policy goes."""
    problem = _Problem(scenario)
    problem.top = min(problem.rules.size, max(problem.top, reach))
    return _refined(problem, refits=0).solution


def _refined(problem: "_Problem", refits: int) -> Plan:
    """Solve a first grid, move its levels to where the policy goes, and halve its steps while that pays."""
    spacings, cells = problem.first_grid()
    coarse = problem.solve(_grid(spacings, cells), None)
    # A lattice covers the whole buffer if it can.
    for top in (problem.top,) if problem.rules.price else (problem.rules.size, problem.top):
        if (levels := problem.lattice(top)) is not None:
            return problem.as_plan(problem.solve(Grid(levels, levels), coarse), 0.0, top)
    for _ in range(refits):
        levels = visited(problem.scenario, coarse)
        # A grid can be so coarse that its policy never sends. Where one transmission ends must stay sharp.
        visits = np.hstack([[levels["q0"], levels["q2"]], problem.offers])
        fitted = list(map(Spacing.fitted, spacings, visits))
        if all(new is old for new, old in zip(fitted, spacings, strict=True)):
            break
        spacings, coarse = fitted, problem.solve(_grid(fitted, cells), coarse)
    while True:
        cells *= 2
        fine = problem.solve(_grid(spacings, cells), coarse)
        correction = extrapolation(coarse, fine)
        is_good_enough = abs(correction) <= _GOOD_ENOUGH * fine.gain + 1e-9 * problem.strong
        if is_good_enough or 2 * cells > problem.most_cells:
            return problem.as_plan(fine, correction, problem.top)
        coarse = fine


class _Problem:
    """A scenario with its solver, and the level `top` at which its grids end."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.rules = scenario, rules_of(scenario)
        self._is_markov, price = needs_channel_state(scenario), scenario.delay_price
        self._law = capacity_distribution(scenario) if self._is_markov else usable_distribution(scenario)
        self.most_cells = 40 if self._is_markov else 56 if scenario.has_direct_link else 96
        self._weak, self.strong = mean_capacities(scenario)
        self.offers = sample_usable(scenario, 1, 256)[0, :DIRECT]
        top = (LARGEST_MARKOV_SIZE if self._is_markov and not price else LARGEST_SIZE) * self.strong
        if price:
            top = min(top, longest_paying_queue(scenario, max(self.offers.max(), self.strong), self._weak))
        self.top = float(min(self.rules.size, top))

    def solve(self, grid: Grid, start: Solution | None) -> Solution:
        return (markov if self._is_markov else independent).solve(self.scenario, self._law, grid, start)

    def first_grid(self) -> tuple[list[Spacing], int]:
        """Each buffer's spacing, and the number of cells."""
        top, weak, price = self.top, self._weak, self.rules.price
        cells = min(max(math.ceil(_CELLS_PER_UNIT * top / self.strong), _MIN_CELLS), self.most_cells // 2)
        if price:
            cells = _MIN_CELLS  # the queues stay short, however large the buffer
        even = top / cells < 1.5 * weak and not (price and top > 8 * weak)
        spacing = Spacing.even(top) if even else Spacing.graded(top, min(weak, top))
        return [spacing.aligned(self.offers)] * 2, cells

    def lattice(self, top: float) -> np.ndarray | None:
        return None if self._is_markov else lattice(self._law, self.scenario.links, self.rules, top)

    def as_plan(self, solution: Solution, correction: float, top: float) -> Plan:
        if top == self.rules.size:
            return Plan(solution, correction)
        truncation = max(0.0, solve_unlimited(self.scenario).bound - solution.gain - correction)
        if self.rules.price:
            levels = visited(self.scenario, solution)
            truncation *= reaches_edge(np.r_[levels["q0"], levels["q2"]], top)
        return Plan(solution, correction, (top, top), truncation)


def _grid(spacings: list[Spacing], cells: int) -> Grid:
    return Grid(*(spacing.levels(cells) for spacing in spacings))
