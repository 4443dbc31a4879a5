"""What each choice costs against optimal play."""

from typing import Any, SupportsFloat

import gymnasium as gym
import numpy as np

from twr_gym import Scenario, TwoWayRelayEnv
from twr_gym.checks import InputError
from twr_gym.scenario import describe

from ..baselines.registry import make_agent
from ..theory.grid.greedy import OptimalAgent


def valuer(scenario: Scenario) -> OptimalAgent:
    """The `optimal` agent, where it has action values."""
    agent = make_agent("optimal", scenario)
    if not isinstance(agent, OptimalAgent):
        raise InputError(f"regret needs finite buffers or a delay price, got {describe(scenario)}")
    return agent


class Regret(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """A wrapper that adds `info["regret"]`: the best action's value less the chosen one's, in units of
    reward.

    Its long-run mean is the agent's gap to the optimum, with far less noise than the reward has. It is for
    analysis only, as it holds the solution.

    Args:
        env: A single twr-gym environment with finite buffers or a delay price, to which `optimal` applies.

    Raises:
        ValueError: For any other environment.
    """

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        super().__init__(env)
        if not isinstance(env.unwrapped, TwoWayRelayEnv):
            raise InputError(f"Regret wraps a single twr-gym environment, got {env!r:.80}")
        self._relay = env.unwrapped
        self._solved = self._relay.scenario
        self._optimal = valuer(self._solved)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        return observation, info | {"regret": 0.0}

    def step(self, action: Any) -> tuple[Any, SupportsFloat, bool, bool, dict[str, Any]]:
        if self._relay.scenario is not self._solved:
            self._optimal, self._solved = valuer(self._relay.scenario), self._relay.scenario
        values = self._optimal.action_values(self._relay.observation())
        observation, reward, terminated, truncated, info = self.env.step(action)
        regret = float(np.max(values) - values[self._relay.last_action])
        return observation, reward, terminated, truncated, info | {"regret": regret}
