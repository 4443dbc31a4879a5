"""The recipe, fitted to one scenario."""

from dataclasses import replace
from typing import NamedTuple

from twr_gym import Scenario

from ...scenarios import predictor
from ...scenarios.lookup import training_part
from ..features import Features
from ..gauge import Gauge, gauge_of
from .shaping import Tariff


class Course(NamedTuple):
    features: Features
    gauge: Gauge
    tariff: Tariff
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
    ) -> "Course":
        gauge, scenario = gauge_of(scenario, virtual_cap), training_part(scenario)
        features = Features.fit(scenario, history, gauge.cap, masked)
        if running_slots:
            features = features.told_nothing(scenario, running_slots, virtual_cap)
        if forecast:
            features = replace(features, predictor=predictor.fit(scenario).to_bytes())
        tariff = Tariff(*scenario.weights, scenario.delay_price, gauge.mean0, gauge.mean2)
        return cls(replace(features, remember_moves=remember_moves), gauge, tariff, potential)

    def blocks(self, scenario: Scenario) -> bool:
        """Under a price a virtual cap blocks whatever the overflow rule, as the mask will."""
        return bool(self.features.price) and self.gauge.cap != scenario.buffer_size

    def capped(self, scenario: Scenario) -> Scenario:
        """What is played: the training part, with the virtual cap made real."""
        overflow = "block" if self.blocks(scenario) else scenario.overflow
        return replace(training_part(scenario), buffer_size=self.gauge.cap, overflow=overflow)
