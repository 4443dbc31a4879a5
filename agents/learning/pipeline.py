"""An agent on raw observations, from a policy that was trained on transformed ones."""

import copy
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol, Self

import numpy as np
from gymnasium import spaces
from numpy.typing import ArrayLike

from twr_gym.actions import Actions
from twr_gym.channels.base import MAX_CAPACITY
from twr_gym.checks import InputError
from twr_gym.interface import Model

from ..families import family_of
from ..scoring.calling import Caller, as_actions, one_for_each, why_other_actions
from .inputs import Encoded, Encoding, Inputs

LOST_MASKS = (
    "a MaskablePPO needs the masks that it trained with, and a system model has none; score it in the "
    "environment that has your masks, or let such an action do nothing in the slot and train PPO"
)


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
    """As SB3's `VecFrameStack`: the newest frame comes last, and an episode starts with zeros.

    It takes as many frames as fill `size` values. Unless it `is_known` that there are several, one may do.
    """

    size: int
    is_known: bool = True

    def __call__(
        self, rows: np.ndarray, past: np.ndarray | None, starts: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        width = rows.shape[1]
        older = np.zeros((len(rows), self.size - width), rows.dtype)
        if past is not None:
            older[~starts] = past[~starts, width:]
        stacked = np.hstack([older, rows])
        return stacked, stacked


class Encode(NamedTuple):
    inputs: Inputs
    encoder: Encoding

    @classmethod
    def of(cls, inputs: Inputs) -> Self:
        return cls(inputs, inputs.encoder())

    def __call__(
        self, rows: np.ndarray, past: Encoded | None, starts: np.ndarray
    ) -> tuple[np.ndarray, Encoded]:
        encoded = self.encoder(rows, past, starts)
        return encoded.inputs, encoded


class Trained(NamedTuple):
    """What a policy on raw or stacked observations has met.

    `high` has their upper bounds, each repeated for every frame. `frames` is None if a zip does not tell.
    """

    high: np.ndarray
    frames: int | None
    had_masks: bool = False  # and nothing tells whether they were the environment's own

    def why_not_of_width(self, width: int) -> str | None:
        frames = self.frames or max(len(self.high) // width, 1)
        if len(self.high) != frames * width or np.any(self.high != self.high[::frames].repeat(frames)):
            taken = len(self.high) // (self.frames or 1)
            return f"it was trained on observations of {taken} values, got {width}"
        return None

    def why_unsupported(self, model: Model) -> str | None:
        given, family = model.observation_space().high, family_of(model)
        if reason := self.why_not_of_width(len(given)):
            return reason
        frame = self.high[:: len(self.high) // len(given)]
        links = frame[model.link_columns]
        is_guess = self.frames is None and len(frame) < len(self.high) and not family.may_resize
        must_match = is_guess or not links.size  # only a capacity's bound shows that a frame is raw
        if (
            np.any(links < MAX_CAPACITY)
            or np.any(links != links[:1])
            or (must_match and np.any(frame != given))
        ):
            return f"its observations had the bounds {frame.tolist()}, and these have {given.tolist()}"
        return LOST_MASKS if self.had_masks and not family.has_masks else None


class _Memory(NamedTuple):
    steps: list[Any]
    policy: object


class Pipeline:
    """Applies `steps` in turn, and then `policy`. Pass the state back to `predict`, as with any SB3 model."""

    def __init__(
        self,
        policy: object,
        steps: Sequence[Step],
        actions: spaces.Space[Any],
        name: str = "agent",
        trained: Trained | None = None,
    ) -> None:
        self.name = name
        self.caller = Caller(policy)
        self.steps, self._actions = steps, actions
        self.trained = trained

    def why_unsupported(self, model: Model) -> str | None:
        encodes = [step for step in self.steps if isinstance(step, Encode)]
        reasons = [step.inputs.why_unsupported(model, self._actions) for step in encodes]
        reasons += [
            why_other_actions(self._actions, model),
            self.trained and self.trained.why_unsupported(model),
        ]
        return next(filter(None, reasons), None)

    def under(self, model: Model) -> Self:
        """With the recipe's features on a scenario's rules of a slot."""
        agent = copy.copy(self)
        agent.steps = [
            Encode.of(step.inputs.under(model)) if isinstance(step, Encode) else step for step in self.steps
        ]
        return agent

    def predict(
        self,
        observation: ArrayLike,
        state: _Memory | None = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, _Memory]:
        raw = rows = np.atleast_2d(np.asarray(observation, dtype=np.float32))
        if self.trained and (reason := self.trained.why_not_of_width(raw.shape[1])):
            raise InputError(f"{self.name} does not apply: {reason}")
        starts = np.full(len(rows), state is None)
        if episode_start is not None:
            starts = np.ravel(episode_start).astype(bool)
        pasts, capped, fallback = [], None, 0
        for index, step in enumerate(self.steps):
            rows, past = step(rows, state.steps[index] if state else None, starts)
            pasts.append(past)
            if isinstance(step, Encode):  # only a mask upholds the cap
                capped, fallback = step.encoder.masks(raw, past.memory), step.encoder.always_allowed
        self.caller.state = state.policy if state else None
        output = self.caller(rows, starts, lambda: action_masks if capped is None else capped, deterministic)
        allowed = Actions(int(self._actions.n)) if isinstance(self._actions, spaces.Discrete) else None
        actions = as_actions(output, len(rows), allowed)
        if capped is not None:
            actions[~capped[np.arange(len(rows)), actions]] = fallback
        for index, step in enumerate(self.steps):
            if isinstance(step, Encode):
                pasts[index] = step.encoder.acted(pasts[index], actions)
        return one_for_each(actions, observation), _Memory(pasts, self.caller.state)
