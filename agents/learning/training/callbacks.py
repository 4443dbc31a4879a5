"""A user's callbacks for `train`, checked before they could fail or stay silent in the middle of a run."""

import warnings
from collections.abc import Iterator
from typing import Any

from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.callbacks import BaseCallback, CallbackList, ConvertCallback

from twr_gym import checks
from twr_gym.checks import InputError

from ..hyperparameters import RECIPE_KEYS


def as_list(callback: Any) -> list[BaseCallback]:
    given = [] if callback is None else list(callback) if checks.is_sequence(callback) else [callback]
    for each in given:
        if not isinstance(each, BaseCallback) and not callable(each):
            raise InputError(
                f"callback must be an SB3 callback, a function or a list of them, got {each!r:.80}"
            )
    return [each if isinstance(each, BaseCallback) else ConvertCallback(each) for each in given]


def check(callbacks: list[BaseCallback], model: BaseAlgorithm, settings: dict[str, Any]) -> None:
    """SB3's and sb3-contrib's callbacks are known by their attributes."""
    rollout = getattr(model, "n_steps", 1) if hasattr(model, "rollout_buffer") else 1
    calls = -(-settings["steps"] // (model.n_envs * rollout)) * rollout
    for callback in _flattened(callbacks):
        name, env = type(callback).__name__, getattr(callback, "eval_env", None)
        if env is not None and env.observation_space.shape != model.observation_space.shape:
            recipe = "".join(f", {key}={settings[key]}" for key in RECIPE_KEYS if key in settings)
            advice = f"twr_agents.{'RecipeVecEnv' if recipe else 'RelayVecEnv'}(scenario{recipe})"
            raise InputError(
                f"the env of {name} gives observations of shape {env.observation_space.shape}, and the model "
                f"takes {model.observation_space.shape}; give it {advice}"
            )
        for key in ("eval_freq", "save_freq"):
            if isinstance(frequency := getattr(callback, key, 0), int | float) and frequency > calls:
                warnings.warn(
                    f"{name} will never fire: {key}={frequency:,} counts calls. This run makes {calls:,}, "
                    f"each a step of {model.n_envs:,} envs. Divide {key} by {model.n_envs:,}",
                    stacklevel=3,
                )


def _flattened(callbacks: list[BaseCallback]) -> Iterator[BaseCallback]:
    for callback in callbacks:
        yield from _flattened(callback.callbacks) if isinstance(callback, CallbackList) else [callback]
