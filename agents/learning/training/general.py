"""What a learner gets on any model: rescaled inputs and rewards, any memory, and random starts."""

import math
from collections.abc import Sequence
from itertools import chain
from typing import Any, cast

import gymnasium as gym
import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from twr_gym import checks
from twr_gym.checks import InputError
from twr_gym.interface import Model
from twr_gym.vector.episodes import MAX_ENVS

from ...scenarios.lookup import training_part, why_not_like
from ...scenarios.survey import survey
from ..feature_space import FeatureSpace
from ..hyperparameters import PLAIN
from ..inputs import Encoded, Inputs
from ..memory import Memory
from ..scaling import Scaling
from ..vec_env import Grouped, RelayVecEnv, ShapedVecEnv
from .prices import Prices
from .setup import Setup

_MEMORY = 200  # slots over which the rewards' mean and scale are taken
_RESTART_SLOTS = 80  # between two restarts of one env, as the training begins
_RESTARTS_UNTIL = 0.8  # the share of the run at which they have died out
_WALKERS, _MOST_WALKED, _LOOKS = 256, 4096, 32


def general_setup(
    models: Sequence[Model], algo: str, settings: dict[str, Any], seed: int, start: Inputs | None
) -> Setup:
    """A warm `start` keeps the inputs that its weights are for."""
    (first, *others), count = list(map(training_part, models)), settings["n_envs"]
    if algo.endswith("maskable-ppo"):
        raise InputError(
            f"a system model has no masks, so {algo} would learn without any; use ppo, and let an action "
            "that makes no sense do nothing in the slot"
        )
    if algo.endswith("dqn") and first.allowed_actions().parts:
        raise InputError(
            f"{algo} takes only numbered actions, got the parts {first.allowed_actions().text}; use ppo"
        )
    if algo.startswith(PLAIN) and first.constraints:
        raise InputError(
            f"the plain track would ignore the constraints on {', '.join(first.constraints)}; leave it out"
        )
    for other in others:
        if algo.startswith(PLAIN) or why_not_like(first.to_dict(), other):
            raise InputError(
                "models of one training need the same links, levels and actions, and our recipe in place of "
                f"the plain track, got {algo} on {first.describe()!r} and {other.describe()!r}"
            )
    users_env = f"gym.make({first.env_id!r}, {first.keyword}={first.keyword})"
    if algo.startswith(PLAIN):
        return Setup(RelayVecEnv(first, count), Scaling.none(first.observation_size), first, users_env)
    inputs = start or _inputs([first, *others], settings["history"], settings["remember_moves"])
    memory = inputs if isinstance(inputs, Memory) else None
    if memory:
        users_env += ' and train without a memory, or read locals["validation"]'
    env: SideBySide | ScaledRewards
    if others:
        env = SideBySide([first, *others], count, settings["gamma"], memory)
        parts = {rows.start: part for rows, part in zip(env.rows, env.parts, strict=True)}
    else:
        env = ScaledRewards(first, count, settings["gamma"], memory)
        parts = {0: env}
    layer = {"features_extractor_class": ScalingLayer, "features_extractor_kwargs": {"scaling": inputs}}
    starts = [RandomStarts(part, settings["steps"], seed, row) for row, part in parts.items()]
    prices = [part.prices for part in parts.values()]
    return Setup(env, inputs, first, users_env, {} if memory else layer, starts, prices)


def _inputs(models: Sequence[Model], history: int, remember_moves: bool) -> Inputs:
    scaling = Scaling.fit(models)
    return (
        Memory.of(scaling, models[0], history, remember_moves) if remember_moves or history > 1 else scaling
    )


class ScalingLayer(BaseFeaturesExtractor):
    """`Scaling` inside the policy, so that the SB3 model itself takes raw observations."""

    shift: torch.Tensor
    scale: torch.Tensor
    log_units: torch.Tensor
    steps: torch.Tensor

    def __init__(self, observation_space: gym.Space[Any], scaling: Scaling) -> None:
        super().__init__(observation_space, scaling.size)
        self.scaling = scaling
        for name in ("shift", "scale", "log_units", "steps"):
            self.register_buffer(name, torch.tensor(getattr(scaling, name)), persistent=False)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        links = self.scaling.observation_size - len(self.scaling.log_units)
        parts = [observations, (observations[:, links:] / self.log_units).log1p()]
        parts += [(observations[:, :links, None] >= self.steps).sum(dim=2)] if self.scaling.steps else []
        return (torch.cat(parts, dim=1) - self.shift) / self.scale


