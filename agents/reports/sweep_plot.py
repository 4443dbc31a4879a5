"""A sweep, or the delay's tail, as a figure for one column of a journal."""

import math
from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from twr_gym import checks
from twr_gym.checks import InputError

from ..evaluation.scores import COLUMNS, Comparison, Scores
from ..evaluation.sweep import LATE_SHARE, Column, Point, Sweep, sweep
from . import style

_LABELS = COLUMNS | {
    LATE_SHARE: "share of the bits that are late",
    "deadline": "deadline (slots)",
    "snr_db": "mean SNR (dB)",
    "snr0_db": "mean SNR of link 0 (dB)",
    "snr2_db": "mean SNR of link 2 (dB)",
    "direct_snr_db": "mean SNR of the direct link (dB)",
    "buffer_size": "buffer size (bits)",
    "csi_delay": "CSI delay (slots)",
    "csi_error_db": "CSI error (dB)",
    "delay_price": "delay price (per bit and slot)",
    "traffic.load": "load of each user (bit/s/Hz)",
    "channel.correlation": "correlation from slot to slot",
    "channel.doppler_hz": "Doppler frequency (Hz)",
}
_PROBABILITIES = ("system_outage", "outage_share", "dropped_share", LATE_SHARE)
_WIDE = 30  # positive values that span this factor get a log scale
_MARKERS = 8  # of a tail


def plot(
    results: Scores | Comparison | Sequence[Scores | Comparison],
    y: Column | None = None,
    x: str | Sequence[float] | None = None,
    agents: Sequence[str] | None = None,
) -> style.Figure:
    """Draw one column against the number that varies among the scenarios, with 95% error bars.

    Args:
        results: The `Results` of several scenarios, or a list of results that a loop has collected.
        y: A number of a `Row`, such as `"system_outage"`, a figure of a system model, or a function of a row.
            By default the reward. `"late_share"` draws one scenario's against the deadline.
        x: The name of the setting, if several vary, or its value for each scenario.
        agents: The names of those to draw. By default all.

    Returns:
        A matplotlib `Figure` that is 3.5 inches wide. Its `savefig` embeds no Type 3 font.

    Raises:
        ValueError: For no results, scenarios that do not differ in one number, or an unknown column or agent.
    """
    given: list[Any] = list(results) if checks.is_sequence(results) else [results]
    if not given or not all(isinstance(each, Scores | Comparison) for each in given):
        raise InputError(f"plot takes what evaluate returns, or a list of at least one, got {results!r:.80}")
    comparisons = [
        one for each in given for one in (each.comparisons if isinstance(each, Scores) else [each])
    ]
    found = sweep(comparisons, y, x)
    return sweep_figure(
        found if agents is None else found.of([agents] if isinstance(agents, str) else agents)
    )


def sweep_figure(found: Sweep) -> style.Figure:
    curves: dict[str, list[Point]] = {}
    for point in (*found.ceiling, *found.points):
        curves.setdefault(point.agent, []).append(point)
    columns = 3 if max(map(len, curves), default=0) <= 13 else 2
    figure = style.Figure(figsize=(3.5, 2.5 + 0.16 * math.ceil(len(curves) / columns)), layout="constrained")
    axes = style.tidy(figure.add_subplot())
    values = [point.value for points in curves.values() for point in points]
    is_log = found.y in _PROBABILITIES or (_is_wide(values) and found.y not in ("reward", "sum_rate"))
    colours, best = style.colours(list(curves)), {"optimal", *(point.agent for point in found.ceiling)}
    # In grey, the markers and the dashes tell the curves apart.
    dashes = cycle(["--", "-.", ":"])
    for index, ((agent, points), marker) in enumerate(zip(curves.items(), cycle("os^DxP*<>+h"))):
        look = {
            "color": colours[agent],
            "linestyle": "-" if agent in best else next(dashes),
            "marker": marker,
        }
        if agent in best:
            look |= {"color": "black", "marker": ""}
        phase = index / len(curves) if found.y == LATE_SHARE else None
        _draw(axes, points, is_log, phase, label=style.as_label(agent, 22), **look)
    places = [point.x for points in curves.values() for point in points]
    if found.y == LATE_SHARE:
        longest = [max((each.x for each in points if each.value), default=1) for points in curves.values()]
        if max(longest, default=1) > 10 * min(longest, default=1) or max(longest, default=1) > 300:
            axes.set_xscale("log")
    elif _is_wide(places) and min(places) > 0 and "_db" not in found.x:
        axes.set_xscale("log")
    if axes.get_xscale() == "log":
        style.decimal_ticks(axes.xaxis)
    if is_log:
        axes.set_yscale("log")
        if found.y in _PROBABILITIES or max(values) <= 1:
            least = min(
                (point.value or point.high or 1 for points in curves.values() for point in points), default=1
            )
            axes.set_ylim(least / 3, min(axes.get_ylim()[1], 1.3))
        else:
            axes.yaxis.set_major_locator(LogLocator(subs=(1, 3)))
            style.decimal_ticks(axes.yaxis)
    axes.set_xlabel(_LABELS.get(found.x) or style.as_label(found.x, 50), fontsize=8)
    axes.set_ylabel(_LABELS.get(found.y) or style.as_label(found.y, 40), fontsize=8)
    axes.tick_params(which="both", labelsize=8)
    room = {"handlelength": 2.6, "columnspacing": 0.8, "handletextpad": 0.4, "labelspacing": 0.25}
    figure.legend(loc="outside lower center", ncols=columns, fontsize=8, frameon=False, **room)
    return figure


def _is_wide(values: list[float]) -> bool:
    positive = [value for value in values if value > 0]
    return bool(positive) and min(values) >= 0 and max(positive) >= _WIDE * min(positive)


def _draw(axes: Axes, points: list[Point], is_log: bool, phase: float | None, **look: Any) -> None:
    """On a log scale, a value that was never seen is an arrow down from its upper limit.

    A tail has too many points for a bar and a marker each. It gets a band, and a few markers from `phase` on.
    """
    x, value, low, high = np.array([point[1:] for point in points], dtype=float).T
    unseen = (value <= 0) & is_log
    value = np.where(unseen, np.nan, value)
    look |= {"linewidth": 1, "markersize": 4, "markerfacecolor": "none", "markeredgewidth": 0.8}
    if phase is not None:
        axes.plot(x, value, markevery=(phase / _MARKERS, 1 / _MARKERS), **look)
        axes.fill_between(x, low, high, where=~unseen, color=look["color"], alpha=0.15, linewidth=0)
        return
    axes.plot(x, value, **look)
    bars = np.maximum([value - low, high - value], 0)
    axes.errorbar(x, value, bars, fmt="none", ecolor=look["color"], elinewidth=0.7, capsize=1.5, capthick=0.7)
    axes.plot(
        x[unseen], high[unseen], linestyle="", marker=r"$\downarrow$", markersize=7, color=look["color"]
    )
