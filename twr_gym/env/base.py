"""What the single environments share: seeds, the slots to come, and changes of the settings."""

from abc import abstractmethod
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from ..interface import Model
from ..links import LinkSource
from . import rendering
from .settings import Configurable, known_options

Numbers = tuple[float, ...]


class SingleEnv(Configurable, gym.Env[np.ndarray, Any]):
    """A subclass plays the slot in its `step`, which is written for speed."""

    metadata: dict[str, Any] = {"render_modes": rendering.MODES, "render_fps": 4}  # noqa: RUF012
    _draw_slot: Callable[..., Any]

    def __init__(self, model: Model, render_mode: str | None) -> None:
        self._played, self._actions = model, model.allowed_actions()
        self.render_mode = rendering.checked_mode(render_mode)
        self.metadata = dict(self.metadata)
        self.observation_space = model.observation_space()
        self.action_space = self._actions.space()
        self._link_columns, self._level_columns = model.link_columns, model.level_columns
        self._visible_links, self._visible_levels = model.visible_links, model.visible_levels
        self._source: LinkSource | None = None
        # The slots to come, the present one last: its links, seen links, arrivals and observation.
        self._slots: list[tuple[Numbers, Numbers, Numbers, np.ndarray]] = []
        self.last_action: Any = None
        self._follow(model)
        self._empty()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """Empty the buffers and any other levels, and return the observation and an `info` of zeros.

        Args:
            seed: Starts a new stream of fades. Without it, the same stream moves on by a slot.
            options: Settings to change, such as `{"csi_delay": 2}`, as long as the spaces stay the same.
        """
        self._change(known_options(options, self._played.changeable))
        super().reset(seed=seed)
        # A seed, or an assignment to `np_random`, brings a new generator.
        if self._source is None or self._source.rng is not self.np_random:
            self._source, self._slots = self._played.fades(self.np_random, 1), []
        del self._slots[-1:]
        self.last_action = None
        self._empty()
        # Recorders such as Minari's want the keys of a step.
        return self._observe(), dict(self._blank_info)

    def seen_state(self) -> tuple[Numbers, Numbers]:
        """All capacities, as old as the CSI is, and all levels, before they are rounded to float32."""
        return self._present()[1][: self._played.links], self._held()

    def observation(self) -> np.ndarray:
        """The present observation, whatever wrappers make of it."""
        row, levels = self._present()[-1].copy(), self._held()
        row[self._level_columns] = [levels[index] for index in self._visible_levels]
        return row

    def action_masks(self) -> np.ndarray:
        """All True, as the slot takes every action."""
        return np.ones(self._actions.size, dtype=bool)

    def render(self) -> Any:
        """Text or a picture, as `render_mode` says."""
        return self._draw_slot(self._played, *self.seen_state(), self.last_action, self.render_mode)

    @abstractmethod
    def _empty(self) -> None: ...

    @abstractmethod
    def _held(self) -> Numbers:
        """The levels."""

    @abstractmethod
    def _observe(self) -> np.ndarray:
        """That of the present slot, after `_refill` if there is none."""

    def _follow(self, model: Any) -> None:
        if self._source is not None:
            self._source = self._source.changed(model, max(len(self._slots) - 1, 0))
            del self._slots[:-1]
        batch = model.batch(1)
        self._blank_info = {key: False if row in batch.flags else 0.0 for key, row in batch.info_rows.items()}

    def _present(self) -> tuple[Numbers, Numbers, Numbers, np.ndarray]:
        if not self._slots:
            raise ResetNeeded("call reset() first")
        return self._slots[-1]

    def _refill(self) -> None:
        assert self._source is not None
        fades = self._source.draw(self._source.block_slots)
        links = self._link_rows(fades.links)
        seen = links if fades.seen is fades.links else self._link_rows(fades.seen)
        arrivals = fades.arrivals[..., 0].tolist() if fades.arrivals.size else [()] * len(links)
        observations = np.empty((len(links), self._played.observation_size), np.float32)
        observations[:, self._link_columns] = fades.seen[:, self._visible_links, 0]
        self._slots = list(zip(links, seen, arrivals, observations, strict=True))[::-1]

    def _link_rows(self, capacities: np.ndarray) -> list[Any]:
        """For each slot of a block, as `step` takes them."""
        return list(map(tuple, capacities[..., 0].tolist()))
