"""The agents that play a system's slot to choose: the greedy one, and the one that reads a solution."""

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.system.model import levels_of, rounded_down
from twr_gym.system.player import Player, staying

from ...simulation.agent import BaseAgent, Carried
from .lookup import Grid


class GreedyAgent(BaseAgent):
    """The best expected reward of this slot, if the seen capacities were true. The first wins ties."""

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
        return self._player.outcomes(levels, rounded_down(self._player.system, seen)).rewards


class SolvedAgent(GreedyAgent):
    """It reads `table`, which has a row for each point of `grid`: the levels, and then any Markov links.

    With fresh CSI that is W, read where each action ends. With stale CSI it has each action's value.
    """

    def __init__(self, player: Player, grid: Grid, table: np.ndarray) -> None:
        super().__init__(player)
        self._grid, self._table = grid, table
        nodes = [axis.points for axis in grid.axes[len(self._tops) :]]
        self._lowest, self._highest = (np.array([each[end] for each in nodes]) for end in (0, -1))

    def _by_action(self, levels: np.ndarray, seen: np.ndarray) -> np.ndarray:
        states = np.clip(seen[:, : len(self._lowest)], self._lowest, self._highest)
        if self._player.system.csi_delay:
            return self._grid.read(self._table, staying(np.hstack([levels, states])))
        outcomes = self._player.outcomes(levels, rounded_down(self._player.system, seen))
        if states.size:
            outcomes = outcomes._replace(levels=np.hstack([outcomes.levels, outcomes.by_way(states)]))
        return outcomes.rewards + self._grid.read(self._table, outcomes)
