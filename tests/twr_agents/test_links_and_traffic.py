"""Theory, baselines and tables with rate tables, weights and traffic."""

import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from scipy.special import exp1

import twr_agents
from helpers import Script, env_settings
from twr_agents import make_agent, theory
from twr_agents._scenarios import as_scenario
from twr_agents.baselines import HAND_MADE, obstacle
from twr_agents.cli import main
from twr_agents.evaluation.region import region
from twr_agents.experiments import grid_file
from twr_agents.simulation.measurement import measure
from twr_agents.simulation.protocol import Protocol
from twr_agents.simulation.rollout import mean_reward
from twr_agents.theory.refinement import plan
from twr_agents.theory.unlimited import fixed_schedule, solve_unlimited
from twr_gym import Scenario

PACKET, OUTAGE, TRAFFIC = (as_scenario(f"TwoWayRelay{name}-v0") for name in ("Packet", "Outage", "Traffic"))
FOUR_RATES = Scenario(buffer_size=10, rates=[1, 2, 3, 4])
LONG = Protocol(4, 400_000, 0, 0)


@pytest.mark.parametrize(
    ("scenario", "optimum"),
    [
        (replace(PACKET, buffer_size=2), 1.040652),
        (PACKET, 1.216205),
        (replace(PACKET, buffer_size=14), 1.242843),
        (replace(PACKET, snr0_db=5, snr2_db=20), 0.774241),
        (Scenario(buffer_size=7, rates=[1, 2, 4, 6]), 1.590310),
        (FOUR_RATES, 1.865889),
        (replace(FOUR_RATES, weights=(1, 0)), 1.378151),
        (replace(FOUR_RATES, weights=(1, 0.5), delay_price=0.05), 1.195470),
        (TRAFFIC, 0.989229),
        (replace(TRAFFIC, traffic={"load": 0.8, "packet": 4, "queue": 12}), 0.870691),
        (replace(TRAFFIC, traffic={"load": 1, "queue": 12}, delay_price=0), 1.786534),
    ],
)
def test_exact_optima(scenario, optimum):
    found = theory.solve_optimal(scenario)
    assert found.value == pytest.approx(optimum, abs=1e-5) and found.simulated == pytest.approx(
        optimum, abs=0.003
    )


def one_rate(rate, snr0_db, snr2_db):
    p0, p2 = (np.exp(-(2**rate - 1) / 10 ** (db / 10)) for db in (snr0_db, snr2_db))
    return rate * min(p0, p2, 2 / 3 * (1 - (1 - p0) * (1 - p2)))


def one_way(omega):
    return (np.exp(1 / omega) * exp1(1 / omega) - np.exp(2 / omega) * exp1(2 / omega) / 2) / np.log(2)


@pytest.mark.parametrize(
    ("scenario", "optimum"),
    [
        (Scenario(rates=[2]), one_rate(2, 10, 10)),
        (Scenario(3, 20, rates=[2]), one_rate(2, 3, 20)),
        (Scenario(weights=(1, 0)), one_way(10)),
        (Scenario(20, 20, weights=(1, 0)), one_way(100)),
        (Scenario(10, 20, weights=(1, 0)), 2.3400),
        (Scenario(weights=(1, 0.8)), 2.1424),
        (Scenario(10, 20, weights=(0.8, 1)), 2.4187),
        (Scenario(weights=(1, 0.5)), 1.8293),
    ],
)
def test_unlimited_buffers_and_kkt_earns_that(scenario, optimum):
    assert theory.solve_optimal(scenario).value == pytest.approx(optimum, abs=3e-4)
    assert mean_reward(make_agent("kkt", scenario), scenario, LONG) == pytest.approx(optimum, rel=0.008)
    assert mean_reward(make_agent("fixed", scenario), scenario, LONG) == pytest.approx(
        fixed_schedule(scenario)[1], rel=0.006
    )


@pytest.mark.parametrize(
    ("links", "expected"),
    [
        ((10, 0), (2.6325, 2.1435, 2.6325)),
        ((10, 5), (2.9599, 2.5590, 2.9600)),
        ((10, 10), (3.5833, 3.3362, 3.5835)),
        ((20, 10), (5.3672, 4.7796, 5.3673)),
    ],
)
def test_compress_and_forward(links, expected):
    decode = solve_unlimited(Scenario(links[0], links[0], direct_snr_db=links[1])).bound
    compress, mixed = (theory.compress_forward_bound(*links, mixed=mixed) for mixed in (False, True))
    assert (decode, compress, mixed) == pytest.approx(expected, abs=3e-4) and mixed < 1.0001 * decode


def test_the_optimum_with_outages():
    assert mean_reward(make_agent("optimal", OUTAGE), OUTAGE, Protocol(512, 8000, 400, 0)) == pytest.approx(
        1.262, abs=0.003
    )
    assert plan(OUTAGE).solution.gain == pytest.approx(1.262, rel=0.006)


