import pytest

import twr_agents
from helpers import AWKWARD
from twr_agents.evaluation.scores import learning_curve
from twr_agents.scenarios.lookup import as_scenario
from twr_gym import Scenario

TEN_BITS = Scenario(buffer_size=10)
PACKET, OUTAGE, TRAFFIC = (as_scenario(f"TwoWayRelay{name}-v0") for name in ("Packet", "Outage", "Traffic"))


def test_rows_are_ranked_paired_and_obey_littles_law(results):
    (comparison,) = results.comparisons
    assert [row.agent for row in comparison.rows[:4]] == ["optimal", "drift", "kkt-aware", "backpressure"]
    assert comparison.best_hand_made == "drift" and results["optimal"].percent_of_ceiling == 100
    assert results["kkt"].percent_of_ceiling == pytest.approx(100 * 1.8793 / 2.1833, abs=0.5)
    assert results["kkt"].ratio_to_fixed == pytest.approx(1.8793 / 1.776, abs=0.01)
    assert results["copy"].reward == results["kkt"].reward
    verdicts = [results[agent].vs_kkt.verdict for agent in ("optimal", "copy", "fixed")]
    assert verdicts == ["better", "undecided", "worse"]
    assert results[AWKWARD].mean_delay is None
    assert all(row.mean_delay == pytest.approx(row.little_delay, rel=0.01) for row in comparison.rows[:-1])
    assert comparison.references.optimum < comparison.references.clairvoyant


def test_a_price_ranks_by_reward():
    results = twr_agents.evaluate("TwoWayRelayDelay-v0", slots=500, replicas=16)
    order = [row.agent for row in results.comparisons[0].rows]
    assert order.index("kkt") < order.index("kkt-aware")
    assert results["kkt"].sum_rate.value < results["kkt-aware"].sum_rate.value
    assert "reward [95%]" in str(results)


@pytest.mark.slow
def test_a_table_with_traffic(tmp_path):
    results = twr_agents.evaluate(TRAFFIC, slots=3000, replicas=64)
    assert results["backpressure"].reward.value == pytest.approx(0.81, abs=0.03)
    assert [row.agent for row in results.comparisons[0].rows[:2]] == ["optimal", "drift"]
    for row in results.comparisons[0].rows:
        assert row.sum_rate.value == pytest.approx(1.6 * (1 - row.dropped_share), rel=0.01)
        assert row.mean_delay == pytest.approx(row.little_delay, rel=0.01)
    assert max(map(len, str(results).splitlines())) <= 100
    assert "dropped" in str(results) and twr_agents.load_results(results.save(tmp_path)) == results


def test_a_learning_curve_meets_the_table_at_the_kept_checkpoint():
    run = {"curve": [[10, 1.0], [20, 2.5], [30, 2.25]], "validation_reward": 2.5, "reward": 2.0}
    assert learning_curve(run) == [(10, 0.5), (20, 2.0), (30, 1.75)]
