import csv
import io
import json
from collections import deque

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import twr_agents
from helpers import Script
from twr_agents.evaluation.policy_map import policy_map
from twr_agents.simulation.delay import DelayHistogram
from twr_agents.simulation.measurement import measure
from twr_agents.simulation.protocol import Protocol
from twr_gym import Scenario, TraceChannel
from twr_gym.model import batch

TEN_BITS = Scenario(buffer_size=10)
AWKWARD = "=cmd|<script>$x_1$&"


class Spy:
    """Always broadcasts, and keeps the capacities that it saw."""

    def __init__(self):
        self.seen = []

    def predict(self, observations):
        self.seen.append(observations[:, :2].copy())
        return np.ones(len(observations), dtype=int)


@pytest.fixture(scope="module")
def results():
    agents = {"copy": twr_agents.make_agent("kkt", TEN_BITS), AWKWARD: Spy()}
    return twr_agents.evaluate(TEN_BITS, agents, slots=2000, replicas=32)


@given(st.lists(st.tuples(st.integers(0, 4), st.integers(0, 4)), min_size=1, max_size=40), st.integers(1, 9))
def test_delays_equal_those_of_a_queue_of_single_bits(slots, chunk):
    queue, delays, flows = deque(), [], []
    for slot, (entering, leaving) in enumerate(slots):
        queue.extend([slot] * entering)
        left = [slot - queue.popleft() for _ in range(min(leaving, len(queue)))]
        delays += left
        flows.append((entering, len(left)))
    histogram, ledger = DelayHistogram(1), np.zeros((len(flows), batch.ledger_entries(TEN_BITS), 1))
    ledger[:, [batch.ADMITTED2, batch.DELIVERED2], 0] = flows
    for first in range(0, len(flows), chunk):
        histogram.add(first, ledger[first : first + chunk])
    assert np.trim_zeros(histogram.bits, "b").tolist() == np.bincount(delays).tolist()
    if delays:
        assert histogram.percentile(95) == np.percentile(delays, 95, method="inverted_cdf")


def test_a_hand_worked_measurement():
    scenario = Scenario(channel=Script((3, 3)))
    result = measure(twr_agents.make_agent("fixed", scenario), scenario, Protocol(2, 300, 30, 0))
    assert result.reward == [2, 2] and result.rate_0_to_2 == [1, 1]
    assert (result.mean_delay, result.p95_delay, result.little_delay) == (1.5, 2, 1.5)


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


def test_unlimited_buffers_get_a_long_horizon_and_absurd_ones_are_refused():
    assert Protocol.for_test(Scenario()).slots >= 10**5 and Protocol.for_test(TEN_BITS).warmup > 0
    with pytest.raises(ValueError, match="slots must be a whole number from 1 to"):
        twr_agents.evaluate(TEN_BITS, slots=10**12)


def test_the_warm_up_lets_a_very_weak_link_fill_its_buffer():
    results = twr_agents.evaluate(Scenario(-15, 40, 15, "clip"), replicas=32)
    assert results["optimal"].sum_rate.value == pytest.approx(
        results.comparisons[0].references.optimum, rel=0.02
    )


def test_a_trace_is_scored_on_its_end_and_replays_do_not_narrow_the_interval():
    rng = np.random.default_rng(0)
    snr_db = np.hstack([rng.uniform(0, 10, (2, 700)), rng.uniform(15, 30, (2, 300))])
    scenario, spy = Scenario(buffer_size=20, channel=TraceChannel(*snr_db)), Spy()
    few, many = (twr_agents.evaluate(scenario, spy, slots=600, replicas=n) for n in (4, 64))
    assert np.concatenate(spy.seen).min() > 5
    widths = [each["kkt"].reward.high - each["kkt"].reward.low for each in (few, many)]
    assert widths[1] > 0.7 * widths[0] > 0
    (comparison,) = many.comparisons
    assert (
        comparison.ceiling_kind == "bound" and "upper bound" in str(many) and "optimal" in comparison.skipped
    )
    assert comparison.rows[0].reward.value < comparison.ceiling


def test_saved_results_open_whole_and_keep_text_as_text(results, tmp_path):
    results.save(tmp_path)
    assert twr_agents.load_results(tmp_path) == results
    rows = {row["agent"]: row for row in csv.DictReader(io.StringIO((tmp_path / "results.csv").read_text()))}
    assert f"'{AWKWARD}" in rows and float(rows["kkt"]["sum_rate"]) == results["kkt"].sum_rate.value
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page and "://" not in page
    assert page.count('src="data:image/png') == page.count("src=") > 0
    assert r"=cmd\|\<script\>\$x\_1\$\&" in (tmp_path / "results.md").read_text()
    assert r"\$x\_1\$\&" in (tmp_path / "results.tex").read_text()
    with pytest.raises(ValueError, match="never overwritten"):
        results.save(tmp_path)
    document = json.loads((tmp_path / "results.json").read_text())
    (tmp_path / "results.json").write_text(json.dumps(document | {"format_version": 3}))
    with pytest.raises(ValueError, match="newer"):
        twr_agents.load_results(tmp_path)


def test_the_policy_map_of_kkt_is_its_thresholds():
    regions = policy_map(Scenario(10, 20), {"kkt": twr_agents.make_agent("kkt", Scenario(10, 20))})
    plane = regions.planes[0]
    c0, c2 = np.meshgrid(*[(np.arange(160) + 0.5) / 160 * top for top in plane.extent])
    assert regions.thresholds == pytest.approx((0.18324821, 0.45199151))
    assert (plane.actions["kkt"] == 2 - np.digitize(c0 / c2, regions.thresholds)).all()


def test_a_policy_map_shows_only_levels_that_packets_can_reach():
    seen = []
    scenario = Scenario(buffer_size=7.5, rates=[2, 4])
    policy_map(scenario, {"spy": lambda rows: seen.append(rows[:, 2:]) or np.ones(len(rows), dtype=int)})
    assert np.unique(np.vstack(seen)).tolist() == [0, 2, 4, 6]
