import pytest

import twr_agents
from twr_gym import Scenario


def test_without_an_optimum_the_bound_is_at_most_the_offered_load():
    scenario = Scenario(weights=(1, 0.5), traffic={"load": 0.4, "queue": 30}, channel={"correlation": 0.1})
    (comparison,) = twr_agents.evaluate(scenario, slots=4000).comparisons
    assert comparison.ceiling_kind == "bound" and comparison.ceiling == pytest.approx(0.6)
    assert comparison["backpressure"].percent_of_ceiling == pytest.approx(100, abs=2) and comparison.priced
