"""Train one SB3 agent, and keep the checkpoint that does best on validation fades."""

import time
from collections.abc import Callable
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback, ConvertCallback
from stable_baselines3.common.logger import Logger, configure
from stable_baselines3.common.type_aliases import MaybeCallback

from twr_gym import Scenario
from twr_gym.checks import InputError

from .._files import package_versions
from .._progress import Bar
from ..scenarios.lookup import as_scenario
from ..scenarios.parts import training_part
from ..scenarios.seeds import stream_seed
from ..simulation.rollout import mean_reward
from . import algorithms, hyperparameters
from .agent import LearnedAgent
from .features import Features
from .hyperparameters import PLAIN, RECIPE_KEYS
from .isolation import isolated
from .network import Network
from .recipe import RecipeVecEnv
from .vec_env import RelayVecEnv

# Shares of the run at which it is validated: close together early, where the curve is steep.
_CHECKPOINTS = (0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8)


def train(
    scenario: object,
    algo: str = "ppo",
    *,
    seed: int = 0,
    tensorboard: str | Path | None = None,
    progress: Callable[[float], bool | None] | bool | None = None,
    plain: bool = False,
    callback: MaybeCallback = None,
    **overrides: Any,
) -> LearnedAgent:
    """Train on a named id, a `Scenario` or an environment's scenario, on one core of this process.

    Further keywords, such as `steps` or `gamma`, override the tuned defaults. Of a trace, only the training
    part is used. A progress bar shows in a terminal or a notebook; `progress=False` silences it, and True
    shows it anywhere. A function in its place is called with the finished share of the run; if that
    returns False, training stops and the best agent so far is returned.

    `plain=True` trains with SB3's own defaults on raw observations and rewards, and keeps the last weights.
    `callback` is any that SB3's `learn` takes. The agent's `model` is the SB3 model as training left it.
    """
    scenario = as_scenario(scenario)
    algo = hyperparameters.algorithm_name(algo, plain)
    settings = hyperparameters.for_scenario(hyperparameters.resolve(algo, overrides), scenario)
    with Bar(f"training {algo}", False if callable(progress) else progress) as bar, isolated():
        model, features = _prepare(scenario, algo, settings, seed)
        model.set_logger(_logger(tensorboard))
        selection = _Selection(
            features, training_part(scenario), settings, progress if callable(progress) else bar.show
        )
        try:
            model.learn(settings["steps"], callback=[selection, *_callbacks(callback)], log_interval=10)
        finally:
            model.logger.close()
    info = {
        "scenario": scenario.to_dict(),
        "algorithm": algo,
        "seed": int(seed),
        "hyperparameters": settings,
        "steps_done": model.num_timesteps,
        "interrupted": selection.interrupted,
        "validation_reward": selection.best_reward,
        "curve": selection.curve,
        "train_seconds": round(selection.seconds, 1),
        "versions": package_versions(),
    }
    agent = LearnedAgent(features, selection.best, scenario, info)
    agent.model = model
    return agent


def _callbacks(callback: MaybeCallback) -> list[BaseCallback]:
    if callback is None or isinstance(callback, list):
        return callback or []
    if not isinstance(callback, BaseCallback) and not callable(callback):
        raise InputError(
            f"callback must be an SB3 callback, a list of them or a function, got {callback!r:.80}"
        )
    return [callback if isinstance(callback, BaseCallback) else ConvertCallback(callback)]


def check(scenario: Scenario, algo: str, settings: dict[str, Any], tensorboard: bool) -> None:
    """Raise now what `train` would raise at its start."""
    if tensorboard:
        _require_tensorboard()
    with isolated():
        _prepare(scenario, algo, hyperparameters.for_scenario(settings, scenario), 0)


def _prepare(
    scenario: Scenario, algo: str, settings: dict[str, Any], seed: int
) -> tuple[BaseAlgorithm, Features]:
    env_seed = stream_seed("training", seed)
    masked = algo.removeprefix(PLAIN) == "maskable-ppo"
    if algo.startswith(PLAIN):
        env = RelayVecEnv(training_part(scenario), settings["n_envs"])
        features = Features.plain(env.scenario, masked)
    else:
        env = RecipeVecEnv(
            scenario, settings["n_envs"], masked=masked, **{key: settings[key] for key in RECIPE_KEYS}
        )
        features = env.features
        # Under a price bits leave soon, and a long horizon only adds noise.
        shorter = max(0.5, 1 - settings["price_discount"] * scenario.delay_price)
        settings = settings | {"gamma": settings["gamma"] * shorter}
    model = algorithms.build(algo, settings, env, int(seed))
    env.seed(env_seed)
    return model, features


def _require_tensorboard() -> None:
    if find_spec("tensorboard") is None:
        raise InputError("TensorBoard logging needs its package: pip install tensorboard")


def _logger(tensorboard: str | Path | None) -> Logger:
    if tensorboard is None:
        return Logger(None, [])
    _require_tensorboard()
    return configure(str(tensorboard), ["tensorboard"])


class _Selection(BaseCallback):
    """Validates at each checkpoint and at the end, which also gives the learning curve."""

    best: Network

    def __init__(
        self,
        features: Features,
        scenario: Scenario,
        settings: dict[str, Any],
        progress: Callable[[float], bool | None],
    ) -> None:
        super().__init__()
        self._features = features
        # Under the virtual cap the buffers settle quickly, so a short run shows the long-run reward.
        self._scenario = features.training_scenario(scenario)
        self._settings = settings
        self._progress = progress
        self._due = [share * settings["steps"] for share in _CHECKPOINTS]
        self._start = time.perf_counter()
        self.curve: list[dict[str, float]] = []
        self.best_reward = -np.inf
        self.interrupted = False

    @property
    def seconds(self) -> float:
        return time.perf_counter() - self._start

    def _on_step(self) -> bool:
        if self._due and self.num_timesteps >= self._due[0]:
            self._due = [steps for steps in self._due if steps > self.num_timesteps]
            self._validate()
        if self._progress(min(1, self.num_timesteps / self._settings["steps"])) is False:
            self.interrupted = True
        return not self.interrupted

    def _on_training_end(self) -> None:
        self.interrupted = self.num_timesteps < self._settings["steps"]  # a user's callback can stop it too
        self._validate()

    def _validate(self) -> None:
        network = algorithms.export(self.model)
        reward = mean_reward(LearnedAgent(self._features, network, None, {}), self._scenario)
        self.curve.append({"steps": self.num_timesteps, "seconds": round(self.seconds, 2), "reward": reward})
        self.logger.record("validation/mean_reward", reward)
        self.logger.dump(self.num_timesteps)
        if reward >= self.best_reward or self._features.raw:
            self.best, self.best_reward = network, reward
