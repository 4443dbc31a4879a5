"""The user's function is the input. Each fault gets one clear error, wherever the slot is played."""

import itertools
import math
import random
import types
import warnings
from functools import cache

import gymnasium as gym
import numpy as np
import pytest

from systems import one_level
from twr_agents import evaluate
from twr_agents.solver.optimum import plan
from twr_agents.theory import solve_optimal
from twr_gym import SystemModel

WHERE = r"at the levels \(q=\d\), the capacities \([\d.]+\) and the action \d"
TICKS, CALLS, TABLE = itertools.count(), [0], {}


def in_an_env(system):
    env = gym.make("SystemModel-v0", system=system)
    env.reset(seed=0)
    for _ in range(70):
        env.step(1)


def in_a_batch(system):
    env = gym.make_vec("SystemModel-v0", 2, system=system)
    env.reset(seed=0)
    for _ in range(70):
        env.step(np.ones(2, int))


def divides(levels, capacities, action, chance):
    return (min(levels[0] + 1, 3),), ratio(2 - levels[0])


def ratio(x):
    return 1 / x


@pytest.mark.parametrize("play", [in_an_env, in_a_batch, solve_optimal])
@pytest.mark.parametrize(
    ("slot", "words"),
    [
        (lambda q, c, a, chance: ((q[0] + a,), 0), "the level q=4, which must be a whole number from 0 to 3"),
        (lambda q, c, a, chance: ((q[0] - a,), 0), "the level q=-1"),
        (lambda q, c, a, chance: ((a / 2,), 0), "the level q=0.5, which must be a whole number"),
        (lambda q, c, a, chance: (q, math.nan if a else 0), "the reward nan, which must be a finite number"),
        (lambda q, c, a, chance: (q, "1"), "the reward '1'"),
        (lambda q, c, a, chance: ((0, 0), 0), r"the levels \(0, 0\), which must be a tuple of 1: \(q,\)"),
        (lambda q, c, a, chance: (0, 0), "the levels 0, which must be a tuple"),
        (lambda q, c, a, chance: None, r"returned None, which must be \(levels, reward\)"),
        (lambda q, c, a, chance: (q, 0, (1,)), r"figures=\[...\] names further numbers"),
        (
            lambda q, c, a, chance: (q, chance.bernoulli(1.5 * a)),
            "the probability 1.5, which must be from 0 to 1",
        ),
        (lambda q, c, a, chance: (q, chance.poisson(-a)), "the mean -1"),
        (lambda q, c, a, chance: (q, np.random.rand()), "another time"),  # noqa: NPY002
        (lambda q, c, a, chance: (q, next(TICKS)), "another time"),
        (divides, "raised ZeroDivisionError"),
    ],
)
def test_a_fault_is_named_with_its_input(slot, words, play):
    with pytest.raises(ValueError, match=f"{words}.*{WHERE}"):
        play(one_level(slot))


def test_an_exception_has_the_users_line():
    with pytest.raises(ValueError, match=r"test_faults.py, line \d+: return 1 / x") as caught:
        solve_optimal(one_level(divides))
    assert isinstance(caught.value.__cause__, ZeroDivisionError)


def climbs(levels, capacities, action, chance):
    """Only 30 equal actions in a row get to the top, so random play never does."""
    return (levels[0] + 1 if action else 0,), 1.0


def test_a_fault_that_only_the_compiled_slot_meets_is_explained_and_loses_no_state():
    system = one_level(climbs, range(31))
    with pytest.raises(ValueError, match=r"the level q=31.*at the levels \(q=30\)"):
        solve_optimal(system)
    env = gym.make_vec("SystemModel-v0", 2, system=system)
    env.reset(seed=0)
    for _ in range(30):
        env.step(np.ones(2, int))
    with pytest.raises(ValueError, match="the level q=31"):
        env.step(np.array([0, 1]))
    with pytest.raises(ValueError, match="the level q=31"):  # the first env has not moved either
        env.step(np.array([1, 0]))


def test_a_fault_of_the_arrivals_and_of_the_figures():
    stay = lambda q, c, a, chance: (q, 0)  # noqa: E731
    with pytest.raises(ValueError, match=r"the arrivals of .* the level q=4.* at the levels \(q=3\)$"):
        solve_optimal(one_level(stay, arrivals=lambda q, chance: ((q[0] + 1,), 0)))
    with pytest.raises(ValueError, match="the figure x inf"):
        solve_optimal(one_level(lambda q, c, a, chance: (q, 0, (math.inf,)), figures=["x"]))


