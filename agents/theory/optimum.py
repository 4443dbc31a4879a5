"""The best causal policy's mean reward, with an error that a simulation of that policy has checked."""

import math
import warnings
from dataclasses import dataclass, field, fields
from functools import partial

import numpy as np

from twr_gym import Scenario, SystemModel
from twr_gym.interface import Model, describe
from twr_gym.model.slot import rules_of

from .._progress import Bar, reporting_to
from ..scenarios.caching import cached
from ..scenarios.capacities import typical_capacity
from ..scenarios.seeds import Stream
from ..simulation.protocol import MAX_WARMUP, Protocol, settling_slots
from ..simulation.rollout import Block, blocks, rewards_of
from .control_variates import PRECISION, controlled_mean, exact_means
from .grid import assumptions
from .grid.greedy import OptimalAgent
from .grid.interpolation import resample
from .grid.plan import CONVERGED, USABLE, Plan, Solution, scale
from .mdp import planner, simulation
from .solvers import buffer_grids, traffic_grids
from .solvers.buffer_grids import LARGEST_MARKOV_SIZE, needs_channel_state
from .unlimited.dual import solve_unlimited
from .unlimited.prediction import solve_predicted
from .unlimited.simulation import simulated_dual

_CONFIRMED = 0.015  # a converged solution's distance from what its policy earns, as a share of its `scale`
_CAUSES = (
    ". The usual causes are a level that cannot come back, a top far above any level that occurs, rare "
    "events without thresholds, and too many levels for a fine grid"
)
# The settings that the choice of a method knows. Any other, unless it is off, leaves no optimum.
_COVERED = (
    "snr0_db", "snr2_db", "direct_snr_db", "channel", "csi_delay", "csi_error_db", "rates", "rate_backoff",
    "buffer_size", "overflow", "shared_buffer", "traffic", "weights", "delay_price",
)  # fmt: skip
_REPLICAS = 64
_SLOTS, _MOST_SLOTS = 12_000, 120_000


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
            system model also if `refinement` is over 1.5%.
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


def is_unconstrained(scenario: Scenario) -> bool:
    """Whether the queues neither limit nor cost anything, so that thresholds on the channel are optimal."""
    return scenario.buffer_size is None and not (scenario.delay_price or scenario.traffic)


def why_unsupported(scenario: Model) -> str | None:
    """Why the optimum cannot be computed, if it cannot."""
    if isinstance(scenario, SystemModel):
        return planner.why_unsupported(scenario)
    channel = scenario.channel_model
    assumptions.check_reward(rules_of(scenario))  # here, as every solve passes it and none is cached before
    for setting in fields(Scenario):
        if setting.name not in _COVERED and getattr(scenario, setting.name) != setting.default:
            return f"no method covers the setting {setting.name}"
    if scenario.csi_error_db:
        return "the CSI has errors, and the solver needs it exact"
    if not needs_channel_state(scenario):
        return _why_too_long(scenario) if scenario.traffic else None
    if is_unconstrained(scenario) and channel.is_formula and scenario.has_perfect_csi:
        return None
    if channel.rayleigh_correlation is None:
        cause = channel.dependence() or "the channel that the agent sees is stale"
        return f"{cause}, and the solver follows only Gauss-Markov Rayleigh fading"
    if scenario.has_direct_link:
        return "correlated or stale fading on three links makes the state too large"
    if scenario.traffic:
        return "with traffic the solver needs fresh CSI" if scenario.csi_delay else _why_too_long(scenario)
    # Of independent slots nothing can be remembered that tells about the present one.
    if is_unconstrained(scenario) and (scenario.csi_delay == 1 or not channel.dependence()):
        return None
    if scenario.csi_delay > 1:
        return (
            "the CSI is stale by more than one slot, so an agent that remembers how its buffers moved knows "
            "more than it sees, and no optimum is known"
        )
    largest = LARGEST_MARKOV_SIZE * typical_capacity(scenario)
    if not scenario.delay_price and (scenario.buffer_size or math.inf) > largest:
        return f"with correlated or stale fading, buffers above {largest:.3g} bits make the state too large"
    return None


def _why_too_long(scenario: Scenario) -> str | None:
    if traffic_grids.outgrows(scenario):
        longest = traffic_grids.longest(scenario)
        return f"the users' queues grow past {longest:.3g} bits, which is further than the solver follows"
    return None


@cached
def plan(scenario: Scenario) -> Plan:
    """The solution of a scenario that the solver supports and that is not unconstrained."""
    return (traffic_grids if scenario.traffic else buffer_grids).plan(scenario)


