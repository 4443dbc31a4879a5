"""A batch of systems."""

from typing import TYPE_CHECKING

import numpy as np

from ..interface import REWARD, Batch, warn_if_slow
from ..links import Fades
from .player import Plays, SystemPlayer, ledger_entries

if TYPE_CHECKING:
    from .model import SystemModel


class Systems(Batch):
    """After the reward and the figures, the ledger has the levels."""

    is_env = _has_warned = False  # an env holds to what its slot read at a reset, and warns if that is slow

    def __init__(self, system: "SystemModel", num_envs: int) -> None:
        self._levels = np.zeros((len(system.levels), num_envs))
        self.actions, self.entries = system.allowed_actions(), ledger_entries(system)
        self.info_rows = {name: row for row, name in enumerate(system.figures, REWARD + 1)}
        self.level_rows = range(self.entries - len(system.levels), self.entries)
        self._visible = np.array(system.visible_links, int), np.array(system.visible_levels, int)
        self.follow(system)

    @property
    def levels(self) -> np.ndarray:
        return self._levels

    def follow(self, system: "SystemModel") -> None:
        self._system = system
        self._player: SystemPlayer | None = None

    def advance(self, fades: Fades, at: int, actions: np.ndarray, ledger: np.ndarray) -> None:
        if self._player is None:
            self._player = self._system.player()
            if self.is_env and self._player.why_slow and not self._has_warned:
                self._has_warned = True
                warn_if_slow(self._system)
        self._player.advance(Plays.of(self._levels, fades.links[at], fades.arrivals[at], actions), ledger)
        self._levels[:] = ledger[self.entries - len(self._levels) :]

    def observe(self, fades: Fades, at: int) -> np.ndarray:
        links, levels = self._visible
        observations = np.empty((self._levels.shape[1], len(links) + len(levels)), np.float32)
        observations.T[: len(links)], observations.T[len(links) :] = (
            fades.seen[at, links],
            self._levels[levels],
        )
        return observations
