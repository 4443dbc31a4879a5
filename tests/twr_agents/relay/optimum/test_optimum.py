"""The solver's value and error, against exact values and against simulation."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import twr_agents
from helpers import INDEPENDENT, Dice, OnOff
from simulations import rate
from twr_agents import make_agent, theory
from twr_agents.baselines import belonging_to
from twr_agents.relay.bounds import references
from twr_agents.scenarios.lookup import as_scenario
from twr_agents.scoring.measurement import measure
from twr_agents.scoring.protocol import Protocol
from twr_agents.scoring.rollout import mean_reward
from twr_agents.solver import iteration
from twr_gym import Scenario, TraceChannel

TEN_BITS = Scenario(buffer_size=10)
PACKET, OUTAGE, TRAFFIC = (as_scenario(f"TwoWayRelay{name}-v0") for name in ("Packet", "Outage", "Traffic"))
FOUR_RATES = Scenario(buffer_size=10, rates=[1, 2, 3, 4])


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        TEN_BITS,
        Scenario(20, 20, 5),
        Scenario(20, 20, 5, "clip"),
        Scenario(buffer_size=20, shared_buffer=True),
        Scenario(buffer_size=10, direct_snr_db=0),
        Scenario(buffer_size=20, delay_price=0.05),
        Scenario(delay_price=0.05),
        Scenario(-20, -20, 10),
    ],
)
def test_the_solvers_value_is_what_its_policy_earns(scenario):
    assert rate("optimal", scenario, 250, 12_000) == pytest.approx(
        theory.solve_optimal(scenario).value, rel=0.002
    )


@pytest.mark.slow
@settings(max_examples=6)
@given(
    st.builds(
        Scenario,
        snr0_db=st.floats(-5, 25),
        snr2_db=st.floats(-5, 25),
        buffer_size=st.floats(2, 20),
        overflow=st.sampled_from(["block", "clip"]),
        shared_buffer=st.booleans(),
        direct_snr_db=st.sampled_from([None, None, 0]),
        channel=st.sampled_from(INDEPENDENT),
        delay_price=st.sampled_from([0, 0, 0.05]),
    )
)
def test_no_baseline_beats_optimal(scenario):
    protocol = Protocol(100, 1000, 1000, 0)
    rewards = {
        n: np.array(measure(make_agent(n, scenario), scenario, protocol).reward)
        for n in belonging_to(scenario)
    }
    for name in rewards:
        gain = rewards[name] - rewards["optimal"]
        assert gain.mean() <= 4 * gain.std() / 10 + 1e-9, name


@pytest.mark.slow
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("scenario", "attained"),
    [
        (Scenario(buffer_size=6, channel=OnOff()), 1.2162),
        (Scenario(buffer_size=7, channel=Dice(0, 1, 2, 4, 6)), 1.807),
        (Scenario(buffer_size=3.5, channel={"kind": "nakagami", "m": 1000}), 2.136),
        (Scenario(-20, 10, 10, delay_price=0.05), 0.0118),
        (Scenario(-10, 20, 20, delay_price=0.05), 0.110),
        (Scenario(-10, 20, delay_price=0.05), 0.110),
    ],
)
def test_the_error_covers_hard_cases(scenario, attained):
    """`attained` is what some policy is known to earn, so the optimum is no lower."""
    optimum = theory.solve_optimal(scenario)
    assert optimum.converged and optimum.error < 0.02 * optimum.value
    assert attained <= optimum.value + optimum.error <= 1.02 * attained
    earned = mean_reward(make_agent("optimal", scenario), scenario, Protocol(256, 10_000, 1000, 0))
    assert earned == pytest.approx(optimum.value, abs=optimum.error + 0.001 * earned)


def test_a_discrete_channel_is_solved_on_its_own_lattice():
    optimum = theory.solve_optimal(Scenario(buffer_size=6.5, channel=OnOff()))
    assert optimum.relative_values.shape == (4, 4) and optimum.refinement == 0
    assert optimum.value == pytest.approx(1.216205, abs=optimum.error)


@pytest.mark.slow
def test_a_solve_that_does_not_converge_says_so(monkeypatch, untuned_drift):
    monkeypatch.setattr(references, "_WINDOWS_IF_NEEDED", (4, 50))
    monkeypatch.setattr(iteration, "TUNING", iteration.TUNING._replace(rounds=1))
    monkeypatch.setattr("twr_agents.solver.solution._DIRECT_WORK", 0)
    scenario = Scenario(buffer_size=9, channel=Dice(1, 2, 4))
    with pytest.raises(ValueError, match="did not converge"):
        theory.solve_optimal(scenario)
    assert "did not converge" in str(twr_agents.evaluate(scenario, slots=50, replicas=4))


@pytest.mark.slow
def test_relative_values_are_evenly_spaced():
    """The grid of so long a buffer is not. Far from both ends, each bit is worth the paper's multiplier."""
    optimum = theory.solve_optimal(Scenario(buffer_size=150))
    levels = len(optimum.relative_values)
    slopes = (
        np.diff(np.diagonal(optimum.relative_values))[levels // 4 : -levels // 4] / (150 / (levels - 1)) / 2
    )
    assert optimum.solved_size == 150 and slopes == pytest.approx(-theory.solve_kkt().lam, rel=0.05)


@pytest.mark.slow
def test_a_huge_buffer_is_cut_openly():
    optimum, limit = theory.solve_optimal(Scenario(buffer_size=1e9)), theory.solve_kkt().sum_rate
    assert optimum.solved_size < 200 and optimum.value + optimum.truncation == pytest.approx(limit)
    assert 0 < optimum.truncation < 0.003


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"csi_delay": 2}, "stale"),
        ({"channel": {"kind": "rician", "k_factor": 1, "correlation": 0.5}}, "correlated"),
        ({"csi_delay": 1, "direct_snr_db": 0, "traffic": {"load": 1, "queue": 9}}, "three links"),
        ({"csi_delay": 1, "direct_snr_db": 0, "buffer_size": None}, "no direct link"),
        ({"csi_delay": 1, "direct_snr_db": 10, "rates": "cqi", "rate_backoff": 0.5}, "coarsest grid"),
        ({"channel": {"correlation": 0.5}, "buffer_size": 500}, "above 70 .* too large"),
        ({"channel": TraceChannel([1], [2])}, "trace"),
    ],
)
def test_optimal_says_why_it_does_not_apply(options, reason):
    with pytest.raises(ValueError, match=reason):
        theory.solve_optimal(Scenario(**{"buffer_size": 10} | options))


def test_a_third_decimal_packet_fits():
    optimum = theory.solve_optimal(Scenario(0, 0, buffer_size=3.3, rates=[1.1]))
    roomy = theory.solve_optimal(Scenario(0, 0, buffer_size=3.4, rates=[1.1]))
    assert (optimum.value, optimum.simulated) == pytest.approx((roomy.value, roomy.simulated), rel=1e-6)
