from dataclasses import replace

import numpy as np
import pytest

import twr_agents
from helpers import STORED_FILES, assert_gives_a_table
from twr_agents import make_agent, theory
from twr_agents.scenarios.lookup import as_scenario
from twr_agents.scoring.protocol import Protocol
from twr_agents.scoring.rollout import mean_reward
from twr_agents.solver.chain import chain, matched_chain, variance_kept
from twr_agents.solver.optimum import plan
from twr_gym import Scenario

pytestmark = pytest.mark.xdist_group("slow_solves")
RELEASED = STORED_FILES / "format_1" / "pretrained"
PACKET, OUTAGE, TRAFFIC = (as_scenario(f"TwoWayRelay{name}-v0") for name in ("Packet", "Outage", "Traffic"))


@pytest.mark.slow
def test_the_optimum_with_outages():
    assert mean_reward(make_agent("optimal", OUTAGE), OUTAGE, Protocol(256, 8000, 400, 0)) == pytest.approx(
        1.262, abs=0.003
    )
    assert plan(OUTAGE).solution.gain == pytest.approx(1.262, rel=0.006)


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_channel_that_forgets_at_once_has_the_independent_optimum():
    scenario = Scenario(5, 12, 8, "clip", True, delay_price=0.02)
    markov = theory.solve_optimal(replace(scenario, channel={"correlation": 1e-3}))
    assert markov.value == pytest.approx(theory.solve_optimal(scenario).value, rel=0.002)


@pytest.mark.parametrize("correlation", [0.5, 0.999, 0.9997, 0.9999])
def test_the_chain_keeps_the_powers_correlation_and_its_steady_state(correlation):
    nodes, probability, step, _ = matched_chain(10.0, correlation, np.linspace(0.3, 6, 30))
    power = 2**nodes - probability @ 2**nodes
    kept = (probability * power) @ step @ power / (probability @ power**2)
    assert 1 - kept == pytest.approx(1 - correlation**2, rel=0.01)
    assert probability @ step == pytest.approx(probability) and step.min() >= 0


@pytest.mark.slow
def test_on_very_slow_fading_a_percent_is_taken_on_the_scored_fades():
    scenario = Scenario(buffer_size=20, channel={"correlation": 0.9999})
    assert_gives_a_table(scenario)
    runs = [twr_agents.evaluate(scenario, slots=2000, replicas=2, seed=seed) for seed in range(3)]
    assert np.ptp([run["backpressure"].reward.value for run in runs]) > 0.1
    assert all(97 < run["backpressure"].percent_of_ceiling < 100.1 for run in runs)


@pytest.mark.parametrize("settings", [{"csi_delay": 1}, {"csi_delay": 1, "csi_error_db": 0.1}])
@pytest.mark.slow
def test_very_slow_fading_with_imperfect_csi_has_its_ceiling_on_the_scored_fades(settings, untuned_drift):
    scenario = Scenario(channel={"correlation": 0.9999}, **settings)
    runs = [
        twr_agents.evaluate(scenario, slots=500, replicas=2, seed=seed).comparisons[0] for seed in range(6)
    ]
    assert max(run.ceiling for run in runs) > 2.5 and all(
        run.rows[0].percent_of_ceiling < 100.1 for run in runs
    )


@pytest.mark.slow
def test_correlated_fading_with_a_direct_link():
    """A separate policy iteration has a policy that earns 2.196."""
    optimum = theory.solve_optimal(Scenario(buffer_size=10, direct_snr_db=0, channel={"correlation": 0.9}))
    assert optimum.converged and [optimum.value, optimum.simulated] == pytest.approx([2.196] * 2, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    "settings", [{"direct_snr_db": 3}, {"traffic": {"load": 0.4, "queue": 4}, "delay_price": 0.02}]
)
def test_outages_beside_a_direct_link_or_traffic_earn_their_value(settings):
    scenario = Scenario(buffer_size=6, rates=[1, 2], csi_delay=1, channel={"correlation": 0.9}, **settings)
    optimum = theory.solve_optimal(scenario)
    assert optimum.value == pytest.approx(optimum.simulated, rel=0.005)
    protocol = Protocol(128, 4000, 200, 0)
    assert mean_reward(make_agent("drift", scenario), scenario, protocol) < optimum.value


@pytest.mark.parametrize("correlation", [0, 0.9])
def test_a_fine_chain_keeps_the_long_run_variance_and_a_coarse_one_loses_some(correlation):
    fine, coarse = (chain(10.0, correlation, np.linspace(0.1, 7, cuts)) for cuts in (150, 4))
    assert variance_kept(fine, 10.0, correlation) == pytest.approx(1, abs=0.003)
    assert variance_kept(coarse, 10.0, correlation) < 0.9