def optimal_agent(scenario: Scenario) -> OptimalAgent:
    found = plan(scenario)
    agent = found.solution.agent
    return OptimalAgent(agent.layout, agent.parameters, found.cuts, partial(_agent_up_to, scenario))


@cached
def _agent_up_to(scenario: Scenario, reach: float) -> OptimalAgent | None:
    solution = (traffic_grids if scenario.traffic else buffer_grids).solve_up_to(scenario, reach)
    return solution.agent if solution.span <= USABLE * scale(scenario, solution.gain) else None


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
            f"the optimum is {optimum.value:.4g} ± {optimum.error:.2g}{causes}",
            stacklevel=3,
        )


@cached
def checked_optimum(scenario: Model) -> Optimum:
    if isinstance(scenario, SystemModel):
        return _of_system(scenario)
    if is_unconstrained(scenario):
        return _of_formula(scenario)
    found = plan(scenario)
    solution = found.solution
    # Rounding must not pass for a positive optimum.
    value = found.value if abs(solution.gain) > solution.span else 0.0
    simulated, noise = simulated_reward(scenario, solution)
    buffers_are_all = not (scenario.traffic or needs_channel_state(scenario))
    solved_size = float(solution.grid.levels0[-1])
    gap, size = abs(value - simulated), scale(scenario, value)
    return Optimum(
        value=value,
        residual_span=solution.span,
        refinement=max(abs(found.correction), found.disagreement),
        truncation=found.truncation,
        solved_size=solved_size,
        relative_values=_even_table(solution, solved_size) if buffers_are_all else None,
        simulated=simulated,
        simulation_gap=gap + noise,
        converged=solution.span <= CONVERGED * size and gap - noise <= _CONFIRMED * size,
        delay_price=scenario.delay_price,
    )


def _of_formula(scenario: Scenario) -> Optimum:
    """It has no error, unless a simulation refutes it."""
    dual, forecast = solve_predicted(scenario) if scenario.csi_delay else (solve_unlimited(scenario), None)
    simulated, noise = simulated_dual(scenario, dual, forecast)
    gap = abs(dual.bound - simulated)
    if gap - noise <= _CONFIRMED * scale(scenario, dual.bound):
        return Optimum(dual.bound)
    return Optimum(dual.bound, simulated=simulated, simulation_gap=gap + noise, converged=False)


def _of_system(system: SystemModel) -> Optimum:
    found = planner.plan(system)
    gain, span = found.solution.gain, found.solution.span
    is_narrow = span <= CONVERGED * found.scale
    value = 0.0 if is_narrow and abs(gain) <= span else gain  # rounding must not pass for a positive optimum
    simulated, noise = simulation.simulated_reward(system, found)
    gap = abs(value - simulated)
    return Optimum(
        value=value,
        residual_span=span,
        refinement=found.refinement,
        simulated=simulated,
        simulation_gap=gap + noise,
        converged=is_narrow and max(gap - noise, found.refinement) <= _CONFIRMED * found.scale,
    )


def _even_table(solution: Solution, size: float) -> np.ndarray:
    levels = np.linspace(0, size, solution.grid.shape[0])
    table = resample(solution.values, solution.axes, (levels, levels))
    table.flags.writeable = False
    return table


def simulated_reward(scenario: Scenario, solution: Solution) -> tuple[float, float]:
    """What a solved policy earns on fades that no agent is scored on, and a margin for their sampling noise.

    Where the links' mean capacities are known exactly, they serve as control variates.
    """
    warmup = min(settling_slots(scenario), MAX_WARMUP)
    slots, runs, means = max(_SLOTS, 4 * warmup), [], exact_means(scenario)
    for run in range(_MOST_SLOTS // slots):
        protocol = Protocol.for_analysis(Stream.SOLVER_CHECK + run, _REPLICAS, slots, warmup)
        runs.append(_run(scenario, solution, protocol))
        earned, noise = controlled_mean(np.hstack(runs), means)
        if noise <= PRECISION * scale(scenario, solution.gain):
            break
    return earned, noise


def _run(scenario: Scenario, solution: Solution, protocol: Protocol) -> np.ndarray:
    """For each replica, its mean reward and then its links' mean capacities."""
    capacities = np.zeros((scenario.links, protocol.replicas))

    def watched(block: Block) -> Block:
        if block.first >= 0:
            capacities[:] += block.fades.seen.sum(axis=0) / protocol.slots
        return block

    rewards = rewards_of([solution.agent], scenario, protocol, map(watched, blocks(scenario, protocol)))
    return np.vstack([rewards, capacities])
