"""Relative value iteration with traffic and fresh CSI, on independent slots or Gauss-Markov Rayleigh fading.

The state is the levels L = (Q0, Q2, S0, S2) and a state z of each link, and tables have those axes. On
independent slots a link has one state. With W for the mean of V over the arrivals and the next z, less the
price of the users' queues,

    g + V(L, z) = E max [r + W(L', z)]

where the mean is over the links' capacities in z, and the maximum over the three actions. L' is interpolated,
so the solution is exact where every amount is a multiple of the grid's step.
"""

from functools import reduce
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import pdtr

from twr_gym import Scenario
from twr_gym.model import slot
from twr_gym.model.observation import Layout
from twr_gym.model.slot import IDLE, Links, Queues, Rules, Sources, State

from ..grid import assumptions, stencils
from ..grid.greedy import OptimalAgent
from ..grid.interpolation import resample
from ..grid.plan import Solution, impatience
from .traffic_links import LinkModel
from .traffic_sweep import Axes, Sweep, TrafficGrid
from .traffic_values import TrafficValues
from .value_iteration import iterate

# Arrivals further than this many standard deviations from their mean count as that far.
_POISSON_REACH = 8
_DUAL_STEPS = 40
# Four queues have many slow modes, so Anderson's method keeps many iterates, within this many numbers.
_MEMORY, _MIXED = 20, 2e7


class Stop(NamedTuple):
    """A solve ends after so many `sweeps`, or once its span is a share `tolerance` of the offered `load`."""

    tolerance: float
    load: float
    sweeps: int

    def span(self, gain: float) -> float:
        """A price may take more than the load earns."""
        return self.tolerance * max(self.load, self.load - gain) + 1e-9


class _Bellman:
    """The right-hand side of the equation."""

    def __init__(self, rules: Rules, scenario: Scenario, links: LinkModel, grid: TrafficGrid) -> None:
        assumptions.check_slot_is_its_parts(rules)
        assumptions.check_links_act_apart(rules)
        assumptions.check_users_leave_the_other_buffer(rules)
        assumptions.check_buffers_act_apart(rules)
        assert scenario.traffic
        (self._arrive0, price0), (self._arrive2, price2) = (
            _arrivals(rules, levels, load, grid.linear_below)
            for levels, load in zip(grid.axes[2:], scenario.traffic.load, strict=True)
        )
        self._price, self._links = np.add.outer(price0, price2), links
        self._states = list(product(*map(range, links.probability.shape)))
        self._sweep = Sweep(rules, grid, links)

    def post_values(self, values: np.ndarray) -> np.ndarray:
        """W, with the links' axes in front."""
        ahead = np.moveaxis(values, (-2, -1), (0, 1))
        shape, (step0, step2) = ahead.shape, self._links.steps
        if len(self._states) > 1:
            ahead = step2 @ (step0 @ ahead.reshape(shape[0], -1)).reshape(*shape[:2], -1)
        ahead = self._arrive0 @ (ahead.reshape(-1, shape[-1]) @ self._arrive2.T).reshape(shape)
        ahead += self._price
        return ahead

    def __call__(self, values: np.ndarray) -> np.ndarray:
        ahead = self.post_values(values)
        updated = np.zeros_like(ahead)
        for state in self._states:
            self._sweep(state, ahead[state], updated[state])
        return np.ascontiguousarray(np.moveaxis(updated, (0, 1), (-2, -1)))


