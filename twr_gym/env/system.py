"""The single environment of a system model."""

from typing import Any

import numpy as np

from ..checks import InputError
from ..system import SystemModel, chance
from ..system.chance import Chance
from ..system.rules import ARRIVE, ONLY_CHANCE, Played, Rules, typed
from . import rendering
from .base import Numbers, SingleEnv
from .settings import OfSystem

_CHECKED_SLOTS = 64


def checked_system(system: object) -> SystemModel:
    if not isinstance(system, SystemModel):
        raise InputError(f"system= must be a twr_gym.SystemModel, got {system!r:.80}")
    return system


class SystemEnv(OfSystem, SingleEnv):
    """A `SystemModel` as an environment: `gym.make("SystemModel-v0", system=system)`.

    **Action:** `Discrete`, the index that the slot gets. With parts it is `MultiDiscrete` if all are whole,
    and else a `Box` in their own units, whose whole parts are rounded.

    **Observation:** a float32 vector of the seen capacities, and then the levels that are not hidden.

    **Reward:** that of the slot, plus that of the arrivals.

    **Info:** the system's `figures`.

    **Start and end:** all levels start at 0. An episode never terminates; `gym.make` truncates it at 1,000
    slots.

    The slot runs as plain Python. The first slots are played twice, to see that they give one result.
    `system` may be assigned, and a reset's options may change `snr_db`, `channel` and `csi_delay`.
    """

    _levels: Numbers
    _unchecked: int
    _draw_slot = staticmethod(rendering.render_system)

    def __init__(self, system: SystemModel | None = None, render_mode: str | None = None) -> None:
        super().__init__(checked_system(system), render_mode)

    @property
    def levels(self) -> Numbers:
        return self._levels

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        """Play one slot and its arrivals. If either is at fault, the state stays as it was."""
        action = self._actions.checked(action)
        links, _, (slot_key, arrivals_key), _ = self._present()
        given = typed(action, self._actions.parts) if self._actions.parts else action
        levels, reward, figures = self._play(self._levels, links, given, slot_key)
        if self._played.arrivals is not None:
            levels, more, _ = self._play(levels, links, ARRIVE, arrivals_key)
            reward += more
        if self._unchecked:
            if self._unchecked == 1:
                self._rules.check_names_no_generator()
            self._unchecked -= 1
        self._levels, self.last_action = levels, action
        self._slots.pop()
        info = dict(zip(self._played.figures, figures, strict=True)) if figures else {}
        return self._observe(), reward, False, False, info

    def _play(self, levels: Numbers, links: Numbers, action: Any, key: float) -> Played:
        chance.start(self._chance.luck, key, False)
        played = self._rules.call(levels, links, action, self._chance)
        if self._unchecked:
            chance.rewind(self._chance.luck)
            if (again := self._rules.call(levels, links, action, self._chance)) != played:
                what = f"gave {played} once, and {again} another time"
                raise InputError(f"{self._rules.fault(what, levels, links, action)}. {ONLY_CHANCE}")
        return played

    def _follow(self, system: SystemModel) -> None:
        super()._follow(system)
        self._rules = Rules(system)
        self._chance, self._unchecked = Chance(self._rules.blank_luck()), _CHECKED_SLOTS

    def _empty(self) -> None:
        self._levels = typed([0.0] * len(self.system.levels), self._rules.levels)

    def _held(self) -> Numbers:
        return self._levels

    def _observe(self) -> np.ndarray:
        if not self._slots:
            self._refill()
        if self.render_mode == "human":
            self.render()
        observation = self._slots[-1][-1]
        for column, index in enumerate(self._visible_levels, len(self._visible_links)):
            observation[column] = self._levels[index]
        return observation
