"""What all figures share. Nothing here touches pyplot or the user's own matplotlib settings."""

import io
import math
import textwrap
from collections.abc import Collection
from itertools import cycle
from typing import Any

import matplotlib.figure
from matplotlib.axes import Axes
from matplotlib.axis import Axis

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
_COLOURS = {
    "optimal": "#000000",
    "planner": "#000000",
    "kkt": "#E69F00",
    "kkt-aware": "#009E73",
    "backpressure": "#56B4E9",
    "drift": "#7B3294",
    "recall": "#117733",
    "adaptive": "#AA4499",
    "generalist": "#332288",
    "fixed": "#777777",
    "greedy": "#777777",
    "random": "#BBBBBB",
    "ppo": "#0072B2",
    "dqn": "#D55E00",
    "a2c": "#CC79A7",
}
_OTHERS = ("#EE6677", "#999933", "#44AA99", "#661100", "#6699CC", "#DDCC77")
_MARKERS = {
    "drift": "o", "kkt": "s", "kkt-aware": "^", "fixed": "x", "random": "+", "backpressure": "D",
    "planner": "h", "recall": "<", "adaptive": ">", "generalist": "p", "greedy": "1", "optimal": ".",
}  # fmt: skip
_MAX_PANELS = 24
RATE_LABEL = "sum-rate (bit/s/Hz)"


class Figure(matplotlib.figure.Figure):
    def savefig(self, *arguments: Any, **options: Any) -> None:
        """Publishers refuse the Type 3 fonts that matplotlib embeds by default."""
        with matplotlib.rc_context({"pdf.fonttype": 42, "ps.fonttype": 42}):
            super().savefig(*arguments, **options)

    def _repr_png_(self) -> bytes:
        """Without pyplot, a notebook would not show it."""
        return image(self, dpi=160)


def colours(agents: list[str]) -> dict[str, str]:
    others = sorted(set(agents) - set(_COLOURS))
    return _COLOURS | {agent: _OTHERS[index % len(_OTHERS)] for index, agent in enumerate(others)}


def looks(agents: list[str], best: Collection[str] = ()) -> dict[str, dict[str, Any]]:
    """How to draw each one's curve, the same in each figure. In grey, markers and dashes tell them apart."""
    others = sorted(set(agents) - set(_MARKERS))
    markers = _MARKERS | dict(zip(others, cycle("*PXHd"), strict=False))
    found, colour = {}, colours(agents)
    for agent in agents:
        dashes = ("--", "-.", ":")[list(markers).index(agent) % 3]
        found[agent] = {"color": colour[agent], "linestyle": dashes, "marker": markers[agent], "linewidth": 1}
        found[agent] |= {"markersize": 4.5, "markerfacecolor": "none", "markeredgewidth": 0.8}
        if agent in ("optimal", *best):
            found[agent] |= {"color": "black", "linestyle": "-", "marker": "."}
    return found


def as_label(text: str, width: int = 200) -> str:
    """A user's text as a label: wrapped, never read as mathematics, and never hidden from a legend."""
    text = textwrap.fill(text, width).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def panels(count: int, width: float = 5.2, height: float = 3.4) -> tuple[Figure, list[Axes]]:
    """A grid of axes for the first scenarios; the report has a figure for every one."""
    shown = min(count, _MAX_PANELS)
    columns = min(shown, 2 if shown <= 8 else 3)
    rows = math.ceil(shown / columns)
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    if shown < count:
        figure.suptitle(f"the first {shown} of {count} scenarios")
    return figure, [tidy(figure.add_subplot(rows, columns, index + 1)) for index in range(shown)]


def tidy(axes: Axes) -> Axes:
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    return axes


def decimal_ticks(axis: Axis) -> None:
    axis.set_major_formatter("{x:g}")
    axis.set_minor_formatter("")


def image(figure: Figure, kind: str = "png", dpi: int = 130) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format=kind, dpi=dpi)
    return buffer.getvalue()
