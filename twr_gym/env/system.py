"""The single environment of a system model."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ..checks import InputError
from ..model.actions import checked_action
from ..system import SystemModel, chance
from ..system.batch import actions_of
from ..system.fades import SystemFades
from ..system.model import observation_space
from ..system.rules import ARRIVE, ONLY_CHANCE, Played, Rules
from . import rendering
from .settings import known_options

_CHECKED_SLOTS = 64


def checked_system(system: object) -> SystemModel:
    if not isinstance(system, SystemModel):
        raise InputError(f"system= must be a twr_gym.SystemModel, got {system!r:.80}")
    return system


class SystemEnv(gym.Env[np.ndarray, Any]):
    """A `SystemModel` as an environment: `gym.make("SystemModel-v0", system=system)`.

    **Action:** `Discrete`, the index that the slot gets.

    **Observation:** a float32 vector of the seen capacities, and then the levels.

    **Reward:** that of the slot, plus that of the arrivals.

    **Info:** the system's `figures`.

    **Start and end:** all levels start at 0. An episode never terminates; `gym.make` truncates it at 1,000
    slots.

    The slot runs as plain Python. The first slots are played twice, to see that they give one result.
    """

    metadata: dict[str, Any] = {"render_modes": rendering.MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(self, system: SystemModel | None = None, render_mode: str | None = None) -> None:
        self._rules = Rules(checked_system(system))
        self.render_mode = rendering.checked_mode(render_mode)
        self.metadata = dict(self.metadata)
        self._actions = actions_of(self.system)
        self.observation_space = observation_space(self.system)
        self.action_space = gym.spaces.Discrete(self._actions.size)
        self._source: SystemFades | None = None
        # The slots to come, the present one last: its links, seen links and the seeds of its luck.
        self._slots: list[tuple[list[float], ...]] = []
        self._levels: tuple[float, ...] = ()
        self._luck, self._unchecked = self._rules.blank_luck(), _CHECKED_SLOTS
        self.last_action: int | None = None

    @property
    def system(self) -> SystemModel:
        return self._rules.system

    @property
    def levels(self) -> tuple[float, ...]:
        return self._levels

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Set all levels to 0. A `seed` starts a new stream of fades; without one the stream moves on."""
        known_options(options, ())
        super().reset(seed=seed)
        # A seed, or an assignment to `np_random`, brings a new generator.
        if self._source is None or self._source.rng is not self.np_random:
            self._source, self._slots = SystemFades(self.system, self.np_random, 1), []
        self._levels, self.last_action = (0.0,) * len(self.system.levels), None
        return self._next_slot(), dict.fromkeys(self.system.figures, 0.0)

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play one slot and its arrivals. If either is at fault, the state stays as it was."""
        action = checked_action(action, self._actions)
        links, _, (slot_key, arrivals_key) = self._present()
        levels, reward, figures = self._play(self._levels, links, action, slot_key)
        if self.system.arrivals is not None:
            levels, more, _ = self._play(levels, links, ARRIVE, arrivals_key)
            reward += more
        if self._unchecked == 1:
            self._rules.check_names_no_generator()
        self._levels, self.last_action, self._unchecked = levels, action, max(self._unchecked - 1, 0)
        return self._next_slot(), reward, False, False, dict(zip(self.system.figures, figures, strict=True))

    def observation(self) -> np.ndarray:
        """The present observation, whatever wrappers make of it."""
        _, seen, _ = self._present()
        return np.array([*seen, *self._levels], dtype=np.float32)

    def action_masks(self) -> np.ndarray:
        """All True, as the slot takes every action."""
        return np.ones(self._actions.size, dtype=bool)

    def render(self) -> Any:
        """Text, or a picture with a bar for each capacity and level, as `render_mode` says."""
        _, seen, _ = self._present()
        return rendering.render_system(
            self.system, [*seen, *self._levels], self.last_action, self.render_mode
        )

    def _play(self, levels: tuple[float, ...], links: list[float], action: int, key: float) -> Played:
        chance.start(self._luck, key, False)
        played = self._rules.play(levels, links, action, self._luck)
        if self._unchecked:
            chance.rewind(self._luck)
            if (again := self._rules.play(levels, links, action, self._luck)) != played:
                what = f"gave {tuple(played)} once, and {tuple(again)} another time"
                raise InputError(f"{self._rules.fault(what, levels, links, action)}. {ONLY_CHANCE}")
        return played

    def _present(self) -> tuple[list[float], ...]:
        if not self._slots:
            raise ResetNeeded("call reset() first")
        return self._slots[-1]

    def _next_slot(self) -> np.ndarray:
        assert self._source is not None
        del self._slots[-1:]
        if not self._slots:
            block = self._source.draw(self._source.block_slots)
            self._slots = list(zip(*(part[::-1, :, 0].tolist() for part in block), strict=True))
        if self.render_mode == "human":
            self.render()
        return self.observation()
