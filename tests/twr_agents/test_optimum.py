"""The solver's value and error, against exact values and against simulation."""

from dataclasses import replace
from itertools import islice
from pathlib import Path

import numpy as np
import pytest

import twr_agents
from helpers import Dice, OnOff
from random_scenarios import scenarios
from solver_audit import audit
from twr_agents import make_agent, theory
from twr_agents._scenarios import as_scenario
from twr_agents.simulation.protocol import Protocol
from twr_agents.simulation.rollout import mean_reward
from twr_agents.theory import independent
from twr_gym import Scenario

RELEASED = Path(__file__).parents[1] / "stored" / "format_1" / "pretrained"


@pytest.mark.parametrize(
    ("scenario", "attained"),
    [
        (Scenario(buffer_size=6, channel=OnOff()), 1.2162),
        (Scenario(buffer_size=7, channel=Dice(0, 1, 2, 4, 6)), 1.807),
        (Scenario(buffer_size=3.5, channel={"kind": "nakagami", "m": 1000}), 2.136),
        (Scenario(-20, 10, 10, delay_price=0.05), 0.0118),
        (Scenario(-10, 20, 20, delay_price=0.05), 0.110),
        (Scenario(-10, 20, delay_price=0.05), 0.110),
    ],
)
def test_the_error_covers_hard_cases(scenario, attained):
    """`attained` is what some policy is known to earn, so the optimum is no lower."""
    optimum = theory.solve_optimal(scenario)
    assert optimum.converged and optimum.error < 0.02 * optimum.value
    assert attained <= optimum.value + optimum.error <= 1.02 * attained
    earned = mean_reward(make_agent("optimal", scenario), scenario, Protocol(256, 10_000, 1000, 0))
    assert earned == pytest.approx(optimum.value, abs=optimum.error + 0.001 * earned)


def test_a_discrete_channel_is_solved_on_its_own_lattice():
    optimum = theory.solve_optimal(Scenario(buffer_size=6.5, channel=OnOff()))
    assert optimum.relative_values.shape == (4, 4) and optimum.refinement == 0
    assert optimum.value == pytest.approx(1.216205, abs=optimum.error)


@pytest.mark.parametrize("scenario", list(islice(scenarios(), 3)))
def test_random_scenarios_pass_the_audit(scenario):
    found = audit(scenario)
    assert found.covered and not found.ahead


@pytest.mark.parametrize(("name", "attained"), [("Correlated", 1.9515), ("StaleCSI", 1.9886)])
def test_the_optimum_under_correlated_fading(name, attained):
    scenario = as_scenario(f"TwoWayRelay{name}-v0")
    optimum = theory.solve_optimal(scenario)
    assert optimum.error < 0.003 * optimum.value and optimum.value == pytest.approx(
        attained, abs=optimum.error
    )
    agents = make_agent("optimal", scenario), twr_agents.load(RELEASED / f"TwoWayRelay{name}-v0")
    best, released = (mean_reward(agent, scenario, Protocol(512, 6000, 400, 0)) for agent in agents)
    assert best - released >= 0.003


def test_a_channel_that_forgets_at_once_has_the_independent_optimum():
    scenario = Scenario(5, 12, 8, "clip", True, delay_price=0.02)
    markov = theory.solve_optimal(replace(scenario, channel={"correlation": 1e-3}))
    assert markov.value == pytest.approx(theory.solve_optimal(scenario).value, rel=0.002)


def test_unlimited_buffers_with_correlated_or_stale_fading():
    fresh = Scenario(channel={"correlation": 0.9})
    assert theory.solve_optimal(fresh).value == pytest.approx(2.38046338)
    # A channel that is seen too late to matter leaves the paper's reference system.
    assert theory.solve_optimal(Scenario(csi_delay=1)).value == pytest.approx(1.93767654, rel=1e-4)
    stale = replace(fresh, snr2_db=20, csi_delay=3)
    earned = [
        mean_reward(make_agent(name, stale), stale, Protocol(4, 10**6, 0, 0)) for name in ("optimal", "kkt")
    ]
    assert earned[1] < earned[0] == pytest.approx(theory.solve_optimal(stale).value, rel=0.006)


def test_a_solve_that_does_not_converge_says_so(monkeypatch):
    monkeypatch.setattr(independent, "_MAX_ITERATIONS", 1)
    scenario = Scenario(buffer_size=9, channel=Dice(1, 2, 4))
    with pytest.warns(UserWarning, match="did not converge"):
        optimum = theory.solve_optimal(scenario)
    assert not optimum.converged and optimum.error > abs(optimum.value - optimum.simulated)
    assert "did not converge" in str(twr_agents.evaluate(scenario, slots=50, replicas=4))


def test_relative_values_are_evenly_spaced():
    optimum = theory.solve_optimal(Scenario(buffer_size=10))
    assert optimum.solved_size == 10
    np.testing.assert_allclose(optimum.relative_values, optimum.relative_values.T, atol=1e-3)
