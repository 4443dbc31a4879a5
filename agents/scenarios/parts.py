"""The part of a scenario to fit on, and the part to score on. They differ only for a trace."""

from dataclasses import replace

from twr_gym import Scenario


def training_part(scenario: Scenario) -> Scenario:
    return replace(scenario, channel=scenario.channel_model.training_part())


def scored_part(scenario: Scenario, lead_in: int | None = None) -> Scenario:
    """With `lead_in` it starts that many slots before the first scored one; without, at any of them."""
    return replace(scenario, channel=scenario.channel_model.scored_part(lead_in))
