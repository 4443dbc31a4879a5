import itertools
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import sparse, stats
from scipy.optimize import linprog

from helpers import Dice, python
from reference_values import UNLIMITED
from twr_agents import theory
from twr_agents.theory import independent
from twr_agents.theory.grid import Grid
from twr_agents.theory.unlimited import solve_unlimited
from twr_gym import Scenario, TraceChannel
from twr_gym.channels.law import SampledLaw


def papers_linear_program(c0, c2):
    """Problem (8) with the indicators relaxed to [0, 1]."""
    n, zero = len(c0), np.zeros(len(c0))
    balance = sparse.csr_array([np.r_[c0, -c2, zero], np.r_[zero, -c0, c2]])
    rows = sparse.vstack([balance, sparse.hstack([sparse.eye_array(n)] * 3)])
    return -linprog(-np.r_[zero, c0 + c2, zero], A_eq=rows, b_eq=np.r_[0, 0, np.ones(n)]).fun / n


@pytest.mark.parametrize(("snr0", "snr2", "lam", "mu", "kkt", "fixed"), UNLIMITED)
def test_reference_values(snr0, snr2, lam, mu, kkt, fixed):
    solution = theory.solve_kkt(snr0_db=snr0, snr2_db=snr2)
    assert (solution.lam, solution.mu, solution.sum_rate) == pytest.approx((lam, mu, kkt), abs=1e-6)
    assert theory.fixed_sum_rate(snr0_db=snr0, snr2_db=snr2) == pytest.approx(fixed, abs=1e-6)


def test_thresholds_are_those_of_proposition_1():
    s = theory.solve_kkt(20, 10)
    assert s.lower == pytest.approx(-(s.lam + s.mu + 1) / (s.mu + 1))
    assert s.upper == pytest.approx(-(s.lam + 1) / (s.lam + s.mu + 1))


@pytest.mark.parametrize("pair", [(10, 10), (10, 0), (20, 30), (-20, -20), (60, 60), (-20, 60), (45, 5)])
def test_against_the_papers_linear_program(pair):
    points = stats.qmc.Sobol(2, rng=0).random_base2(12)
    c0, c2 = np.log2(1 - 10 ** (np.array(pair) / 10) * np.log1p(-points)).T
    assert theory.solve_kkt(*pair).sum_rate == pytest.approx(papers_linear_program(c0, c2), rel=2e-3)


@given(st.floats(-20, 60), st.floats(-20, 60))
def test_any_pair_closes_the_duality_gap(snr0, snr2):
    solution = theory.solve_kkt(snr0, snr2)
    u = (np.arange(1000) + 0.5) / 1000
    c0, c2 = (np.log2(1 - 10 ** (db / 10) * np.log1p(-u)) for db in (snr0, snr2))
    a, b, c0 = -solution.lam, -solution.mu, c0[:, None]
    dual = np.maximum(np.maximum(a * c0, b * c2), (1 - b) * c0 + (1 - a) * c2).mean()
    assert solution.sum_rate == pytest.approx(dual, rel=1e-3)
    assert solution.sum_rate > theory.fixed_sum_rate(snr0, snr2)
    assert 0 < solution.lower < solution.upper


@pytest.mark.parametrize("solve", [theory.solve_kkt, theory.fixed_sum_rate])
def test_out_of_range_snr_is_refused(solve):
    with pytest.raises(ValueError, match="-20 to 60 dB, got nan"):
        solve(10, float("nan"))


@pytest.mark.parametrize(
    ("options", "rate"),
    [
        ({"channel": {"kind": "nakagami", "m": 2}}, 2.4320),
        ({"channel": {"kind": "rician", "k_factor": 4}}, 2.4419),
        ({"direct_snr_db": 0}, 2.6325),
        ({"direct_snr_db": 5}, 2.9599),
        ({"channel": {"kind": "nakagami", "m": 1}, "snr0_db": 0, "snr2_db": 30}, 0.86035),
    ],
)
def test_the_dual_for_other_laws(options, rate):
    solution = solve_unlimited(Scenario(**options))
    assert solution.bound == pytest.approx(rate, abs=2e-4)
    assert solution.rate_0_to_2 + solution.rate_2_to_0 == pytest.approx(rate, abs=2e-4)


@settings(max_examples=25)
@given(st.lists(st.tuples(st.integers(-10, 30), st.integers(-10, 30)), min_size=1, max_size=30))
def test_the_dual_splits_ties_as_the_linear_program_does(rows):
    snr_db = np.array(rows).T
    solution = solve_unlimited(Scenario(channel=TraceChannel(*snr_db)))
    best = papers_linear_program(*np.log2(1 + 10 ** (snr_db / 10)))
    assert solution.rate_0_to_2 + solution.rate_2_to_0 == pytest.approx(best, rel=1e-3)


def whole_slot(q, c, action, size, clip, shared=False):
    """The rules again, with branches: the levels after the slot and the bits delivered."""
    q = list(q)
    if action == 1:
        out = min(q[0], c[1]), min(q[1], c[0])
        return (q[0] - out[0], q[1] - out[1]), sum(out)
    user = action // 2
    room = size - (sum(q) if shared else q[user])
    if c[user] <= room or clip:
        q[user] += min(c[user], room)
    return tuple(q), 0


