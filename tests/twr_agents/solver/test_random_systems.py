"""Seeded random systems with whole levels, against a linear program that is built from their tables alone."""

import itertools

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import linprog

from twr_agents import make_agent
from twr_agents.scoring.measurement import measure
from twr_agents.scoring.protocol import Protocol
from twr_agents.theory import solve_optimal
from twr_gym import SystemModel

THRESHOLDS = (1.0, 3.0)


class Tables:
    """Two levels, and two links with three rates each. An action has two ends, and luck picks one."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self.sizes, self.actions = rng.integers(2, 5, size=2).tolist(), int(rng.integers(1, 5))
        shape = (*self.sizes, 3, 3, self.actions)
        self.ends = rng.integers(self.sizes, size=(*shape, 2, 2))
        self.odds = rng.choice([0, 0.02, 0.3, 0.9, 1], shape)
        self.unit = 10.0 ** rng.integers(-3, 4)
        self.rewards = self.unit * rng.normal(rng.normal(), 1, (*shape, 2))
        self.snr_db, self.delay, self.load = rng.uniform(0, 15, 2), int(seed % 3 == 2), rng.uniform(0.1, 2)
        self.costs = rng.exponential(1, (*shape, 2))

    def system(self, constraints=None):
        ends, odds, rewards, load, unit, top = (
            self.ends,
            self.odds,
            self.rewards,
            self.load,
            self.unit,
            self.sizes[0] - 1,
        )

        costs = self.costs

        def slot(levels, capacities, action, chance):
            case = (
                levels[0],
                levels[1],
                (int(capacities[0]) + 1) // 2,
                (int(capacities[1]) + 1) // 2,
                action,
            )
            way = 1 if chance.bernoulli(odds[case]) else 0
            return ends[case][way], rewards[case][way], (costs[case][way],)

        def arrivals(levels, chance):
            first = min(levels[0] + chance.poisson(load), top)
            return (first, 0 if chance.bernoulli(0.1) else levels[1]), -0.1 * unit * first

        levels = {"x": range(self.sizes[0]), "y": range(self.sizes[1])}
        return SystemModel(
            slot,
            self.actions,
            levels,
            self.snr_db,
            thresholds=THRESHOLDS,
            arrivals=arrivals,
            csi_delay=self.delay,
            figures=["cost"],
            constraints=constraints,
        )

    def program(self):
        """Over the steady-state frequencies of each state, seen channel and action: the equations, and the
        means of the reward, of the figure and of the level x.
        """
        (xs, ys), states = self.sizes, np.prod(self.sizes)
        above = np.exp(-(2 ** np.array(THRESHOLDS) - 1) / 10 ** (self.snr_db[:, None] / 10))
        links = np.outer(*-np.diff(above, prepend=1, append=0)).ravel()
        counts = stats.poisson.pmf(np.arange(60), self.load)
        arrive = np.zeros((xs, ys, xs, ys))
        for x, y, count in itertools.product(range(xs), range(ys), range(60)):
            arrive[x, y, min(x + count, xs - 1), y] += 0.9 * counts[count]
            arrive[x, y, min(x + count, xs - 1), 0] += 0.1 * counts[count]
        luck = np.stack([1 - self.odds, self.odds], axis=-1)
        moves = np.einsum("...w,...wxy->...xy", luck, arrive[self.ends[..., 0], self.ends[..., 1]])
        earned = (luck * self.rewards / self.unit).sum(axis=-1) - 0.1 * moves.sum(axis=-1) @ np.arange(xs)
        moves, earned = (
            moves.reshape(states, 9, self.actions, states),
            earned.reshape(states, 9, self.actions),
        )
        spent = (luck * self.costs).sum(axis=-1).reshape(earned.shape)
        if self.delay:  # the agent sees nothing of the present slot
            moves, earned = np.einsum("c,scat->sat", links, moves)[:, None], (links @ earned)[:, None]
            spent, links = (links @ spent)[:, None], np.ones(1)
        leaving = np.kron(np.eye(states * len(links)), np.ones(self.actions))
        entering = np.kron(moves.reshape(-1, states).T, links[:, None])
        rows, right = np.vstack([leaving - entering, np.ones(earned.size)]), np.r_[np.zeros(len(leaving)), 1]
        x = np.arange(xs).repeat(earned.size // xs)
        return {"A_eq": rows, "b_eq": right}, earned.ravel(), {"cost": spent.ravel(), "x": x}

    def optimum(self):
        equations, earned, _ = self.program()
        return -self.unit * linprog(-earned, **equations).fun


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed != 2)) for seed in range(24)]
)
def test_the_optimum_is_that_of_the_linear_program(seed):
    tables = Tables(seed)
    assert solve_optimal(tables.system()).value == pytest.approx(tables.optimum(), abs=2e-6 * tables.unit)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "seed", [pytest.param(seed, marks=[pytest.mark.slow] * (seed != 2)) for seed in range(24)]
)
def test_under_constraints_too_and_optimal_keeps_them(seed):
    """The limits lie between the free optimum's means and those of a policy that minimises their sum."""
    tables = Tables(seed)
    equations, earned, means = tables.program()
    signs = {"cost": 1, "x": (1, -1)[seed % 2]} if seed % 4 else {"cost": 1}
    rows = np.array([sign * means[name] for name, sign in signs.items()])
    free, frugal = (rows @ linprog(costs, **equations).x for costs in (-earned, rows.sum(axis=0)))
    limits = (free + frugal) / 2 + 1e-6
    exact = linprog(-earned, rows, limits, **equations)
    bounds = dict(zip(signs, limits * list(signs.values()), strict=True))
    system = tables.system(
        {name: bounds[name] if sign > 0 else (bounds[name], None) for name, sign in signs.items()}
    )
    best = solve_optimal(system)
    assert best.value == pytest.approx(-tables.unit * exact.fun, abs=1e-5 * tables.unit)
    prices = -tables.unit * exact.ineqlin.marginals * list(signs.values())
    assert list(best.multipliers.values()) == pytest.approx(prices, rel=1e-3, abs=1e-4 * tables.unit)
    run = measure(make_agent("optimal", system), system, Protocol(512, 500, 200, 0))
    for found, expected in [
        (run.reward, best.value),
        *((run.figures[name], means[name] @ exact.x) for name in signs),
    ]:
        assert np.mean(found) == pytest.approx(
            expected, abs=4 * np.std(found) / 512**0.5 + 1e-4 * abs(expected)
        )
