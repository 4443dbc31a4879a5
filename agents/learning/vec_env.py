"""The batched environment as a Stable-Baselines3 `VecEnv`."""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from twr_gym import Scenario, TwoWayRelayVectorEnv
from twr_gym.model.batch import INFO_KEYS

from .._scenarios import as_scenario

_BLANK_INFO: dict[str, Any] = dict.fromkeys(INFO_KEYS, 0.0) | {"blocked": False, "TimeLimit.truncated": False}


class RelayVecEnv(VecEnv):
    """`num_envs` relays for any SB3 algorithm, with the environment's own observations and rewards.

    `scenario` is a named id or a `Scenario`; further keywords change its fields.
    """

    def __init__(
        self,
        scenario: str | Scenario = "TwoWayRelay-v0",
        num_envs: int = 1,
        *,
        max_episode_steps: int | None = 1000,
        render_mode: str | None = None,
        **settings: Any,
    ) -> None:
        self._env = TwoWayRelayVectorEnv(
            num_envs,
            max_episode_steps,
            render_mode,
            AutoresetMode.SAME_STEP,
            **vars(as_scenario(scenario)) | settings,
        )
        self.scenario = self._env.scenario
        self._seed: int | None = None
        super().__init__(num_envs, self._env.single_observation_space, self._env.single_action_space)
        self.metadata["render_fps"] = self._env.metadata["render_fps"]

    def seed(self, seed: int | None = None) -> Sequence[int | None]:
        """Seed the whole batch, from the next reset on."""
        self._seed = seed
        return [seed] * self.num_envs

    def reset(self) -> np.ndarray:
        observations, _ = self._env.reset(seed=self._seed)
        self._seed = None
        return observations

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self._env.step(self._actions)
        infos = self._split(info)
        if "final_obs" in info:
            for index in np.flatnonzero(truncated):
                infos[index] |= {
                    "terminal_observation": info["final_obs"][index],
                    "TimeLimit.truncated": True,
                }
        return observations, rewards.astype(np.float32), truncated, infos

    def _split(self, info: dict[str, Any]) -> list[dict[str, Any]]:
        # This is most of a step's cost. Most values are zero, so copying a blank beats building each dict.
        infos = list(map(dict.copy, [_BLANK_INFO] * self.num_envs))
        for key in INFO_KEYS:
            (indices,) = info[key].nonzero()
            for index, value in zip(indices.tolist(), info[key][indices].tolist(), strict=True):
                infos[index][key] = value
        return infos

    def close(self) -> None:
        self._env.close()

    def get_images(self) -> Sequence[np.ndarray | None]:
        return self._env.render() if self.render_mode == "rgb_array" else [None] * self.num_envs

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name in ("observation_space", "action_space"):
            attr_name = f"single_{attr_name}"
        value = getattr(self._env, attr_name)
        return [value for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError(f"the environments share their attributes: indices must be None, got {indices}")
        setattr(self._env, attr_name, value)

    def env_method(
        self, method_name: str, *method_args: Any, indices: VecEnvIndices = None, **method_kwargs: Any
    ) -> list[Any]:
        if method_name not in ("action_masks", "render"):
            raise AttributeError(f"env_method takes action_masks or render, got {method_name!r}")
        results = getattr(self._env, method_name)(*method_args, **method_kwargs)
        return [None if results is None else results[index] for index in self._get_indices(indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
