"""A system model as a problem for the solver, and the agents that serve any system."""

import numpy as np
from numpy.typing import ArrayLike

from twr_gym import SystemModel
from twr_gym.system.model import action_names, levels_of, rounded_down, threshold_steps
from twr_gym.system.player import Outcomes, Player, Plays, TooManyWays, player_of, staying

from ...scenarios.survey import DRAWS, survey
from ...simulation.agent import BaseAgent, Carried
from .channel import Channel
from .lookup import Grid
from .problem import Problem

_LEAST_SCALE = 1e-3  # of a usual reward
_LONG_RANGE = 30


class SystemProblem(Problem):
    model: SystemModel
    scanned_intervals, has_rare_jumps = 1024, True

    def __init__(self, system: SystemModel) -> None:
        self.player = player = player_of(system)
        self.model, self.levels, self.survey = system, levels_of(system), survey(system)
        self.actions, self.arrivals, self.is_compiled = player.actions, [player.arrivals], player.is_compiled
        self.steps = threshold_steps(system)

    def acting(self, true: np.ndarray, seen: np.ndarray) -> np.ndarray:
        return rounded_down(self.model, true)

    def outcomes(self, levels: np.ndarray, capacities: np.ndarray) -> Outcomes:
        return self.player.outcomes(levels, capacities)

    def agent(self, grid: Grid, table: np.ndarray, links: Channel) -> BaseAgent:
        return SolvedAgent(self.player, grid, table)

    def scale(self, gain: float) -> float:
        return max(abs(gain), _LEAST_SCALE * self.survey.usual_reward)

    def check(self, levels: np.ndarray, capacities: np.ndarray) -> None:
        rng, count = np.random.default_rng(0), len(levels)
        actions = rng.integers(self.actions, size=count)
        self.player.check(Plays(levels.T, capacities.T, rng.random((2, count)), actions))

    def remedies(self) -> list[str]:
        is_markov = self.model.channel_model.dependence() is not None
        has_long_range = any(level.is_whole and level.top > _LONG_RANGE for level in self.levels)
        remedies = {
            "let Numba compile the slot": not self.is_compiled,
            "declare a long range(n) as a number, which gets a coarser grid": has_long_range,
            "use fewer or shorter levels": True,
            "use fewer correlated links, or independent slots": is_markov,
            "set thresholds, if the slot only compares capacities with a few rates": not (
                self.model.thresholds or is_markov
            ),
            "move the luck that needs no action into arrivals": self.survey.slots.ways > 4,
        }
        return [remedy for remedy, helps in remedies.items() if helps]


class UniformAgent(BaseAgent):
    def __init__(self, system: SystemModel, seed: int = 0) -> None:
        self._size, self._actions = system.links + len(system.levels), len(action_names(system))
        self._rng = np.random.default_rng(seed).spawn(3)[2]  # apart from an env with the same seed

    @property
    def observation_size(self) -> int:
        return self._size

    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]:
        return self._rng.integers(self._actions, size=len(observations)), None


class GreedyAgent(BaseAgent):
    """The best expected reward of this slot, if the seen capacities were true. The first wins ties.

    Once a slot has had too many ways to follow, it takes the mean of some drawn ones.
    """

    _draws = 0

    def __init__(self, player: Player) -> None:
        self._player, self._links = player, player.system.links
        self._tops = np.array([level.top for level in levels_of(player.system)])

    @property
    def observation_size(self) -> int:
        return self._links + len(self._tops)

    def action_values(self, observation: ArrayLike) -> np.ndarray:
        """For each row, the value of each action. Only their differences have a meaning."""
        return self._values(self._rows(observation)).reshape(*np.shape(observation)[:-1], -1)

    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]:
        return self._values(observations).argmax(axis=1), None

    def _values(self, observations: np.ndarray) -> np.ndarray:
        seen, levels = observations[:, : self._links], np.clip(observations[:, self._links :], 0, self._tops)
        return self._by_action(levels, seen).reshape(len(levels), self._player.actions)

    def _by_action(self, levels: np.ndarray, seen: np.ndarray) -> np.ndarray:
        try:
            return self._player.outcomes(levels, rounded_down(self._player.system, seen), self._draws).rewards
        except TooManyWays:
            self._draws = DRAWS
            return self._by_action(levels, seen)


class SolvedAgent(GreedyAgent):
    """It reads `table` where each action ends, or with stale CSI where it starts."""

    def __init__(self, player: Player, grid: Grid, table: np.ndarray) -> None:
        super().__init__(player)
        self._grid, self._table = grid, table

    def _by_action(self, levels: np.ndarray, seen: np.ndarray) -> np.ndarray:
        system, actions = self._player.system, self._player.actions
        links = seen[:, : len(self._grid.axes) - len(self._tops) - bool(system.csi_delay)]
        if system.csi_delay:
            starts = np.hstack([levels, links]).repeat(actions, axis=0)
            outcomes = staying(np.column_stack([starts, np.tile(np.arange(actions), len(levels))]))
        else:
            outcomes = self._player.outcomes(levels, rounded_down(system, seen))
            if links.size:
                outcomes = outcomes._replace(levels=np.hstack([outcomes.levels, outcomes.by_way(links)]))
        return outcomes.rewards + self._grid.read(self._table, outcomes)
