"""What a learner gets on a system model: rescaled inputs and rewards, and starts from random levels."""

import math
from typing import Any, cast

import gymnasium as gym
import numpy as np
import torch
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from twr_gym import SystemModel
from twr_gym.system.batch import Systems
from twr_gym.system.fades import SystemFades
from twr_gym.vector import SystemVectorEnv

from ...scenarios.survey import survey
from ..inputs.scaling import Scaling
from ..vec_env import EPISODE_SLOTS, VectorBatch

_MEMORY = 200  # slots over which the rewards' mean and scale are taken
_RESTART_SLOTS = 80  # between two restarts of one env, as the training begins
_RESTARTS_UNTIL = 0.8  # the share of the run at which they have died out
_WALKERS, _MOST_WALKED, _LOOKS = 256, 4096, 32


class ScalingLayer(BaseFeaturesExtractor):
    """`Scaling` inside the policy, so that the SB3 model itself takes raw observations."""

    shift: torch.Tensor
    scale: torch.Tensor
    log_units: torch.Tensor

    def __init__(self, observation_space: gym.Space[Any], scaling: Scaling) -> None:
        super().__init__(observation_space, scaling.size)
        self.scaling = scaling
        for name in ("shift", "scale", "log_units"):
            self.register_buffer(name, torch.tensor(getattr(scaling, name)), persistent=False)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        levels = observations[:, self.scaling.observation_size - len(self.scaling.log_units) :]
        return (torch.cat([observations, (levels / self.log_units).log1p()], dim=1) - self.shift) / self.scale


class SystemVecEnv(VectorBatch):
    """With a `gamma`, its rewards are centred, and scaled so that their discounted sums have a spread of 1.

    Its episodes are then only bookkeeping, as the levels go on.
    """

    _env: SystemVectorEnv

    def __init__(self, system: SystemModel, num_envs: int, gamma: float | None) -> None:
        limit, self.shapes_rewards = EPISODE_SLOTS if gamma is None else None, gamma is not None
        env = SystemVectorEnv(num_envs, limit, None, AutoresetMode.SAME_STEP, system=system)
        super().__init__(env)
        self.system, self._gamma = system, gamma
        self._slots, self._mean, self._variance, self._sums = 0, 0.0, 0.0, np.zeros(num_envs)

    def step_wait(self) -> VecEnvStepReturn:
        if self._gamma is None:
            return super().step_wait()
        observations, rewards, *_, info = self._env.step(self._actions)
        infos, ends = self._infos(self._env, info), self._length + 1 == EPISODE_SLOTS
        self._account(infos, rewards, observations.copy() if ends else None)
        self._slots += 1
        weight = 1 / min(self._slots, _MEMORY)
        self._mean += weight * (rewards.mean() - self._mean)
        self._sums = self._gamma * self._sums + rewards - self._mean
        self._variance += weight * (np.mean(self._sums**2) - self._variance)
        scaled = (rewards - self._mean) / (math.sqrt(self._variance) or 1.0)
        return observations, scaled.astype(np.float32), np.full(self.num_envs, ends), infos

    def put(self, envs: np.ndarray, levels: np.ndarray) -> None:
        self._env.levels[:, envs] = levels


class RandomStarts(BaseCallback):
    """Between rollouts some envs jump to other levels, and ever fewer as the training goes on.

    A policy that leaves a buffer empty would otherwise never learn what it gains by draining one.
    """

    def __init__(self, env: SystemVecEnv, steps: int, seed: int) -> None:
        super().__init__()
        self._env, self._steps, self._rng, self._last = env, steps, np.random.default_rng([1, seed]), 0
        self._levels = _reachable_levels(env.system, self._rng)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        done, count = self.model.num_timesteps, self._env.num_envs
        slots, self._last = (done - self._last) / count, done
        share = slots / _RESTART_SLOTS * max(1 - done / self._steps / _RESTARTS_UNTIL, 0)
        envs = np.flatnonzero(self._rng.random(count) < share)
        levels = self._levels[:, self._rng.integers(self._levels.shape[1], size=len(envs))]
        self._env.put(envs, levels)
        cast(np.ndarray, self.model._last_obs)[envs, self._env.system.links :] = levels.T
        if (replay := getattr(self.model, "replay_buffer", None)) and done:
            # As at a time limit, a return of several steps ends before the jump.
            replay.dones[replay.pos - 1, envs] = replay.timeouts[replay.pos - 1, envs] = 1


def _reachable_levels(system: SystemModel, rng: np.random.Generator) -> np.ndarray:
    """Columns of levels that play leads to, as a slot need make no sense at any others.

    Each walker favours a few actions, and others after each look. The looks are dense early on, where the
    queues are still short.
    """
    batch, source = Systems(system, _WALKERS), SystemFades(system, rng, _WALKERS)
    filling = [2 * each.top / each.rise for each in survey(system).moves if each.rise]
    looks = np.geomspace(1, np.clip(max(filling, default=0), 4 * _LOOKS, _MOST_WALKED), _LOOKS + 1)
    ledger, found = np.empty((batch.entries, _WALKERS)), []
    for slots in np.ceil(np.diff(looks)).astype(int).tolist():
        habits, fades = rng.dirichlet(np.full(batch.actions.size, 0.3), _WALKERS), source.draw(slots)
        for at in range(slots):
            batch.advance(fades, at, rng.multinomial(1, habits).argmax(axis=1), ledger)
        found.append(batch.levels.copy())
    return np.hstack(found)
