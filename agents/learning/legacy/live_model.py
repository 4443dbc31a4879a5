"""Let the SB3 model of `train` meet an env of `Recipe` or `RecipeVecEnv` with no keywords, as in release 0.5.

Such an env gives version 1 of the features, and `train` now learns on version 2. A frame of either holds
the observation on known scales, so the one can be turned into the other. Zips name the policies here.
"""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
from sb3_contrib.common.maskable import policies as maskable_policies
from sb3_contrib.common.recurrent import policies as recurrent_policies
from sb3_contrib.qrdqn import policies as qrdqn_policies
from stable_baselines3.common import policies
from stable_baselines3.dqn import policies as dqn_policies

from twr_gym import Scenario
from twr_gym.checks import InputError

from ..hyperparameters import resolve_recipe
from ..inputs import frames
from ..inputs.encoder import Encoder
from ..inputs.features import Features
from ..recipe.envs import RecipeVecEnv
from ..recipe.versions import fit_recipe

_ADVICE = "make it with twr_agents.RecipeVecEnv(scenario, n, **twr_agents.recipe_for(scenario, algo))"


class _TakesVersion1(policies.BasePolicy):
    """Its space has the `_cap_of_version_1`, which scales the levels in that version's frames."""

    def obs_to_tensor(self, observation: Any) -> Any:
        return super().obs_to_tensor(_upgraded(observation, self.observation_space))

    def is_vectorized_observation(self, observation: Any) -> bool:
        return super().is_vectorized_observation(_upgraded(observation, self.observation_space))


class ActorCriticPolicy(_TakesVersion1, policies.ActorCriticPolicy): ...


class DQNPolicy(_TakesVersion1, dqn_policies.DQNPolicy): ...


class QRDQNPolicy(_TakesVersion1, qrdqn_policies.QRDQNPolicy): ...


class RecurrentActorCriticPolicy(_TakesVersion1, recurrent_policies.RecurrentActorCriticPolicy):
    recurrent = True  # a zip lists this and the next, which alone tell their algorithms from PPO


class MaskableActorCriticPolicy(_TakesVersion1, maskable_policies.MaskableActorCriticPolicy):
    maskable = True


def taking_version_1(algorithm: Any, policy: type, recipe: dict[str, Any]) -> tuple[Any, type]:
    """Subclasses of an algorithm and its policy. The `recipe` is that of their training."""

    def set_env(self: Any, env: Any, force_reset: bool = True) -> None:
        if isinstance(env, RecipeVecEnv) and env.features.format.version == 1:
            env = in_place_of(env, recipe, "given to set_env", "the model")
        algorithm.set_env(self, env, force_reset)

    ours = next(each for each in _TakesVersion1.__subclasses__() if each.__bases__[1] is policy)
    return type(algorithm.__name__, (algorithm,), {"set_env": set_env, "__module__": __name__}), ours


def in_place_of(env: Any, recipe: dict[str, Any], whose: str, taker: str) -> RecipeVecEnv:
    """An env with the settings of this one, on the `recipe`."""
    keywords = ", ".join(f"{key}={value}" for key, value in recipe.items())
    warnings.warn(
        f"the env {whose} has another version of the recipe than {taker}. It gets "
        f"twr_agents.RecipeVecEnv(scenario, {keywords}) in its place, with episodes of 1,000 slots; "
        "twr_agents.recipe_for gives the keywords of a new training",
        stacklevel=4,
    )
    return RecipeVecEnv(env, env.num_envs, **recipe)


def cap_of_version_1(scenario: Scenario) -> float:
    return fit_recipe(scenario, **resolve_recipe({})).link_statistics.cap


def _upgraded(observation: Any, space: Any) -> Any:
    features: Features | None = getattr(space, "features", None)
    if features is None or not np.ndim(observation) or np.shape(observation)[-1] == features.size:
        return observation
    *rows, width = np.shape(observation)
    frame_size, cap = features.frame_size - features.log_columns, space._cap_of_version_1
    if width != frame_size * features.history or features.running_slots or cap is None:
        raise InputError(
            f"the model takes {features.size} features, and its env gives {width} values; {_ADVICE}"
        )
    if cap != features.buffer_size:
        warnings.warn(
            f"the env gives version 1 of the features, which are read as those of its default cap, {cap:.3g} "
            f"bits, where the model trained with {features.buffer_size:.3g}; {_ADVICE}",
            stacklevel=4,
        )
    remembered, frame = np.hsplit(np.reshape(observation, (-1, frame_size)), [features.remembered_columns])
    raw = [
        frame[:, : frames.Q0] * features.spread + features.mean,
        (frame[:, frames.Q0 : frames.REFUSED0] + 2) / 4 * cap,
    ]
    if features.direct_link:
        raw.append(frame[:, frames.CD, None] * max(features.spread) + features.direct_shift)
    if features.queue:
        raw.append((frame[:, -2:] + 2) / 4 * features.queue)
    encode = Encoder(replace(features, history=1, remember_moves=False, predictor=b""))
    return np.hstack([remembered, encode(np.maximum(np.hstack(raw), 0)).inputs]).reshape(*rows, -1)
