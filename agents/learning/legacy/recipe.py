"""Version 1 of the recipe: its features and caps. Its rewards are shaped as those of the present one."""

from dataclasses import replace
from typing import Any

from twr_gym import Scenario
from twr_gym.model.slot import rules_of

from ...scenarios.capacities import LONGEST_CORRELATION_TIME, correlation_time, mean_capacities
from ...scenarios.lookup import training_part
from ..inputs.frames import LEAST_DRAIN_SPREAD
from ..inputs.remembering import LinkStatistics
from ..recipe import fitted
from ..recipe.shaping import RewardWeights
from .features import Features
from .virtual_cap import priced_cap


class FittedRecipe(fitted.FittedRecipe):
    features: Features

    def blocks(self, scenario: Scenario) -> bool:
        return bool(self.features.price) and self.link_statistics.cap != scenario.buffer_size

    def virtual_rules(self, scenario: Scenario) -> dict[str, Any]:
        queue_cap = self.features.queue_cap
        return super().virtual_rules(scenario) | ({"queue": queue_cap} if queue_cap else {})

    def capped(self, scenario: Scenario) -> Scenario:
        if scenario.traffic and (queue_cap := self.features.queue_cap):
            traffic = scenario.traffic._replace(queue=min(scenario.traffic.queue, queue_cap))
            scenario = replace(scenario, traffic=traffic)
        return super().capped(scenario)


def fit(
    scenario: Scenario, *, potential: float, gamma: float | None, cap_backlog: bool = False, **keywords: Any
) -> FittedRecipe:
    virtual_cap, is_running = keywords["virtual_cap"], keywords["running_slots"] > 0
    fits_limits = cap_backlog and not is_running  # running scales keep nothing of one scenario
    price, part = scenario.delay_price / max(scenario.weights), training_part(scenario)
    (means, peaks), rules = fitted.means_and_peaks(part), rules_of(part)
    cap = priced_cap(rules, virtual_cap, cap_backlog, price, means, peaks, correlation_time(part))
    cap = min(cap, fitted.room_on_trace(scenario, means, peaks)) if fits_limits else cap
    cap = max(cap, fitted.room_for_rates(scenario, peaks))
    features = fitted.fit_features(Features, part, cap, **keywords)
    features = replace(
        features,
        least_drain_spread=LEAST_DRAIN_SPREAD * max(features.mean),
        longest_memory=LONGEST_CORRELATION_TIME if is_running else 1.0,
        price=price if is_running or cap != scenario.buffer_size else 0.0,
        longest_wait=None,
        cap_backlog=cap_backlog,
        queue_cap=_queue_cap(part, virtual_cap) if fits_limits else None,
    )
    return FittedRecipe(
        features, LinkStatistics(*means, cap), RewardWeights.of(scenario, means, gamma), potential, gamma
    )


def _queue_cap(scenario: Scenario, virtual_cap: float) -> float | None:
    """The bits of a user's queue that a learner tells apart, or None if that is all of them."""
    if not scenario.traffic:
        return None
    unit = max(mean_capacities(scenario)[0], scenario.traffic.packet)
    cap = virtual_cap * correlation_time(scenario) ** (2 / 3) * unit
    return cap if cap < scenario.traffic.queue else None
