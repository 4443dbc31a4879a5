"""The best causal policy's mean reward, with its error, or the reason why a solve gives none."""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from twr_gym import Scenario
from twr_gym.interface import Model
from twr_gym.system.player import TooManyWays

from .._progress import Bar, reporting_to
from ..scenarios.caching import cached
from .mdp.lookup import Axis, Grid
from .mdp.planner import Plan
from .mdp.rare import worth_of_rare_fades, worth_of_rare_luck
from .mdp.relay import scale
from .mdp.solution import CONVERGED
from .mdp.system import SystemProblem
from .methods import is_unconstrained, needs_channel_state, plan, why_unsupported
from .simulation import best_rule, simulated_reward
from .unlimited.dual import solve_unlimited
from .unlimited.prediction import solve_predicted
from .unlimited.simulation import simulated_dual

_CONFIRMED = 0.015  # a converged solution's distance from what its policy earns, as a share of its `scale`
_CAUSES = (
    "The usual causes are a top far above any level that occurs, too many levels for a fine grid, and a "
    "reward in a narrow window. With whole levels and thresholds the solve is exact"
)


@dataclass(frozen=True)
class Optimum:
    """The best long-run mean reward per slot, and the parts of its `error`.

    With unlimited buffers and no price the value is the KKT sum-rate, and there is no grid.

    Attributes:
        value: The optimum, in bit/s/Hz if there is no price or weight.
        residual_span: A bound on the distance to the optimum of the grid problem.
        refinement: One estimate of what the grid costs, from the values of two grids.
        truncation: If the buffer was too large to solve, a bound on what the room beyond `solved_size` adds.
        solved_size: The bits of a buffer that the grid covers.
        relative_values: Where the buffers are the whole state, V(Q0, Q2) at evenly spaced levels from 0 to
            `solved_size`.
        simulated: What the solved policy earns in the real environment. An exact solve needs no such check.
        simulation_gap: The distance to that, plus three standard errors, plus what fades may be worth that
            are too rare for the simulation: another estimate of the grid's cost.
        converged: True, as `solve_optimal` raises otherwise.
        delay_price: The price at which the agent `optimal` plays the solved policy.
    """

    value: float
    residual_span: float = 0.0
    refinement: float = 0.0
    truncation: float = 0.0
    solved_size: float | None = None
    relative_values: np.ndarray | None = field(default=None, repr=False, compare=False)
    simulated: float | None = None
    simulation_gap: float = 0.0
    converged: bool = True
    delay_price: float = 0.0

    @property
    def error(self) -> float:
        """`residual_span`, plus the larger of `refinement` and `simulation_gap`, plus `truncation`."""
        return self.residual_span + max(self.refinement, self.simulation_gap) + self.truncation


def why_no_optimum(model: Model) -> str | None:
    """It solves the model to find out. A system's solve can take long, and so has a progress bar."""
    if reason := why_unsupported(model):
        return reason
    name = getattr(model, "name", None)
    with Bar(f"solving {name}", None if name else False) as bar, reporting_to(bar.show):
        return checked(model)[1]


def checked_optimum(model: Model) -> Optimum:
    return checked(model)[0]


@cached
def checked(model: Model) -> tuple[Optimum, str | None]:
    """What the solve states, and why that is no optimum, if it is none."""
    if isinstance(model, Scenario) and is_unconstrained(model):
        optimum, doubt = _of_formula(model)
    else:
        try:
            optimum, doubt = _of_plan(plan(model))
        except TooManyWays as error:  # at a state that the survey has not met
            return Optimum(math.nan, converged=False), str(error)
    if doubt:
        stated = f"it states {optimum.value:.4g} ± {optimum.error:.2g}, but {doubt}"
        advice = "evaluate gives an upper bound" if isinstance(model, Scenario) else _CAUSES
        return replace(optimum, converged=False), f"the solver did not converge: {stated}. {advice}"
    return optimum, None


def _of_plan(found: Plan) -> tuple[Optimum, str | None]:
    model, span = found.problem.model, found.solution.span
    doubt = None if span <= CONVERGED * found.scale else f"its iteration leaves a span of {span:.2g}"
    # Rounding must not pass for a positive optimum.
    value = 0.0 if not doubt and abs(found.solution.gain) <= span else found.value
    optimum = Optimum(value, span, found.refinement, found.truncation)
    if isinstance(model, Scenario):
        size, table = _even_table(found, model)
        optimum = replace(optimum, solved_size=size, relative_values=table, delay_price=model.delay_price)
        earned, noise, *_ = simulated_reward(found)
        if found.solution.is_exact:
            return replace(optimum, simulated=earned), doubt
        optimum, refuted = _simulated(optimum, found.scale, earned, noise)
        return optimum, doubt or refuted
    if found.solution.is_exact or doubt:
        return optimum, doubt
    assert isinstance(found.problem, SystemProblem)
    earned, noise, slots, levels = simulated_reward(found)
    noise += worth_of_rare_fades(found, levels, slots)
    optimum, doubt = _simulated(optimum, found.scale, earned, noise)
    reward, rule = best_rule(model)
    if not doubt and reward > value + optimum.error:
        doubt = f"{rule} earns {reward:.4g} or more"
    unexplained = max(abs(value - earned), reward - value) - noise
    if doubt and unexplained <= 1.1 * worth_of_rare_luck(found.problem, levels):
        doubt = None  # the solver has followed what no simulation meets
    if found.refinement > _CONFIRMED * found.scale + noise:  # no bound checks a system from outside
        doubt = doubt or f"a finer grid would move that by {found.refinement:.2g}"
    return optimum, doubt


def _simulated(optimum: Optimum, scale: float, earned: float, noise: float) -> tuple[Optimum, str | None]:
    gap = abs(optimum.value - earned)
    doubt = None if gap - noise <= _CONFIRMED * scale else f"its policy earns {earned:.4g}"
    return replace(optimum, simulated=earned, simulation_gap=gap + noise), doubt


def _of_formula(scenario: Scenario) -> tuple[Optimum, str | None]:
    """It has no error, unless a simulation refutes it."""
    dual, forecast = solve_predicted(scenario) if scenario.csi_delay else (solve_unlimited(scenario), None)
    exact = Optimum(dual.bound)
    refuted, doubt = _simulated(exact, scale(scenario, dual.bound), *simulated_dual(scenario, dual, forecast))
    return refuted if doubt else exact, doubt


def _even_table(found: Plan, scenario: Scenario) -> tuple[float, np.ndarray | None]:
    """The highest level of a buffer, and up to there the values, if the buffers are the whole state."""
    solution, grid = found.solution, Grid(found.solution.grid.axes[: len(found.problem.levels)])
    levels = np.unique(grid.points(solution.reached)[:, 0])
    size = float(levels[-1]) or found.problem.levels[0].top
    if scenario.traffic or needs_channel_state(scenario):
        return size, None
    table = grid.resampled(solution.values, Grid([Axis(np.linspace(0, size, max(len(levels), 2)))] * 2))
    table = table - table[0, 0]
    table.flags.writeable = False
    return size, table
