"""All that the solver knows of a model: its levels, a survey of its moves, and a player of its slot."""

import copy
from collections.abc import Sequence
from typing import Self

import numpy as np

from twr_gym.interface import Limit, Model, Outcomes, levels_of, limits_of

from ..scenarios.caching import cached
from ..scenarios.survey import excesses, limit_units, survey
from ..scoring.agent import BaseAgent
from .agents import SolvedAgent
from .channel import Channel
from .lookup import Grid
from .reading import FEW_PLAYS, Reading, why_not_exact

_LEAST_SCALE = 1e-3  # of a usual reward
_LONG_RANGE = 30
# Beside four levels, more steps than these cannot each have a state of a Markov link, or points at its jump.
MANY_STEPS = 8


class Problem:
    """It serves any model. A subclass may use what it knows of one's rules.

    Markov links are cut at the `steps`. With `has_outages` the seen capacity picks a rate, and the true one
    tells only whether that gets through.
    """

    has_outages = False
    reading: Reading | None = None
    limits: Sequence[Limit] = ()
    limit_units = np.empty(0)
    scanned_intervals, has_rare_jumps = 1024, True
    may_cycle = True  # and so never settle, as with a clock
    price: float | None = None  # of a waiting unit, as a share of its worth, if known. It bends the values
    mean_arrivals: Sequence[float] = ()  # of the rows of `Fades.arrivals`, if those move the reward

    def __init__(self, model: Model) -> None:
        self.model, self.player, self.survey = model, model.player(), survey(model)
        self.levels, self.steps = levels_of(model), self.player.steps
        self.limits, self.limit_units = limits_of(model), limit_units(model)
        self.reading = _reading(model)

    @property
    def actions(self) -> int:
        return len(self.player.choices)

    def choosing(self, steps: int) -> Self:
        """With so many even steps in each real part of an action."""
        problem = copy.copy(self)
        problem.player = self.player.choosing(steps)
        return problem

    def excesses(self, levels: np.ndarray, outcomes: Outcomes) -> np.ndarray:
        """For each limit and case. The long-run mean of each row must be 0 or less."""
        return excesses(self.limits, levels, outcomes)

    def agent(self, grid: Grid, table: np.ndarray, links: Channel, prices: np.ndarray) -> BaseAgent:
        """The agent that is greedy on what `bellman` gives it, at a price for the excess over each limit."""
        charges = np.zeros(1 + len(self.model.figures) + len(self.levels))
        for limit, price in zip(self.limits, prices, strict=True):
            charges[limit.entry] += limit.sign * price
        return SolvedAgent(self.player, grid, table, charges[1 : 1 + len(self.model.figures)])

    def scale(self, gain: float) -> float:
        """What an error is held against."""
        return max(abs(gain), _LEAST_SCALE * self.survey.usual_reward)

    def impatience(self, levels: np.ndarray) -> np.ndarray:
        """A cost for each row, by a faint share of which the agent picks among equally good actions."""
        return np.zeros(len(levels))

    def remedies(self) -> list[str]:
        """What would shrink a table that is too large."""
        is_markov = self.model.channel_model.dependence() is not None
        has_long_range = any(level.is_whole and level.top > _LONG_RANGE for level in self.levels)
        remedies = {
            "let Numba compile the slot": not self.player.is_compiled,
            "declare a long range(n) as a number, which gets a coarser grid": has_long_range,
            "use fewer or shorter levels": True,
            "give an action fewer parts": self.player.choices.ndim > 1,
            "use fewer correlated links, or independent slots": is_markov,
            "set thresholds, if the slot only compares capacities with a few rates": not (
                self.steps.size or is_markov
            ),
            "move the luck that needs no action into arrivals": self.survey.slots.ways > 4,
        }
        return [remedy for remedy, helps in remedies.items() if helps]


@cached
def _reading(model: Model) -> Reading | None:
    return Reading.of(model.player(), survey(model))


def needs_compiling(model: Model) -> bool:
    """Whether its solve takes more plays than Python does before Numba has loaded."""
    return bool(why_not_exact(model)) or not (reading := _reading(model)) or reading.plays > FEW_PLAYS
