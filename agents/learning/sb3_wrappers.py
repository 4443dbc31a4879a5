"""What stands between a live SB3 model and the raw observations."""

import copy
import re
import warnings
from collections.abc import Iterator
from typing import Any

import gymnasium as gym
import numpy as np
from stable_baselines3.common import vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from twr_gym import Scenario, TwoWayRelayEnv
from twr_gym.checks import InputError

from .pipeline import Encode, Normalize, Stack, Step
from .recipe import FeatureSpace, Recipe
from .vec_env import RelayVecEnv

BY_HAND = (
    "pass a function that takes raw observations and applies it, such as "
    "`lambda obs: model.predict(transform(obs), deterministic=True)[0]`, "
    "or twr_agents.per_env if it has memory"
)
_HARMLESS_VEC = (vec_env.VecMonitor, vec_env.VecCheckNan, vec_env.VecVideoRecorder)
_HARMLESS = {
    *(
        "Monitor",
        "TimeLimit",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
    ),
    *("NormalizeReward", "TransformReward", "ClipReward", "ActionMasker", "Regret", Recipe.__name__),
}
_PROBE_SLOTS = 30


def frozen(normalize: VecNormalize) -> Normalize:
    if type(normalize).normalize_obs is not VecNormalize.normalize_obs:
        raise _refusal(type(normalize).__name__)
    if not normalize.norm_obs:
        return Normalize()
    if isinstance(running := normalize.obs_rms, dict):
        raise _refusal("a VecNormalize over dicts")
    return Normalize(running.mean.copy(), np.sqrt(running.var + normalize.epsilon), normalize.clip_obs)


def steps_of(env: VecEnv) -> list[Step]:
    """The steps from a raw observation to the model's, innermost first. Refuses what it cannot repeat."""
    steps: list[Step] = []
    while isinstance(env, VecEnvWrapper):
        if isinstance(env, VecNormalize):
            steps.insert(0, frozen(env))
        elif type(env) is VecFrameStack:
            steps.insert(0, Stack(env.stacked_obs.n_stack))
        elif type(env) not in _HARMLESS_VEC and not _passes_through(env, _scenario(env)):
            raise _refusal(type(env).__name__)
        env = env.venv
    _check_single_wrappers(env)
    return (
        [Encode(env.observation_space.features), *steps]
        if isinstance(env.observation_space, FeatureSpace)
        else steps
    )


def _refusal(wrapper: str) -> InputError:
    return InputError(f"the model trains behind {wrapper}, which changes observations or actions; {BY_HAND}")


def _scenario(env: VecEnv) -> Scenario:
    return env.get_attr("scenario", 0)[0] if env.has_attr("scenario") else Scenario()


def _check_single_wrappers(env: VecEnv) -> None:
    if isinstance(env, DummyVecEnv):
        for wrapper in _wrappers(env.envs[0]):
            if type(wrapper).__name__ not in _HARMLESS and not _passes_through(wrapper, _scenario(env)):
                raise _refusal(type(wrapper).__name__)
    elif isinstance(env, vec_env.SubprocVecEnv):
        # Of a wrapper in another process, only its name and its base class can be known.
        names = re.findall(r"<(\w+)[^<>]*(?=<)", env.env_method("__str__", indices=0)[0])[:-1]
        if unknown := ", ".join(name for name in names if name not in _HARMLESS):
            if any(env.env_is_wrapped(kind, 0)[0] for kind in (gym.ObservationWrapper, gym.ActionWrapper)):
                raise _refusal(unknown)
            warnings.warn(
                f"the model is scored without {unknown}; if that changes observations, {BY_HAND}",
                stacklevel=4,
            )


def _wrappers(env: gym.Env[Any, Any]) -> Iterator[gym.Wrapper[Any, Any, Any, Any]]:
    while isinstance(env, gym.Wrapper):
        yield env
        env = env.env


def _passes_through(wrapper: Any, scenario: Scenario) -> bool:
    """Try a copy of the wrapper on a new environment, beside a bare twin. The user's own are not touched."""
    batched = isinstance(wrapper, VecEnvWrapper)
    inner, twin = (
        RelayVecEnv(scenario, wrapper.num_envs) if batched else TwoWayRelayEnv(**vars(scenario))
        for _ in range(2)
    )

    def observations(env: Any) -> list[np.ndarray]:
        if not batched:
            return [env.reset(seed=0)[0], *(env.step(slot % 3)[0] for slot in range(_PROBE_SLOTS))]
        env.seed(0)
        return [env.reset(), *(env.step(np.full(env.num_envs, slot % 3))[0] for slot in range(_PROBE_SLOTS))]

    probe = object.__new__(type(wrapper))
    replaced = {id(wrapper.venv if batched else wrapper.env): inner}
    for name, value in vars(wrapper).items():
        try:
            vars(probe)[name] = value if name == "class_attributes" else copy.deepcopy(value, replaced)
        except (TypeError, RuntimeError):  # such as an open log
            vars(probe)[name] = value
    try:
        return bool(np.array_equal(observations(probe), observations(twin)))
    except Exception:  # it expects other observations than the raw ones
        return False
