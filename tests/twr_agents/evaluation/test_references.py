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


def test_under_slow_shadowing_an_unlucky_sample_does_not_lower_the_bound():
    """With a buffer this large beside a weak link, foresight reaches the optimum of unlimited buffers."""
    channel = {"correlation": 0.89, "shadowing_db": 2.4, "shadowing_slots": 24_000}
    scenario = Scenario(10, -13, 52, "clip", direct_snr_db=-3.1, channel=channel, weights=(1.6, 1.3))
    known = references(scenario, Protocol.for_test(scenario))
    assert known.clairvoyant == pytest.approx(known.kkt_unlimited, rel=0.002)


def test_under_slow_shadowing_the_bound_is_close_above_the_best_agent():
    scenario = Scenario(15, 15, 20, channel={"shadowing_db": 8, "shadowing_slots": 2000})
    assert 2.78 < references(scenario, Protocol.for_test(scenario)).bound < 3.0  # an agent earns 2.777
