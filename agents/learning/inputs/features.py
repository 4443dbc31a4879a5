"""What a network sees of an observation.

Everything here follows from the observation and the rules of a slot. Nothing comes from the theory
or from a baseline.
"""

from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from twr_gym import Scenario, checks
from twr_gym.interface import Model
from twr_gym.link_settings import checked_rates
from twr_gym.model import slot
from twr_gym.model.fades import DIRECT
from twr_gym.model.observation import Layout

from ...scenarios.capacities import LONGEST_CORRELATION_TIME, sample_capacities
from ...scenarios.lookup import SLOT_SETTINGS
from ...scenarios.predictor import Predictor
from ...simulation.calling import why_not_of_width
from . import frames, remembering
from .frames import LEAST_DRAIN_SPREAD, LEAST_SPREAD, Scales
from .remembering import Settings
from .virtual_cap import longest_wait_of

MAX_HISTORY, MAX_RUNNING_SLOTS = 64, 10**6
_ROOM = 16  # mean capacities of a larger buffer that an agent on fixed scales takes up, if it knew no cap


@dataclass(frozen=True)
class Features:
    """Scaling, masking and stacking, as stored in `agent.json`."""

    buffer_size: float | None  # the real size, or the virtual cap if that is smaller
    overflow: str
    shared_buffer: bool
    direct_link: bool
    masked: bool
    history: int
    mean: tuple[float, float]  # of C0 and C2
    spread: tuple[float, float]
    raw: bool = False  # the network sees the observation as it is
    rates: tuple[float, ...] | None = None
    rate_backoff: float = 0.0
    queue: float | None = None  # the size of a user's queue, with traffic
    direct_shift: float = 0.0  # keeps the inputs of moderate size beside a strong direct link
    # With `running_slots`, running means take the place of all the scales above, and the cap follows them.
    running_slots: int = 0
    virtual_cap: float = 1.0
    remember_moves: bool = False
    longest_wait: float | None = None  # if a virtual cap may follow from it
    # Under imperfect CSI a link that seems too weak for any rate may work, so the mask grants it this much.
    least_capacity: float = 0.0
    # With `forecast`, the linear predictor as its file holds it. Bytes keep this record comparable.
    predictor: bytes = field(default=b"", repr=False)
    # No keyword of the recipe sets the rest. An agent's file may.
    least_drain_spread: float | None = None  # by default a share of the stronger link's mean
    longest_memory: float = LONGEST_CORRELATION_TIME  # up to which running scales follow the correlation time
    queue_cap: float | None = None  # a user's queue that holds more looks full
    peak_waits: float = 1.0  # see `buffer_cap`
    cap_holds_queue: bool = False  # whether a running cap leaves room for any send from a user's queue
    masks_by_level: bool = True  # whether no user may send into a buffer that is above its cap

    def __post_init__(self) -> None:
        checks.integer("history", self.history, 1, MAX_HISTORY)
        checks.integer("running_slots", self.running_slots, 0, MAX_RUNNING_SLOTS)
        checks.number("virtual_cap", self.virtual_cap, 1, 1e6)
        checks.number("longest_memory", self.longest_memory, 1, 1e6)
        for name in ("longest_wait", "least_drain_spread", "queue_cap", "peak_waits"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), 0, np.finfo(float).max)
        spread0, spread2 = (checks.number("spread", spread, 1e-9, 1e3) for spread in self.spread)
        object.__setattr__(self, "spread", (spread0, spread2))
        mean0, mean2 = (checks.number("mean", mean, 0, 1e3) for mean in self.mean)
        object.__setattr__(self, "rates", checked_rates(self.rates))
        object.__setattr__(self, "mean", (mean0, mean2))

    @classmethod
    def fit(cls, scenario: Scenario, history: int, cap: float, masked: bool) -> Self:
        """Take the scales from sampled fades. A buffer is used up to `cap` bits."""
        links = sample_capacities(scenario)
        capacities = links[:, :DIRECT]
        means = capacities.mean(axis=(0, 2))
        spreads = np.maximum(capacities.std(axis=(0, 2)), LEAST_SPREAD * means + 1e-6)
        mean_direct = float(links[:, DIRECT:].sum(axis=1).mean())
        is_capped, is_imperfect = cap != scenario.buffer_size, not scenario.has_perfect_csi
        return cls(
            **_slot_settings(scenario, cap),
            # A mask from imperfect CSI would forbid sends that do fit, but only a mask upholds a virtual cap.
            masked=masked or is_capped or not is_imperfect,
            history=history,
            mean=tuple(means.tolist()),
            spread=tuple(spreads.tolist()),
            direct_shift=max(mean_direct - 2 * float(spreads.max()), 0.0),
            longest_wait=longest_wait_of(scenario) if is_capped else None,
            least_capacity=scenario.rates[0] if scenario.rates and is_imperfect else 0.0,
        )

    @classmethod
    def plain(cls, scenario: Scenario, masked: bool) -> Self:
        """No scaling, no cap, and a mask only for a learner that trains with one."""
        fitted, size = cls.fit(scenario, 1, 1, masked), scenario.buffer_size
        return replace(
            fitted, buffer_size=size, masked=masked, raw=True, longest_wait=None, least_capacity=0.0
        )

    def with_online_normalization(self, scenario: Scenario, running_slots: int, virtual_cap: float) -> Self:
        """These features on running scales, with nothing left of the channel that they were fitted to."""
        return type(self)(
            **_slot_settings(scenario, scenario.buffer_size),
            mean=(0, 0),
            spread=(1, 1),
            masked=self.masked,
            history=self.history,
            running_slots=running_slots,
            virtual_cap=virtual_cap,
            longest_wait=longest_wait_of(scenario),
            least_capacity=self.least_capacity,
        )

    def under(self, scenario: Scenario, trained_size: float | None = None) -> Self:
        """With the scenario's rules. On fixed scales `buffer_size` stays as a cap, unless it was the real
        `trained_size`.
        """
        size = scenario.buffer_size
        if self.buffer_size and not (self.running_slots or self.raw):
            room = (
                _ROOM * max(self.mean) * (1 + scenario.shared_buffer)
                if trained_size == self.buffer_size
                else 0
            )
            size = min(size or np.inf, max(self.buffer_size, room))
        least = self.least_capacity
        if scenario.rates != self.rates and not self.raw:
            least = scenario.rates[0] if scenario.rates and not scenario.has_perfect_csi else 0.0
        return replace(self, **_slot_settings(scenario, size), least_capacity=least)

    @property
    def layout(self) -> Layout:
        return Layout(bool(self.direct_link), self.queue is not None)

    @property
    def frame_size(self) -> int:
        derived = 0 if self.raw else len(range(frames.REFUSED0, frames.CD))
        return self.remembered_columns + self.layout.size + derived + self.log_columns

    @property
    def log_columns(self) -> int:
        return 0 if self.raw else len(self.layout.level_columns)

    @property
    def remembered_columns(self) -> int:
        """They come first in a frame."""
        return remembering.added_columns(self.running_slots, bool(self.remember_moves), bool(self.predictor))

    @property
    def kind(self) -> str:
        """A key of `kernels.FILLERS`."""
        return "predicting" if self.predictor else "remembering" if self.remembered_columns else "memoryless"

    @property
    def size(self) -> int:
        return self.frame_size * self.history

    def settings(self) -> Settings:
        """For compiled code. Their types must never vary, and a stored number may be an int."""
        traffic = self.queue and {"load": self.queue, "packet": self.queue, "queue": self.queue}
        scenario = Scenario(**{name: getattr(self, name) for name in SLOT_SETTINGS}, traffic=traffic)
        least = self.least_drain_spread
        least = LEAST_DRAIN_SPREAD * max(self.mean) if least is None else float(least)
        drain_spread = max(min(self.spread), least)
        rules = slot.observed_rules(scenario)
        links = len(self.layout.link_columns)
        return Settings(
            scales=Scales(rules, *self.mean, *self.spread, drain_spread, float(self.direct_shift)),
            raw=bool(self.raw),
            running_slots=float(self.running_slots),
            virtual_cap=float(self.virtual_cap),
            longest_wait=float(self.longest_wait or np.inf),
            remember_moves=bool(self.remember_moves),
            least_capacity=float(self.least_capacity),
            predictor=Predictor.from_bytes(self.predictor, links) if self.predictor else Predictor(),
            longest_memory=float(self.longest_memory),
            queue_cap=float(self.queue_cap or np.inf),
            peak_waits=float(self.peak_waits),
            peak_floor=float(rules.queue if self.cap_holds_queue else 0),
            masks_by_level=bool(self.masks_by_level),
        )


def why_other_layout(layout: Layout, model: Model) -> str | None:
    if not isinstance(model, Scenario):  # which may be the relay, written as a system
        return why_not_of_width(layout.size, model)
    if layout.has_direct_link != model.has_direct_link:
        return f"it was trained {'without' if model.has_direct_link else 'with'} a direct link"
    if layout.has_traffic != (model.traffic is not None):
        return f"it was trained {'without' if model.traffic else 'with'} traffic"
    return None


def _slot_settings(scenario: Scenario, buffer_size: float | None) -> dict[str, Any]:
    """The fields of `Features` that are rules of a slot."""
    return {name: getattr(scenario, name) for name in SLOT_SETTINGS} | {
        "buffer_size": buffer_size,
        "direct_link": scenario.has_direct_link,
        "queue": scenario.traffic and scenario.traffic.queue,
    }
