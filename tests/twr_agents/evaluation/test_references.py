import pytest

import twr_agents
from twr_agents.evaluation.references import references
from twr_agents.simulation.protocol import Protocol
from twr_gym import Scenario


def test_without_an_optimum_the_bound_is_at_most_the_offered_load():
    scenario = Scenario(weights=(1, 0.5), traffic={"load": 0.4, "queue": 30}, channel={"correlation": 0.1})
    (comparison,) = twr_agents.evaluate(scenario, slots=4000).comparisons
    assert comparison.ceiling_kind == "bound" and comparison.ceiling == pytest.approx(0.6)
    assert comparison["backpressure"].percent_of_ceiling == pytest.approx(100, abs=2) and comparison.priced


def test_under_slow_shadowing_the_bound_is_close_above_the_best_agent():
    scenario = Scenario(15, 15, 20, channel={"shadowing_db": 8, "shadowing_slots": 2000})
    assert 2.78 < references(scenario, Protocol.for_test(scenario)).bound < 3.0  # an agent earns 2.777
