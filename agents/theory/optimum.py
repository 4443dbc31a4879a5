"""The best causal policy's mean reward, with an error that a simulation of that policy has checked."""

import warnings
from dataclasses import dataclass, field, replace

import numpy as np

from twr_gym import Scenario, SystemModel
from twr_gym.interface import Model, describe

from .._progress import Bar, reporting_to
from ..scenarios.caching import cached
from .mdp.lookup import Axis, Grid
from .mdp.planner import CONVERGED, USABLE, Plan
from .mdp.relay import scale
from .methods import is_unconstrained, needs_channel_state, plan, why_unsupported
from .simulation import greedy_reward, simulated_reward
from .unlimited.dual import solve_unlimited
from .unlimited.prediction import solve_predicted
from .unlimited.simulation import simulated_dual

_CONFIRMED = 0.015  # a converged solution's distance from what its policy earns, as a share of its `scale`
_CAUSES = (
    ". The usual causes are a level that cannot come back, a top far above any level that occurs, rare "
    "events without thresholds, and too many levels for a fine grid"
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
        simulated: What the solved policy earns in the real environment.
        simulation_gap: The distance to that, plus three standard errors: another estimate of the grid's cost.
        converged: False if `residual_span` is not small, or `simulated` is over 1.5% from `value`. For a
            system model also if `refinement` is over 1.5%, or `greedy` earns that much more.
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


def has_usable_optimum(scenario: Scenario) -> bool:
    """False where the solver ends far from converging, or its policy falls far short of its value."""
    optimum = checked_optimum(scenario)
    if is_unconstrained(scenario):  # a formula holds, or is refuted
        return optimum.converged
    shortfall = 0.0 if optimum.simulated is None else optimum.value - optimum.simulated
    beyond_noise = shortfall - (optimum.simulation_gap - abs(shortfall))
    return max(optimum.residual_span, beyond_noise) <= USABLE * scale(scenario, optimum.value)


def solve_in_view(model: Model) -> None:
    """A system's solve can take long, and so has a progress bar where someone watches."""
    if isinstance(model, SystemModel) and not why_unsupported(model):
        with Bar(f"solving {model.name}", None) as bar, reporting_to(bar.show):
            checked_optimum(model)


def warn_unless_converged(scenario: Model) -> None:
    optimum = checked_optimum(scenario)
    if not optimum.converged:
        causes = _CAUSES * isinstance(scenario, SystemModel)
        warnings.warn(
            f"the solver did not converge for {describe(scenario)}, so its policy need not be optimal: "
            f"it states {optimum.value:.4g} ± {optimum.error:.2g}, and earns {optimum.simulated:.4g}{causes}",
            stacklevel=3,
        )


@cached
def checked_optimum(scenario: Model) -> Optimum:
    if isinstance(scenario, Scenario) and is_unconstrained(scenario):
        return _of_formula(scenario)
    found = plan(scenario)
    span, (simulated, noise) = found.solution.span, simulated_reward(found)
    is_narrow = span <= CONVERGED * found.scale
    # Rounding must not pass for a positive optimum.
    value = 0.0 if is_narrow and abs(found.solution.gain) <= span else found.value
    gap = abs(value - simulated)
    converged = is_narrow and gap - noise <= _CONFIRMED * found.scale
    optimum = Optimum(
        value, span, found.refinement, found.truncation, None, None, simulated, gap + noise, converged
    )
    if isinstance(scenario, SystemModel):
        # No bound checks it from outside. `greedy` passes a long-run optimum that a store's slow end sets.
        doubt = max(found.refinement, greedy_reward(scenario) - value)
        return replace(optimum, converged=converged and doubt <= _CONFIRMED * found.scale)
    size, table = _even_table(found, scenario)
    return replace(optimum, solved_size=size, relative_values=table, delay_price=scenario.delay_price)


def _of_formula(scenario: Scenario) -> Optimum:
    """It has no error, unless a simulation refutes it."""
    dual, forecast = solve_predicted(scenario) if scenario.csi_delay else (solve_unlimited(scenario), None)
    simulated, noise = simulated_dual(scenario, dual, forecast)
    gap = abs(dual.bound - simulated)
    if gap - noise <= _CONFIRMED * scale(scenario, dual.bound):
        return Optimum(dual.bound)
    return Optimum(dual.bound, simulated=simulated, simulation_gap=gap + noise, converged=False)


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
