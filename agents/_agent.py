"""What all our agents share: SB3's `predict` on raw observations."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

State = tuple[np.ndarray, ...] | None


class Agent(ABC):
    """An agent that takes the environment's own observations, one or a batch."""

    def __init__(self, observation_size: int) -> None:
        self.observation_size = observation_size

    def predict(
        self, observation: Any, state: State = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[np.ndarray, State]:
        """Return the action, or one per row, and the state to pass to the next call."""
        batch = np.asarray(observation)
        size = self.observation_size
        if batch.ndim not in (1, 2) or batch.shape[-1] != size or batch.dtype.kind not in "fiu":
            raise ValueError(
                f"this agent takes observations of shape ({size},) or (n, {size}), "
                f"got {batch.dtype} of shape {batch.shape}"
            )
        if not np.isfinite(batch).all():
            raise ValueError(f"observations must be finite, got {batch[~np.isfinite(batch)][0]}")
        starts = None if episode_start is None else np.asarray(episode_start, dtype=bool).reshape(-1)
        actions, state = self._act(batch.reshape(-1, size), state, starts, deterministic)
        return actions.reshape(batch.shape[:-1]), state

    @abstractmethod
    def _act(
        self, observations: np.ndarray, state: State, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, State]:
        """One action per row of `observations`."""
