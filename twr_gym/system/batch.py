"""A batch of systems."""

import numpy as np

from ..model.actions import Actions, numbered
from ..model.batch import REWARD, Batch
from ..model.fades import Fades
from .model import SystemModel, action_names
from .player import Player, Plays, ledger_entries, player_of, warn_if_slow


def actions_of(system: SystemModel) -> Actions:
    plain = numbered(len(names := action_names(system)))
    return (
        plain
        if isinstance(system.actions, int)
        else plain._replace(text=f"{plain.text} ({', '.join(names)})")
    )


class Systems(Batch):
    """`levels` is (levels, envs). After the reward and the figures, the ledger has the levels."""

    warns = False  # of a slot that stays in Python

    def __init__(self, system: SystemModel, num_envs: int) -> None:
        self._system = system
        self._player: Player | None = None
        self.levels = np.zeros((len(system.levels), num_envs))
        self.actions = actions_of(system)
        self.info_rows = {name: row for row, name in enumerate(system.figures, REWARD + 1)}
        self.entries = ledger_entries(system)

    def reread(self) -> None:
        """From the next slot on, follow any change in what the system's functions read."""
        self._player = None

    def restart(self, mask: np.ndarray) -> None:
        self.levels[:, mask] = 0

    def advance(self, fades: Fades, at: int, actions: np.ndarray, ledger: np.ndarray) -> None:
        if self._player is None:
            self._player = player_of(self._system)
            if self.warns:
                self.warns = False
                warn_if_slow(self._system)
        self._player.advance(Plays(self.levels, fades.links[at], fades.arrivals[at], actions), ledger)
        self.levels[:] = ledger[self.entries - len(self.levels) :]

    def observe(self, fades: Fades, at: int) -> np.ndarray:
        links, envs = fades.seen.shape[1:]
        observations = np.empty((envs, links + len(self.levels)), np.float32)
        observations[:, :links], observations[:, links:] = fades.seen[at].T, self.levels.T
        return observations

    def masks(self, fades: Fades, at: int) -> np.ndarray:
        return np.ones((self.levels.shape[1], self.actions.size), dtype=bool)
