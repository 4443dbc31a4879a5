"""The agent of every solver: it takes the action with the highest value."""

import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.compiler import Kernel, compilable
from twr_gym.model import observation, slot
from twr_gym.model.observation import Layout
from twr_gym.model.slot import RELAY, U0, U2, State

from ...simulation.agent import Agent, Policy, PolicyIO
from .interpolation import Place

# Past this share of a grid that ends below the real size, its edge distorts the values.
_TRUSTED_SHARE = 0.5
_WIDENING = 4


class Situation(NamedTuple):
    """A state, and where its seen capacities stand among each link's cells."""

    state: State
    link0: Place
    link2: Place


@compilable
def as_planned(values: Any, seen: State) -> State:
    """The situation for values that depend on the levels alone."""
    return slot.planned(values.rules, seen)


class Valuation:
    """The kernels for one type of solver's values, from two `compilable` functions.

    `situate(values, state)` does the work that the three actions share, and
    `value_of(values, situation, action)` gives an action's reward plus the relative value of where it leads.
    """

    def __init__(
        self, situate: Callable[[Any, State], Any], value_of: Callable[[Any, Any, int], float]
    ) -> None:
        @compilable
        def decide(values: tuple[object, ...], io: PolicyIO) -> None:
            for row in range(len(io.actions)):
                here = situate(values, observation.read(io.layout, io.observations, row))
                best, choice = -np.inf, RELAY
                for action in (RELAY, U0, U2):  # in the order in which they win ties
                    value = value_of(values, here, action)
                    best, choice = max(best, value), choice + (action - choice) * (value > best)
                io.actions[row] = choice

        @compilable
        def fill(values: Any, layout: Layout, observations: np.ndarray, out: np.ndarray) -> None:
            for row in range(len(out)):
                here = situate(values, observation.read(layout, observations, row))
                for action in range(3):
                    out[row, action] = value_of(values, here, action)

        self.policy, self.fill = Policy(decide), Kernel(fill)


class OptimalAgent(Agent):
    """Greedy on a solver's values. Each type of values has its `valuation` in `VALUATIONS`.

    Where the grid is cut short, `cuts` holds the level at which each queue's ends, and `solve_up_to` gives
    the agent of a grid that reaches a higher level, or None if that cannot be solved.
    """

    def __init__(
        self,
        layout: Layout,
        values: tuple[object, ...],
        cuts: tuple[float, ...] = (),
        solve_up_to: Callable[[float], "OptimalAgent | None"] | None = None,
    ) -> None:
        super().__init__(layout, values)
        self.cuts, self.solve_up_to = cuts, solve_up_to
        self._wider: dict[float, OptimalAgent | None] = {}

    @property
    def policy(self) -> Policy:  # type: ignore[override]
        return VALUATIONS[type(self.parameters)].policy

    def action_values(self, observation: ArrayLike) -> np.ndarray:
        """For each row, the three actions' rewards plus the relative values of where they lead.

        Only their differences have a meaning: what a choice costs in all, if optimal play follows. Levels
        that the optimal policy never meets need a further solve. Where that fails, the values are NaN.
        """
        rows = self._rows(observation)
        values = np.full((len(rows), 3), np.nan)
        if agent := self._covering(rows[:, self.layout.level_columns].max(axis=0, initial=0)):
            VALUATIONS[type(agent.parameters)].fill(agent.parameters, self.layout, rows, values)
        return values.reshape(*np.shape(observation)[:-1], 3)

    def _covering(self, levels: np.ndarray) -> "OptimalAgent | None":
        reached = zip(levels, self.cuts, strict=False)
        beyond = [level for level, cut in reached if level > _TRUSTED_SHARE * cut]
        if not beyond or self.solve_up_to is None:
            return self
        # A few fixed reaches, so that a growing queue costs few solves.
        growth = max(beyond) / (_TRUSTED_SHARE * min(self.cuts))
        reach = min(self.cuts) * _WIDENING ** math.ceil(math.log(growth, _WIDENING))
        if reach not in self._wider:
            self._wider[reach] = self.solve_up_to(reach)
            if self._wider[reach] is None:
                warnings.warn(
                    f"the solver cannot follow a queue of {max(beyond):.4g} bits, so its values are NaN",
                    stacklevel=3,
                )
        return self._wider[reach]


VALUATIONS: dict[type, Valuation] = {}
