from dataclasses import replace

import pytest

from helpers import Dice
from simulations import rates
from twr_agents import theory
from twr_agents.scenarios.lookup import as_scenario
from twr_agents.theory import solve_optimal
from twr_agents.theory.optimum import plan, why_unsupported
from twr_gym import Scenario

TRAFFIC = as_scenario("TwoWayRelayTraffic-v0")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("change", "reference"),
    [
        ({"rates": None}, 1.178),
        ({"rates": "cqi"}, 1.110),
        ({"buffer_size": 20}, 1.011),
        ({"traffic": {"load": 0.8, "queue": 60}}, 0.938),
        ({"buffer_size": None}, 1.011),  # under this price the relay never holds 20 bits
    ],
)
def test_the_traffic_id_with_one_setting_changed(change, reference):
    scenario = replace(TRAFFIC, **change)
    assert plan(scenario).value == pytest.approx(reference, rel=0.005)
    assert rates(["optimal"], scenario, 400, 6000, 600) == pytest.approx([reference], abs=0.003)


def test_decimal_amounts_have_the_optimum_of_whole_ones():
    """Scaling every amount scales the reward, so the only difference could be rounding."""

    def solved(unit):
        traffic = {"load": 0.6 * unit, "packet": unit, "queue": round(3 * unit, 9)}
        channel = Dice(0, unit, 2 * unit)
        scenario = Scenario(
            buffer_size=traffic["queue"], rates=[unit, 2 * unit], traffic=traffic, channel=channel
        )
        optimum = theory.solve_optimal(scenario)
        return optimum.value / unit, optimum.simulated / unit

    assert solved(0.4) == pytest.approx(solved(1.0), rel=2e-3)


@pytest.mark.slow
def test_a_users_queue_that_outgrows_the_solver_is_an_obstacle():
    overloaded = Scenario(buffer_size=8, rates=[2], traffic={"load": 3, "queue": 1e5}, delay_price=0.05)
    assert "grow past" in why_unsupported(overloaded)


def test_an_unlimited_relay_without_a_price_is_cut_openly():
    """Users that always hold a packet make this the closed form for one rate and endless data."""
    found = plan(Scenario(rates=[2], traffic={"load": 40, "packet": 2, "queue": 2}))
    assert found.value <= 1.2438 + 1e-4 and found.value + found.truncation == pytest.approx(1.2438, abs=1e-3)


@pytest.mark.slow
def test_without_a_price_a_light_load_on_long_queues_is_delivered_whole():
    traffic = {"load": [0.077, 0.067], "packet": 0.16, "queue": 242.88}
    optimum = solve_optimal(Scenario(41, -3.7, 790, "clip", rates=[0.3, 1.8], traffic=traffic))
    assert [optimum.value, optimum.simulated] == pytest.approx([0.077 + 0.067] * 2, rel=0.005)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("links", "size", "load", "queue", "price", "earned"),
    [
        ((25, 25), 5, 1.5, 6, 0, 1.389),
        ((15, 15), 2, 0.5, 5, 0, 0.228),
        ((10, 20), 4, 0.8, 6, 0, 1.292),
        ((5, 15), 3, [0.6, 0.4], 5, 0.05, 0.642),
        ((20, 20), 3, 0.8, 6, 0.02, 0.179),
    ],
)
def test_small_blocking_buffers(links, size, load, queue, price, earned):
    scenario = Scenario(*links, size, delay_price=price, traffic={"load": load, "queue": queue})
    assert plan(scenario).value == pytest.approx(earned, rel=0.015)
    assert rates(["optimal"], scenario, 512, 12_000, 500) == pytest.approx([earned], abs=0.003)


@pytest.mark.slow
def test_a_queue_of_few_packets_is_solved_across_the_jumps_where_one_stops_fitting():
    scenario = Scenario(buffer_size=20, delay_price=0.2, traffic={"load": 2, "packet": 2, "queue": 8})
    optimum = solve_optimal(scenario)
    assert optimum.value == pytest.approx(optimum.simulated, rel=0.015) and optimum.simulated > -1.12


@pytest.mark.slow
def test_few_packets_with_a_direct_link_are_solved_although_the_coarsest_grid_exceeds_its_budget():
    scenario = Scenario(buffer_size=20, direct_snr_db=0, traffic={"load": 1.2, "packet": 3, "queue": 20})
    assert [plan(scenario).value] == pytest.approx(rates(["optimal"], scenario, 400, 6000, 600), rel=0.01)
