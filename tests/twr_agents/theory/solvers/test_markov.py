from dataclasses import replace

import pytest

import twr_agents
from helpers import STORED_FILES
from twr_agents import make_agent, theory
from twr_agents.scenarios.lookup import as_scenario
from twr_agents.simulation.protocol import Protocol
from twr_agents.simulation.rollout import mean_reward
from twr_agents.theory.optimum import plan
from twr_gym import Scenario

pytestmark = pytest.mark.xdist_group("slow_solves")
RELEASED = STORED_FILES / "format_1" / "pretrained"
PACKET, OUTAGE, TRAFFIC = (as_scenario(f"TwoWayRelay{name}-v0") for name in ("Packet", "Outage", "Traffic"))


@pytest.mark.slow
def test_the_optimum_with_outages():
    assert mean_reward(make_agent("optimal", OUTAGE), OUTAGE, Protocol(512, 8000, 400, 0)) == pytest.approx(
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


def test_a_channel_that_forgets_at_once_has_the_independent_optimum():
    scenario = Scenario(5, 12, 8, "clip", True, delay_price=0.02)
    markov = theory.solve_optimal(replace(scenario, channel={"correlation": 1e-3}))
    assert markov.value == pytest.approx(theory.solve_optimal(scenario).value, rel=0.002)