@pytest.mark.parametrize("price", [0, 0.2])
@pytest.mark.parametrize("overflow", ["block", "clip"])
def test_solver_against_trying_every_policy(overflow, price):
    """Two channel states and 2 × 2 levels leave 3⁸ policies."""
    channels, odds = [(1, 2), (1, 0)], [0.3, 0.7]
    states = list(itertools.product(range(2), repeat=2))
    best = -np.inf
    for policy in itertools.product(range(3), repeat=8):
        moves, rewards = np.zeros((4, 4)), np.zeros(4)
        for (i, j), action in zip(itertools.product(range(4), range(2)), policy, strict=True):
            after, delivered = whole_slot(states[i], channels[j], action, 1, overflow == "clip")
            moves[i, states.index(after)] += odds[j]
            rewards[i] += odds[j] * (delivered - price * sum(after))
        best = max(best, np.linalg.matrix_power((moves + np.eye(4)) / 2, 1024)[0] @ rewards)
    scenario = Scenario(buffer_size=1, overflow=overflow, delay_price=price)
    law = SampledLaw(np.array(channels, dtype=float).T, np.array(odds))
    assert independent.solve(scenario, law, Grid(np.arange(2.0), np.arange(2.0)), None).gain == pytest.approx(
        best, abs=1e-6
    )


@pytest.mark.parametrize(("overflow", "shared"), [("block", False), ("clip", False), ("clip", True)])
def test_solver_against_plain_value_iteration(overflow, shared):
    states = [q for q in itertools.product(range(6), repeat=2) if not shared or sum(q) <= 5]
    channels = list(itertools.product((1, 2, 4), repeat=2))
    values = dict.fromkeys(states, 0.0)
    for _ in range(150):
        slots = {
            q: [[whole_slot(q, c, a, 5, overflow == "clip", shared) for a in range(3)] for c in channels]
            for q in states
        }
        new = {q: np.mean([max(r + values[after] for after, r in each) for each in slots[q]]) for q in states}
        gain, values = new[0, 0] - values[0, 0], new
    scenario = Scenario(buffer_size=5, overflow=overflow, shared_buffer=shared, channel=Dice(1, 2, 4))
    assert theory.solve_optimal(scenario).value == pytest.approx(gain, rel=3e-3)


def test_a_huge_buffer_is_cut_openly():
    optimum, limit = theory.solve_optimal(Scenario(buffer_size=1e9)), theory.solve_kkt().sum_rate
    assert optimum.solved_size < 200 and optimum.value + optimum.truncation == pytest.approx(limit)
    assert 0 < optimum.truncation < 0.003


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"csi_delay": 2}, "stale"),
        ({"channel": {"kind": "rician", "k_factor": 1, "correlation": 0.5}}, "correlated"),
        ({"channel": {"correlation": 0.5}, "direct_snr_db": 0}, "too large"),
        ({"channel": {"correlation": 0.5}, "buffer_size": 500}, "above 70 .* too large"),
        ({"channel": TraceChannel([1], [2])}, "trace"),
    ],
)
def test_optimal_says_why_it_does_not_apply(options, reason):
    with pytest.raises(ValueError, match=reason):
        theory.solve_optimal(Scenario(**{"buffer_size": 10} | options))


def test_clairvoyant_bound_by_hand():
    capacities = [(4, 0), (0, 3)]
    assert theory.clairvoyant_bound(Scenario(), capacities) == pytest.approx(1.5)
    small = Scenario(buffer_size=2, overflow="clip")
    assert theory.clairvoyant_bound(small, capacities) == pytest.approx(1)
    assert theory.clairvoyant_bound(replace(small, overflow="block"), capacities) == pytest.approx(0)
    assert theory.clairvoyant_bound(small, capacities, start_empty=False) == pytest.approx(2)


@settings(max_examples=20)
@given(st.lists(st.tuples(*[st.integers(0, 5)] * 2), min_size=2, max_size=5), st.booleans(), st.booleans())
def test_no_schedule_beats_the_clairvoyant_bound(capacities, clip, shared):
    def total(schedule):
        q, reward = (0, 0), 0
        for c, action in zip(capacities, schedule, strict=True):
            q, delivered = whole_slot(q, c, action, 4, clip, shared)
            reward += delivered - 0.1 * sum(q)
        return reward / len(capacities)

    scenario = Scenario(
        buffer_size=4, overflow=("block", "clip")[clip], shared_buffer=shared, delay_price=0.1
    )
    best = max(map(total, itertools.product(range(3), repeat=len(capacities))))
    assert best <= theory.clairvoyant_bound(scenario, capacities) + 1e-9


def test_theory_and_baselines_need_no_torch():
    code = (
        "import sys, twr_agents as t; t.theory.solve_kkt(); t.evaluate('TwoWayRelay-v0', slots=10);"
        "print('torch' in sys.modules, 'matplotlib' in sys.modules)"
    )
    assert python("-c", code).stdout == "False False\n"