class ScaledRewards(ShapedVecEnv):
    """Its rewards are centred, and scaled so that their discounted sums have a spread of 1.

    Before that they pay the `prices` of any constraints. With a `memory`, its observations are those inputs.
    """

    def __init__(self, model: Model, num_envs: int, gamma: float, memory: Memory | None = None) -> None:
        super().__init__(model, num_envs)
        self.prices, self._memory = Prices(model), memory
        if memory:
            self.observation_space = FeatureSpace(memory)
        self._gamma, self._slots, self._mean, self._variance, self._sums = (
            gamma,
            0,
            0.0,
            0.0,
            np.zeros(num_envs),
        )

    def reset(self) -> np.ndarray:
        return self._given(super().reset(), None)

    def jump(self, envs: np.ndarray, levels: np.ndarray) -> np.ndarray:
        """Give some envs other levels, and return their observations. A memory learns nothing of the jump."""
        self.levels[:, envs], raw, model = levels, self._raw[envs], self.played_model
        raw[:, model.level_columns] = levels[model.visible_levels].T
        return self._memory.with_present(self._encoded.inputs[envs], raw) if self._memory else raw

    def _given(self, observations: np.ndarray, actions: np.ndarray | None) -> np.ndarray:
        self._raw = observations
        if self._memory is None:
            return observations
        past = None if actions is None else self._memory.acted(self._encoded, actions)
        self._encoded: Encoded = self._memory(observations, past)
        return self._encoded.inputs.copy()

    def _shaped(
        self, observations: np.ndarray, rewards: np.ndarray, info: dict[str, Any]
    ) -> tuple[np.ndarray, np.ndarray]:
        if self.prices.worth.size:
            rewards = rewards - self.prices.charge(self.levels, info)
        self._slots += 1
        weight = 1 / min(self._slots, _MEMORY)
        self._mean += weight * (rewards.mean() - self._mean)
        self._sums = self._gamma * self._sums + rewards - self._mean
        self._variance += weight * (np.mean(self._sums**2) - self._variance)
        scaled = (rewards - self._mean) / (math.sqrt(self._variance) or 1.0)
        return self._given(observations, self._actions), scaled.astype(np.float32)


class SideBySide(Grouped):
    """Each of several models keeps its rows, and the scale of its own rewards."""

    shapes_rewards = True

    def __init__(self, models: Sequence[Model], num_envs: int, gamma: float, memory: Memory | None) -> None:
        checks.integer("n_envs, with one or more for each model,", num_envs, len(models), MAX_ENVS)
        space = FeatureSpace(memory) if memory else models[0].observation_space()
        super().__init__(num_envs, len(models), space, models[0].allowed_actions().space())
        self.parts = [
            ScaledRewards(each, rows.stop - rows.start, gamma, memory)
            for each, rows in zip(models, self.rows, strict=True)
        ]

    def reset(self) -> np.ndarray:
        for part, seed in zip(
            self.parts,
            np.random.default_rng(self._seeds[0]).integers(2**63, size=len(self.parts)),
            strict=True,
        ):
            part.seed(int(seed))
        return np.concatenate([np.asarray(part.reset()) for part in self.parts])

    def step_wait(self) -> VecEnvStepReturn:
        steps = (part.step(self._actions[rows]) for part, rows in zip(self.parts, self.rows, strict=True))
        observations, rewards, ends, infos = zip(*steps, strict=True)
        return (
            np.concatenate(observations),
            np.concatenate(rewards),
            np.concatenate(ends),
            list(chain(*infos)),
        )

    def _masks(self) -> np.ndarray:
        return np.concatenate([part.env_method("action_masks") for part in self.parts])


class RandomStarts(BaseCallback):
    """Between rollouts some envs jump to other levels, and ever fewer as the training goes on.

    A policy that leaves a buffer empty would otherwise never learn what it gains by draining one.
    """

    def __init__(self, env: ScaledRewards, steps: int, seed: int, first_row: int = 0) -> None:
        super().__init__()
        self._env, self._steps, self._first_row, self._last = env, steps, first_row, 0
        self._rng = np.random.default_rng([1 + first_row, seed])

    def _on_training_start(self) -> None:
        self._levels = _reachable_levels(self._env.played_model, self._rng)

    def _on_step(self) -> bool:
        return True

    def _on_rollout_start(self) -> None:
        done, count = self.model.num_timesteps, self._env.num_envs
        slots, self._last = (done - self._last) / self.model.n_envs, done
        share = slots / _RESTART_SLOTS * max(1 - done / self._steps / _RESTARTS_UNTIL, 0)
        envs = np.flatnonzero(self._rng.random(count) < share)
        levels = self._levels[:, self._rng.integers(self._levels.shape[1], size=len(envs))]
        rows = self._first_row + envs
        cast(np.ndarray, self.model._last_obs)[rows] = self._env.jump(envs, levels)
        if (replay := getattr(self.model, "replay_buffer", None)) and done:
            # As at a time limit, a return of several steps ends before the jump.
            replay.dones[replay.pos - 1, rows] = replay.timeouts[replay.pos - 1, rows] = 1


def _reachable_levels(model: Model, rng: np.random.Generator) -> np.ndarray:
    """Columns of levels that play leads to, as a slot need make no sense at any others.

    Each walker favours a few actions, and others after each look. The looks are dense early on, where the
    queues are still short.
    """
    batch, source = model.batch(_WALKERS), model.fades(rng, _WALKERS)
    filling = [2 * each.top / each.rise for each in survey(model).moves if each.rise]
    looks = np.geomspace(1, np.clip(max(filling, default=0), 4 * _LOOKS, _MOST_WALKED), _LOOKS + 1)
    ledger, found, choices = np.empty((batch.entries, _WALKERS)), [], model.player().choices
    for slots in np.ceil(np.diff(looks)).astype(int).tolist():
        habits, fades = rng.dirichlet(np.full(len(choices), 0.3), _WALKERS), source.draw(slots)
        for at in range(slots):
            batch.advance(fades, at, choices[rng.multinomial(1, habits).argmax(axis=1)], ledger)
        found.append(batch.levels.copy())
    return np.hstack(found)
