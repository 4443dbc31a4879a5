"""The baselines of a system model."""

from collections.abc import Callable

import numpy as np

from twr_gym import SystemModel
from twr_gym.system.model import action_names
from twr_gym.system.player import player_of

from ..simulation.agent import BaseAgent, Carried
from ..theory.mdp.system import GreedyAgent
from ..theory.methods import plan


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


BASELINES: dict[str, Callable[..., BaseAgent]] = {
    "optimal": lambda system: plan(system).solution.agent,
    "greedy": lambda system: GreedyAgent(player_of(system)),
    "random": UniformAgent,
}
SUMMARIES = {"greedy": "the best expected reward of the present slot", "random": "picks an action uniformly"}
