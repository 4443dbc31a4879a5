"""The native batched environment behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from . import _checks, _rendering, _spaces
from ._dynamics import INFO_KEYS, Dynamics, indicators
from ._fades import BatchFades
from .env import TwoWayRelayEnv
from .scenario import Scenario

MAX_ENVS = 2**20
_MAX_REMEMBERED_SLOTS = 2**25
_NEVER = 2**62
_MASK_KEYS = tuple(f"_{key}" for key in INFO_KEYS)


class TwoWayRelayVectorEnv(VectorEnv):
    """`num_envs` copies of `TwoWayRelayEnv`, stepped as arrays.

    `reset(seed=s)` feeds the whole batch from one stream spawned from `s`, so nearby seeds share
    nothing. With a list of seeds, each environment meets the fades of a single env with its seed,
    at some cost in speed. `max_episode_steps` of None or -1 means no limit.
    """

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = 1000,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        disable_env_checker: bool | None = None,  # `make_vec` passes it on; there is no checker here
        **settings: Any,
    ) -> None:
        self.scenario = Scenario.from_dict(settings)
        most = min(MAX_ENVS, _MAX_REMEMBERED_SLOTS // (self.scenario.csi_delay + 1))
        self.num_envs = _checks.integer("num_envs", num_envs, 1, most)
        self._limit = _NEVER
        if max_episode_steps not in (None, -1):
            self._limit = _checks.integer("max_episode_steps", max_episode_steps, 1, _NEVER)
        self.render_mode = _rendering.checked_mode(render_mode)
        if not isinstance(autoreset_mode, AutoresetMode):
            _checks.one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = TwoWayRelayEnv.metadata | {"autoreset_mode": self._mode}
        self.single_observation_space = _spaces.observation_space(self.scenario)
        self.single_action_space = Discrete(3)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._dynamics = Dynamics(self.scenario)
        self._fades: BatchFades | None = None
        self._q0, self._q2 = np.zeros((2, self.num_envs))
        self._actions = np.full(self.num_envs, -1, dtype=np.int8)
        # Episode ends are kept as times, so that an ordinary step compares two integers.
        self._clock = 0
        self._deadlines = np.full(self.num_envs, self._limit)
        self._first_deadline = self._limit
        # Rows: an info mask per key, then terminated, truncated and blocked. One copy makes them all.
        self._flags = np.zeros((len(INFO_KEYS) + 3, self.num_envs), dtype=bool)
        self._flags[: len(INFO_KEYS)] = True

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        mask = self._reset_mask(options)
        if isinstance(seed, Sequence | np.ndarray):
            streams = self._streams(seed)
        elif seed is None:
            streams = {}
        else:
            super().reset(seed=_checks.integer("seed", seed, 0, 2**128))
            streams = {} if mask.all() else dict(enumerate(self.np_random.spawn(self.num_envs)))
            if mask.all():
                self._fades = None
        if self._fades is None:
            # SFC64 is NumPy's fastest generator, and random numbers are much of a step's cost.
            bits = np.random.SFC64(np.random.SeedSequence(self.np_random.integers(2**63, size=4)).spawn(1)[0])
            self._fades = BatchFades(self.scenario, np.random.Generator(bits), self.num_envs)
        elif mask.all():
            self._fades.advance()
        for index, rng in streams.items():
            if mask[index]:
                self._fades.reseed(index, rng)
        self._restart(mask)
        return self._observe(), {}

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        fades = self._started()
        actions = _spaces.checked_actions(actions, self.num_envs)
        ended = self._deadlines <= self._clock if self._first_deadline <= self._clock else None
        if ended is not None:
            if self._mode is AutoresetMode.DISABLED:
                raise ResetNeeded(f"environment {ended.argmax()} has ended; reset it with a reset_mask")
            # Under NEXT_STEP these environments spend the step on their reset: nobody sends.
            actions[ended] = -1
            self._restart(ended, after=1)
        nodes = indicators(actions)
        c0, c2, cd = _spaces.split_links(fades.true)
        self._q0, self._q2, rewards, info = self._dynamics.step(
            nodes[0], nodes[1], nodes[2], c0, c2, cd, self._q0, self._q2
        )
        self._actions = actions
        self._clock += 1
        fades.advance()

        flags = self._flags.copy()
        if ended is not None:
            flags[: len(INFO_KEYS), ended] = False
        for row, key in enumerate(_MASK_KEYS):
            info[key] = flags[row]
        terminated, truncated = flags[-3], flags[-2]
        if info["blocked"] is False:
            info["blocked"] = flags[-1]
        if self._first_deadline <= self._clock:
            truncated = self._deadlines <= self._clock
            if self._mode is AutoresetMode.SAME_STEP:
                info = self._reset_within_step(truncated, info)
        return self._observe(), rewards, terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """Bools of shape (num_envs, 3), False for a user that can send nothing."""
        return self._dynamics.masks(*_spaces.split_links(self._started().seen), self._q0, self._q2)

    def render(self) -> Any:
        """One frame per environment; "human" prints the first environment only."""
        seen = self._started().seen
        frames = []
        for i in range(1 if self.render_mode in (None, "human") else self.num_envs):
            action = int(self._actions[i]) if self._actions[i] >= 0 else None
            links = _spaces.split_links(seen[:, i])
            view = _rendering.View(self.scenario, *links, self._q0[i], self._q2[i], action)
            frames.append(_rendering.render(view, self.render_mode))
        return None if frames[0] is None else tuple(frames)

    def _started(self) -> BatchFades:
        if self._fades is None:
            raise ResetNeeded("call reset() first")
        return self._fades

    def _observe(self) -> np.ndarray:
        if self.render_mode == "human":
            self.render()
        return _spaces.pack(self._started().seen, self._q0, self._q2)

    def _restart(self, mask: np.ndarray, after: int = 0) -> None:
        self._q0[mask] = self._q2[mask] = 0.0
        self._actions[mask] = -1
        self._deadlines[mask] = self._clock + after + self._limit
        self._first_deadline = int(self._deadlines.min())

    def _reset_within_step(self, ended: np.ndarray, info: dict[str, Any]) -> dict[str, Any]:
        """SAME_STEP: move the ended environments' last observation and info aside, and restart them."""
        last = _spaces.pack(self._started().seen, self._q0, self._q2)
        final_obs = np.full(self.num_envs, None, dtype=object)
        for index in np.flatnonzero(ended):
            final_obs[index] = last[index].copy()
        final_info = {key: info[key].copy() for key in INFO_KEYS} | {key: ended.copy() for key in _MASK_KEYS}
        if ended.all():
            self._started().advance()
        self._restart(ended)
        return (
            info
            | dict.fromkeys(_MASK_KEYS, ~ended)
            | {"final_obs": final_obs, "_final_obs": ended.copy()}
            | {"final_info": final_info, "_final_info": ended.copy()}
        )

    def _reset_mask(self, options: dict[str, Any] | None) -> np.ndarray:
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise ValueError(f"reset_mask must be {self.num_envs} bools, got {mask.dtype} {mask.shape}")
        return mask

    def _streams(self, seeds: Sequence[int | None] | np.ndarray) -> dict[int, np.random.Generator]:
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must be one integer or a list of {self.num_envs}, got {len(seeds)} seeds")
        return {
            index: seeding.np_random(_checks.integer("seed", seed, 0, 2**128))[0]
            for index, seed in enumerate(seeds)
            if seed is not None
        }
