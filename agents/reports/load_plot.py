"""The figure of mean delay against load."""

from itertools import cycle

from matplotlib.ticker import LogLocator

from ..evaluation.load_curve import BOUND, Point
from . import style

_FEW_DROPS = 1e-3


def load_figure(title: str, points: list[Point]) -> style.Figure:
    figure, (axes,) = style.panels(1, width=7.2, height=4.6)
    axes.set_title(style.as_label(title, 75), fontsize=10)
    drawn = [(point, point.delay) for point in points if point.delay]
    agents = list(dict.fromkeys(point.agent for point, _ in drawn))
    colours = style.colours(agents) | {BOUND: "#000000"}
    for agent, marker in zip(agents, cycle("os^vDP<>"), strict=False):
        loads, delays = zip(
            *((point.load, delay) for point, delay in drawn if point.agent == agent), strict=True
        )
        is_ceiling, line = agent in ("optimal", BOUND), "--" if agent == BOUND else "-"
        label = f"{BOUND} (loose)" if agent == BOUND else style.as_label(agent, 18)
        look = {"linewidth": 2 if is_ceiling else 1.1, "markersize": 3, "zorder": 2 if is_ceiling else 3}
        axes.plot(loads, delays, marker + line, color=colours[agent], label=label, **look)  # type: ignore[arg-type]
    for label, marker, marked in (
        ("over 0.1% dropped", "x", [each for each in drawn if (each[0].dropped_share or 0) > _FEW_DROPS]),
        ("delay not settled", "o", [each for each in drawn if not each[0].settled]),
    ):
        if marked:
            places = zip(*((point.load, delay) for point, delay in marked), strict=True)
            axes.plot(
                *places, marker, color="black", markerfacecolor="none", markersize=8, label=label, zorder=4
            )
    axes.axvline(points[0].capacity, color="black", linestyle=":", linewidth=1, label="capacity of the links")
    axes.set(xlabel="load of each user (bit/s/Hz)", ylabel="mean delay (slots)", yscale="log", xlim=0)
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    style.decimal_ticks(axes.yaxis)
    axes.legend(fontsize=8, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
