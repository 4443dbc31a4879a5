"""Frames with a memory of earlier observations. Nothing here knows the channel's model.

With `running_slots` the scales are running means, so that one network serves links whose statistics it does
not know. With `remember_moves` a frame also tells what each link last carried, which the buffers show long
before stale CSI does. With a predictor it tells what the links will carry. Their columns come first in a
frame, in that order.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from twr_gym.compiler import compilable
from twr_gym.model import observation, slot
from twr_gym.model.observation import Layout
from twr_gym.model.slot import Links, Queues, Rules, State

from ..scenarios.predictor import Predictor
from ..simulation import running
from ..simulation.running import MEAN, RECENT, STEP, TINY, VARIANCE
from . import forecasts
from .frames import LEAST_DRAIN_SPREAD, LEAST_SPREAD, Scales, fill_frame
from .virtual_cap import LinkStatistics, with_virtual_cap

# The columns that a frame gains for each link.
_RUNNING_COLUMNS, _MOVE_COLUMNS = 8, 5
# A link's state is its running statistics, and then these. `_LEVEL` is that of the buffer that it fills, and
# `_USABLE` the running mean of the rates that it can send at.
_LEVEL, _CARRIED, _FRESHNESS, _STARTED, _USABLE = range(running.SIZE, running.SIZE + 5)
_LINK_MEMORY = running.SIZE + 5
# After the links comes the present `LinkStatistics`, with running scales, and then the memory of any
# predictor.
_STATISTICS = 2 * _LINK_MEMORY
MEMORY_SIZE = _STATISTICS + len(LinkStatistics._fields)
STATISTICS = slice(_STATISTICS, MEMORY_SIZE)
_CAP = _STATISTICS + LinkStatistics._fields.index("cap")
# What is left of a reading's freshness after one slot.
_AGEING = 0.8
_LARGEST_INPUT = 8.0  # running scales start from one sample, and give outliers at first


class Remembering(NamedTuple):
    """What compiled code needs of `Features`, under the same names. Released SB3 zips hold a pickle of it."""

    scales: Scales
    running_slots: float
    virtual_cap: float
    remember_moves: bool
    longest_memory: float = 1.0
    price: float = 0.0
    least_capacity: float = 0.0
    predictor: Predictor = Predictor()
    cap_backlog: bool = False


@compilable
def added_columns(running_slots: float, remember_moves: bool, predicts: bool) -> int:
    for_each_link = _RUNNING_COLUMNS * (running_slots > 0) + _MOVE_COLUMNS * remember_moves
    return 2 * (for_each_link + forecasts.COLUMNS * predicts)


@compilable
def capped_rules(remembering: Remembering, memory: np.ndarray) -> Rules:
    """The rules under the virtual cap, which follows the running means if there are any."""
    rules = remembering.scales.rules
    if not remembering.running_slots:
        return rules
    return Rules(memory[_CAP], *rules[1:])


@compilable
def can_send(remembering: Remembering, memory: np.ndarray, seen: State) -> tuple[bool, bool, bool]:
    """The action mask under the virtual cap."""
    (c0, c2, cd), least = seen.links, remembering.least_capacity
    hoped = State(Links(max(c0, least), max(c2, least), cd), seen.queues, seen.sources)
    rules = capped_rules(remembering, memory)
    may0, _, may2 = slot.can_send(rules, hoped)
    if remembering.price and (rules.size < remembering.scales.rules.size or not remembering.running_slots):
        # The real buffer would take what the cap clips, or what it refuses beside a direct link.
        state = slot.planned(rules, hoped)
        may0 &= slot.transmit(rules, state, slot.U0).refused == 0
        may2 &= slot.transmit(rules, state, slot.U2).refused == 0
        if remembering.cap_backlog:  # under imperfect CSI, a send that seems all direct can still store bits
            q0, q2 = seen.queues
            may0 &= slot.fits(rules, q0 + q2 * rules.shared, rules.size)
            may2 &= slot.fits(rules, q2 + q0 * rules.shared, rules.size)
    return may0, True, may2


@compilable
def _patience(remembering: Remembering, memory: np.ndarray) -> float:
    """A cap beyond that of fast links rides out fades, so the means need not follow them."""
    usual = remembering.virtual_cap * max(memory[MEAN], memory[_LINK_MEMORY + MEAN], TINY)
    return min(max(memory[_CAP] / usual, 1.0) ** 2, remembering.longest_memory)


@compilable
def _observe(rules: Rules, link: np.ndarray, capacity: float, window: float) -> None:
    running.observe(link, capacity, window)
    link[_USABLE] += (slot.usable(rules, capacity, capacity) - link[_USABLE]) / link[running.SLOTS]


@compilable
def _peak(link: np.ndarray) -> float:
    return max(link[MEAN] + 3 * _spread(link), link[running.LAST])


@compilable
def _measure(remembering: Remembering, link0: np.ndarray, link2: np.ndarray) -> LinkStatistics:
    means = max(link0[MEAN], TINY), max(link2[MEAN], TINY)
    peaks = _peak(link0), _peak(link2)
    slowness = min(running.correlation_time(link0, link2), remembering.longest_memory)
    rules, price = remembering.scales.rules, remembering.price
    _, _, cap, curvature = with_virtual_cap(
        rules, remembering.virtual_cap, remembering.cap_backlog, price, means, peaks, slowness
    )
    # Under a rate table a link may carry nothing for long.
    return LinkStatistics(
        max(link0[_USABLE], means[0] / 16), max(link2[_USABLE], means[1] / 16), cap, curvature
    )


@compilable
def _spread(link: np.ndarray) -> float:
    return max(math.sqrt(link[VARIANCE]), LEAST_SPREAD * link[MEAN], TINY)


@compilable
def _soft(bits: float, unit: float) -> float:
    """From −2 for no bits, through 0 at `unit`, up to 2."""
    return 4 * bits / (bits + unit + TINY) - 2


@compilable
def _describe_link(link: np.ndarray, other: np.ndarray, level: float, size: float, frame: np.ndarray) -> None:
    """A link's statistics, and the buffer that it fills and the `other` drains. All are free of units.

    Each factor only says where a column is zero. Stored agents depend on them.
    """
    mean, drain, spread = link[MEAN], other[MEAN], _spread(link)
    frame[0] = _soft(mean, drain)  # zero on equal links
    frame[1] = _soft(math.sqrt(link[VARIANCE]), 0.3 * mean)  # zero near Rayleigh fading at 20 dB
    frame[2] = 2 * math.sqrt(link[STEP]) / spread - 1  # 1 on independent slots, and −1 on very slow fading
    frame[3] = (link[RECENT] - mean) / spread
    frame[4] = _soft(size, 6 * mean)  # zero if the buffer holds six transmissions
    frame[5] = _soft(level, 2 * drain)  # zero if two broadcasts would empty it
    frame[6] = _soft(max(size - level, 0.0), 2 * mean)  # zero if two transmissions would fill it
    frame[7] = _soft(link[running.LAST], other[running.LAST])


@compilable
def _track_link(
    link: np.ndarray, bits: float, whole: bool, mean: float, spread: float, frame: np.ndarray
) -> None:
    """The link has just carried `bits`. Unless that is its `whole` capacity, it is a floor."""
    link[_FRESHNESS] *= _AGEING
    if not link[_STARTED]:
        link[_CARRIED] = mean
    if bits > 0 and (whole or bits > link[_CARRIED]):
        link[_CARRIED], link[_FRESHNESS] = bits, 1.0
    carried = (link[_CARRIED] - mean) / spread
    frame[0], frame[1], frame[2] = carried, carried * link[_FRESHNESS], 2 * link[_FRESHNESS] - 1
    frame[3] = bits > 0 and not whole
    frame[4] = bits > 0


@compilable
def _shows_capacity(rules: Rules, gain: float, own: float, other: float) -> bool:
    """Whether a link's last move was all that it could carry, from the levels of its buffer and the other.

    A send that filled its own buffer, or a broadcast that emptied the other, could have carried more.
    """
    if gain > 0:
        return not slot.fits(rules, rules.size, own + other * rules.shared)
    return other > 0


@compilable
def _track_moves(
    scales: Scales, link0: np.ndarray, link2: np.ndarray, now: Queues, frame: np.ndarray
) -> None:
    """A link either filled its own buffer or drained the other."""
    gain0 = (now.q0 - link0[_LEVEL]) * link0[_STARTED]
    gain2 = (now.q2 - link2[_LEVEL]) * link2[_STARTED]
    whole0 = _shows_capacity(scales.rules, gain0, now.q0, now.q2)
    whole2 = _shows_capacity(scales.rules, gain2, now.q2, now.q0)
    _track_link(link0, max(gain0, -gain2), whole0, scales.mean0, scales.spread0, frame)
    _track_link(link2, max(gain2, -gain0), whole2, scales.mean2, scales.spread2, frame[_MOVE_COLUMNS:])
    link0[_LEVEL], link2[_LEVEL] = now
    link0[_STARTED] = link2[_STARTED] = 1


@compilable
def _as_fitted(remembering: Remembering, seen: State, memory: np.ndarray, frame: np.ndarray) -> Scales:
    return remembering.scales


@compilable
def _remember(remembering: Remembering, seen: State, memory: np.ndarray, frame: np.ndarray) -> Scales:
    """Update a row of the memory, fill in the columns that come from it, and return the present scales."""
    scales, window = remembering.scales, remembering.running_slots
    link0, link2 = memory[:_LINK_MEMORY], memory[_LINK_MEMORY:_STATISTICS]
    if window:
        window *= _patience(remembering, memory)
        _observe(scales.rules, link0, seen.links.c0, window)
        _observe(scales.rules, link2, seen.links.c2, window)
        for column, value in enumerate(_measure(remembering, link0, link2)):
            memory[_STATISTICS + column] = value
        rules, spread0, spread2 = capped_rules(remembering, memory), _spread(link0), _spread(link2)
        drain_spread = max(min(spread0, spread2), LEAST_DRAIN_SPREAD * max(link0[MEAN], link2[MEAN]))
        scales = Scales(rules, link0[MEAN], link2[MEAN], spread0, spread2, drain_spread, 0.0, False, math.inf)
        _describe_link(link0, link2, seen.queues.q0, rules.size, frame)
        _describe_link(link2, link0, seen.queues.q2, rules.size, frame[_RUNNING_COLUMNS:])
    if remembering.remember_moves:
        _track_moves(scales, link0, link2, seen.queues, frame[added_columns(window, False, False) :])
    return scales


@compilable
def _remember_and_predict(
    remembering: Remembering, seen: State, memory: np.ndarray, frame: np.ndarray
) -> Scales:
    scales = _remember(remembering, seen, memory, frame)
    first = added_columns(remembering.running_slots, remembering.remember_moves, False)
    forecasts.fill(remembering.predictor, scales, seen, memory[MEMORY_SIZE:], frame[first:])
    return scales


def _filler(look_back: Callable[[Remembering, State, np.ndarray, np.ndarray], Scales]) -> Callable[..., None]:
    @compilable
    def fill_frames(
        settings: Remembering, layout: Layout, rows: np.ndarray, memory: np.ndarray, frames: np.ndarray
    ) -> None:
        """A frame for each row of observations. The `memory` is zero when an episode starts."""
        for row in range(len(frames)):
            seen, frame = observation.read(layout, rows, row), frames[row]
            if settings.scales.raw:
                for column in range(len(frame)):
                    frame[column] = rows[row, column]
                continue
            predicts = len(settings.predictor.mean_snr) > 0
            added = added_columns(settings.running_slots, settings.remember_moves, predicts)
            fill_frame(look_back(settings, seen, memory[row], frame), layout, seen, frame[added:])
            for column in range(len(frame) if added else 0):  # only frames with a memory are clipped
                frame[column] = min(max(frame[column], -_LARGEST_INPUT), _LARGEST_INPUT)

    return fill_frames


# Each of these takes seconds to compile, so a network gets only the one that it needs.
FILLERS = {
    "memoryless": _filler(_as_fitted),
    "remembering": _filler(_remember),
    "predicting": _filler(_remember_and_predict),
}
