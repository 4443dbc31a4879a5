"""An agent's action over a plane of states."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twr_gym import Scenario, _checks
from twr_gym._dynamics import Dynamics
from twr_gym._spaces import checked_actions, pack, unpack

from .._scenarios import sample_capacities, typical_capacity
from ..theory.unlimited import solve_unlimited
from .simulation import Driver

_PIXELS = 160
_UNLIMITED_SPAN = 16  # mean capacities
_MAX_PLANES = 8


@dataclass(frozen=True)
class Plane:
    """`actions[agent][y, x]` over (C0, C2) if `kind` is "channel", or over (Q0, Q2), with -1 out of reach."""

    kind: str
    held: tuple[float, float]
    extent: tuple[float, float]
    actions: dict[str, np.ndarray]


@dataclass(frozen=True)
class PolicyMap:
    planes: list[Plane]
    thresholds: tuple[float, float] | None
    direct_capacity: float | None


def policy_map(
    scenario: Scenario,
    agents: dict[str, Any],
    levels: list[tuple[float, float]] | None = None,
    capacities: list[tuple[float, float]] | None = None,
) -> PolicyMap:
    """A channel plane for each pair of buffer `levels`, then a buffer plane for each pair of `capacities`."""
    fades = sample_capacities(scenario, 16, 1024)
    median, top = np.quantile(fades, [0.5, 0.995], axis=(0, 2)).tolist()
    size = scenario.buffer_size or _UNLIMITED_SPAN * typical_capacity(scenario)
    each = size / (1 + scenario.shared_buffer)
    levels = levels or [(0.4 * each, 0.4 * each), (0.1 * each, 0.7 * each)]
    capacities = capacities or [(median[0], median[1])]
    _checks.integer("the number of planes", len(levels) + len(capacities), 1, _MAX_PLANES)
    for pair in levels:
        for level in (*pair, sum(pair) * scenario.shared_buffer):
            _checks.number("a buffer level (or their sum, if shared)", level, 0, scenario.buffer_size or 1e12)
    for capacity in np.ravel(capacities):
        _checks.number("a capacity", float(capacity), 0, 64)
    x, y = (axis.ravel() for axis in np.meshgrid(*[(np.arange(_PIXELS) + 0.5) / _PIXELS] * 2))

    def act(c0: Any, c2: Any, q0: Any, q2: Any) -> dict[str, np.ndarray]:
        links = np.array([np.broadcast_to(link, x.shape) for link in (c0, c2, *median[2:])])
        observations = pack(links, q0, q2)
        masks = Dynamics(scenario).masks(*unpack(observations))
        reachable = (q0 + q2 <= size) | (not scenario.shared_buffer)
        chosen = {name: Driver(agent, lambda: masks)(observations.copy()) for name, agent in agents.items()}
        return {
            name: np.where(reachable, checked_actions(actions, len(x)), -1).reshape(_PIXELS, _PIXELS)
            for name, actions in chosen.items()
        }

    planes = [Plane("channel", q, (top[0], top[1]), act(x * top[0], y * top[1], *q)) for q in levels]
    planes += [Plane("buffers", c, (size, size), act(c[0], c[1], x * size, y * size)) for c in capacities]
    if scenario.links == 3:
        # With a direct link the regions are no longer bounded by a ratio of C0 to C2.
        return PolicyMap(planes, None, median[2])
    return PolicyMap(planes, solve_unlimited(scenario).thresholds, None)
