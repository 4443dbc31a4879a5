"""The figure of mean delay against load."""

from matplotlib.ticker import LogLocator, SymmetricalLogLocator
from matplotlib.transforms import offset_copy

from ..relay.figures.load_curve import BOUND, Point
from . import style

_FEW_DROPS = 1e-3
_LOAD = "load of each user (bit/s/Hz)"


def load_figure(title: str, points: list[Point]) -> style.Figure:
    """Beside the delays stands their excess over the least, as the good agents' curves lie on each other."""
    drawn = [(point, point.delay) for point in points if point.delay]
    least = {point.load: delay for point, delay in drawn if point.agent == "optimal"}
    figure, (axes, *beside) = style.panels(1 + bool(least), width=4.4 if least else 7.2, height=4)
    figure.suptitle(style.as_label(title, 85), fontsize=10)
    agents = list(dict.fromkeys(point.agent for point, _ in drawn))
    for agent, look in style.looks(agents, best=[BOUND]).items():
        own = {point.load: delay for point, delay in drawn if point.agent == agent}
        look |= {"linewidth": 1.4} | ({"linestyle": "--"} if agent == BOUND else {})
        label = f"{BOUND} (loose)" if agent == BOUND else style.as_label(agent, 18)
        axes.plot(list(own), list(own.values()), label=label, **look)
        for excess in beside:
            loads = [load for load in own if load in least]
            excess.plot(loads, [100 * (own[load] / least[load] - 1) for load in loads], **look)
    for excess in beside:
        excess.set_yscale("symlog", linthresh=1, linscale=0.5)
        excess.yaxis.set_major_locator(SymmetricalLogLocator(base=10, linthresh=1, subs=(1, 3)))
        excess.set(xlabel=_LOAD, ylabel="delay above that of optimal (%)")
        style.decimal_ticks(excess.yaxis)
    # Both stand beside a point, and no agent has either as its marker.
    for label, sign, side, marked in (
        ("over 0.1% dropped", "!", -1, [each for each in drawn if (each[0].dropped_share or 0) > _FEW_DROPS]),
        ("delay not settled", r"\uparrow", 1, [each for each in drawn if not each[0].settled]),
    ):
        if marked:
            places = zip(*((point.load, delay) for point, delay in marked), strict=True)
            shifted = offset_copy(axes.transData, figure, x=6 * side, units="points")
            look = {"linestyle": "", "color": "black", "markersize": 8, "markeredgewidth": 0.3}
            axes.plot(*places, marker=f"${sign}$", transform=shifted, label=label, **look)
    axes.axvline(points[0].capacity, color="black", linestyle=":", linewidth=1, label="capacity of the links")
    axes.set(xlabel=_LOAD, ylabel="mean delay (slots)", yscale="log", xlim=0)
    axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    style.decimal_ticks(axes.yaxis)
    figure.legend(fontsize=9, frameon=False, loc="outside lower center", ncols=5)
    return figure
