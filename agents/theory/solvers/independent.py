"""Policy iteration for independent slots and fresh CSI, where the buffer levels are the whole state.

It solves g + V(Q) = E max [r + V(Q')] for the gain g and the relative values V: the mean is over the
slot's capacities, and the maximum over the three actions. With T for the right-hand side, the optimal
gain lies between the extremes of TV − V, for any V.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, gmres

from twr_gym import Scenario
from twr_gym.channels.distribution import Cells, Distribution
from twr_gym.compiler import Kernel, compilable
from twr_gym.model import slot
from twr_gym.model.fades import DIRECT
from twr_gym.model.observation import Layout
from twr_gym.model.slot import Rules, State

from ..._cancel import checkpoint
from ..grid import assumptions
from ..grid.greedy import VALUATIONS, OptimalAgent, Valuation, as_planned
from ..grid.interpolation import Grid, Outcomes, Place, blend, land, outcomes, resample
from ..grid.plan import Solution, first_guess, impatience
from ..grid.spacing import few_atoms

_MAX_ITERATIONS = 25
_TOLERANCE = 2e-6
# With very unequal links the choice is made in the tails.
_TAILS = np.array([1e-4, 1e-3, 3e-3, 1e-2, 0.99, 0.999])
_BATCH_VALUES = 2**21
# Keeps the system regular when a policy on the way has more than one closed class.
_DISCOUNT = 1 - 1e-9
_DENSE_STATES = 700
_RESTART = 60
# Matrix entries to visit in one solve: a limit in work, so that the answer is the same on a busy machine.
_BUDGET = 6e8


def solve(scenario: Scenario, distribution: Distribution, grid: Grid, start: Solution | None) -> Solution:
    rules = slot.rules_of(scenario)
    assumptions.check_slot_is_its_parts(rules)
    assumptions.check_links_act_apart(rules)
    cells = distribution.cells([_cuts(distribution, link, rules, grid) for link in range(scenario.links)])
    floor = 1e-10 * max(nodes.max() for nodes in cells.nodes)
    values = first_guess(grid, rules) if start is None else resample(start.values, start.axes, grid)
    best = None
    for _ in range(_MAX_ITERATIONS):
        checkpoint()
        rewards, transitions = _greedy_policy(rules, grid, cells, values)
        residual = rewards + transitions @ values.ravel() - values.ravel()
        span, gain = float(np.ptp(residual)), float(residual.max() + residual.min()) / 2
        if best is None or span < best.span:
            ahead = BufferValues(slot.observed_rules(scenario), grid, values - impatience(rules, *grid))
            best = Solution(gain, span, values, tuple(grid), OptimalAgent(Layout.of(scenario), ahead))
        tolerance = _TOLERANCE * abs(gain) + floor
        if span <= tolerance:
            break
        values = values + _evaluate(transitions, residual - gain, tolerance).reshape(grid.shape)
        values -= values[0, 0]
    assert best is not None
    return best


def _cuts(distribution: Distribution, link: int, rules: Rules, grid: Grid) -> np.ndarray:
    """Where to cut a link's capacities into cells."""
    if (atoms := few_atoms(distribution, link)) is not None:
        return (atoms[1:] + atoms[:-1]) / 2
    count = min(grid.shape[0] // 2 + 4, 32)
    if link == DIRECT:
        return np.unique(distribution.quantiles(link, np.linspace(0, 1, count // 2 + 1)[1:-1]))
    levels = grid[link]
    quantiles = distribution.quantiles(link, np.union1d(np.linspace(0, 1, count + 1)[1:-1], _TAILS))
    # Blocking makes the integrand jump where C equals the free room, so no cell may straddle that.
    rooms = levels[:0] if rules.clip else rules.size - levels
    cuts = np.sort(np.concatenate([quantiles, levels[::2], rooms[rooms < np.inf]]))
    return cuts[np.diff(cuts, prepend=-np.inf) > 1e-9 * cuts]


class _Rows(NamedTuple):
    """Some states' mean rewards, and their rows of the transition matrix one after another."""

    rewards: np.ndarray
    lengths: np.ndarray
    columns: np.ndarray
    probabilities: np.ndarray


class _Scratch(NamedTuple):
    """For one state: each user's score and chosen probability by case, and where the state goes."""

    score0: np.ndarray
    score2: np.ndarray
    chosen0: np.ndarray
    chosen2: np.ndarray
    landing: np.ndarray


def _greedy_policy(
    rules: Rules, grid: Grid, cells: Cells, values: np.ndarray
) -> tuple[np.ndarray, sparse.csr_array]:
    """The mean rewards and the transition matrix of the policy that is greedy on `values`."""
    probability = cells.probability.reshape(*cells.probability.shape[:2], -1)
    cells0, cells2, directs = probability.shape
    cases = cells0 * directs, cells2 * directs
    scratch = _Scratch(*map(np.zeros, (*cases, *cases, grid.shape)))
    widest = min(values.size, 4 * (cells0 * cells2 + sum(cases)) + 1)
    rows = max(1, _BATCH_VALUES // (grid.shape[1] * max(widest, 10 * sum(cases))))
    parts = []
    for first in range(0, grid.shape[0], rows):
        tables = outcomes(rules, grid, cells.nodes, slice(first, first + rows))
        states = len(tables.user0) * grid.shape[1]
        room = states * widest
        part = _Rows(np.zeros(states), np.zeros(states, np.int32), np.empty(room, np.int32), np.empty(room))
        entries = _fill_rows(tables, probability, values, first, scratch, part)
        parts.append(
            part._replace(
                columns=part.columns[:entries].copy(), probabilities=part.probabilities[:entries].copy()
            )
        )
    if scratch.landing.any():
        raise NotImplementedError("the solver assumes that only U0 fills Q0, and a broadcast drains it most")
    rewards, lengths, columns, probabilities = map(np.concatenate, zip(*parts, strict=True))
    starts = np.r_[0, np.cumsum(lengths)].astype(np.int32)
    return rewards, sparse.csr_array((probabilities, columns, starts), shape=(values.size, values.size))


@Kernel
@compilable
def _fill_rows(
    tables: Outcomes, probability: np.ndarray, values: np.ndarray, first: int, scratch: _Scratch, rows: _Rows
) -> int:
    landing, filled, side = scratch.landing, 0, values.shape[1]
    for i in range(len(tables.user0)):
        for j in range(side):
            user0, user2, drain0 = tables.user0[i, j], tables.user2[i, j], tables.drain0[i, j]
            _score(user0, values, scratch.score0)
            _score(user2, values, scratch.score2)
            reward = _choose(drain0, tables.drain2[i, j], probability, values, scratch)
            reward += _follow(user0, scratch.chosen0, landing) + _follow(user2, scratch.chosen2, landing)
            begin, highest = filled, first + i
            for case in range(len(user0)):
                highest = max(highest, int(user0[case]["below0"]) + 1)
            # The largest C2 comes last, and drains Q0 the furthest.
            for next0 in range(drain0[-1]["below0"], highest + 1):
                for next2 in range(side):
                    if landing[next0, next2] > 0 or (next0 == first + i and next2 == j):
                        rows.columns[filled], rows.probabilities[filled] = (
                            next0 * side + next2,
                            landing[next0, next2],
                        )
                        landing[next0, next2] = 0
                        filled += 1
            rows.rewards[i * side + j], rows.lengths[i * side + j] = reward, filled - begin
    return filled


@compilable
def _score(cases: np.ndarray, values: np.ndarray, scores: np.ndarray) -> None:
    for k in range(len(cases)):
        scores[k] = cases[k]["reward"] + blend(values, *_places(cases[k], cases[k]))


@compilable
def _places(of_q0: np.void, of_q2: np.void) -> tuple[Place, Place]:
    return Place(int(of_q0["below0"]), of_q0["share0"]), Place(int(of_q2["below2"]), of_q2["share2"])


@compilable
def _choose(
    drain0: np.ndarray, drain2: np.ndarray, probability: np.ndarray, values: np.ndarray, scratch: _Scratch
) -> float:
    """Pick greedily in each cell. Follow the broadcasts and return their reward; `_follow` does the rest."""
    score0, score2, chosen0, chosen2, landing = scratch
    cells0, cells2, directs = probability.shape
    reward = 0.0
    for c0 in range(cells0):
        for c2 in range(cells2):
            at0, at2 = _places(drain0[c2], drain2[c0])
            gain = drain0[c2]["reward"] + drain2[c0]["reward"]
            relay, broadcasts = gain + blend(values, at0, at2), 0.0
            for cd in range(directs):
                case0, case2 = c0 * directs + cd, c2 * directs + cd
                if relay >= max(score0[case0], score2[case2]):
                    broadcasts += probability[c0, c2, cd]
                elif score0[case0] >= score2[case2]:
                    chosen0[case0] += probability[c0, c2, cd]
                else:
                    chosen2[case2] += probability[c0, c2, cd]
            if broadcasts > 0:
                reward += broadcasts * gain
                _deposit(landing, at0, at2, broadcasts)
    return reward


@compilable
def _follow(cases: np.ndarray, chosen: np.ndarray, landing: np.ndarray) -> float:
    """Move the `chosen` probability of each case to `landing`, and return its reward."""
    reward = 0.0
    for k in range(len(cases)):
        reward += chosen[k] * cases[k]["reward"]
        at0, at2 = _places(cases[k], cases[k])
        _deposit(landing, at0, at2, chosen[k])
        chosen[k] = 0
    return reward


@compilable
def _deposit(landing: np.ndarray, at0: Place, at2: Place, probability: float) -> None:
    (i, x), (j, y) = at0, at2
    landing[i, j] += probability * (1 - x) * (1 - y)
    landing[i, j + 1] += probability * (1 - x) * y
    landing[i + 1, j] += probability * x * (1 - y)
    landing[i + 1, j + 1] += probability * x * y


class BufferValues(NamedTuple):
    rules: Rules
    grid: Grid
    ahead: np.ndarray  # V


@compilable
def _value_of(values: BufferValues, state: State, action: int) -> float:
    reward, at0, at2 = land(values.rules, values.grid, state.links, state.queues, action)
    return reward + blend(values.ahead, at0, at2)


VALUATIONS[BufferValues] = Valuation(as_planned, _value_of)


def _evaluate(transitions: sparse.csr_array, right: np.ndarray, tolerance: float) -> np.ndarray:
    """Evaluate a policy: solve (I − P + 1·e0ᵀ)·x = b for its transition matrix P.

    Each row of `transitions` must be sorted and hold its diagonal entry.

    An inexact answer only slows the policy iteration; the Bellman residual judges the result.
    """
    states = len(right)
    if states <= _DENSE_STATES:
        matrix = np.eye(states) - _DISCOUNT * transitions.toarray()
        matrix[:, 0] += 1
        return linalg.lu_solve(linalg.lu_factor(matrix), right)
    diagonal = 1 - _DISCOUNT * transitions.diagonal()
    diagonal[0] += 1
    starts, columns = transitions.indptr.astype(np.int64), transitions.indices.view(np.uint32)
    precondition = partial(_gauss_seidel, starts, columns, transitions.data, diagonal)

    def apply(vector: np.ndarray) -> np.ndarray:
        x = np.array(vector, dtype=np.float64)
        precondition(x)
        return x - _DISCOUNT * (transitions @ x) + x[0]

    cycles = int(np.clip(_BUDGET / (_RESTART * (transitions.nnz + _RESTART * states)), 1, 10))
    operator = LinearOperator(transitions.shape, apply, dtype=np.float64)
    solution = gmres(operator, right, rtol=1e-6, atol=tolerance, restart=_RESTART, maxiter=cycles)[0]
    precondition(solution)
    return solution


@Kernel
@compilable
def _gauss_seidel(
    starts: np.ndarray, columns: np.ndarray, probabilities: np.ndarray, diagonal: np.ndarray, x: np.ndarray
) -> None:
    """The preconditioner, in place. A sweep up follows every broadcast, and a sweep down every admission."""
    for row in range(len(x)):
        total, entry = x[row], starts[row]
        while columns[entry] < row:
            total += probabilities[entry] * x[columns[entry]]
            entry += 1
        x[row] = total / diagonal[row]
    for row in range(len(x) - 1, -1, -1):
        total, entry = 0.0, starts[row + 1] - 1
        while columns[entry] > row:
            total += probabilities[entry] * x[columns[entry]]
            entry -= 1
        x[row] += total / diagonal[row]