def test_queue_aware_baselines_weigh_the_chance_of_success():
    # Seen at 2 bits, a rate of 2 fails about half the time; seen at 5, hardly ever.
    scenario = Scenario(buffer_size=20, rates=[2], csi_delay=1, channel={"correlation": 0.95})
    for name in ("kkt-aware", "backpressure", "drift"):
        assert make_agent(name, scenario).predict([[2, 5, 0, 0], [5, 2, 0, 0]])[0].tolist() == [2, 0], name


def test_with_traffic_the_baselines_pass_over_an_empty_user():
    rows = [[4, 1, 0, 0, 0, 3], [4, 1, 1, 1, 0, 0], [4, 1, 0, 0, 5, 3]]
    assert make_agent("fixed", TRAFFIC).predict(rows)[0].tolist() == [2, 1, 0]
    assert (make_agent("kkt", TRAFFIC).predict(rows)[0] == 0).tolist() == [False, False, True]
    # Max-weight: (9 − 1)·2 for U0, 1·1 + 4·2 for the relay, (5 − 4)·4 for U2.
    assert make_agent("backpressure", TRAFFIC).predict([[2, 4, 1, 4, 9, 5], [2, 4, 1, 4, 5, 5]])[
        0
    ].tolist() == [0, 1]


def test_a_table_with_traffic(tmp_path):
    results = twr_agents.evaluate(TRAFFIC, slots=3000, replicas=64)
    assert results["backpressure"].reward.value == pytest.approx(0.81, abs=0.03)
    assert [row.agent for row in results.comparisons[0].rows[:2]] == ["optimal", "drift"]
    for row in results.comparisons[0].rows:
        assert row.sum_rate.value == pytest.approx(1.6 * (1 - row.dropped_share), rel=0.01)
        assert row.mean_delay == pytest.approx(row.little_delay, rel=0.01)
    assert max(map(len, str(results).splitlines())) <= 100
    assert "dropped" in str(results) and twr_agents.load_results(results.save(tmp_path)) == results


def test_the_share_of_outages_by_hand():
    scenario = Scenario(channel=Script((2, 0.5)), rates=[1])
    # U0 gets through; U2 and the broadcast to U2 do not.
    schedule = iter([0, 2, 1] * 10)
    result = measure(lambda rows: np.full(2, next(schedule)), scenario, Protocol(2, 30, 0, 0))
    assert result.outage_share == pytest.approx(2 / 3)


def test_without_an_optimum_the_bound_is_at_most_the_offered_load():
    scenario = Scenario(weights=(1, 0.5), traffic={"load": 0.4, "queue": 30})
    (comparison,) = twr_agents.evaluate(scenario, slots=4000).comparisons
    assert comparison.ceiling_kind == "bound" and comparison.ceiling == pytest.approx(0.6)
    assert comparison["backpressure"].percent_of_ceiling == pytest.approx(100, abs=2) and comparison.priced


@settings(max_examples=6)
@given(env_settings)
def test_the_hand_made_baselines_run_in_any_combination_and_stay_under_the_bound(settings):
    scenario = Scenario(**settings)
    for name in HAND_MADE:
        if not obstacle(name, scenario):
            reward = mean_reward(make_agent(name, scenario), scenario, Protocol(32, 1000, 0, 0))
            assert reward <= 1.05 * solve_unlimited(scenario).bound + 1e-3, name


def test_the_rate_region_is_symmetric_and_inside_the_unlimited_one():
    optimal, unlimited = region(PACKET, Protocol(64, 2000, 200, 0))
    np.testing.assert_allclose(optimal, optimal[::-1, ::-1], atol=0.02)
    assert optimal.sum(axis=1).max() == pytest.approx(1.216, abs=0.01)
    assert optimal[0, 0] < unlimited[0, 0] == pytest.approx(1 - (1 - np.exp(-0.3)) ** 2, abs=2e-3)


def test_flags_and_grids_take_the_settings(capsys):
    words = "solve --json --rates 1,2,3,4 --buffer-size 8 --delay-price 0.05 --weights 1 1"
    words += " --traffic load=0.8:0.8,queue=12"
    assert main(words.split()) == 0
    assert Scenario.from_dict(json.loads(capsys.readouterr().out)["scenario"]) == TRAFFIC
    grid = grid_file.expand({"rates": [[2], "cqi"], "weights": [1, 0.5]})
    assert [(len(each.rates), each.weights) for each in grid] == [(1, (1, 0.5)), (15, (1, 0.5))]


def test_ppo_learns_with_traffic_and_its_agent_is_stored(tmp_path):
    agent = twr_agents.load(twr_agents.save(twr_agents.train(TRAFFIC, steps=100_000), tmp_path / "a"))
    assert agent.scenario == TRAFFIC and mean_reward(agent, TRAFFIC) > 0.9
