"""An agent on raw observations, from a policy that was trained on transformed ones."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.checks import InputError
from twr_gym.model.actions import SENDERS, Actions
from twr_gym.model.slot import RELAY

from ..simulation.calling import Caller, actions_in, as_actions
from .inputs.encoder import Encoded, Encoder


class Step(Protocol):
    def __call__(self, rows: np.ndarray, past: Any, starts: np.ndarray) -> tuple[np.ndarray, Any]:
        """The transformed rows, and what this step is given as `past` in the next slot."""


class Normalize(NamedTuple):
    """As SB3's `VecNormalize`, with its statistics frozen."""

    mean: np.ndarray | float = 0.0
    deviation: np.ndarray | float = 1.0
    clip: float = np.inf

    @property
    def is_idle(self) -> bool:
        return np.ndim(self.mean) == 0

    def __call__(self, rows: np.ndarray, past: None, starts: np.ndarray) -> tuple[np.ndarray, None]:
        return np.clip((rows - self.mean) / self.deviation, -self.clip, self.clip).astype(np.float32), None


class Stack(NamedTuple):
    """As SB3's `VecFrameStack`: the newest frame comes last, and an episode starts with zeros."""

    frames: int

    def __call__(
        self, rows: np.ndarray, past: np.ndarray | None, starts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        width = rows.shape[1]
        older = np.zeros((len(rows), width * (self.frames - 1)), rows.dtype)
        if past is not None:
            older[~starts] = past[~starts, width:]
        stacked = np.hstack([older, rows])
        return stacked, stacked


class Encode(NamedTuple):
    encoder: Encoder

    def __call__(
        self, rows: np.ndarray, past: Encoded | None, starts: np.ndarray
    ) -> tuple[np.ndarray, Encoded]:
        encoded = self.encoder(rows, past, starts)
        return encoded.inputs, encoded


class _Memory(NamedTuple):
    steps: list[Any]
    policy: object


class Pipeline:
    """Applies `steps` in turn, and then `policy`. Pass the state back to `predict`, as with any SB3 model."""

    def __init__(
        self,
        policy: object,
        steps: Sequence[Step],
        name: str = "agent",
        inputs: int | None = None,
        actions: Actions = SENDERS,
    ) -> None:
        self.name = name
        self.caller = Caller(policy)
        self.steps, self._actions = steps, actions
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
        starts = np.full(len(rows), state is None)
        if episode_start is not None:
            starts = np.ravel(episode_start).astype(bool)
        pasts, capped = [], None
        for index, step in enumerate(self.steps):
            rows, past = step(rows, state.steps[index] if state else None, starts)
            pasts.append(past)
            if isinstance(step, Encode) and step.encoder.features.masked:  # only a mask upholds the cap
                capped = step.encoder.masks(raw, past.memory)
        self.caller.state = state.policy if state else None
        output = self.caller(rows, starts, lambda: action_masks if capped is None else capped, deterministic)
        actions = as_actions(output, len(rows), actions_in(action_masks, self._actions))
        if capped is not None:
            actions[~capped[np.arange(len(rows)), actions]] = RELAY
        return actions.reshape(np.shape(observation)[:-1]), _Memory(pasts, self.caller.state)
