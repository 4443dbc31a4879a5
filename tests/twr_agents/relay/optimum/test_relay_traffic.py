from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from helpers import Dice
from simulations import rates
from twr_agents import evaluate, theory
from twr_agents.relay.optimum.methods import why_no_method
from twr_agents.scenarios.lookup import as_scenario
from twr_agents.solver.lookup import Axis, Grid
from twr_agents.solver.optimum import plan
from twr_agents.theory import solve_optimal
from twr_gym import Scenario
from twr_gym.interface import staying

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
    assert "grow past" in why_no_method(overloaded)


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
    assert rates(["optimal"], scenario, 256, 12_000, 500) == pytest.approx([earned], abs=0.003)


@pytest.mark.slow
def test_a_queue_of_few_packets_is_solved_across_the_jumps_where_one_stops_fitting():
    scenario = Scenario(buffer_size=20, delay_price=0.2, traffic={"load": 2, "packet": 2, "queue": 8})
    optimum = solve_optimal(scenario)
    assert optimum.value == pytest.approx(optimum.simulated, rel=0.015) and optimum.simulated > -1.12


@pytest.mark.slow
def test_few_packets_with_a_direct_link_are_solved_although_the_coarsest_grid_exceeds_its_budget():
    scenario = Scenario(buffer_size=20, direct_snr_db=0, traffic={"load": 1.2, "packet": 3, "queue": 20})
    assert [plan(scenario).value] == pytest.approx(rates(["optimal"], scenario, 400, 6000, 600), rel=0.01)


@given(st.floats(0, 8), st.lists(st.floats(-2, 2), min_size=4, max_size=4))
def test_a_stencil_reads_a_cubic_exactly_and_the_last_cell_linearly(level, coefficients):
    levels, cubic = np.array([0.0, 1, 2, 3, 5, 8, 13]), np.polynomial.Polynomial(coefficients)
    inside, last = Grid([Axis(levels, 7)]).read(cubic(levels), staying(np.array([[level], [9.0]])))
    assert inside == pytest.approx(cubic(level), abs=1e-5)
    assert last == pytest.approx(0.8 * cubic(8) + 0.2 * cubic(13), abs=1e-9)


@pytest.mark.parametrize(
    ("correlation", "load", "price", "least", "tolerance"),
    [
        (0, 0.6, 0.02, 4.07, 0.02),
        pytest.param(0, 1.0, 0.2, 8.09, 0.02, marks=pytest.mark.slow),
        pytest.param(0.95, 0.6, 0.2, 5.52, 0.04, marks=pytest.mark.slow),
    ],
)
def test_the_least_delay_with_long_queues(correlation, load, price, least, tolerance):
    """`least` is that of a policy from a separate value iteration."""
    traffic = {"load": load, "packet": 1, "queue": 200}
    scenario = Scenario(channel={"correlation": correlation}, delay_price=price, traffic=traffic)
    optimum = solve_optimal(scenario)
    stated, earned = (
        (2 * load - reward) / price / (2 * load) for reward in (optimum.value, optimum.simulated)
    )
    assert optimum.converged and [stated, earned] == pytest.approx([least] * 2, rel=tolerance)


@pytest.mark.slow
def test_the_error_covers_the_least_delay_where_the_links_states_are_too_few():
    """A separate value iteration has a policy with a delay of 9.9 slots."""
    traffic = {"load": 0.6, "packet": 1, "queue": 200}
    optimum = solve_optimal(Scenario(channel={"correlation": 0.99}, delay_price=0.02, traffic=traffic))
    assert abs(optimum.value - 1.2 * (1 - 0.02 * 9.9)) < optimum.error < 0.025


@pytest.mark.slow
def test_a_coarse_policy_that_gets_stuck_at_a_full_queue_does_not_spoil_the_solve():
    """95% of what the links can carry: the last of `twr plot load`'s default loads."""
    scenario = Scenario(traffic={"load": 1.13, "queue": 200}, delay_price=0.02)
    optimum = solve_optimal(scenario)
    assert optimum.converged and optimum.value == pytest.approx(optimum.simulated, abs=0.015)


