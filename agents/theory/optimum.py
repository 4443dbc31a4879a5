"""The best causal policy, by policy iteration on the average reward."""

import math
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, lgmres

from twr_gym import Scenario, TraceChannel
from twr_gym.channels import Fading

from .._scenarios import as_scenario
from .grid import GridProblem, interpolate
from .law import channel_law
from .unlimited import solve_unlimited

# Sizes are in units of the stronger link's mean capacity.
LARGEST_SIZE = 64
_PRICED_SIZES = (4, 8, 16, 32)
_CELLS_PER_UNIT = 2.5
_MIN_CELLS, _MAX_CELLS = 40, 100
_NODES_PER_LINK = 24
_MAX_ITERATIONS = 30
_TOLERANCE = 1e-6
# Keeps the linear system regular when a policy on the way has more than one closed class.
_DISCOUNT = 1 - 1e-9


@dataclass(frozen=True)
class Optimum:
    """The best long-run mean reward per slot, with three parts of an error estimate.

    `residual_span` bounds the distance to the optimum of the grid problem. `refinement` is the change from
    a grid half as fine: an estimate, not a bound, of what the grid costs. `truncation` is zero unless the
    buffer was too large to solve, and then bounds what the room beyond `solved_size` could add.
    With unlimited buffers and no price the value is the KKT sum-rate, and there is no grid.
    """

    value: float
    residual_span: float = 0.0
    refinement: float = 0.0
    truncation: float = 0.0
    solved_size: float | None = None
    relative_values: np.ndarray | None = field(default=None, repr=False, compare=False)

    @property
    def error(self) -> float:
        return self.residual_span + self.refinement + self.truncation


def obstacle(scenario: Scenario) -> str | None:
    """Why the buffer levels are not the whole state, so that the solver does not apply."""
    channel = scenario.channel
    if scenario.csi_delay:
        return "the channel that the agent sees is stale"
    if isinstance(channel, TraceChannel):
        return "the slots of a trace are not independent"
    if isinstance(channel, Fading):
        return None if channel.independent else "the fading is correlated from slot to slot"
    return None if getattr(channel, "independent", False) else "the channel does not set independent = True"


def solve_optimal(scenario: Any) -> Optimum:
    """Solve a `Scenario`, a named id or an environment that has independent slots and fresh CSI."""
    scenario = as_scenario(scenario)
    if reason := obstacle(scenario):
        raise ValueError(f"optimal does not apply: {reason}; it needs independent slots and fresh CSI")
    # A user's channel object may be unhashable, or may change between calls.
    return (_solve_cached if isinstance(scenario.channel, Fading) else _solve)(scenario)


class _GridSolution(NamedTuple):
    gain: float
    span: float
    values: np.ndarray
    transitions: sparse.csr_array


def _solve(scenario: Scenario) -> Optimum:
    if scenario.buffer_size is None and not scenario.delay_price:
        return Optimum(solve_unlimited(scenario).bound)
    law = channel_law(scenario)
    unit = max(1e-6, float((law.capacities[:2] @ law.weights).max()))
    size = scenario.buffer_size or math.inf
    # A price keeps the queues short, and a grid over a part of the buffer is then finer at no loss.
    for units in (*(_PRICED_SIZES if scenario.delay_price else ()), LARGEST_SIZE):
        model = (
            scenario if size <= units * unit else replace(scenario, buffer_size=units * unit, overflow="clip")
        )
        solved_size = min(size, units * unit)
        half = min(max(math.ceil(_CELLS_PER_UNIT * solved_size / unit), _MIN_CELLS), _MAX_CELLS) // 2
        coarse = _iterate(GridProblem(model, law, half, _NODES_PER_LINK // 2), None)
        complete = model is scenario or (scenario.delay_price > 0 and _stays_low(coarse, model.shared_buffer))
        if complete:
            break
    levels = np.arange(2 * half + 1) / 2
    start = interpolate(coarse.values, 1.0, levels[:, None], levels)
    fine = _iterate(GridProblem(model, law, 2 * half, _NODES_PER_LINK), start)
    truncation = 0.0 if complete else max(0.0, solve_unlimited(scenario).bound - fine.gain)
    fine.values.flags.writeable = False
    return Optimum(fine.gain, fine.span, abs(fine.gain - coarse.gain), truncation, solved_size, fine.values)


_solve_cached = lru_cache(maxsize=64)(_solve)


def _iterate(problem: GridProblem, start: np.ndarray | None) -> _GridSolution:
    """Policy iteration. For any V, the optimal gain lies between the extremes of TV − V."""
    side = problem.side
    levels = problem.step * np.arange(side)
    values = (0.6 * (levels[:, None] + levels) if start is None else start).ravel()
    best = None
    for _ in range(_MAX_ITERATIONS):
        rewards, transitions = problem.greedy(values.reshape(side, side))
        residual = rewards + transitions @ values - values
        span, gain = float(np.ptp(residual)), float(residual.max() + residual.min()) / 2
        if best is None or span < best.span:
            best = _GridSolution(gain, span, values.reshape(side, side), transitions)
        if span <= _TOLERANCE * rewards.max():
            break
        values = values + _solve_linear(_poisson_operator(transitions), residual - gain)
        values -= values[0]
    assert best is not None
    return best


def _poisson_operator(transitions: sparse.csr_array) -> LinearOperator:
    """I − P + 1·e0ᵀ. Solving with it evaluates a policy; with its transpose, finds the steady state."""
    first = np.eye(1, transitions.shape[0])[0]
    return LinearOperator(
        transitions.shape,
        matvec=lambda v: v - _DISCOUNT * (transitions @ v) + v[0],
        rmatvec=lambda v: v - _DISCOUNT * (transitions.T @ v) + first * v.sum(),
        dtype=np.float64,
    )


def _solve_linear(operator: LinearOperator, right: np.ndarray) -> np.ndarray:
    # An inexact answer only slows the iteration; the Bellman residual judges the result.
    return lgmres(operator, right, rtol=1e-7, maxiter=30, inner_m=40)[0]


def _stays_low(solution: _GridSolution, shared: bool) -> bool:
    """Whether the policy keeps out of the top quarter of the grid, so that its edge does not matter."""
    side = len(solution.values)
    steady = _solve_linear(_poisson_operator(solution.transitions).T, np.eye(1, side**2)[0])
    fill = (np.add if shared else np.maximum).outer(np.arange(side), np.arange(side)) / (side - 1)
    return bool(steady[fill.ravel() > 0.75].sum() < 1e-4)
