"""What stands between a live SB3 model and the raw observations. No wrapper is ever run to find out."""

from collections.abc import Collection, Iterable
from typing import NamedTuple

import gymnasium as gym
import numpy as np
from stable_baselines3.common.vec_env import SubprocVecEnv, VecEnv, VecEnvWrapper, VecFrameStack, VecNormalize

from twr_gym.checks import InputError

from ...scenarios.layers import HARMLESS, left_out, names_in, wrappers_of
from ..pipeline import Normalize, Stack, Step

BY_HAND = (
    "pass a function that takes raw observations and applies it, such as "
    "`lambda obs: model.predict(transform(obs), deterministic=True)[0]`, "
    "or twr_agents.per_env if it has memory"
)
# A model is scored on the true reward, so these leave its score alone too.
_OF_REWARDS = {"NormalizeReward", "TransformReward", "ClipReward"}
_CHANGING = gym.ObservationWrapper, gym.ActionWrapper


class Wrapping(NamedTuple):
    """The `steps` that we apply, innermost first, the space under them, and the wrappers left out."""

    steps: list[Step]
    space: gym.Space[np.ndarray]
    unknown: list[str]


def frozen(normalize: VecNormalize) -> Normalize:
    if type(normalize).normalize_obs is not VecNormalize.normalize_obs:
        raise refusal([type(normalize).__name__])
    if not normalize.norm_obs:
        return Normalize()
    if isinstance(running := normalize.obs_rms, dict):
        raise refusal(["a VecNormalize over dicts"])
    return Normalize(running.mean.copy(), np.sqrt(running.var + normalize.epsilon), normalize.clip_obs)


def wrapping_of(env: VecEnv, played: Collection[str] = ()) -> Wrapping:
    """Refuses a wrapper that declares itself to change observations or actions.

    Those of the single environments that are `played`, by their names, do not count.
    """
    steps: list[Step] = []
    names = []
    while isinstance(env, VecEnvWrapper):
        if isinstance(env, VecNormalize):
            steps.insert(0, frozen(env))
        elif type(env) is VecFrameStack:
            steps.insert(0, Stack(gym.spaces.flatdim(env.observation_space)))
        elif (env.observation_space, env.action_space) != (env.venv.observation_space, env.venv.action_space):
            raise refusal([type(env).__name__])
        else:
            names.append(type(env).__name__)
        env = env.venv
    return Wrapping(
        steps, env.observation_space, unknown_among([*names, *_single_wrappers(env, played)], played)
    )


def unknown_among(names: Iterable[str], played: Collection[str] = ()) -> list[str]:
    known = HARMLESS.union(_OF_REWARDS, played)
    return [name for name in dict.fromkeys(names) if name.rpartition(".")[2] not in known]


def refusal(wrappers: list[str]) -> InputError:
    names = ", ".join(wrappers) or "a wrapper"
    return InputError(f"the model trains behind {names}, which changes observations or actions; {BY_HAND}")


def check_none(unknown: list[str]) -> None:
    if unknown:
        raise InputError(
            f"the model trained behind {', '.join(unknown)}, and would be played without. If that changes "
            f"observations, actions or masks, score it in such an environment, or {BY_HAND}. If it does not, "
            "twr_agents.from_sb3(model, ignore_wrappers=True) says so"
        )


def _single_wrappers(env: VecEnv, played: Collection[str]) -> list[str]:
    if isinstance(env, SubprocVecEnv):
        # Of a wrapper in another process, only its name and its base class can be known.
        names = names_in(env.env_method("__str__", indices=0)[0])[:-1]
        changing = names if any(env.env_is_wrapped(kind, 0)[0] for kind in _CHANGING) else []
    else:
        singles = getattr(env, "envs", ())
        wrappers = [layer for single in singles for layer in wrappers_of(single)]
        of_rewards = [type(each).__name__ for each in wrappers if type(each).step is gym.RewardWrapper.step]
        names = [name for single in singles for name in left_out(single) if name not in of_rewards]
        changing = [type(wrapper).__name__ for wrapper in wrappers if isinstance(wrapper, _CHANGING)]
    if refused := unknown_among(changing, played):
        raise refusal(refused)
    return names
