"""Policy maps, one column per agent."""

from typing import Any

from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from ..evaluation.policy_map import PolicyMap
from . import style

_ACTIONS = {"U0 sends": "#6BAED6", "relay broadcasts": "#E3F0D3", "U2 sends": "#F0A06A"}
_PALETTE = ListedColormap(["white", *_ACTIONS.values()])
_THRESHOLD: dict[str, Any] = {"color": "black", "linestyle": "--", "linewidth": 1.1}


def policy_figure(title: str, policy: PolicyMap) -> Figure:
    agents = list(policy.planes[0].actions)
    size = (max(6.5, 2.3 * len(agents) + 0.6), 2.3 * len(policy.planes) + 1)
    figure = Figure(figsize=size, layout="constrained")
    grid = figure.subplots(len(policy.planes), len(agents), squeeze=False, sharey="row")
    for row, plane in zip(grid, policy.planes, strict=True):
        axis, held = ("C", "Q") if plane.kind == "channel" else ("Q", "C")
        width, height = plane.extent
        for axes, agent in zip(row, agents, strict=True):
            look = {
                "origin": "lower",
                "aspect": "auto",
                "interpolation": "nearest",
                "vmin": -1.5,
                "vmax": 2.5,
            }
            axes.imshow(plane.actions[agent], _PALETTE, extent=(0, width, 0, height), **look)
            if plane.kind == "channel":
                for ratio in policy.thresholds or ():
                    end = min(height, width / ratio)
                    axes.plot([0, ratio * end], [0, end], **_THRESHOLD)
            axes.set(xlim=(0, width), ylim=(0, height), xlabel=f"${axis}_0$")
            axes.set_box_aspect(1)
        at = f"at ${held}_0$ = {plane.held[0]:.3g}, ${held}_2$ = {plane.held[1]:.3g}"
        row[0].set_ylabel(f"{at}\n${axis}_2$")
    for axes, agent in zip(grid[0], agents, strict=True):
        axes.set_title(style.plain(agent, 24), fontsize=10)
    handles: list[Any] = [
        Patch(facecolor=colour, edgecolor="grey", label=name) for name, colour in _ACTIONS.items()
    ]
    if policy.thresholds:
        handles.append(Line2D([], [], label="KKT thresholds", **_THRESHOLD))
    if policy.direct_capacity is not None:
        title += f" (drawn at Cd = {policy.direct_capacity:.2g})"
    figure.legend(handles=handles, loc="outside lower center", ncols=4, frameon=False, fontsize=9)
    figure.suptitle(style.plain(title, int(11 * size[0])), fontsize=11)
    return figure
