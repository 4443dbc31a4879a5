"""The compiled functions that turn observations into frames and masks, for each version of the inputs."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from twr_gym.compiler import Kernel, compilable
from twr_gym.model import observation, slot
from twr_gym.model.observation import Layout
from twr_gym.model.slot import RELAY, U0, U2, Links, Rules, State

from . import forecasts, frames, remembering
from .frames import Scales
from .remembering import Settings, added_columns

LARGEST_INPUT = 8.0  # running scales start from one sample, and give outliers at first

# Each takes the `settings()` of its version's features first.
RunningCap = Callable[[Any, np.ndarray, np.ndarray], float]
FillFrame = Callable[[Any, Scales, Layout, State, np.ndarray], None]
CanSend = Callable[[Any, np.ndarray, State], tuple[bool, bool, bool]]
# It updates a row of the memory, fills in the columns that come from it, and returns the present scales.
_LookBack = Callable[[Settings, State, np.ndarray, np.ndarray], Scales]


class InputFormat:
    """A version's cap on running scales, its frame on given scales, and its mask."""

    def __init__(self, version: int, cap: RunningCap, fill_frame: FillFrame, can_send: CanSend) -> None:
        self.version, self.can_send = version, can_send
        remember = _remembering(cap)
        # Each of these takes seconds to compile, so a network gets only the one that it needs.
        kinds = {"memoryless": _as_fitted, "remembering": remember, "predicting": _predicting(remember)}
        self.fillers = {kind: _filler(look_back, fill_frame) for kind, look_back in kinds.items()}
        self.kernels = {kind: Kernel(fill_frames) for kind, fill_frames in self.fillers.items()}
        self.fill_masks = Kernel(_masker(can_send))


@compilable
def _as_fitted(settings: Settings, seen: State, memory: np.ndarray, frame: np.ndarray) -> Scales:
    return settings.scales


def _remembering(running_cap: RunningCap) -> _LookBack:
    @compilable
    def remember(settings: Settings, seen: State, memory: np.ndarray, frame: np.ndarray) -> Scales:
        scales = settings.scales
        if settings.running_slots:
            link0, link2 = remembering.observe_links(settings, seen, memory)
            scales = remembering.describe_links(
                settings, running_cap(settings, link0, link2), seen, memory, frame
            )
        if settings.remember_moves:
            first = added_columns(settings.running_slots, False, False)
            remembering.track_moves(scales, seen.queues, memory, frame[first:])
        return scales

    return remember


def _predicting(remember: _LookBack) -> _LookBack:
    @compilable
    def predict(settings: Settings, seen: State, memory: np.ndarray, frame: np.ndarray) -> Scales:
        scales = remember(settings, seen, memory, frame)
        first = added_columns(settings.running_slots, settings.remember_moves, False)
        forecasts.fill(settings.predictor, scales, seen, memory[remembering.MEMORY_SIZE :], frame[first:])
        return scales

    return predict


def _filler(look_back: _LookBack, fill_frame: FillFrame) -> Callable[..., None]:
    @compilable
    def fill_frames(
        settings: Settings, layout: Layout, rows: np.ndarray, memory: np.ndarray, filled: np.ndarray
    ) -> None:
        """A frame for each row of observations. The `memory` is zero when an episode starts."""
        for row in range(len(filled)):
            seen, frame = observation.read(layout, rows, row), filled[row]
            if settings.raw:
                for column in range(len(frame)):
                    frame[column] = rows[row, column]
                continue
            predicts = len(settings.predictor.mean_snr) > 0
            added = added_columns(settings.running_slots, settings.remember_moves, predicts)
            fill_frame(settings, look_back(settings, seen, memory[row], frame), layout, seen, frame[added:])
            for column in range(len(frame) if added else 0):  # only frames with a memory are clipped
                frame[column] = min(max(frame[column], -LARGEST_INPUT), LARGEST_INPUT)

    return fill_frames


def _masker(can_send: CanSend) -> Callable[..., None]:
    @compilable
    def fill_masks(
        settings: Settings, layout: Layout, rows: np.ndarray, memory: np.ndarray, allowed: np.ndarray
    ) -> None:
        for row in range(len(allowed)):
            mask = can_send(settings, memory[row], observation.read(layout, rows, row))
            allowed[row, U0], allowed[row, RELAY], allowed[row, U2] = mask

    return fill_masks


@compilable
def _fill_frame(settings: Settings, scales: Scales, layout: Layout, seen: State, frame: np.ndarray) -> None:
    frames.fill_linear(scales, layout, seen, frame)
    frames.fill_log_levels(scales, layout, seen, frame)


@compilable
def hoped_for(seen: State, least_capacity: float) -> State:
    c0, c2, cd = seen.links
    return State(Links(max(c0, least_capacity), max(c2, least_capacity), cd), seen.queues, seen.sources)


@compilable
def whole_sends_fit(rules: Rules, seen: State) -> tuple[bool, bool]:
    """For each user. The real buffer would take what a virtual cap clips, or refuses beside a direct link."""
    state = slot.planned(rules, seen)
    return slot.transmit(rules, state, U0).refused == 0, slot.transmit(rules, state, U2).refused == 0


@compilable
def within_cap(rules: Rules, seen: State) -> tuple[bool, bool]:
    """For each user's buffer. Under imperfect CSI, a send that seems all direct can still store bits."""
    q0, q2 = seen.queues
    level0, level2 = q0 + q2 * rules.shared, q2 + q0 * rules.shared
    return slot.fits(rules, level0, rules.size), slot.fits(rules, level2, rules.size)


@compilable
def _can_send(settings: Settings, memory: np.ndarray, seen: State) -> tuple[bool, bool, bool]:
    """The action mask. Where every stored bit has a cost, it upholds a virtual cap strictly."""
    hoped, rules = hoped_for(seen, settings.least_capacity), remembering.capped_rules(settings, memory)
    may0, _, may2 = slot.can_send(rules, hoped)
    is_virtual = rules.size < settings.scales.rules.size or not settings.running_slots
    if is_virtual and settings.longest_wait < math.inf:
        (fits0, fits2), (within0, within2) = whole_sends_fit(rules, hoped), within_cap(rules, seen)
        may0, may2 = may0 and fits0 and within0, may2 and fits2 and within2
    return may0, True, may2


VERSION_2 = InputFormat(2, remembering.running_cap, _fill_frame, _can_send)
