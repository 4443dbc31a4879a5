"""Scores and tables in the cases where a plain percentage would mislead."""

from dataclasses import replace

import numpy as np
import pytest

import twr_agents
from helpers import Script, Spy
from twr_agents.reports import exports, notes, tables, terminal
from twr_agents.scenarios.lookup import as_scenario
from twr_gym import SAMPLE_TRACE, Scenario, TraceChannel, read_snr


class Hoarder:
    """Fills both buffers for `slots` slots, and then only broadcasts."""

    def __init__(self, slots):
        self.left = slots

    def predict(self, observations):
        self.left -= 1
        best_user = 2 * (observations[:, 1] > observations[:, 0])
        return best_user if self.left >= 0 else np.ones_like(best_user)


@pytest.mark.slow
def test_bits_stored_in_the_warm_up_do_not_count(untuned_drift):
    results = twr_agents.evaluate(Scenario(buffer_size=8e4), Hoarder(20_000), slots=12_000, replicas=2)
    assert results.comparisons[0].protocol.warmup == 20_000
    assert results["Hoarder"].uncounted > 2 * 2.38 and results["Hoarder"].reward.value < 1e-9
    assert "Left out, per slot" in str(results)


def test_a_score_above_the_ceiling_withdraws_it():
    class Flattering:
        """Its slots are not what it says: the 4,096 that the theory samples at once are weaker."""

        independent = True

        def sample(self, rng, mean_snr, slots, num_envs, state):
            return rng.exponential(2 if num_envs == 4096 else 10, (slots, 2, num_envs)), None

    results = twr_agents.evaluate(Scenario(channel=Flattering()), slots=2000, replicas=4)
    assert results["kkt"].above_ceiling and "above the ceiling" in str(results)
    assert results["drift"].percent_of_ceiling is None and "withdrawn" in str(results)


def test_an_optimum_of_zero_gets_a_gap_and_no_percentage(untuned_drift):
    results = twr_agents.evaluate(Scenario(buffer_size=10, delay_price=1), slots=300, replicas=8)
    assert all(row.percent_of_ceiling is None for row in results.comparisons[0].rows)
    assert results["fixed"].gap_to_ceiling.value == pytest.approx(-results["fixed"].reward.value)
    text = str(results)
    assert "gap to optimum" in text and "% of" not in text and "costs more to hold" in text


def test_with_unlimited_buffers_optimal_and_kkt_are_one_line_and_nobody_is_better(tmp_path):
    results = twr_agents.evaluate("TwoWayRelay-v0", slots=3000)
    assert results["optimal"].reward == results["kkt"].reward
    names = [line.split("  ")[0] for line in str(results).splitlines()]
    assert "kkt" in names and not any(name.startswith("optimal") for name in names)
    assert "kkt reaches that only in an endless run" in words(results)
    assert results["drift"].vs_kkt.low > 0 and results["drift"].vs_kkt.verdict == "undecided"
    assert (
        results["kkt"].vs_best_hand_made.verdict == "undecided" and results["fixed"].vs_kkt.verdict == "worse"
    )
    assert not any(row.above_ceiling for row in results.comparisons[0].rows)
    assert twr_agents.load_results(results.save(tmp_path)) == results


def test_a_table_of_zeros_says_why():
    strong = TraceChannel(*np.random.default_rng(0).uniform(40, 50, (2, 60)))
    results = twr_agents.evaluate(Scenario(buffer_size=10, channel=strong), slots=100, replicas=4)
    assert results["drift"].reward.value == 0
    assert "No transmission fits" in str(results) and "clip" in str(results)


def words(results):
    return " ".join(str(results).split())


def test_low_scores_are_explained_where_a_few_sends_fit(untuned_drift):
    results = twr_agents.evaluate(Scenario(25, 25, 4), slots=100, replicas=4)
    # A send fits if γ < 15, which happens in 4.6% of the slots.
    assert results.comparisons[0].references.fitting_share == pytest.approx(0.046, abs=0.006)
    assert "% of the transmissions fit" in words(results)


@pytest.mark.slow
def test_a_negative_optimum_is_not_called_zero_or_idle(untuned_drift):
    scenario = replace(as_scenario("TwoWayRelayTraffic-v0"), delay_price=0.2)
    results = twr_agents.evaluate(scenario, slots=1000, replicas=32)
    assert results.comparisons[0].references.optimum == pytest.approx(-0.76, abs=0.01)
    assert results["optimal"].sum_rate.value == pytest.approx(1.56, abs=0.03)
    text = words(results)
    assert "is negative" in text and "of zero" not in text and "sends nothing" not in text


