"""The native batched environment behind `gym.make_vec`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Discrete
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from . import checks
from .checks import InputError
from .env import TwoWayRelayEnv, rendering
from .env.settings import Configurable
from .model import batch
from .model.actions import checked_actions
from .model.fades import Fades, FadeSource, batch_generator
from .model.observation import Layout, observation_space
from .model.slot import IDLE, rules_of
from .scenario import Scenario

MAX_ENVS = 2**20
_MAX_REMEMBERED_SLOTS = 2**25
_FLOAT32, _BOOL = np.dtype(np.float32), np.dtype(bool)
_NEVER = 2**62


class BatchFades:
    """The fades of a vector env. The present slot is number `at` of `block`.

    One stream feeds the whole batch, which is what makes it fast. An environment that gets a seed of
    its own leaves that stream for a private one.
    """

    block: Fades
    at: int

    def __init__(self, scenario: Scenario, rng: np.random.Generator, num_envs: int) -> None:
        self._scenario = scenario
        self._shared = FadeSource(scenario, rng, num_envs)
        self._private: dict[int, FadeSource] = {}
        self._refill()

    def advance(self) -> None:
        self.at += 1
        if self.at == len(self.block.links):
            self._refill()

    def reseed(self, index: int, rng: np.random.Generator) -> None:
        """Give one environment a new stream from the present slot on."""
        self._private[index] = FadeSource(self._scenario, rng, 1)
        self._overlay(index)

    def switch(self, scenario: Scenario) -> None:
        """Let the same streams feed another scenario from the next slot on."""
        unplayed = len(self.block.links) - self.at - 1
        shared = self._shared.changed(scenario, unplayed)
        private = {index: source.changed(scenario, unplayed) for index, source in self._private.items()}
        self._scenario, self._shared, self._private = scenario, shared, private
        self.block = self.block.part(0, self.at + 1)

    def _refill(self) -> None:
        # Private streams cost a call each, so they need longer blocks.
        self.block = self._shared.draw(max(self._shared.block_slots, 32 if self._private else 1))
        self.at = 0
        for index in self._private:
            self._overlay(index)

    def _overlay(self, index: int) -> None:
        own = self._private[index].draw(len(self.block.links) - self.at)
        for values, own_values in zip(self.block, own, strict=True):
            values[self.at :, :, index] = own_values[..., 0]


class TwoWayRelayVectorEnv(Configurable, VectorEnv):
    """Many copies of `TwoWayRelayEnv`, stepped as arrays. `gym.make_vec` makes it.

    `reset(seed=s)` feeds the whole batch from one stream spawned from `s`, so nearby seeds share nothing.
    With a list of seeds, each environment meets the fades of a single env with its seed, at some cost in
    speed.

    Args:
        num_envs: The number of copies, up to 2²⁰.
        max_episode_steps: The slots after which an episode is truncated. None or -1 means no limit.
        render_mode: As for `TwoWayRelayEnv`.
        autoreset_mode: Any of Gymnasium's three; by default `NEXT_STEP`.
        disable_env_checker: Has no effect; `gym.make_vec` passes it on.
        **settings: Any fields of `Scenario`, which all copies share.

    Raises:
        ValueError: For an unknown setting, or any value out of its range.

    Example:
        >>> import gymnasium as gym, twr_gym
        >>> gym.make_vec("TwoWayRelayFinite-v0", num_envs=8).reset(seed=0)[0].shape
        (8, 4)
    """

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = 1000,
        render_mode: str | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        disable_env_checker: bool | None = None,
        **settings: Any,
    ) -> None:
        self._scenario = Scenario.from_dict(settings)
        self.num_envs = _checked_count(num_envs, self._scenario)
        self._limit = _NEVER
        if max_episode_steps not in (None, -1):
            self._limit = checks.integer("max_episode_steps", max_episode_steps, 1, _NEVER)
        self.render_mode = rendering.checked_mode(render_mode)
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = TwoWayRelayEnv.metadata | {"autoreset_mode": self._mode}
        self.single_observation_space = observation_space(self.scenario)
        self.single_action_space = Discrete(3)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.rules = rules_of(self.scenario)
        self._advance = batch.advance_for(self.rules)
        self._layout = Layout.of(self.scenario)
        self._shape = self.num_envs, self._layout.size
        self._fades: BatchFades | None = None
        self._parent: np.random.Generator | None = None
        self.levels = batch.empty_levels(self.rules, self.num_envs)
        self._actions = np.full(self.num_envs, IDLE)
        # Episode ends are kept as times, so that an ordinary step compares two integers.
        self._clock = 0
        self._deadlines = np.full(self.num_envs, self._limit)
        self._first_deadline = self._limit
        self._group = batch.new_group(self.num_envs)
        self._ledger_shape = batch.ledger_entries(self.rules), self.num_envs
        self._info_rows = [
            (key, f"_{key}", row, row in batch.FLAGS) for key, row in batch.info_rows(self.rules).items()
        ]
        # An info mask for each row of the ledger, then terminated and truncated. One copy makes them all.
        self._flags = np.zeros((self._ledger_shape[0] + 2, self.num_envs), dtype=bool)
        self._flags[:-2] = True

    @property
    def autoreset_mode(self) -> AutoresetMode:
        return self._mode

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        mask, settings = self._reset_mask(options), self._settings_among(options, ["reset_mask"])
        if settings and not mask.all():
            raise InputError(
                f"the environments share their settings, so {settings} needs a reset of them all"
            )
        streams = {}
        if isinstance(seed, Sequence | np.ndarray):
            streams, seed = self._streams(seed), None
        elif seed is not None:
            seed = checks.integer("seed", seed, 0, 2**128)
        self._change(settings)
        super().reset(seed=seed)
        if seed is not None and not mask.all():
            streams, self._parent = dict(enumerate(self.np_random.spawn(self.num_envs))), self.np_random
        # A seed, or an assignment to `np_random`, brings a new generator.
        if self._fades is None or (mask.all() and self._parent is not self.np_random):
            self._parent = self.np_random
            self._fades = BatchFades(self.scenario, batch_generator(self.np_random), self.num_envs)
        elif mask.all():
            self._fades.advance()
        for index, rng in streams.items():
            if mask[index]:
                self._fades.reseed(index, rng)
        self._restart(mask)
        info = {}
        for key, mask_key, _, is_flag in self._info_rows:
            info[key], info[mask_key] = np.zeros(self.num_envs, bool if is_flag else float), mask.copy()
        return self._observe(self._fades), info

    def step(self, actions: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        fades = self._started()
        actions = checked_actions(actions, self.num_envs)
        ended = self._deadlines <= self._clock if self._first_deadline <= self._clock else None
        if ended is not None:
            if self._mode is AutoresetMode.DISABLED:
                raise ResetNeeded(f"environment {ended.argmax()} has ended; reset it with a reset_mask")
            # Under NEXT_STEP these environments spend the step on their reset: nobody sends.
            actions[ended] = IDLE
            self._restart(ended, after=1)
        ledger = np.empty(self._ledger_shape)
        links, _, arrivals = fades.block
        batch.STEPS[self._advance].run(
            self.rules, links, arrivals, fades.at, self.levels, actions, ledger, self._group
        )
        self._actions = actions
        self._clock += 1
        fades.advance()

        flags = self._flags.copy()
        if ended is not None:
            flags[:-2, ended] = False
        info: dict[str, Any] = {}
        for key, mask_key, row, is_flag in self._info_rows:
            info[key], info[mask_key] = ledger[row].astype(_BOOL) if is_flag else ledger[row], flags[row]
        terminated, truncated = flags[-2], flags[-1]
        if self._first_deadline <= self._clock:
            truncated = self._deadlines <= self._clock
            if self._mode is AutoresetMode.SAME_STEP:
                info = self._reset_within_step(truncated, info)
        return self._observe(fades), ledger[batch.REWARD], terminated, truncated, info

    def action_masks(self) -> np.ndarray:
        """Bools of shape (num_envs, 3), False for a user that can send nothing."""
        fades = self._started()
        return batch.masks(self.rules, fades.block.seen, fades.at, self.levels)

    def render(self) -> Any:
        """One frame per environment; "human" prints the first environment only."""
        fades = self._started()
        frames = []
        for i in range(1 if self.render_mode in (None, "human") else self.num_envs):
            action = int(self._actions[i]) if self._actions[i] != IDLE else None
            state = batch.state_at(self._layout.has_direct_link, fades.block.seen, fades.at, self.levels, i)
            view = rendering.View(self.scenario, state, action)
            frames.append(rendering.render(view, self.render_mode))
        return None if frames[0] is None else tuple(frames)

    def _follow(self, scenario: Scenario) -> None:
        _checked_count(self.num_envs, scenario)
        if self._fades is not None:
            self._fades.switch(scenario)
        self.rules = rules_of(scenario)

    def _started(self) -> BatchFades:
        if self._fades is None:
            raise ResetNeeded("call reset() first")
        return self._fades

    def _observe(self, fades: BatchFades, show: bool = True) -> np.ndarray:
        if show and self.render_mode == "human":
            self.render()
        observations = np.empty(self._shape, _FLOAT32)
        batch.fill_observations.run(*self._layout, fades.block.seen, fades.at, self.levels, observations)
        return observations

    def _restart(self, mask: np.ndarray, after: int = 0) -> None:
        self.levels[mask] = batch.empty_levels(self.rules, 1)
        self._actions[mask] = IDLE
        self._deadlines[mask] = self._clock + after + self._limit
        self._first_deadline = int(self._deadlines.min())

    def _reset_within_step(self, ended: np.ndarray, info: dict[str, Any]) -> dict[str, Any]:
        """SAME_STEP: move the ended environments' last observation and info aside, and restart them."""
        last = self._observe(self._started(), show=False)
        final_obs = np.full(self.num_envs, None, dtype=object)
        for index in np.flatnonzero(ended):
            final_obs[index] = last[index].copy()
        masks = [key for key in info if key.startswith("_")]
        final_info = {key: (ended if key in masks else values).copy() for key, values in info.items()}
        if ended.all():
            self._started().advance()
        self._restart(ended)
        info |= dict.fromkeys(masks, ~ended)
        info |= {"final_obs": final_obs, "_final_obs": ended.copy()}
        return info | {"final_info": final_info, "_final_info": ended.copy()}

    def _reset_mask(self, options: dict[str, Any] | None) -> np.ndarray:
        mask = np.asarray((options or {}).get("reset_mask", np.ones(self.num_envs, dtype=bool)))
        if mask.shape != (self.num_envs,) or mask.dtype != bool:
            raise InputError(f"reset_mask must be {self.num_envs} bools, got {mask.dtype} {mask.shape}")
        return mask

    def _streams(self, seeds: Sequence[int | None] | np.ndarray) -> dict[int, np.random.Generator]:
        if len(seeds) != self.num_envs:
            raise InputError(f"seed must be one integer or a list of {self.num_envs}, got {len(seeds)} seeds")
        return {
            index: seeding.np_random(checks.integer("seed", seed, 0, 2**128))[0]
            for index, seed in enumerate(seeds)
            if seed is not None
        }


def _checked_count(num_envs: int, scenario: Scenario) -> int:
    most = min(MAX_ENVS, _MAX_REMEMBERED_SLOTS // (scenario.csi_delay + 1))
    return checks.integer("num_envs", num_envs, 1, most)
