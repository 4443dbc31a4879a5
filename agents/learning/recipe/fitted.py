"""The recipe, fitted to one scenario."""

from dataclasses import replace
from typing import NamedTuple

from twr_gym import Scenario

from ...scenarios import predictor
from ...scenarios.lookup import training_part
from ..features import Features
from ..virtual_cap import LinkStatistics, link_statistics_of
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
        running_slots: int,
        remember_moves: bool,
        forecast: bool,
    ) -> "FittedRecipe":
        link_statistics, scenario = link_statistics_of(scenario, virtual_cap), training_part(scenario)
        features = Features.fit(scenario, history, link_statistics.cap, masked)
        if running_slots:
            features = features.with_online_normalization(scenario, running_slots, virtual_cap)
        if forecast:
            features = replace(features, predictor=predictor.fit(scenario).to_bytes())
        reward_weights = RewardWeights(
            *scenario.weights, scenario.delay_price, link_statistics.mean0, link_statistics.mean2
        )
        return cls(
            replace(features, remember_moves=remember_moves), link_statistics, reward_weights, potential
        )

    def blocks(self, scenario: Scenario) -> bool:
        """Under a price a virtual cap blocks whatever the overflow rule, as the mask will."""
        return bool(self.features.price) and self.link_statistics.cap != scenario.buffer_size

    def capped(self, scenario: Scenario) -> Scenario:
        """What is played: the training part, with the virtual cap made real."""
        overflow = "block" if self.blocks(scenario) else scenario.overflow
        return replace(training_part(scenario), buffer_size=self.link_statistics.cap, overflow=overflow)