def test_a_bound_that_ignores_the_price_gives_no_percentage(untuned_drift):
    scenario = Scenario(delay_price=0.05, channel=Script((1, 2), (3, 1)))
    results = twr_agents.evaluate(scenario, slots=200, replicas=4)
    assert results["drift"].percent_of_ceiling is None and "gap to bound" in str(results)
    assert "leaves out some or all of the delay price" in words(results)


def test_a_brought_agent_below_random_or_away_from_home_is_pointed_out_in_the_saved_results(tmp_path):
    agents = {"idle": Spy(), "finite": "pretrained:TwoWayRelayFinite-v0"}
    away, home = (
        twr_agents.evaluate(Scenario(buffer_size=size), agents, slots=200, replicas=8) for size in (5, 10)
    )
    text = words(twr_agents.load_results(away.save(tmp_path)))
    assert "finite was trained on another scenario: 10/10 dB, 10 bits." in text
    assert "below random: idle. The usual causes are a normalisation" in words(home)
    assert "another scenario" not in words(home) and "below random" in (tmp_path / "report.html").read_text()


def test_a_lead_over_the_long_run_optimum_is_not_called_undecided():
    """In so short a run `kkt` leaves many bits in the buffers, and there are many replicas."""
    results = twr_agents.evaluate("TwoWayRelay-v0", slots=4000, replicas=256)
    lead = results["drift"].vs_kkt
    assert lead.low > 3 * (lead.high - lead.low) and lead.verdict == "undecided"
    cells = {row[0]: row for row in tables.differences(results.comparisons[0]).rows}
    assert cells["drift"][-2].endswith("ahead in this run only")
    assert cells["kkt"][-1].endswith("behind in this run only")


def test_a_note_names_our_learners_that_are_far_behind_the_best_rule():
    scenario = Scenario(buffer_size=10)
    agents = {
        "untrained": twr_agents.train(scenario, callback=lambda *_: False),
        "good": "pretrained:TwoWayRelayFinite-v0",
        "mine": lambda rows: np.ones(len(rows), int),
    }
    results = twr_agents.evaluate(scenario, agents, slots=500, replicas=16)
    behind = 100 * (1 - results["untrained"].reward.value / results["drift"].reward.value)
    assert f"untrained is {behind:.1f}% behind the hand-made rule drift. Train it longer," in words(results)
    assert words(results).count("behind the hand-made") == 1
    (comparison,), row = results.comparisons, results["untrained"]
    visitor = replace(comparison, rows=[comparison["drift"], replace(row, trained_on="another")])
    assert "Train it on this scenario," in " ".join(notes.headlines(visitor))
    unsure = replace(row, vs_best_hand_made=replace(row.vs_best_hand_made, high=0.1))
    assert "behind" not in " ".join(notes.headlines(replace(comparison, rows=[comparison["drift"], unsure])))


def test_a_short_trace_says_what_its_figures_mean(untuned_drift):
    weak = TraceChannel(*np.random.default_rng(1).normal([[15], [-13]], 5, (2, 100)))
    finite, unlimited = (twr_agents.evaluate(Scenario(buffer_size=size, channel=weak)) for size in (20, None))
    assert "cannot fill and empty a buffer of 20 bits once" in words(finite)
    assert "only the sampling noise within the 28 held-out rows" in words(finite)
    assert "--buffer-size" in words(unlimited) and "--buffer-size" not in words(finite)
    assert min(row.sum_rate.low for row in finite.comparisons[0].rows if row.sum_rate.value) == 0


@pytest.mark.slow
def test_the_first_screen_is_one_table_and_a_few_notes_and_the_files_keep_the_rest():
    traffic = twr_agents.evaluate("TwoWayRelayTraffic-v0", slots=300, replicas=8)
    sample = TraceChannel(*(read_snr(SAMPLE_TRACE, link) for link in (0, 1)))
    trace = twr_agents.evaluate(Scenario(buffer_size=20, channel=sample))
    wide, narrow = terminal.as_text(traffic, paired=True), str(trace)
    assert max(map(len, (wide + narrow).splitlines())) <= 100 and wide.count("agent ") == 1
    assert "vs drift" in wide and "p95" in wide and "p95" in narrow
    assert "× kkt" not in wide and "× kkt" in exports.markdown(traffic)
    assert 0 < len(narrow.split("random")[1].strip().splitlines()[1:]) <= 4
    assert "optimal does not apply" in exports.markdown(trace) and "does not apply" not in narrow
