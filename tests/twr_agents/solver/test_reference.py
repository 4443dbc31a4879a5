"""The solver against values that were computed apart from the package, and against closed forms."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from scipy.special import exp1

import relay_selection
from helpers import Dice
from systems import EXAMPLES, one_level, plain_loop, relay
from twr_agents import make_agent
from twr_agents.solver.optimum import plan
from twr_agents.theory import solve_optimal
from twr_gym import Scenario, SystemModel

pytestmark = pytest.mark.filterwarnings("error")
MEAN_CAPACITY = math.exp(0.1) * exp1(0.1) / math.log(2)  # at 10 dB
SYSTEMS = {name: module.system for name, module in EXAMPLES.items()}
EQUAL_RELAYS = replace(relay_selection.system, snr_db=[5] * 6)


def slow(*values, name):
    return pytest.param(*values, id=name, marks=pytest.mark.slow)


def priced_selection(levels, capacities, action, chance):
    (a, b, c), reward = relay_selection.slot(levels, capacities, action, chance)
    return (a, b, c), reward - 0.02 * (a + b + c)


EXACT = [
    (EQUAL_RELAYS, 0.4705473),
    (relay_selection.system, 0.3495979),
    (replace(EQUAL_RELAYS, slot=priced_selection), 0.4043630),
]


@pytest.mark.slow
@pytest.mark.parametrize(("system", "expected"), [*EXACT, (relay(6.0, thresholds=[2]), 1.216205)])
def test_exact_optima(system, expected):
    optimum = solve_optimal(system)
    assert optimum.value == pytest.approx(expected, abs=1e-6) and optimum.refinement == 0


@pytest.mark.parametrize(
    ("system", "expected"),
    [
        pytest.param(SYSTEMS["energy"], 0.590, id="energy and idling"),
        slow(relay(), 2.1828, name="relay"),
        slow(relay(costs=(0.5, 2, 0.5)), 1.175, name="energy"),
        slow(SYSTEMS["multiple_access"], 2.411, name="multiple access"),
        slow(SYSTEMS["link_adaptation"], 1.770, name="link adaptation"),
        slow(
            replace(SYSTEMS["link_adaptation"], channel={"correlation": 0.95}, csi_delay=1),
            1.195,
            name="late",
        ),
        slow(SYSTEMS["battery"], 1.781, name="battery"),
        slow(SYSTEMS["age_of_information"], -4.247, name="age"),
        *(slow(*each, name=f"selection {index}") for index, each in enumerate(EXACT)),
        slow(replace(relay_selection.system, thresholds=None), 0.3495979, name="six links, no thresholds"),
        slow(relay(100.0), 2.377, name="100 bits"),
        slow(relay(1e4, price=0.05), 1.814, name="priced, 10,000 bits"),
        slow(relay(snr_db=(10, 20)), 2.609, name="unequal links"),
        slow(relay(20.0, channel={"correlation": 0.95}), 1.9515, name="correlated"),
        slow(relay(20.0, channel={"correlation": 0.9}, csi_delay=1), 1.9886, name="stale"),
    ],
)
def test_the_value_is_the_references_and_its_policy_earns_it(system, expected):
    tolerance = abs(expected) * (0.006 if system.channel_model.dependence() else 0.003)
    optimum = solve_optimal(system)
    assert optimum.value == pytest.approx(expected, abs=tolerance) and optimum.error < 3 * tolerance
    earned, noise = plain_loop(system, make_agent("optimal", system))
    assert earned == pytest.approx(expected, abs=max(tolerance, noise))


def send_or_drain(levels, capacities, action, chance):
    (q0, q2, s0, s2), (c0, c2) = levels, capacities
    if action == 1:
        d0, d2 = min(q0, c2), min(q2, c0)
        return (q0 - d0, q2 - d2, s0, s2), d0 + d2
    up0, up2 = (min(s0, c0, 200 - q0), 0.0) if action == 0 else (0.0, min(s2, c2, 200 - q2))
    return (q0 + up0, q2 + up2, s0 - up0, s2 - up2), 0.0


def packets(levels, chance, load):
    q0, q2, s0, s2 = levels
    s0, s2 = min(s0 + chance.poisson(load), 200), min(s2 + chance.poisson(load), 200)
    return (q0, q2, s0, s2), -0.02 * (q0 + q2 + s0 + s2)


@pytest.mark.slow
@pytest.mark.parametrize(("load", "delay"), [(0.6, 4.07), (1.0, 8.09)])
def test_the_least_delay_of_four_long_queues_needs_no_hint(load, delay):
    levels = dict.fromkeys(["q0", "q2", "s0", "s2"], 200)
    system = SystemModel(send_or_drain, 3, levels, [10, 10], arrivals=partial(packets, load=load))
    assert (1 - solve_optimal(system).value / (2 * load)) / 0.02 == pytest.approx(delay, rel=0.02)


class Coupled:
    """Both links have the same Rayleigh fade."""

    independent = True

    def sample(self, rng, mean_snr, slots, num_envs, state):
        return mean_snr[:, None] * rng.exponential(1, (slots, 1, num_envs)), None


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({}, 2 * MEAN_CAPACITY - math.exp(0.2) * exp1(0.2) / math.log(2)),
        ({"csi_delay": 7}, MEAN_CAPACITY),
        ({"channel": Coupled()}, MEAN_CAPACITY),
        ({"channel": Dice(1, 3)}, 2.5),
    ],
)
def test_picking_the_better_of_two_links_has_its_closed_form(settings, expected):
    system = SystemModel(
        lambda levels, capacities, action, chance: ((), capacities[action]), 2, {}, [10, 10], **settings
    )
    optimum = solve_optimal(system)
    assert (
        optimum.value == pytest.approx(expected, rel=2e-3) and abs(optimum.value - expected) <= optimum.error
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("size", "settings"),
    [
        (10.0, {"channel": {"kind": "rician", "k_factor": 4}}),
        (10.0, {"channel": {"kind": "nakagami", "m": 0.7}}),
        (10.0, {"channel": Dice(1, 2, 3)}),
        (10.0, {"csi_delay": 1}),
        (2.0, {}),
    ],
)
def test_the_relay_has_one_optimum_as_a_system_and_as_a_scenario(size, settings):
    found, expected = (
        solve_optimal(relay(size, **settings)),
        solve_optimal(Scenario(buffer_size=size, **settings)),
    )
    assert abs(found.value - expected.value) <= min(found.error + expected.error, 0.005 * expected.value)


@pytest.mark.slow
def test_a_periodic_system_is_solved():
    system = one_level(lambda q, c, a, chance: (((q[0] + 1) % 7,), a * c[0] * (q[0] == 0)), range(7))
    assert solve_optimal(system).value == pytest.approx(MEAN_CAPACITY / 7, rel=1e-3)


def test_levels_that_the_start_never_leads_to_are_not_played():
    system = one_level(lambda q, c, a, chance: ((q[0] // 2 * 2 + a,), 1 / (2 - q[0])), thresholds=[1])
    assert solve_optimal(system).value == pytest.approx(1)


def test_a_prize_between_the_even_points_is_found_where_moves_end_on_it():
    def slot(levels, capacities, action, chance):
        return (math.pi if action else min(capacities[0], 10.0),), 1.0 + (abs(levels[0] - math.pi) < 1e-9)

    assert solve_optimal(one_level(slot, 10.0)).value == pytest.approx(2)


def gathers(levels, capacities, action, chance):
    """Incremental redundancy: a packet is decoded once 4 bits have come, also in a slot without power."""
    gathered = levels[0] + action * capacities[0]
    return ((0.0,), 3.0 - action) if gathered >= 4 else ((gathered,), -0.9 * action)


def spends(levels, capacities, action, chance):
    (energy,), (c,) = levels, capacities
    if action and energy >= 1.234:
        return (energy - 1.234,), c
    return (min(energy + 0.2 * c, 3.0),), 0.0


@pytest.mark.parametrize(
    ("slot", "top", "jump"), [(gathers, 4.0, 4.0), slow(spends, 3.0, 1.234, name="spends")]
)
def test_a_jump_in_a_level_gets_a_point_on_each_side_and_the_policy_earns_the_value(slot, top, jump):
    optimum = solve_optimal(system := one_level(slot, top))
    (axis,) = plan(system).solution.grid.axes
    assert axis.points[np.abs(axis.points - jump) < 1e-5].tolist() == [jump - 1e-7 * top, jump]
    assert optimum.error < 0.005 * optimum.value


@pytest.mark.slow
def test_a_value_that_its_policy_does_not_earn_has_not_converged():
    """Only the points of a grid pay, and the system is all but never on one."""
    system = one_level(lambda q, c, a, chance: ((min(c[0], 16.0),), 1.0 + (q[0] * 1e3 % 1 < 1e-9)), 16.0)
    with pytest.raises(ValueError, match=r"did not converge: .* its policy earns 1\b"):
        solve_optimal(system)


def test_action_values_are_those_of_a_hand_worked_system():
    """Storing earns nothing now, and 2 in the next slot. The best cycle earns 1 per slot."""
    system = one_level(lambda q, c, a, chance: ((1 - a,), 2.0 * a * q[0]), range(2), thresholds=[1])
    values = make_agent("optimal", system).action_values([[3.0, 0.0], [3.0, 1.0]])
    assert np.diff(values).ravel() == pytest.approx([-1, 1], abs=1e-6)
