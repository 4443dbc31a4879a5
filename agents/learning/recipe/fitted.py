"""The recipe, fitted to one scenario."""

from dataclasses import replace
from typing import NamedTuple

from twr_gym import Scenario

from ...scenarios import predictor
from ...scenarios.lookup import training_part
from ..features import Features
from ..virtual_cap import LinkStatistics, link_statistics_of, queue_cap_of
from .shaping import RewardWeights


class FittedRecipe(NamedTuple):
    features: Features
    link_statistics: LinkStatistics
    reward_weights: RewardWeights
    potential: float

    @classmethod
    def fit(
        cls,
        scenario: Scenario,
        *,
        masked: bool,
        history: int,
        potential: float,
        virtual_cap: float,
        cap_backlog: bool,
        running_slots: int,
        remember_moves: bool,
        forecast: bool,
    ) -> "FittedRecipe":
        fits_limits = cap_backlog and not running_slots  # running scales keep nothing of one scenario
        link_statistics = link_statistics_of(scenario, virtual_cap, cap_backlog, caps_trace=fits_limits)
        scenario = training_part(scenario)
        features = Features.fit(scenario, history, link_statistics.cap, masked)
        if fits_limits:
            features = replace(features, queue_cap=queue_cap_of(scenario, virtual_cap))
        if running_slots:
            features = features.with_online_normalization(scenario, running_slots, virtual_cap)
        if forecast:
            features = replace(features, predictor=predictor.fit(scenario).to_bytes())
        reward_weights = RewardWeights(
            *scenario.weights, scenario.delay_price, link_statistics.mean0, link_statistics.mean2
        )
        features = replace(features, remember_moves=remember_moves, cap_backlog=cap_backlog)
        return cls(features, link_statistics, reward_weights, potential)

    def blocks(self, scenario: Scenario) -> bool:
        """Under a price a virtual cap blocks whatever the overflow rule, as the mask will."""
        return bool(self.features.price) and self.link_statistics.cap != scenario.buffer_size

    def capped(self, scenario: Scenario) -> Scenario:
        """What is played: the training part, with the virtual caps made real."""
        if scenario.traffic and (queue_cap := self.features.queue_cap):
            traffic = scenario.traffic._replace(queue=min(scenario.traffic.queue, queue_cap))
            scenario = replace(scenario, traffic=traffic)
        overflow = "block" if self.blocks(scenario) else scenario.overflow
        return replace(training_part(scenario), buffer_size=self.link_statistics.cap, overflow=overflow)
