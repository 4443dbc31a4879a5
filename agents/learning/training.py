"""Train one SB3 agent, and keep the checkpoint that does best on validation fades."""

import random
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, configure
from threadpoolctl import threadpool_limits

from twr_gym import Scenario

from .._files import package_versions
from .._progress import Bar
from .._scenarios import as_scenario, stream_seed, training_part
from ..simulation.rollout import mean_reward
from . import algorithms, hyperparameters
from .agent import LearnedAgent
from .features import Features
from .network import Network
from .shaped_env import ShapedEnv

# Shares of the run at which it is validated: close together early, where the curve is steep.
_CHECKPOINTS = (0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8)
# SB3 draws from global generators, so two runs in one process must not overlap.
_ONE_AT_A_TIME = threading.Lock()


def train(
    scenario: object,
    algo: str = "ppo",
    *,
    seed: int = 0,
    tensorboard: str | Path | None = None,
    progress: Callable[[float], bool | None] | bool | None = None,
    **overrides: Any,
) -> LearnedAgent:
    """Train on a named id, a `Scenario` or an environment's scenario, on one core of this process.

    Further keywords, such as `steps` or `gamma`, override the tuned defaults. Of a trace, only the training
    part is used. A progress bar shows in a terminal or a notebook; `progress=False` silences it, and True
    shows it anywhere. A function in its place is called with the finished share of the run; if that
    returns False, training stops and the best agent so far is returned.
    """
    scenario = as_scenario(scenario)
    algo = hyperparameters.algorithm_name(algo)
    settings = hyperparameters.resolve(algo, overrides)
    with Bar(f"training {algo}", False if callable(progress) else progress) as bar, _isolated():
        model, features = _prepare(scenario, algo, settings, seed)
        model.set_logger(_logger(tensorboard))
        selection = _Selection(
            features, training_part(scenario), settings, progress if callable(progress) else bar.show
        )
        try:
            model.learn(settings["steps"], callback=selection, log_interval=10)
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
    return LearnedAgent(features, selection.best, scenario, info)


def check(scenario: Scenario, algo: str, settings: dict[str, Any], tensorboard: bool) -> None:
    """Raise now what `train` would raise at its start."""
    if tensorboard:
        _require_tensorboard()
    with _isolated():
        _prepare(scenario, algo, settings, 0)


def _prepare(
    scenario: Scenario, algo: str, settings: dict[str, Any], seed: int
) -> tuple[BaseAlgorithm, Features]:
    env_seed = stream_seed("training", seed)
    part = training_part(scenario)
    features = Features.fit(part, settings["history"], settings["virtual_cap"], algo == "maskable-ppo")
    env = ShapedEnv(part, features, settings["n_envs"], settings["potential"])
    model = algorithms.build(algo, settings, env, int(seed))
    env.seed(env_seed)
    return model, features


def _require_tensorboard() -> None:
    if find_spec("tensorboard") is None:
        raise ValueError("TensorBoard logging needs its package: pip install tensorboard")


def _logger(tensorboard: str | Path | None) -> Logger:
    if tensorboard is None:
        return Logger(None, [])
    _require_tensorboard()
    return configure(str(tensorboard), ["tensorboard"])


@contextmanager
def _isolated() -> Iterator[None]:
    """One thread, for repeatable sums and fair sharing of cores; global settings are put back after."""
    with _ONE_AT_A_TIME, torch.random.fork_rng(devices=[]):
        threads = torch.get_num_threads()
        python_state, numpy_state = random.getstate(), np.random.get_state()  # noqa: NPY002
        try:
            with threadpool_limits(1):
                torch.set_num_threads(1)
                yield
        finally:
            torch.set_num_threads(threads)
            random.setstate(python_state)
            np.random.set_state(numpy_state)  # noqa: NPY002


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
        self._validate()

    def _validate(self) -> None:
        network = algorithms.export(self.model, self._settings["activation"])
        reward = mean_reward(LearnedAgent(self._features, network, None, {}), self._scenario)
        self.curve.append({"steps": self.num_timesteps, "seconds": round(self.seconds, 2), "reward": reward})
        self.logger.record("validation/mean_reward", reward)
        self.logger.dump(self.num_timesteps)
        if reward >= self.best_reward:
            self.best, self.best_reward = network, reward
