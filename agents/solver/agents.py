"""The agents that serve any model: by chance, by the present slot, and by a solved table."""

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.interface import Model, Player, TooManyWays, levels_of, staying

from ..scenarios.survey import DRAWS
from ..scoring.agent import BaseAgent, Carried
from .lookup import Axis, Grid

_GREEDY_ACTIONS = 128
_APART = 1e-3  # policies whose visits overlap by less
_TURN_SLOTS = 2000  # in which each of those has one turn


class UniformAgent(BaseAgent):
    def __init__(self, model: Model, seed: int = 0) -> None:
        self._size, self._actions = model.observation_size, model.allowed_actions()
        self._rng = np.random.default_rng(seed).spawn(3)[2]  # apart from an env with the same seed

    @property
    def observation_size(self) -> int:
        return self._size

    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]:
        return self._actions.sample(self._rng, len(observations)), None


class GreedyAgent(BaseAgent):
    """The best expected reward of this slot, if the seen capacities were true. The first wins ties.

    Once a slot has had too many ways to follow, it takes the mean of some drawn ones.
    """

    _draws = 0

    def __init__(self, player: Player) -> None:
        model = player.model
        self.player, self._actions = player, len(player.choices)
        self._links, self._levels = model.link_columns, model.level_columns
        self._tops = np.array([level.top for level in levels_of(model)])

    @property
    def observation_size(self) -> int:
        return len(self._links) + len(self._levels)

    def action_values(self, observation: ArrayLike) -> np.ndarray:
        """For each row, the value of each action. Only their differences have a meaning."""
        return self._values(self._rows(observation)).reshape(*np.shape(observation)[:-1], -1)

    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]:
        return self.player.choices[self._values(observations).argmax(axis=1)], None

    def _values(self, observations: np.ndarray) -> np.ndarray:
        seen, levels = (
            observations.take(self._links, 1),
            np.clip(observations.take(self._levels, 1), 0, self._tops),
        )
        return self._by_action(levels, seen).reshape(len(levels), self._actions)

    def _by_action(self, levels: np.ndarray, seen: np.ndarray) -> np.ndarray:
        try:
            return self.player.outcomes(levels, self.player.acting(seen, seen), self._draws).rewards
        except TooManyWays:
            self._draws = DRAWS
            return self._by_action(levels, seen)


def greedy_agent(model: Model) -> GreedyAgent:
    """It tries as many values of a real part as it can afford."""
    count = model.allowed_actions().count
    steps = next((steps for steps in (16, 8, 4) if count(steps) <= _GREEDY_ACTIONS), 2)
    return GreedyAgent(model.player().choosing(steps))


class SolvedAgent(GreedyAgent):
    """It reads `table` where each action ends, or with stale CSI where it starts. A figure has a `charge`."""

    def __init__(self, player: Player, grid: Grid, table: np.ndarray, charges: np.ndarray) -> None:
        super().__init__(player)
        self._grid, self._table, self._charges = grid, table, charges

    def _by_action(self, levels: np.ndarray, seen: np.ndarray) -> np.ndarray:
        is_stale, actions = bool(self.player.model.csi_delay), self._actions
        links = seen[:, : len(self._grid.axes) - len(self._tops) - is_stale]
        if is_stale:
            starts = np.hstack([levels, links]).repeat(actions, axis=0)
            outcomes = staying(np.column_stack([starts, np.tile(np.arange(actions), len(levels))]))
        else:
            outcomes = self.player.outcomes(levels, self.player.acting(seen, seen))
            if self._charges.any():
                outcomes = outcomes._replace(rewards=outcomes.rewards - outcomes.figures @ self._charges)
            if links.size:
                outcomes = outcomes._replace(levels=np.hstack([outcomes.levels, outcomes.by_way(links)]))
        return outcomes.rewards + self._grid.read(self._table, outcomes)


class MixedAgent(BaseAgent):
    """In each state it draws one of its `agents`, by how often each is there.

    `visits` has a row for each: its share of the mix, spread over the `grid`. Agents that never meet in a
    state could not hand over, and so take turns by those shares.
    """

    def __init__(self, model: Model, agents: list[BaseAgent], grid: Grid, visits: np.ndarray) -> None:
        self._model, self._agents, self._shares = model, agents, visits.sum(axis=1)
        self._grid, self._visits = Grid([Axis(axis.points) for axis in grid.axes]), np.maximum(visits, 0)
        self._columns = [*model.level_columns, *model.link_columns][: len(grid.axes)]
        each = self._visits / self._shares[:, None]
        self._take_turns = any(np.minimum(*pair).sum() < _APART for pair in combinations(each, 2))
        self._rng, self._slot = np.random.default_rng(0).spawn(4)[3], 0

    def __copy__(self) -> "MixedAgent":
        """With luck of its own."""
        return MixedAgent(self._model, self._agents, self._grid, self._visits)

    @property
    def observation_size(self) -> int:
        return self._agents[0].observation_size

    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]:
        odds, draws = np.tile(self._shares[:, None], len(observations)), self._rng.random(len(observations))
        if self._take_turns:
            self._slot += 1  # each row has a phase of its own, as a first choice may be for good
            draws = (self._slot / _TURN_SLOTS + (np.arange(len(draws)) + 0.5) / len(draws)) % 1
        else:
            places = staying(observations.take(self._columns, 1))
            odds = 1e-30 * odds + [self._grid.read(each, places) for each in self._visits]
        picks = (draws * odds.sum(axis=0) > odds.cumsum(axis=0)[:-1]).sum(axis=0)
        picked = np.unique(picks).tolist() or [0]
        chosen = [self._agents[pick].predict(observations[picks == pick])[0] for pick in picked]
        places_in_chosen = np.argsort(np.argsort(picks, kind="stable"))
        return np.concatenate(chosen)[places_in_chosen], None
