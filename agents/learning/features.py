"""What a network sees of an observation.

Everything here follows from the observation and the rules of a slot. Nothing comes from the theory
or from a baseline.
"""

from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from twr_gym import Scenario, checks
from twr_gym.checks import InputError
from twr_gym.compiler import Kernel, compilable
from twr_gym.link_settings import checked_rates
from twr_gym.model import observation, slot
from twr_gym.model.fades import DIRECT
from twr_gym.model.observation import Layout
from twr_gym.model.slot import RELAY, U0, U2

from ..scenarios.capacities import LONGEST_CORRELATION_TIME, sample_capacities
from ..scenarios.predictor import Predictor
from . import frames, remembering
from .frames import LEAST_DRAIN_SPREAD, LEAST_SPREAD, Scales
from .remembering import Remembering
from .virtual_cap import relative_price

MAX_HISTORY, MAX_RUNNING_SLOTS = 64, 10**6
SLOT_SETTINGS = "buffer_size", "overflow", "shared_buffer", "rates", "rate_backoff"
_FILLERS = {kind: Kernel(fill_frames) for kind, fill_frames in remembering.FILLERS.items()}


class Encoded(NamedTuple):
    """A network's `inputs`, and the `memory` that the next slot's will need."""

    inputs: np.ndarray
    memory: np.ndarray


@Kernel
@compilable
def _fill_masks(
    settings: Remembering, layout: Layout, observations: np.ndarray, memory: np.ndarray, allowed: np.ndarray
) -> None:
    for row in range(len(allowed)):
        mask = remembering.can_send(settings, memory[row], observation.read(layout, observations, row))
        allowed[row, U0], allowed[row, RELAY], allowed[row, U2] = mask


@dataclass(frozen=True)
class Features:
    """Scaling, masking and stacking, as stored in `agent.json`.

    A change to what their `Encoder` computes needs a new agent format version.
    """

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
    # These keep the inputs of moderate size with very unequal links, and with a strong direct link.
    least_drain_spread: float = 0.0
    direct_shift: float = 0.0
    # With `running_slots`, running means take the place of all the scales above, and the cap follows them.
    running_slots: int = 0
    virtual_cap: float = 1.0
    remember_moves: bool = False
    longest_memory: float = 1.0  # up to which that cap also follows the links' measured correlation time
    # The price of the training, if a virtual cap may follow from it. The mask then upholds that cap strictly.
    price: float = 0.0
    # Under imperfect CSI a link that seems too weak for any rate may work, so the mask grants it this much.
    least_capacity: float = 0.0
    cap_backlog: bool = False  # whether that strict mask also forbids every send into a buffer above its cap
    queue_cap: float | None = None  # a user's queue that holds more looks full
    # With `forecast`, the linear predictor as its file holds it. Bytes keep this record comparable.
    predictor: bytes = field(default=b"", repr=False)

    def __post_init__(self) -> None:
        checks.integer("history", self.history, 1, MAX_HISTORY)
        checks.integer("running_slots", self.running_slots, 0, MAX_RUNNING_SLOTS)
        checks.number("virtual_cap", self.virtual_cap, 1, 1e6)
        checks.number("longest_memory", self.longest_memory, 1, 1e6)
        checks.number("price", self.price, 0, np.finfo(float).max)
        if self.queue_cap is not None:
            checks.number("queue_cap", self.queue_cap, 1e-9, np.finfo(float).max)
        spread0, spread2 = (checks.number("spread", spread, 1e-9, 1e3) for spread in self.spread)
        object.__setattr__(self, "spread", (spread0, spread2))
        mean0, mean2 = (checks.number("mean", mean, 0, 1e3) for mean in self.mean)
        object.__setattr__(self, "rates", checked_rates(self.rates))
        object.__setattr__(self, "mean", (mean0, mean2))

    def __setstate__(self, state: dict[str, object]) -> None:
        """An SB3 zip holds a pickle of its features, and one of an earlier release holds more with them."""
        vars(self).update({name: value for name, value in state.items() if name in self.__dataclass_fields__})

    @classmethod
    def fit(cls, scenario: Scenario, history: int, cap: float, masked: bool) -> "Features":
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
            least_drain_spread=LEAST_DRAIN_SPREAD * float(means.max()),
            direct_shift=max(mean_direct - 2 * float(spreads.max()), 0.0),
            price=relative_price(scenario) if is_capped else 0.0,
            least_capacity=scenario.rates[0] if scenario.rates and is_imperfect else 0.0,
        )

    @classmethod
    def plain(cls, scenario: Scenario, masked: bool) -> "Features":
        """No scaling, no cap, and a mask only for a learner that trains with one."""
        fitted, size = cls.fit(scenario, 1, 1, masked), scenario.buffer_size
        return replace(fitted, buffer_size=size, masked=masked, raw=True, price=0.0, least_capacity=0.0)

    def with_online_normalization(
        self, scenario: Scenario, running_slots: int, virtual_cap: float
    ) -> "Features":
        """These features on running scales, with nothing left of the channel that they were fitted to."""
        return Features(
            **_slot_settings(scenario, scenario.buffer_size),
            mean=(0, 0),
            spread=(1, 1),
            masked=self.masked,
            history=self.history,
            running_slots=running_slots,
            virtual_cap=virtual_cap,
            longest_memory=LONGEST_CORRELATION_TIME,
            price=relative_price(scenario),
            least_capacity=self.least_capacity,
        )

    def under(self, scenario: Scenario) -> "Features":
        """Running scales suit any buffer, so they take the scenario's rules. Fixed ones stay as they are."""
        return replace(self, **_slot_settings(scenario, scenario.buffer_size)) if self.running_slots else self

    @property
    def layout(self) -> Layout:
        return Layout(bool(self.direct_link), self.queue is not None)

    @property
    def frame_size(self) -> int:
        derived = 0 if self.raw else len(range(frames.REFUSED0, frames.CD))
        return self.remembered_columns + self.layout.size + derived

    @property
    def remembered_columns(self) -> int:
        """They come first in a frame."""
        return remembering.added_columns(self.running_slots, bool(self.remember_moves), bool(self.predictor))

    @property
    def kind(self) -> str:
        """A key of `remembering.FILLERS`."""
        return "predicting" if self.predictor else "remembering" if self.remembered_columns else "memoryless"

    @property
    def size(self) -> int:
        return self.frame_size * self.history