@pytest.mark.slow
@pytest.mark.parametrize("queue", [14, 21])
def test_a_queue_of_one_packet_is_not_solved_as_a_longer_one(queue):
    """It drops packets at levels far below its size."""
    scenario = Scenario(24, 27.4, delay_price=0.26, traffic={"load": 1.5, "packet": 14, "queue": queue})
    results = evaluate(scenario, slots=5000)
    assert results["optimal"].vs_best_hand_made.verdict != "worse"


@pytest.mark.slow
def test_nearly_uncorrelated_fading_has_the_exact_optimum_of_independent_slots():
    traffic = {"load": 0.6, "queue": 3}
    exact, markov = (
        Scenario(12, 8, 3, channel={"correlation": rho}, shared_buffer=True, rates=[1, 2], traffic=traffic)
        for rho in (0, 0.001)
    )
    assert len(plan(markov).solution.grid.shape) == 6
    assert plan(markov).value == pytest.approx(plan(exact).value, rel=1e-3)


@pytest.mark.slow
def test_an_overload_on_steady_links_keeps_its_optimum_where_the_fine_grid_runs_out_of_sweeps():
    scenario = Scenario(
        21.7,
        25.1,
        32,
        overflow="clip",
        channel={"kind": "nakagami", "m": 74},
        delay_price=0.0048,
        rates=[3.3, 9.9],
        rate_backoff=0.8,
        weights=(0, 1),
        traffic={"load": (1.9, 3.6), "packet": 5.8, "queue": 133.4},
    )
    optimum = solve_optimal(scenario)
    earned = rates(["optimal", "drift"], scenario, 256, 8000, 4000)
    assert optimum.converged and optimum.error < 0.015
    assert earned == pytest.approx([optimum.value] * 2, abs=optimum.error)


@pytest.mark.slow
def test_the_least_delay_with_csi_one_slot_late():
    """A separate policy iteration has a policy with a delay of 6.45 slots."""
    traffic = {"load": 0.7, "queue": 200}
    optimum = solve_optimal(
        Scenario(channel={"correlation": 0.9}, csi_delay=1, delay_price=0.02, traffic=traffic)
    )
    delays = [(1 - reward / 1.4) / 0.02 for reward in (optimum.value, optimum.simulated)]
    assert optimum.converged and delays == pytest.approx([6.45] * 2, rel=0.03)


@pytest.mark.slow
def test_what_larger_buffers_could_add_counts_the_packets_that_the_users_drop():
    """The load and the links alone would leave 0.2."""
    found = plan(Scenario(traffic={"load": (1.4, 0), "packet": 0.5, "queue": 4}))
    roomier = plan(Scenario(buffer_size=150, traffic={"load": (1.4, 0), "packet": 0.5, "queue": 4}))
    assert found.truncation < 0.02 and roomier.value <= found.value + found.truncation + found.refinement


@pytest.mark.slow
def test_a_rate_table_of_many_rates_beside_four_queues_on_correlated_fading():
    traffic = {"load": 1.47, "packet": 2.3, "queue": 840}
    scenario = Scenario(
        20.1, 17.8, channel={"correlation": 0.89}, rates="cqi", delay_price=0.015, traffic=traffic
    )
    optimum = solve_optimal(scenario)
    assert optimum.converged and optimum.value == pytest.approx(optimum.simulated, rel=0.01)


@pytest.mark.slow
def test_a_queue_that_strays_to_the_end_of_a_short_grid_is_not_starved():
    links, traffic = {"kind": "rician", "k_factor": 340}, {"load": 0.1, "packet": 0.17, "queue": 51.34}
    scenario = Scenario(2.1, -7.6, channel=links, delay_price=0.034, traffic=traffic)
    optimal, drift = rates(["optimal", "drift"], scenario, 16, 60_000, 2000)
    assert optimal > drift - 0.002
