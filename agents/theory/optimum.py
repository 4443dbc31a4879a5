"""The best causal policy's mean reward, with an error that a simulation of that policy has checked."""

import math
import warnings
from dataclasses import dataclass, field

import numpy as np

from twr_gym import Scenario
from twr_gym.scenario import describe

from .._scenarios import as_scenario, remembered, typical_capacity
from . import queueing
from .grid import resample
from .prediction import solve_predicted
from .refinement import LARGEST_MARKOV_SIZE, needs_channel_state, plan
from .solution import Solution
from .spacing import MAX_STATES
from .unlimited import solve_unlimited
from .verification import simulated_reward

_CONVERGED = 2e-3


@dataclass(frozen=True)
class Optimum:
    """The best long-run mean reward per slot, and the parts of its `error`.

    `residual_span` bounds the distance to the optimum of the grid problem; if it is not small, `converged`
    is False. What the grid costs is estimated twice. `refinement` is the step that extrapolates `value` from
    two grids. `simulation_gap` is the distance to `simulated`, what the policy earns in the real environment,
    plus three standard errors. `truncation` is zero unless the buffer was too large to solve, and then
    bounds what the room beyond `solved_size` could add. Where the buffers are the whole state,
    `relative_values` holds V(Q0, Q2) at evenly spaced levels from 0 to `solved_size`.

    With unlimited buffers and no price the value is the KKT sum-rate, and there is no grid.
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

    @property
    def error(self) -> float:
        return self.residual_span + max(self.refinement, self.simulation_gap) + self.truncation


def is_unconstrained(scenario: Scenario) -> bool:
    """Whether the queues neither limit nor cost anything, so that thresholds on the channel are optimal."""
    return scenario.buffer_size is None and not (scenario.delay_price or scenario.traffic)


def obstacle(scenario: Scenario) -> str | None:
    """Why the optimum cannot be computed, if it cannot."""
    channel = scenario.channel_model
    if scenario.traffic:
        if needs_channel_state(scenario) or queueing.lattice(scenario) is None:
            return (
                "with traffic the solver needs independent slots, fresh CSI, and rates, "
                "packet and finite buffers "
                f"that are multiples of one step, with at most {MAX_STATES:,} states"
            )
        return None
    if not needs_channel_state(scenario):
        return None
    if is_unconstrained(scenario) and channel.is_formula and not scenario.csi_delay:
        return None
    if channel.rayleigh_correlation is None:
        cause = channel.dependence() or "the channel that the agent sees is stale"
        return f"{cause}, and the solver follows only Rayleigh fading from slot to slot"
    if scenario.has_direct_link:
        return "correlated or stale fading on three links makes the state too large"
    if is_unconstrained(scenario):
        return None
    if scenario.csi_delay > 1:
        return "the CSI is stale by more than one slot, so what the agent sees is not the whole state"
    largest = LARGEST_MARKOV_SIZE * typical_capacity(scenario)
    if not scenario.delay_price and (scenario.buffer_size or math.inf) > largest:
        return f"with correlated or stale fading, buffers above {largest:.3g} bits make the state too large"
    return None


def solve_optimal(scenario: object) -> Optimum:
    """Solve a `Scenario`, a named id or an environment. A solve that did not converge gives a warning."""
    scenario = as_scenario(scenario)
    if reason := obstacle(scenario):
        raise ValueError(f"optimal does not apply: {reason}")
    optimum = checked_optimum(scenario)
    if not optimum.converged:
        warnings.warn(
            f"the solver did not converge for {describe(scenario)}: "
            f"the optimum is {optimum.value:.4g} ± {optimum.error:.2g}",
            stacklevel=2,
        )
    return optimum


@remembered
def checked_optimum(scenario: Scenario) -> Optimum:
    if is_unconstrained(scenario):
        return Optimum(
            (solve_predicted(scenario)[0] if scenario.csi_delay else solve_unlimited(scenario)).bound
        )
    solution, correction, cut_short = plan(scenario)
    # Rounding must not pass for a positive optimum.
    value = solution.gain + correction if abs(solution.gain) > solution.span else 0.0
    simulated, noise = simulated_reward(scenario, solution)
    solved_size = float(solution.grid.levels0[-1])
    return Optimum(
        value=value,
        residual_span=solution.span,
        refinement=abs(correction),
        truncation=max(0.0, solve_unlimited(scenario).bound - value) if cut_short else 0.0,
        solved_size=solved_size,
        relative_values=None if solution.values.ndim > 2 else _even_table(solution, solved_size),
        simulated=simulated,
        simulation_gap=abs(value - simulated) + noise,
        converged=solution.span <= _CONVERGED * abs(value) + 1e-7 * typical_capacity(scenario),
    )


def _even_table(solution: Solution, size: float) -> np.ndarray:
    levels = np.linspace(0, size, solution.grid.shape[0])
    table = resample(solution.values, solution.axes, (levels, levels))
    table.flags.writeable = False
    return table
