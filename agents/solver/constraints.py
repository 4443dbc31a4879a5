"""The best gain whose mean excess over each limit is 0 or less, by column generation on one table.

At prices λ ≥ 0 the best gain g(λ) of r − λ·excess is no less than that optimum. Each such solve also gives a
policy, with its mean reward and excesses. A linear program finds the best mix of the policies so far that
keeps the limits, and its duals are the next prices. The optimum lies between that mix and the lowest g.
"""

import math
from collections.abc import Callable
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, spsolve

from twr_gym.interface import Unsolvable

from .._cancel import checkpoint
from .bellman import Greedy
from .problem import Problem

_ROUNDS = 150
# In usual rewards for each unit of a limit: a price beside which no reward counts, and one that only breaks
# the ties that each dual has, so that an agent breaks them as the table does.
_HIGHEST_PRICE, _FAINT_PRICE = 1e7, 1e-9
_NEAR = 1.15  # the prices of a finer grid are first sought within this factor of the coarser one's
_KEPT = 1e-9  # an excess, in units of its limit, that counts as none
_SETTLED, _VECTORS, _RESTARTS, _FORGETTING = 1e-10, 80, 25, 1e-11  # of a policy's steady state
_LP_OPTIONS = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}


class Priced(NamedTuple):
    """A solve at some `prices`, whose policy is `greedy` on its `values`."""

    prices: np.ndarray
    gain: float
    span: float
    values: np.ndarray
    bias: np.ndarray
    greedy: Callable[[np.ndarray], Greedy]

    @property
    def bound(self) -> float:
        return self.gain + self.span / 2


class Column(NamedTuple):
    """A policy's long-run `reward`, `excesses` and `visits` from the start.

    It is `off` by as much as those lie outside the solve's span, which shows an inexact steady state.
    """

    prices: np.ndarray
    values: np.ndarray
    reward: float
    excesses: np.ndarray
    visits: np.ndarray
    off: float


class Mix(NamedTuple):
    """It earns `gain` with these `shares` of the `columns`, and the `lowest` solve is `span` above that."""

    gain: float
    span: float
    lowest: Priced
    columns: list[Column]
    shares: np.ndarray


class _Box(NamedTuple):
    """The prices are sought from `low` to `high`."""

    low: np.ndarray
    high: np.ndarray
    growth: float = 2.0

    def holds(self, excess: np.ndarray) -> bool:
        """Whether its best mix, with this `excess`, neither breaks a limit nor pays for a slack one."""
        return not ((excess > _KEPT) | ((excess < -_KEPT) & (self.low > 0))).any()

    def grown(self, excess: np.ndarray) -> "_Box":
        high = np.where(excess > _KEPT, self.growth * np.maximum(self.high, 1e-3), self.high)
        return _Box(np.where(excess < -_KEPT, 0, self.low), high, 2 * self.growth)


def best_mix(
    problem: Problem,
    solve_at: Callable[[np.ndarray, np.ndarray], Priced],
    values: np.ndarray,
    start: np.ndarray,
    tolerance: Callable[[float], float],
    prices: np.ndarray | None,
) -> Mix:
    """`start` is the distribution of the first state, and `prices` a guess."""
    units, worth = problem.limit_units, problem.survey.reward_size
    usual = worth / units  # a box holds multiples of these prices
    prices = 0 * usual if prices is None else prices
    box = _Box(prices / usual / _NEAR, np.where(prices > 0, prices / usual * _NEAR, 1.0))
    columns, lowest = list[Column](), None
    for _ in range(_ROUNDS):
        found = solve_at(prices + _FAINT_PRICE * (prices + usual), values)
        columns.append(_column(found, start))
        values = found.values
        if lowest is None or found.bound < lowest.bound:
            lowest = found._replace(prices=prices)
        while True:
            last, (gain, prices, shares) = prices, _program(columns, units, worth, box)
            excess, gap = shares @ np.array([each.excesses for each in columns]) / units, lowest.bound - gain
            if gap > 2 * tolerance(gain) and not np.allclose(prices, last, 1e-9, 0):
                break
            if box.holds(excess):
                # Where the best policy moves smoothly with the prices, the mix's are nearer the true ones.
                found = solve_at(
                    (prices > 0) * (shares @ np.array([each.prices for each in columns])), values
                )
                is_low = found.bound <= lowest.bound + tolerance(gain) / 2
                span = max(abs(gap), lowest.span / 2) + float(shares @ [each.off for each in columns])
                return Mix(gain, span, found if is_low else lowest, columns, shares)
            if (box.high[excess > _KEPT] > _HIGHEST_PRICE).any():
                raise Unsolvable(_nearest(problem, excess * units))
            box = box.grown(excess)
    return Mix(gain, math.inf, cast(Priced, lowest), columns, shares)


def _program(
    columns: list[Column], units: np.ndarray, worth: float, box: _Box
) -> tuple[float, np.ndarray, np.ndarray]:
    """The least over the box of the most that a column earns at its prices; those prices; the mix."""
    from scipy.optimize import linprog  # its import takes longer than a small solve

    rows = np.array([[-1, *-each.excesses / units] for each in columns])
    behind = np.array([columns[0].reward - each.reward for each in columns]) / worth
    bounds = [(None, None), *zip(box.low, box.high, strict=True)]
    found = linprog(np.eye(len(bounds))[0], rows, behind, bounds=bounds, options=_LP_OPTIONS)
    if not found.success:
        raise Unsolvable(f"the prices of its constraints cannot be found: {found.message}")
    prices = np.maximum(found.x[1:], 0) * worth / units
    return float(columns[0].reward + found.x[0] * worth), prices, -found.ineqlin.marginals


def _column(found: Priced, start: np.ndarray) -> Column:
    policy = found.greedy(found.values)
    visits = _steady_state(policy, start)
    excesses = policy.excesses() @ visits.ravel()
    earned = float(np.vdot(visits, policy.updated - policy.follow(found.values)))
    off = max(abs(earned - found.gain) - found.span / 2, 0.0)
    return Column(found.prices, found.values, earned + float(found.prices @ excesses), excesses, visits, off)


def _steady_state(policy: Greedy, start: np.ndarray) -> np.ndarray:
    """GMRES adds only moves of probability to the start, so each closed class keeps its true share.

    On a long queue it stalls, and there a direct solve is cheap.
    """

    def moved(flat: np.ndarray) -> np.ndarray:
        checkpoint()
        return flat - policy.back(flat.reshape(start.shape)).ravel()

    first, operator = start.ravel(), LinearOperator((start.size, start.size), moved, dtype=np.float64)
    change, stalled = gmres(
        operator, -moved(first), rtol=0, atol=_SETTLED, restart=_VECTORS, maxiter=_RESTARTS
    )
    visits = first + change
    if stalled and start.shape[1] == 1:
        visits = spsolve(
            (sparse.eye_array(start.size) - (1 - _FORGETTING) * policy.chain()[1].T).tocsc(), first
        )
    return (visits / visits.sum()).reshape(start.shape)


def _nearest(problem: Problem, excesses: np.ndarray) -> str:
    means = {
        limit.name: limit.bound + limit.sign * x for limit, x in zip(problem.limits, excesses, strict=True)
    }
    nearest = " with ".join(f"a mean {name} of {mean:.4g}" for name, mean in means.items())
    return f"the solver finds no policy that keeps its constraints. The nearest has {nearest}"
