"""What a network sees of an observation.

Everything here follows from the observation and the rules of a slot. Nothing comes from the theory
or from a baseline.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from twr_gym import Scenario, checks
from twr_gym.checks import InputError
from twr_gym.compiler import Kernel, compilable
from twr_gym.link_settings import checked_rates
from twr_gym.model import observation, slot
from twr_gym.model.fades import DIRECT
from twr_gym.model.observation import Layout
from twr_gym.model.slot import RELAY, U0, U2, Rules

from ..scenarios.laws import sample_capacities

MAX_HISTORY = 64
# The columns of a frame. Cd follows with a direct link, and S0 and S2 come last with traffic.
C0, C2, Q0, Q2, REFUSED0, REFUSED2, IN0, IN2, OUT0, OUT2, CD = range(11)
S0, S2 = -2, -1


class Scales(NamedTuple):
    """What `fill_frames` needs of `Features`."""

    rules: Rules
    mean0: float
    mean2: float
    spread0: float
    spread2: float
    drain_spread: float
    direct_shift: float
    raw: bool


@compilable
def fill_frames(scales: Scales, layout: Layout, observations: np.ndarray, frames: np.ndarray) -> None:
    """One frame per row: capacities, buffer levels, what fits, and what each action would move."""
    rules, mean0, mean2 = scales.rules, scales.mean0, scales.mean2
    spread0, spread2, size = np.float32(scales.spread0), np.float32(scales.spread2), np.float32(rules.size)
    spread, shift = np.float32(scales.drain_spread), scales.direct_shift
    for row in range(len(frames)):
        frame = frames[row]
        if scales.raw:
            for column in range(len(frame)):
                frame[column] = observations[row, column]
            continue
        links, queues, sources = seen = observation.read(layout, observations, row)
        state = slot.planned(rules, seen)
        moved = slot.moves(rules, state)
        frame[C0] = np.float32(links.c0 - mean0) / spread0
        frame[C2] = np.float32(links.c2 - mean2) / spread2
        frame[Q0] = min(np.float32(queues.q0) / size, np.float32(1)) * 4 - 2
        frame[Q2] = min(np.float32(queues.q2) / size, np.float32(1)) * 4 - 2
        frame[REFUSED0] = slot.transmit(rules, state, U0).refused > 0
        frame[REFUSED2] = slot.transmit(rules, state, U2).refused > 0
        frame[IN0] = np.float32(moved.in0 + shift - mean0) / spread0
        frame[IN2] = np.float32(moved.in2 + shift - mean2) / spread2
        frame[OUT0] = np.float32(moved.out0 + shift - min(mean0, mean2)) / spread
        frame[OUT2] = np.float32(moved.out2 + shift - min(mean0, mean2)) / spread
        if layout.has_direct_link:
            frame[CD] = np.float32(links.cd - shift) / max(spread0, spread2)
        if layout.has_traffic:
            frame[S0], frame[S2] = sources.s0 / rules.queue * 4 - 2, sources.s2 / rules.queue * 4 - 2


_fill_frames = Kernel(fill_frames)


@Kernel
@compilable
def _fill_masks(rules: Rules, layout: Layout, observations: np.ndarray, allowed: np.ndarray) -> None:
    for row in range(len(allowed)):
        mask = slot.can_send(rules, observation.read(layout, observations, row))
        allowed[row, U0], allowed[row, RELAY], allowed[row, U2] = mask


@dataclass(frozen=True)
class Features:
    """Scaling, masking and stacking, as stored in `agent.json`.

    A change to what `encode` computes needs a new agent format version.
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

    def __post_init__(self) -> None:
        checks.integer("history", self.history, 1, MAX_HISTORY)
        spread0, spread2 = (checks.number("spread", spread, 1e-9, 1e3) for spread in self.spread)
        object.__setattr__(self, "spread", (spread0, spread2))
        mean0, mean2 = (checks.number("mean", mean, 0, 1e3) for mean in self.mean)
        object.__setattr__(self, "rates", checked_rates(self.rates))
        object.__setattr__(self, "mean", (mean0, mean2))

    def __setstate__(self, state: dict[str, object]) -> None:
        """An SB3 zip holds a pickle of its features, whose `scales` may be those of an earlier release."""
        vars(self).update({name: value for name, value in state.items() if name != "scales"})

    @classmethod
    def fit(cls, scenario: Scenario, history: int, virtual_cap: float, masked: bool) -> "Features":
        """Take the scales from sampled fades. `virtual_cap` is in units of the mean capacity."""
        links = sample_capacities(scenario)
        capacities, direct = links[:, :DIRECT], links[:, DIRECT:].sum(axis=1)
        mean0, mean2 = capacities.mean(axis=(0, 2)).tolist()
        spread0, spread2 = np.maximum(
            capacities.std(axis=(0, 2)), [0.1 * mean0 + 1e-6, 0.1 * mean2 + 1e-6]
        ).tolist()
        cap = virtual_cap * max(mean0, mean2, 1e-6) * (1 + scenario.shared_buffer)
        if scenario.delay_price:
            # A longer queue costs more in each slot than the weaker link can earn. An agent that explores
            # there meets only huge losses, and learns to send nothing at all.
            weaker = capacities[:, int(mean2 < mean0)]
            cap = min(
                cap, max(max(scenario.weights) * weaker.mean() / scenario.delay_price, weaker.max(), 1e-6)
            )
        size = min(float(cap), scenario.buffer_size or np.inf)
        return cls(
            buffer_size=size,
            overflow=scenario.overflow,
            shared_buffer=scenario.shared_buffer,
            direct_link=scenario.has_direct_link,
            # A mask from stale CSI would forbid sends that do fit, but only a mask upholds a virtual cap.
            masked=masked or scenario.csi_delay == 0 or size == float(cap),
            history=history,
            mean=(mean0, mean2),
            spread=(spread0, spread2),
            least_drain_spread=max(mean0, mean2) / 8,
            direct_shift=max(float(direct.mean()) - 2 * max(spread0, spread2), 0.0),
            rates=scenario.rates,
            rate_backoff=scenario.rate_backoff,
            queue=scenario.traffic and scenario.traffic.queue,
        )

    @classmethod
    def plain(cls, scenario: Scenario, masked: bool) -> "Features":
        """No scaling, no cap, and a mask only for a learner that trains with one."""
        fitted = cls.fit(scenario, 1, 1, masked)
        return replace(fitted, buffer_size=scenario.buffer_size, masked=masked, raw=True)

    @property
    def layout(self) -> Layout:
        return Layout(bool(self.direct_link), self.queue is not None)

    @property
    def frame_size(self) -> int:
        return self.layout.size + (0 if self.raw else len(range(REFUSED0, CD)))

    @property
    def size(self) -> int:
        return self.frame_size * self.history

    @cached_property
    def scales(self) -> Scales:
        scenario = Scenario(
            buffer_size=self.buffer_size,
            overflow=self.overflow,
            shared_buffer=self.shared_buffer,
            rates=self.rates,
            rate_backoff=self.rate_backoff,
            traffic=None
            if self.queue is None
            else {"load": self.queue, "packet": self.queue, "queue": self.queue},
        )
        return Scales(
            slot.observed_rules(scenario),
            *self.mean,
            *self.spread,
            max(min(self.spread), float(self.least_drain_spread)),
            float(self.direct_shift),
            bool(self.raw),
        )

    def encode(self, observations: np.ndarray) -> np.ndarray:
        if observations.shape[1] != self.layout.size:
            raise InputError(
                f"these features need observations of {self.layout.size} values, got {observations.shape[1]}"
            )
        frames = np.empty((len(observations), self.frame_size), dtype=np.float32)
        _fill_frames.run(self.scales, self.layout, observations.astype(np.float64, order="C"), frames)
        return frames

    def stack(self, frame: np.ndarray, past: np.ndarray | None, starts: np.ndarray | None) -> np.ndarray:
        """Append `frame` to the last frames; at the start of an episode it stands in for them all."""
        if self.history == 1:
            return frame
        fresh = np.tile(frame, self.history)
        if past is None:
            return fresh
        stacked = np.concatenate([past[:, frame.shape[1] :], frame], axis=1)
        return stacked if starts is None else np.where(starts[:, None], fresh, stacked)

    def masks(self, observations: np.ndarray) -> np.ndarray:
        """Bools (rows, 3) under the virtual cap, False for a user that can send nothing."""
        allowed = np.empty((len(observations), 3), dtype=bool)
        _fill_masks.run(self.scales.rules, self.layout, observations.astype(np.float64, order="C"), allowed)
        return allowed

    def training_scenario(self, scenario: Scenario) -> Scenario:
        """The scenario with the virtual cap made real."""
        return replace(scenario, buffer_size=self.buffer_size)
