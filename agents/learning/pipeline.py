"""An agent on raw observations, from a policy that was trained on transformed ones."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.checks import InputError
from twr_gym.model.slot import RELAY

from ..simulation.calling import Caller, as_actions
from .features import Features


class Step(Protocol):
    def __call__(self, rows: np.ndarray, past: np.ndarray | None, starts: np.ndarray) -> np.ndarray:
        """The transformed rows. `past` is what this step gave in the slot before."""


class Normalize(NamedTuple):
    """As SB3's `VecNormalize`, with its statistics frozen."""

    mean: np.ndarray | float = 0.0
    deviation: np.ndarray | float = 1.0
    clip: float = np.inf

    def __call__(self, rows: np.ndarray, past: np.ndarray | None, starts: np.ndarray) -> np.ndarray:
        return np.clip((rows - self.mean) / self.deviation, -self.clip, self.clip).astype(np.float32)


class Stack(NamedTuple):
    """As SB3's `VecFrameStack`: the newest frame comes last, and an episode starts with zeros."""

    frames: int

    def __call__(self, rows: np.ndarray, past: np.ndarray | None, starts: np.ndarray) -> np.ndarray:
        width = rows.shape[1]
        older = np.zeros((len(rows), width * (self.frames - 1)), rows.dtype)
        if past is not None:
            older[~starts] = past[~starts, width:]
        return np.hstack([older, rows])


class Encode(NamedTuple):
    features: Features

    def __call__(self, rows: np.ndarray, past: np.ndarray | None, starts: np.ndarray) -> np.ndarray:
        return self.features.stack(self.features.encode(rows), past, starts)


class _Memory(NamedTuple):
    outputs: list[np.ndarray]
    policy: object


class Pipeline:
    """Applies `steps` in turn, and then `policy`. Pass the state back to `predict`, as with any SB3 model."""

    def __init__(
        self, policy: object, steps: Sequence[Step], name: str = "agent", inputs: int | None = None
    ) -> None:
        self.name = name
        self.caller = Caller(policy)
        self._steps = steps
        self._inputs = inputs  # the width of a raw observation, if it is known

    def predict(
        self,
        observation: ArrayLike,
        state: _Memory | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, _Memory]:
        raw = rows = np.atleast_2d(np.asarray(observation, dtype=np.float32))
        if self._inputs not in (None, raw.shape[1]):
            raise InputError(
                f"{self.name} was trained on observations of {self._inputs} values, got {raw.shape[1]}; "
                "score it in a scenario with the same links and traffic"
            )
        starts = (
            np.full(len(rows), state is None)
            if episode_start is None
            else np.ravel(episode_start).astype(bool)
        )
        outputs = []
        for index, step in enumerate(self._steps):
            rows = step(rows, state.outputs[index] if state else None, starts)
            outputs.append(rows)
        # Only a mask upholds the recipe's virtual cap.
        capped = next(
            (s.features.masks(raw) for s in self._steps if isinstance(s, Encode) and s.features.masked), None
        )
        self.caller.state = state.policy if state else None
        output = self.caller(rows, starts, lambda: action_masks if capped is None else capped, deterministic)
        actions = as_actions(output, len(rows)).astype(np.int64)
        if capped is not None:
            actions[~capped[np.arange(len(rows)), actions]] = RELAY
        return actions.reshape(np.shape(observation)[:-1]), _Memory(outputs, self.caller.state)
