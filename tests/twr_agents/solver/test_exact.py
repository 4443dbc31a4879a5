"""Tables that keep each distinct outcome once, and scores from an agent's Markov chain."""

import math
import subprocess
import sys
import time
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from beside_storm import WORKS, Work, our_model, ours
from hidden import MODELS
from hypothesis import given, settings
from hypothesis import strategies as st

import relay_selection
import twr_agents
from systems import QUEUE, plain_loop, relay
from twr_agents import evaluate
from twr_agents.solver.problem import Problem
from twr_agents.theory import solve_optimal
from twr_gym import SystemModel


def selection(work):
    exec(our_model(work), found := {})
    return found["systems"][0]


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("3x4", 0.4764010),
        ("3x10", 0.4766751),
        pytest.param("4x10", 0.4893963, marks=pytest.mark.slow),
        pytest.param("5x10", 0.4939313, marks=pytest.mark.slow),
    ],
)
def test_relay_selection_has_its_exact_optimum(name, value):
    best = solve_optimal(selection(WORKS[name]))
    assert best.value == pytest.approx(value, abs=1e-6) and best.error < 1e-7 and best.simulated is None


def test_and_under_a_mean_backlog():
    assert solve_optimal(selection(WORKS["3x10-backlog"])).value == pytest.approx(0.4651, abs=1e-4)


def test_a_small_solve_loads_no_compiler():
    code = ours(WORKS["3x4"], None) + "\nimport sys; assert 'numba' not in sys.modules"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).startswith("0.4764010")


def test_a_model_that_does_not_fit_is_refused():
    with pytest.raises(ValueError, match=r"coarsest grid has .* states"):
        solve_optimal(selection(Work(6, 10)))


@pytest.mark.slow
@pytest.mark.skipif(sys.platform == "win32", reason="it sends a signal")
def test_a_long_solve_shows_its_progress_and_stops_at_ctrl_c():
    # A job in the background inherits an ignored Ctrl-C.
    code = (
        "import signal, sys; sys.stderr.isatty = lambda: True; signal.signal(2, signal.default_int_handler)"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code + ours(WORKS["5x10"], None)], stderr=subprocess.PIPE
    ) as child:
        shown = b""
        while b"solving slot" not in shown:
            shown += (more := child.stderr.read(1))
            assert more, shown
        time.sleep(3)
        child.send_signal(2)
        assert b"KeyboardInterrupt" in child.communicate(timeout=20)[1]


READS = [
    lambda c, q: c[q] >= 2,
    lambda c, q: max(c) > 1 and c[0] != c[1],
    lambda c, q: math.log2(1 + c[2]) + 2 ** -c[q] if c[1] else -1,
    lambda c, q: isinstance(c[0], float) and round(c[0]) == 2,
    lambda c, q: {0.0: 1, 1.0: 5}.get(c[1], c[2]),
    lambda c, q: np.log1p(np.array(c))[q],
    lambda c, q: c[0].is_integer() * np.float64(2) * c[1],
    lambda c, q: type(c[0]) is float and c[q] > 0,
]


@pytest.mark.filterwarnings("ignore:.*played in Python")
@settings(max_examples=12)
@given(st.sampled_from(READS), st.sampled_from(READS), st.booleans())
def test_however_a_slot_reads_its_links_the_optimum_is_that_of_every_point(first, second, is_late):
    def slot(levels, capacities, action, chance):
        rises = chance.bernoulli(0.3) and capacities[action] > 0
        return ((levels[0] + rises) % 3,), (first, second)[action](capacities, levels[0])

    system = SystemModel(slot, 2, {"q": range(3)}, [0, 3, 6], thresholds=[1, 2], csi_delay=int(is_late))
    below = 1 - np.exp(-np.array([0, 1, 3, np.inf]) / system.mean_snr[:, None])
    points = np.indices((3, 3, 3)).reshape(3, -1).T
    weights, values = np.diff(below)[range(3), points].prod(axis=1), np.zeros(3)
    rewards = np.array(
        [[[read(tuple(map(float, c)), q) for read in (first, second)] for c in points] for q in range(3)]
    )
    for _ in range(300):
        values -= values[0]
        totals = (
            rewards
            + values[:, None, None]
            + 0.3 * (points[:, :2] > 0) * (np.roll(values, -1) - values)[:, None, None]
        )
        values = (weights @ totals).max(axis=1) if is_late else totals.max(axis=2) @ weights
    assert solve_optimal(system).value == pytest.approx(values[0], abs=1e-6)


