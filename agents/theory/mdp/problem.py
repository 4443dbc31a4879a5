"""All that the solver knows of a model: its levels and its channel, and a slot that it can play."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence

import numpy as np

from twr_gym.interface import Model
from twr_gym.system.model import Level
from twr_gym.system.player import Outcomes

from ...scenarios.survey import Survey
from ...simulation.agent import BaseAgent
from .channel import Channel
from .lookup import Grid

# Beside four levels, more steps than these cannot each have a state of a Markov link, or points at its jump.
MANY_STEPS = 8


class Problem(ABC):
    """`outcomes` plays the slot, and then each of the `arrivals` takes the levels on in turn.

    `acting` jumps at the `steps` of a capacity, and is constant between them, if there are any. With
    `has_outages` the seen capacity picks a rate, and the true one tells only whether that gets through.
    """

    model: Model
    levels: Sequence[Level]
    actions: int
    arrivals: Sequence[Callable[[np.ndarray], Outcomes]]
    survey: Survey
    steps: np.ndarray
    has_outages = False
    is_compiled = True
    # The relay's jumps are few and far apart, and none with a capacity is both rare and costly.
    scanned_intervals, has_rare_jumps = 8, False
    price: float | None = None  # of a waiting unit, as a share of its worth, if known. It bends the values

    @abstractmethod
    def acting(self, true: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """The capacities that the slot gets."""

    @abstractmethod
    def outcomes(self, levels: np.ndarray, capacities: np.ndarray) -> Outcomes:
        """A case is a row of both, with an action. The actions count fastest."""

    @abstractmethod
    def agent(self, grid: Grid, table: np.ndarray, links: Channel) -> BaseAgent:
        """The agent that is greedy on what `bellman` gives it."""

    @abstractmethod
    def scale(self, gain: float) -> float:
        """What an error is held against."""

    def level_rows(self, levels: np.ndarray) -> np.ndarray:
        """A batch's levels, with a row for each."""
        return levels

    def impatience(self, levels: np.ndarray) -> np.ndarray:
        """A cost for each row, by a faint share of which the agent picks among equally good actions."""
        return np.zeros(len(levels))

    def check(self, levels: np.ndarray, capacities: np.ndarray) -> None:  # noqa: B027
        """Refuse a slot that does not give one result from these rows."""

    def remedies(self) -> list[str]:
        """What would shrink a table that is too large."""
        return []