def solve(
    scenario: Scenario, links: LinkModel, grid: TrafficGrid, start: Solution | None, stop: Stop
) -> Solution:
    """`scenario` has the buffer size that the grid covers."""
    rules, axes = slot.rules_of(scenario), grid.axes
    bellman, all_axes = _Bellman(rules, scenario, links, grid), (*axes, *links.centres)
    if start is None:
        values = np.tile(_full_worth(rules, axes)[..., None, None], links.probability.shape)
    else:
        values = resample(start.values, start.axes, all_axes)
    memory = int(np.clip(_MIXED / values.size, 5, _MEMORY))
    # Residuals grow with the backlog, and those of long queues would otherwise steer the whole iteration.
    backlog = reduce(np.add.outer, axes)[..., None, None]
    weights = 1 / (backlog + 2 * axes.s0[1] + 2 * stop.load) if rules.price else 1.0
    gain, span, values = iterate(bellman, values, links.probability, stop.span, stop.sweeps, memory, weights)
    # A bit should leave its user, but delivering one comes first.
    ahead = bellman.post_values(values) - impatience(rules, axes.q0, axes.q2, 1.5 * axes.s0, 1.5 * axes.s2)
    read = TrafficValues(slot.observed_rules(scenario), grid, links.centres[0], links.centres[1], ahead)
    return Solution(gain, span, values, all_axes, OptimalAgent(Layout.of(scenario), read))


def _full_worth(rules: Rules, axes: Axes) -> np.ndarray:
    """V if every queued bit were delivered in the end, at no price. Under a light load it is nearly so."""
    weights = rules.weight0, rules.weight2, rules.weight0, rules.weight2
    return reduce(np.add.outer, map(np.multiply, weights, axes))


def unlimited_relay_bound(
    scenario: Scenario, links: LinkModel, grid: TrafficGrid, slopes: np.ndarray, stop: Stop
) -> float:
    """The most that any relay buffers could earn without a price: the Lagrangian dual.

    A buffered bit is worth a constant a or b, and buffers are never empty or full, so S and z are the whole
    state. That is the same sweep on values that are linear in Q, read at a level far from both ends. The
    search for a and b starts at `slopes`.
    """
    far = 2 * max(nodes.max() for nodes in links.cells.nodes) + 1
    levels = np.array([0, far, 2 * far])
    rules = slot.rules_of(scenario)._replace(size=np.inf, price=0.0)
    problem = _Bellman(rules, scenario, links, grid._replace(axes=Axes(levels, levels, *grid.axes[2:])))
    sources = np.zeros((*map(len, grid.axes[2:]), *links.probability.shape))

    def dual(slopes: np.ndarray) -> float:
        nonlocal sources
        linear = np.add.outer(*np.outer(slopes, levels - far)).reshape(3, 3, 1, 1, 1, 1)

        def sweep(values: np.ndarray) -> np.ndarray:
            return problem(linear + values)[1, 1]

        gain, span, sources = iterate(sweep, sources, links.probability, stop.span, stop.sweeps)
        return gain + span / 2

    bounds = [(0, weight) for weight in scenario.weights]
    start = np.clip(slopes, 0.01 * np.array(scenario.weights), 0.99 * np.array(scenario.weights))
    simplex = np.vstack([start, start - 0.01 * np.diag(scenario.weights)])
    options = {
        "maxfev": _DUAL_STEPS,
        "initial_simplex": simplex,
        "xatol": 1e-3,
        "fatol": stop.span(stop.load),
    }
    return float(minimize(dual, start, method="Nelder-Mead", bounds=bounds, options=options).fun)


def _arrivals(
    rules: Rules, levels: np.ndarray, load: float, linear_below: float
) -> tuple[np.ndarray, np.ndarray]:
    """From each level of a user's queue: the weight of each next one, and the mean reward of waiting."""
    rules, mean = rules._replace(queue=float(levels[-1])), load / rules.packet
    reach = _POISSON_REACH * (np.sqrt(mean) + 1)
    counts = np.arange(max(int(mean - reach), 0), int(mean + reach))
    probabilities = np.diff(np.r_[0, pdtr(counts[:-1], mean), 1])
    step, rewards = np.zeros((len(levels), len(levels))), np.zeros(len(levels))
    for row, level in enumerate(levels.tolist()):
        waiting = State(Links(0.0, 0.0, 0.0), Queues(0.0, 0.0), Sources(level, 0.0))
        results = [slot.play_in_full(rules, waiting, IDLE, (packets, 0.0)) for packets in counts.tolist()]
        ends = np.array([result.sources.s0 for result in results])
        step[row] = probabilities @ stencils.matrix(levels, ends, linear_below)
        rewards[row] = probabilities @ [result.reward for result in results]
    return step, rewards