@pytest.mark.parametrize("play", [in_an_env, solve_optimal])
def test_luck_of_its_own_is_refused_however_rare(play):
    with pytest.raises(ValueError, match="uses the random generator 'random'"):
        play(one_level(lambda q, c, a, chance: (q, random.random() < 1e-12)))


def counts(levels, capacities, action, chance):
    CALLS[0] += 1
    return levels, CALLS[0] > 10**9


def test_a_counter_is_refused_before_it_shows():
    with pytest.raises(ValueError, match="changes 'CALLS' as it is played"):
        solve_optimal(one_level(counts))


def remembers(levels, capacities, action, chance):
    return levels, TABLE.setdefault(action, 2.0 * action)


@pytest.mark.slow
@pytest.mark.parametrize("thresholds", [None, [1]])
def test_what_numba_cannot_compile_is_solved_in_python_with_a_bar(thresholds, monkeypatch, capsys):
    """A small exact solve is Python's anyway, and has nothing to warn of."""
    monkeypatch.setattr("twr_agents._progress._is_watched", lambda: True)
    system = one_level(remembers, thresholds=thresholds)
    warns = pytest.warns(UserWarning, match=r"(?s)played in Python.*line \d+: return levels, TABLE")
    with warnings.catch_warnings(action="error") if thresholds else warns:
        assert solve_optimal(system).value == pytest.approx(2)
        assert "solving remembers" in capsys.readouterr().err
        monkeypatch.setitem(TABLE, 1, 5.0)
        assert solve_optimal(system).value == pytest.approx(5)


@pytest.mark.slow
def test_a_slot_in_python_warns_once_and_is_scored_on_fewer_replicas():
    system = one_level(remembers, thresholds=[1])
    for play in (in_a_batch, lambda system: evaluate(system, slots=10)):
        with pytest.warns(UserWarning, match="played in Python") as caught:
            found = play(system)
        assert len(caught) == 1
    assert found.comparisons[0].protocol.replicas == 16


@pytest.mark.slow
def test_a_negative_power_far_from_the_start_is_pythons():
    def slot(levels, capacities, action, chance):
        return (min(levels[0] + 1, 30),), 2 ** -(levels[0] // 30)

    assert solve_optimal(one_level(slot, range(31), thresholds=[1])).value == pytest.approx(0.5)


PRIZE, PRIZES, SETTINGS = 1.0, [0, 1.0], types.ModuleType("settings")
SETTINGS.prize = 1.0


def prize():
    return PRIZE + PRIZES[1] + SETTINGS.prize


@pytest.mark.filterwarnings("error")
@pytest.mark.slow
def test_whatever_a_compiled_slot_reads_may_change_between_two_solves(monkeypatch):
    bonus = np.ones(1)
    system = one_level(lambda q, c, a, chance: (q, a * (prize() + bonus[0])), thresholds=[1])
    batch = gym.make_vec("SystemModel-v0", 1, system=system)
    changes = [
        lambda: None,
        lambda: monkeypatch.setitem(globals(), "PRIZE", 2.0),
        lambda: monkeypatch.setitem(globals(), "PRIZES", [0, 2.0]),
        lambda: monkeypatch.setattr(SETTINGS, "prize", 2.0),
        lambda: bonus.fill(2),
        lambda: monkeypatch.setitem(globals(), "prize", lambda: 7.0),
    ]
    for expected, change in enumerate(changes, 4):
        change()
        batch.reset()
        assert solve_optimal(system).value == pytest.approx(expected) == batch.step(np.ones(1, int))[1][0]
    assert plan(system) is plan(system)  # and else it is solved once


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*played in Python")
def test_an_object_that_no_snapshot_sees_into_never_gives_the_old_answer():
    class Settings:
        prize = 1.0

    system = one_level(lambda q, c, a, chance: (q, cache(abs)(Settings.prize)), thresholds=[1])
    assert solve_optimal(system).value == pytest.approx(1)
    Settings.prize = 2.0
    assert solve_optimal(system).value == pytest.approx(2)


def test_a_model_past_the_size_is_refused_with_its_states_and_a_remedy():
    system = SystemModel(lambda q, c, a, chance: (q, 0), 2, dict.fromkeys("abc", range(1000)), [10])
    with pytest.raises(
        ValueError, match=r"1,000,000,000 states.*up to 5e\+07.*declare a long range\(n\) as a number"
    ):
        solve_optimal(system)
