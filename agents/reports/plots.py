"""Figures of comparisons: scores, learning curves, and rate against delay."""

from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, LogLocator, NullFormatter, StrMethodFormatter

from ..baselines import BASELINES
from ..evaluation.region import Region
from ..evaluation.scores import Comparison
from . import style, tables


def _start(axes: Axes, comparison: Comparison) -> tuple[dict[str, str], str]:
    """Title the panel; return the agents' colours and the name of the score."""
    title = comparison.title if len(comparison.title) <= 55 else comparison.title.replace(": ", ":\n", 1)
    axes.set_title("\n".join(style.plain(line, 55) for line in title.splitlines()), fontsize=10)
    label = "mean reward per slot" if comparison.priced else style.RATE_LABEL
    return style.colours([row.agent for row in comparison.rows]), label


def _legend(axes: Axes) -> None:
    axes.legend(fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))


def comparison_figure(comparisons: list[Comparison]) -> Figure:
    figure, panels = style.panels(
        len(comparisons), height=max(3.2, 0.3 * max(len(c.rows) for c in comparisons))
    )
    for axes, comparison in zip(panels, comparisons, strict=False):
        colours, label = _start(axes, comparison)
        rows = dict(reversed(tables.lines(comparison).items()))
        for y, row in enumerate(rows.values()):
            axes.barh(y, row.reward.value, color=colours[row.agent], height=0.7)
            axes.plot([row.reward.low, row.reward.high], [y, y], color="#444444", linewidth=1)
            if row.percent_of_ceiling is not None:
                share = f"{row.percent_of_ceiling:.1f}%"
                axes.text(1.01, y, share, transform=axes.get_yaxis_transform(), va="center", fontsize=9)
        axes.set_yticks(range(len(rows)), [style.plain(label, 24) for label in rows], fontsize=9)
        axes.axvline(comparison.ceiling, color="black", linestyle="--", linewidth=1)
        axes.set_xlabel(f"{label}; dashed: the {comparison.ceiling_kind}")
        axes.grid(axis="y", visible=False)
    return figure


def has_curves(comparison: Comparison) -> bool:
    return any("curve" in row.runs[0] for row in comparison.rows)


def curves_figure(comparisons: list[Comparison]) -> Figure:
    """Validation reward during training: the mean over seeds, and their range."""
    figure, panels = style.panels(len(comparisons), width=6)
    for axes, comparison in zip(panels, comparisons, strict=False):
        colours, label = _start(axes, comparison)
        levels = [comparison.ceiling]
        for row in comparison.rows:
            if "curve" in row.runs[0]:
                curves = np.array([run["curve"] for run in row.runs])
                steps, rewards = curves[0, :, 0], curves[:, :, 1]
                axes.plot(
                    steps, rewards.mean(axis=0), ".-", color=colours[row.agent], label=row.agent, zorder=3
                )
                axes.fill_between(
                    steps,
                    rewards.min(axis=0),
                    rewards.max(axis=0),
                    color=colours[row.agent],
                    alpha=0.2,
                    linewidth=0,
                )
                levels += [rewards.max(), rewards.max(axis=1).min()]
            elif row.agent in BASELINES and row.agent not in ("random", "optimal"):
                axes.axhline(row.reward.value, color=colours[row.agent], linewidth=1.2, label=row.agent)
                levels.append(row.reward.value)
        axes.axhline(
            comparison.ceiling, color="black", linestyle="--", linewidth=1, label=comparison.ceiling_kind
        )
        margin = 0.08 * np.ptp(levels) + 1e-9
        axes.set(xscale="log", ylim=(min(levels) - 2 * margin, max(levels) + margin), ylabel=label)
        axes.set_xlabel("training steps (curves: validation fades)")
        axes.xaxis.set_major_formatter(EngFormatter(sep=""))
        axes.xaxis.set_minor_formatter(NullFormatter())
        _legend(axes)
    return figure


def _mark(axes: Axes, places: dict[str, tuple[float, float]], colours: dict[str, str]) -> None:
    for (agent, place), marker in zip(places.items(), cycle("osD^vP<>X"), strict=False):
        look: dict[str, Any] = {"color": colours[agent], "markerfacecolor": "none", "markeredgewidth": 1.6}
        axes.plot(*place, marker, label=style.plain(agent, 18), **look)


def region_figure(comparison: Comparison, region: Region) -> Figure:
    figure, (axes,) = style.panels(1, width=6.2, height=4.6)
    colours, _ = _start(axes, comparison)
    for points, label, line in (
        (region.unlimited, "unlimited buffers\nand endless data", ":"),
        (region.optimal, "optimal,\nby weights", ".-"),
    ):
        # Any rate can be lowered, so the boundary runs on to both axes.
        closed = np.vstack([[points[0, 0], 0], points, [0, points[-1, 1]]])
        axes.plot(*closed.T, line, color="black", linewidth=1.1, label=label, markevery=slice(1, -1))
    axes.fill(*np.vstack([closed, [0, 0]]).T, color="black", alpha=0.05, linewidth=0)
    _mark(
        axes,
        {row.agent: (row.rate_0_to_2, row.rate_2_to_0) for row in comparison.rows if row.agent != "optimal"},
        colours,
    )
    axes.set(xlabel="rate 0→2 (bit/s/Hz)", ylabel="rate 2→0 (bit/s/Hz)", xlim=0, ylim=0)
    _legend(axes)
    return figure


def delay_figure(comparisons: list[Comparison]) -> Figure:
    figure, panels = style.panels(len(comparisons), width=6)
    for axes, comparison in zip(panels, comparisons, strict=False):
        colours, _ = _start(axes, comparison)
        points = [(point["mean_delay"], point["sum_rate"]) for point in comparison.frontier]
        if points:
            axes.plot(
                *zip(*points, strict=True), ".-", color="black", linewidth=1, label="optimal,\nby delay price"
            )
        labelled = 0.0
        for point, place in zip(comparison.frontier[::-1], points[::-1], strict=True):
            if place[0] > 1.2 * labelled:  # closer labels would overlap
                labelled, price = place[0], f"{point['price']:g}"
                axes.annotate(price, place, (-3, 5), textcoords="offset points", ha="right", fontsize=7)
        rows = [row for row in comparison.rows if row.mean_delay is not None and row.agent != "optimal"]
        _mark(axes, {row.agent: (row.mean_delay or 0, row.sum_rate.value) for row in rows}, colours)
        delays = [delay for delay, _ in points] + [row.mean_delay or 0 for row in rows]
        if delays and min(delays) > 0 and max(delays) > 20 * min(delays):
            axes.set_xscale("log")
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))
            axes.xaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
            axes.xaxis.set_minor_formatter(NullFormatter())
        axes.set(xlabel="mean delay (slots)", ylabel=style.RATE_LABEL)
        axes.margins(0.1)
        if delays:
            _legend(axes)
    return figure
