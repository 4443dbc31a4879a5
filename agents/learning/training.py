"""Train one SB3 agent, and keep the checkpoint that does best on validation fades."""

import math
import time
import warnings
from collections.abc import Callable
from functools import partial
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
from twr_gym.model.observation import Layout
from twr_gym.scenario import SETTING_NAMES, describe

from .._files import package_versions
from .._progress import Bar
from ..scenarios.laws import mean_capacities
from ..scenarios.lookup import as_scenarios
from ..scenarios.parts import training_part
from ..scenarios.seeds import stream_seed
from ..simulation.protocol import Protocol
from ..simulation.rollout import mean_reward
from . import algorithms, hyperparameters
from .agent import LearnedAgent
from .features import SLOT_SETTINGS, Features
from .hyperparameters import PLAIN, RECIPE_KEYS
from .isolation import isolated
from .mixture import MixtureVecEnv
from .network import Network
from .recipe import Course, RecipeVecEnv
from .vec_env import RelayVecEnv

# Shares of the run at which it is validated: close together early, where the curve is steep.
_CHECKPOINTS = (0.005, 0.01, 0.02, 0.04, 0.07, 0.1, 0.15, 0.2, 0.3, 0.45, 0.6, 0.8)
# Of a longer list, this many scenarios are validated.
_VALIDATED = 16
# The settings that an agent can tell: it measures the links, and its features hold these rules of a slot.
_VISIBLE = ("snr0_db", "snr2_db", "direct_snr_db", "channel", *SLOT_SETTINGS)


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

    A list of these trains one agent for them all, which is never told which one it is in. It keeps
    its last weights.

    Further keywords, such as `steps` or `gamma`, override the tuned defaults. Of a trace, only the training
    part is used. A progress bar shows in a terminal or a notebook; `progress=False` silences it, and True
    shows it anywhere. A function in its place is called with the finished share of the run; if that
    returns False, training stops and the best agent so far is returned.

    `plain=True` trains with SB3's own defaults on raw observations and rewards, and keeps the last weights.
    `callback` is any that SB3's `learn` takes. The agent's `model` is the SB3 model as training left it.
    """
    scenarios = as_scenarios(scenario)
    algo = hyperparameters.algorithm_name(algo, plain)
    settings = hyperparameters.for_scenarios(hyperparameters.resolve(algo, overrides), scenarios)
    with Bar(f"training {algo}", False if callable(progress) else progress) as bar, isolated():
        model, features, played = _prepare(scenarios, algo, settings, seed)
        model.set_logger(_logger(tensorboard))
        selection = _Selection(features, played, settings, progress if callable(progress) else bar.show)
        try:
            model.learn(settings["steps"], callback=[selection, *_callbacks(callback)], log_interval=10)
        finally:
            model.logger.close()
    info = {
        "scenario": scenarios[0].to_dict(),
        **({"scenario_count": len(scenarios)} if len(scenarios) > 1 else {}),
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
    agent = LearnedAgent(features, selection.best, scenarios[0], info)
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
        _prepare([scenario], algo, hyperparameters.for_scenarios(settings, [scenario]), 0)


def _prepare(
    scenarios: list[Scenario], algo: str, settings: dict[str, Any], seed: int
) -> tuple[BaseAlgorithm, Features, list[Scenario]]:
    """Also gives the scenarios to validate on: under the virtual cap, where the buffers settle soon."""
    env_seed = stream_seed("training", seed)
    masked = algo.removeprefix(PLAIN) == "maskable-ppo"
    _check_together(scenarios, settings)
    env: RelayVecEnv | MixtureVecEnv
    if algo.startswith(PLAIN):
        env = RelayVecEnv(training_part(scenarios[0]), settings["n_envs"])
        features, played = Features.plain(env.scenario, masked), [env.scenario]
    else:
        recipe = {key: settings[key] for key in RECIPE_KEYS}
        course_for = partial(Course.fit, masked=masked, **recipe)
        if len(scenarios) == 1:
            env = RecipeVecEnv(scenarios[0], settings["n_envs"], masked=masked, **recipe)
        else:
            env = MixtureVecEnv(scenarios, settings["n_envs"], course_for)
        validated = scenarios[:: math.ceil(len(scenarios) / _VALIDATED)]
        features, played = env.features, [course_for(each).capped(each) for each in validated]
        # Under a price bits leave soon, and a long horizon only adds noise.
        shorter = max(0.5, 1 - settings["price_discount"] * min(each.delay_price for each in scenarios))
        settings = settings | {"gamma": settings["gamma"] * shorter}
    model = algorithms.build(algo, settings, env, int(seed))
    env.seed(env_seed)
    return model, features, played


def _check_together(scenarios: list[Scenario], settings: dict[str, Any]) -> None:
    first, *others = scenarios
    if others and not settings.get("running_slots"):
        raise InputError(
            f"{len(scenarios)} scenarios at once need our recipe with running_slots of 1 or more, "
            "and not the plain track"
        )
    for other in others:
        if Layout.of(other) != Layout.of(first):
            raise InputError(
                "scenarios of one training must agree in having a direct link and in having traffic, "
                f"got {describe(first)!r} and {describe(other)!r}"
            )
    for name in SETTING_NAMES:
        values = [] if name in _VISIBLE else list(dict.fromkeys(getattr(each, name) for each in scenarios))
        if len(values) > 1:
            warnings.warn(
                f"the scenarios differ in {name}, such as {values[0]} and {values[1]}, which an agent cannot "
                "see, so it learns a compromise that may suit none; train one agent for each",
                stacklevel=4,
            )


def _require_tensorboard() -> None:
    if find_spec("tensorboard") is None:
        raise InputError("TensorBoard logging needs its package: pip install tensorboard")


def _logger(tensorboard: str | Path | None) -> Logger:
    if tensorboard is None:
        return Logger(None, [])
    _require_tensorboard()
    return configure(str(tensorboard), ["tensorboard"])


def _validation_reward(agent: LearnedAgent, scenarios: list[Scenario]) -> float:
    """Each of several rewards counts in mean capacities of its weaker link."""
    if len(scenarios) == 1:
        return mean_reward(agent, scenarios[0])
    # Long runs from empty buffers, as bits that a warm-up stored would sway a short one on a weak link.
    protocol = Protocol(4 * _VALIDATED // len(scenarios), 4000, 0, 0, "validation")
    rewards = [
        mean_reward(agent.under(each), each, protocol) / mean_capacities(each)[0] for each in scenarios
    ]
    return float(np.mean(rewards))


class _Selection(BaseCallback):
    """Validates at each checkpoint and at the end, which also gives the learning curve."""

    best: Network

    def __init__(
        self,
        features: Features,
        scenarios: list[Scenario],
        settings: dict[str, Any],
        progress: Callable[[float], bool | None],
    ) -> None:
        super().__init__()
        self._features = features
        self._scenarios = scenarios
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
        reward = _validation_reward(LearnedAgent(self._features, network, None, {}), self._scenarios)
        self.curve.append({"steps": self.num_timesteps, "seconds": round(self.seconds, 2), "reward": reward})
        self.logger.record("validation/mean_reward", reward)
        self.logger.dump(self.num_timesteps)
        # On a list, short runs would favour the early checkpoints, which store few bits.
        if reward >= self.best_reward or self._features.raw or len(self._scenarios) > 1:
            self.best, self.best_reward = network, reward