class Encoder:
    """Computes features and masks from observations."""

    def __init__(self, features: Features) -> None:
        self.features, self._layout, queue = features, features.layout, features.queue
        traffic = queue and {"load": queue, "packet": queue, "queue": queue}
        scenario = Scenario(**{name: getattr(features, name) for name in SLOT_SETTINGS}, traffic=traffic)
        (mean0, mean2), (spread0, spread2) = features.mean, features.spread
        # Compiled code needs records whose types never vary, and a stored number may be an int.
        scales = Scales(
            rules=slot.observed_rules(scenario),
            mean0=mean0,
            mean2=mean2,
            spread0=spread0,
            spread2=spread2,
            drain_spread=max(min(spread0, spread2), float(features.least_drain_spread)),
            direct_shift=float(features.direct_shift),
            raw=bool(features.raw),
            queue_cap=float(features.queue_cap or np.inf),
        )
        predictor = Predictor()
        if features.predictor:
            predictor = Predictor.from_bytes(features.predictor, len(self._layout.link_columns))
        self.memory_size = (
            remembering.MEMORY_SIZE + predictor.memory_size if features.remembered_columns else 0
        )
        self.settings = Remembering(
            scales=scales,
            running_slots=float(features.running_slots),
            virtual_cap=float(features.virtual_cap),
            remember_moves=bool(features.remember_moves),
            longest_memory=float(features.longest_memory),
            price=float(features.price),
            least_capacity=float(features.least_capacity),
            predictor=predictor,
            cap_backlog=bool(features.cap_backlog),
        )

    def __call__(
        self, observations: np.ndarray, past: Encoded | None = None, starts: np.ndarray | None = None
    ) -> Encoded:
        """`past` is what the slot before gave. In an episode's first slot one frame stands in for all."""
        (rows, width), features = observations.shape, self.features
        if width != self._layout.size:
            raise InputError(f"these features need observations of {self._layout.size} values, got {width}")
        frame = np.empty((rows, features.frame_size), np.float32)
        memory = np.zeros((rows, self.memory_size))
        if past is not None:
            memory[:] = past.memory if starts is None else past.memory * ~starts[:, None]
        observations = observations.astype(np.float64, order="C")
        _FILLERS[features.kind].run(self.settings, self._layout, observations, memory, frame)
        if features.history == 1:
            return Encoded(frame, memory)
        fresh = np.tile(frame, features.history)
        if past is None:
            return Encoded(fresh, memory)
        stacked = np.concatenate([past.inputs[:, features.frame_size :], frame], axis=1)
        return Encoded(stacked if starts is None else np.where(starts[:, None], fresh, stacked), memory)

    def masks(self, observations: np.ndarray, memory: np.ndarray) -> np.ndarray:
        """Bools (rows, 3) under the virtual cap, False for a user that can send nothing."""
        allowed = np.empty((len(observations), 3), dtype=bool)
        observations = observations.astype(np.float64, order="C")
        _fill_masks.run(self.settings, self._layout, observations, memory, allowed)
        return allowed


def _slot_settings(scenario: Scenario, buffer_size: float | None) -> dict[str, Any]:
    """The fields of `Features` that are rules of a slot."""
    return {name: getattr(scenario, name) for name in SLOT_SETTINGS} | {
        "buffer_size": buffer_size,
        "direct_link": scenario.has_direct_link,
        "queue": scenario.traffic and scenario.traffic.queue,
    }