def test_an_action_that_reads_one_link_has_two_outcomes():
    assert Problem(relay_selection.system).reading.cases == 2


def test_max_links_outages_are_those_of_its_markov_chain(monkeypatch):
    monkeypatch.setattr(relay_selection, "RATE", 1.0)
    system = replace(
        relay_selection.system, slot=relay_selection.with_outage, figures=["outage"], thresholds=[1]
    )
    systems = [replace(system, snr_db=[snr] * 6) for snr in (10, 20, 36)]
    results = evaluate(systems, {"max-link": relay_selection.rule}, exact=True, replicas=2)
    found = [each["max-link"].figures["outage"].value for each in results.comparisons]
    assert found[:2] == pytest.approx([5.789e-5, 4.180e-8], rel=0.03, abs=0)
    for each in results.comparisons:
        assert each["optimal"].reward.value == pytest.approx(each.references.optimum, rel=1e-3, abs=1e-19)
    assert f"{-found[1]:.3e} [" in str(results)
    (axes,) = twr_agents.plot(results, "outage", agents="max-link").axes
    assert axes.get_yscale() == "log" and axes.get_ylim()[0] < found[2] < 1e-12


def test_with_luck_arrivals_and_a_rule_that_draws_it_agrees_with_a_plain_loop():
    class Coin:
        rng = np.random.default_rng(0)

        def predict(self, rows):
            return 1 * (self.rng.random(len(rows)) < rows[:, 0] / 4), None

    results = evaluate(QUEUE, {"coin": Coin()}, exact=True)
    reward, noise = plain_loop(QUEUE, Coin())
    assert results["coin"].reward.value == pytest.approx(reward, abs=noise + 0.003)
    assert results["optimal"].reward.value == pytest.approx(solve_optimal(QUEUE).value, rel=1e-7)


def fork(levels, capacities, action, chance):
    """From the start to one of two ends for good. The second swings between two levels."""
    (at,) = levels
    return ((1 + chance.bernoulli(0.25), 1, 3, 2)[at],), (9, 1, 2, 6)[at] * action[1], (at == 3,)


def test_the_means_are_from_the_start_also_with_parts_and_a_limit():
    parts = {"idle": range(2), "on": range(3)}
    system = SystemModel(fork, parts, {"at": range(4)}, [], figures=["top"], constraints={"top": 0.5})
    row = evaluate(system, {"a": lambda rows: np.tile([0, 1], (len(rows), 1))}, exact=True)["a"]
    assert (row.reward.value, row.figures["top"].value, row.figures["at"].value) == pytest.approx(
        (1.75, 0.125, 1.375)
    )


class InTurn:
    slot = 0

    def predict(self, rows):
        self.slot += 1
        return np.full(len(rows), self.slot % 2)


def late(rows, state=None):
    return (0 * rows[:, 1] if state is None else state > 2).astype(int), rows[:, 1]


@pytest.mark.parametrize(
    ("system", "agent", "reason"),
    [
        (QUEUE, InTurn(), "only agents without a memory"),
        (QUEUE, late, "only agents without a memory"),
        (relay(), (), "the level 'q0' is a number"),
        ("TwoWayRelayPacket-v0", (), "needs a system model"),
        (replace(QUEUE, thresholds=None), (), "it has no thresholds"),
        (replace(QUEUE, channel={"correlation": 0.5}), (), "the fading is correlated"),
        (replace(QUEUE, csi_delay=1), (), "its CSI is late"),
        (selection(WORKS["5x10"]), (), "161,051 states"),
        (
            gym.wrappers.ClipReward(gym.make("SystemModel-v0", system=QUEUE), 0, 1),
            (),
            "cannot follow wrappers",
        ),
    ],
)
def test_elsewhere_it_says_why_it_cannot(system, agent, reason):
    with pytest.raises(ValueError, match=reason):
        evaluate(system, agent, exact=True)


def test_with_a_hidden_state_the_planner_is_left_out():
    results = evaluate(MODELS["three channels"], {"first": lambda rows: np.zeros(len(rows), int)}, exact=True)
    assert (
        results["first"].reward.value == pytest.approx(1 / 3)
        and "memory" in results.comparisons[0].skipped["planner"]
    )
