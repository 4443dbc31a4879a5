"""The generator behind the property tests and the audit leaves no setting out."""

from dataclasses import astuple, fields, replace
from itertools import combinations, islice

import pytest

import twr_agents
from random_scenarios import draw, scenarios
from solver_audit import faults
from twr_agents.evaluation.statistics import Estimate
from twr_gym import Scenario, TraceChannel
from twr_gym.channels import Fading
from twr_gym.link_settings import Traffic
from twr_gym.scenario import SETTING_NAMES

AUDITED = list(islice(scenarios(), 200))


def changed(scenario):
    return {name for name in SETTING_NAMES if getattr(scenario, name) != getattr(Scenario(), name)}


def test_every_setting_is_varied_alone_and_with_every_other():
    changes = [changed(scenario) for scenario in AUDITED]
    for name in SETTING_NAMES:
        assert ({name, "rates"} if name == "rate_backoff" else {name}) in changes, name
    for pair in combinations(SETTING_NAMES, 2):
        assert any(set(pair) <= change for change in changes), pair


def test_every_key_of_a_channel_and_of_traffic_is_varied():
    channels = [scenario.channel for scenario in AUDITED]
    for key in fields(Fading):
        assert len({getattr(each, key.name) for each in channels if isinstance(each, Fading)}) > 2, key.name
    assert {each.random_start for each in channels if isinstance(each, TraceChannel)} == {False, True}
    for key in Traffic._fields:
        assert len({getattr(each.traffic, key) for each in AUDITED if each.traffic}) > 2, key


def test_decimals_and_long_delays_occur():
    assert any(
        each.rates and each.buffer_size and each.rates[0] % 1 and each.buffer_size % 1 for each in AUDITED
    )
    assert {0, 1, 2, 30} <= {each.csi_delay for each in AUDITED}


@pytest.mark.slow
@pytest.mark.parametrize("seed", [22, 26, 49])
def test_scenarios_pass_the_audit(seed):
    (comparison,) = twr_agents.evaluate(draw(seed), replicas=32).comparisons
    assert not faults(draw(seed), comparison)


def test_with_unlimited_buffers_the_audit_finds_a_policy_that_falls_short():
    (comparison,) = twr_agents.evaluate(Scenario(), slots=10_000).comparisons
    assert not faults(Scenario(), comparison)
    row = comparison["optimal"]
    short = replace(row, gap_to_ceiling=Estimate(*(0.2 + each for each in astuple(row.gap_to_ceiling))))
    assert "NOT COVERED" in faults(Scenario(), replace(comparison, rows=[short]))[0]
