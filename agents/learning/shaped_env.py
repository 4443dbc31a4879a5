"""The environment as a learner meets it: features in, shaped rewards out. Scores never come from here."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn, VecEnvWrapper

from twr_gym import Scenario

from .features import Features
from .vec_env import RelayVecEnv


class _QuietVecEnv(RelayVecEnv):
    """Skips the per-environment infos, which no learner reads."""

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        return [{} for _ in range(self.num_envs)]


class ShapedEnv(VecEnvWrapper):
    """One endless episode per environment, since the task is the long-run average.

    Two changes to the reward leave the ranking of policies by that average as it is:

    - `potential` times the change in Q0 + Q2 pays for a bit partly when it is admitted. With bounded
      buffers these terms cancel over time.
    - A least-squares prediction of the reward from the observed channel alone is subtracted. No action
      can move it, and without it the luck of the next fade drowns the difference between actions.
    """

    _raw: Any

    def __init__(self, scenario: Scenario, features: Features, num_envs: int, potential: float) -> None:
        venv = _QuietVecEnv(features.training_scenario(scenario), num_envs, max_episode_steps=None)
        super().__init__(venv, Box(-np.inf, np.inf, (features.size,), np.float32))
        self._features = features
        self._potential = potential
        self._luck = _ChannelLuck(features)

    def reset(self) -> np.ndarray:
        self._raw = self.venv.reset()
        self._stacked = self._features.stack(self._features.encode(self._raw), None, None)
        return self._stacked

    def step_wait(self) -> VecEnvStepReturn:
        before = self._raw
        self._raw, rewards, dones, infos = self.venv.step_wait()
        change = self._raw[:, 2:4] - before[:, 2:4]
        rewards += self._potential * (change[:, 0] + change[:, 1])
        rewards = self._luck.remove(before, rewards) / min(self._features.spread)
        self._stacked = self._features.stack(self._features.encode(self._raw), self._stacked, None)
        return self._stacked, rewards.astype(np.float32), dones, infos


class _ChannelLuck:
    """A running regression of the reward on the channel."""

    _MEMORY = 50_000  # transitions
    _REFIT_STEPS = 8

    def __init__(self, features: Features) -> None:
        terms = 4 + features.direct_link
        self._mean = features.mean
        self._gram = np.zeros((terms, terms))
        self._moment = np.zeros(terms)
        self._weights: np.ndarray = np.zeros(terms)
        self._steps = 0

    def remove(self, observations: np.ndarray, rewards: np.ndarray) -> np.ndarray:
        c0, c2, _, _, *cd = observations.T
        gap = np.abs(c0 * self._mean[1] - c2 * self._mean[0]) / (sum(self._mean) + 1e-9)
        terms = np.array([np.ones_like(c0), c0, c2, gap, *cd], dtype=np.float64)
        residual = rewards - self._weights @ terms
        keep = np.exp(-len(rewards) / self._MEMORY)
        self._gram = keep * self._gram + terms @ terms.T
        self._moment = keep * self._moment + terms @ rewards
        if self._steps % self._REFIT_STEPS == 0:
            self._weights = np.linalg.lstsq(self._gram, self._moment, rcond=1e-10)[0]
        self._steps += 1
        return residual
