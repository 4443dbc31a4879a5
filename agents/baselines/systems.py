"""The baselines of a system model."""

from collections.abc import Callable

from twr_gym.system.player import player_of

from ..simulation.agent import BaseAgent
from ..theory.mdp.system import GreedyAgent, UniformAgent
from ..theory.methods import plan

BASELINES: dict[str, Callable[..., BaseAgent]] = {
    "optimal": lambda system: plan(system).solution.agent,
    "greedy": lambda system: GreedyAgent(player_of(system)),
    "random": UniformAgent,
}
SUMMARIES = {"greedy": "the best expected reward of the present slot", "random": "picks an action uniformly"}
