"""Version 1 of the input format. It has no log levels, and its caps follow the price."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from twr_gym import checks
from twr_gym.compiler import compilable
from twr_gym.model import slot
from twr_gym.model.observation import Layout
from twr_gym.model.slot import State

from ...scenarios.predictor import Predictor
from ...simulation import running
from ...simulation.running import MEAN, TINY
from ..inputs import features, frames
from ..inputs.formats import InputFormat, hoped_for, whole_sends_fit, within_cap
from ..inputs.frames import Scales
from ..inputs.remembering import capped_rules, peak_of
from .virtual_cap import priced_cap


class _Settings(NamedTuple):
    """The fields of `remembering.Settings`, and three more."""

    scales: Scales
    raw: bool
    running_slots: float
    virtual_cap: float
    longest_wait: float
    remember_moves: bool
    least_capacity: float
    predictor: Predictor
    longest_memory: float
    price: float
    cap_backlog: bool
    queue_cap: float


@compilable
def _running_cap(settings: _Settings, link0: np.ndarray, link2: np.ndarray) -> float:
    means, peaks = (max(link0[MEAN], TINY), max(link2[MEAN], TINY)), (peak_of(link0), peak_of(link2))
    slowness = min(running.correlation_time(link0, link2), settings.longest_memory)
    rules = settings.scales.rules
    return priced_cap(
        rules, settings.virtual_cap, settings.cap_backlog, settings.price, means, peaks, slowness
    )


@compilable
def _fill_frame(settings: _Settings, scales: Scales, layout: Layout, seen: State, frame: np.ndarray) -> None:
    frames.fill_linear(scales, layout, seen, frame)
    if layout.has_traffic:
        queue = min(scales.rules.queue, settings.queue_cap)
        frame[-2] = min(seen.sources.s0, settings.queue_cap) / queue * 4 - 2
        frame[-1] = min(seen.sources.s2, settings.queue_cap) / queue * 4 - 2


@compilable
def _can_send(settings: Any, memory: np.ndarray, seen: State) -> tuple[bool, bool, bool]:
    hoped, rules = hoped_for(seen, settings.least_capacity), capped_rules(settings, memory)
    may0, _, may2 = slot.can_send(rules, hoped)
    if settings.price and (rules.size < settings.scales.rules.size or not settings.running_slots):
        fits0, fits2 = whole_sends_fit(rules, hoped)
        within0, within2 = within_cap(rules, seen) if settings.cap_backlog else (True, True)
        may0, may2 = may0 and fits0 and within0, may2 and fits2 and within2
    return may0, True, may2


@dataclass(frozen=True)
class Features(features.Features):
    format = InputFormat(1, _running_cap, _fill_frame, _can_send)

    least_drain_spread: float = 0.0
    longest_memory: float = 1.0  # up to which a running cap follows the links' correlation time
    price: float = 0.0  # of the training, over the larger weight, if a virtual cap may follow from it
    cap_backlog: bool = False
    queue_cap: float | None = None  # a user's queue that holds more looks full

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.number("longest_memory", self.longest_memory, 1, 1e6)
        checks.number("price", self.price, 0, np.finfo(float).max)
        if self.queue_cap is not None:
            checks.number("queue_cap", self.queue_cap, 1e-9, np.finfo(float).max)

    def __setstate__(self, state: dict[str, object]) -> None:
        """An SB3 zip holds a pickle of its features, and one of an earlier release holds more with them."""
        vars(self).update({name: value for name, value in state.items() if name in self.__dataclass_fields__})

    @property
    def log_columns(self) -> int:
        return 0

    def settings(self) -> _Settings:
        common = super().settings()
        scales = common.scales._replace(drain_spread=max(min(self.spread), float(self.least_drain_spread)))
        return _Settings(
            **common._replace(scales=scales, longest_memory=float(self.longest_memory))._asdict(),
            price=float(self.price),
            cap_backlog=bool(self.cap_backlog),
            queue_cap=float(self.queue_cap or np.inf),
        )


def from_stored(stored: dict[str, Any]) -> Features:
    if not isinstance(stored["spread"], list):  # format 1 of agents scaled both links alike
        stored = stored | {"spread": [stored["spread"]] * 2}
    return Features(**stored)
