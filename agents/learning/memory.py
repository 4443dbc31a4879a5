"""Inputs that remember: earlier frames, and fading sums of the actions and of what followed them.

A frame is the scaled observation y and the use u of the last action: a flag for each action or for each value
of a whole part, and a real part as a share of its top. For each decay d the sums are

    S ← d·S + 2(1 − d) · u ⊗ (1, y),

so that with an ACK in y they tell how often each action was tried of late, and how often it worked.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from twr_gym import checks
from twr_gym.actions import Level
from twr_gym.checks import InputError
from twr_gym.interface import Model

from .hyperparameters import MAX_HISTORY
from .inputs import Encoded, Encoding, Inputs
from .scaling import Scaling

DECAYS = (0.0, 0.5, 0.8, 0.95)
_MAX_SIZE = 4096


@dataclass(frozen=True)
class Memory(Inputs, Encoding):
    """A row is the `history` of frames, the newest first, and then the sums for each of the `decays`.

    An action has these `parts`. A numbered one has a single, whole part.
    """

    scaling: Scaling
    parts: tuple[Level, ...]
    history: int
    decays: tuple[float, ...]

    key = "memory"

    def __post_init__(self) -> None:
        clean = {
            "scaling": Scaling(**self.scaling) if isinstance(self.scaling, dict) else self.scaling,
            "parts": tuple(Level(*part) for part in self.parts),
            "history": checks.integer("history", self.history, 1, MAX_HISTORY),
            "decays": tuple(checks.number("a decay", each, 0, 1) for each in self.decays),
        }
        for name, value in clean.items():
            object.__setattr__(self, name, value)
        if self.size > _MAX_SIZE:
            raise InputError(
                f"a memory of these actions and observations takes {self.size:,} inputs, and the limit is "
                f"{_MAX_SIZE:,}. Give the action parts, or pass remember_moves=False and a short history"
            )

    @classmethod
    def of(cls, scaling: Scaling, model: Model, history: int, remember_moves: bool) -> Self:
        actions = model.allowed_actions()
        parts = actions.parts or (Level("action", actions.size - 1.0, True),)
        return cls(scaling, parts, history, DECAYS if remember_moves else ())

    @property
    def memory_size(self) -> int:  # type: ignore[override]
        """Beside the inputs it carries the use of the action that followed them."""
        return sum(int(part.top) + 1 if part.is_whole else 1 for part in self.parts)

    @property
    def size(self) -> int:
        return self._frames + len(self.decays) * self.memory_size * (1 + self.observation_size)

    @property
    def observation_size(self) -> int:
        return self.scaling.observation_size

    @property
    def _frames(self) -> int:
        return self.history * (self.scaling.size + self.memory_size)

    def recipe(self) -> dict[str, Any]:
        return {"history": self.history, "remember_moves": bool(self.decays)}

    def encoder(self) -> Self:
        return self

    def why_unsupported(self, model: Model, actions: spaces.Space[Any]) -> str | None:
        return self.scaling.why_unsupported(model, actions)

    def __call__(
        self, observations: np.ndarray, past: Encoded | None = None, starts: np.ndarray | None = None
    ) -> Encoded:
        rows, scaled = len(observations), self.scaling(observations).inputs
        last, use = past or (np.zeros((rows, size), np.float32) for size in (self.size, self.memory_size))
        if starts is not None and starts.any():
            last, use = last * ~starts[:, None], use * ~starts[:, None]
        followed = np.hstack([np.ones((rows, 1), np.float32), scaled[:, : self.observation_size]])
        fresh = np.tile(
            (use[:, :, None] * followed[:, None]).reshape(rows, use.shape[1] * followed.shape[1]),
            len(self.decays),
        )
        kept, added = self._weights()
        older = last[:, : self._frames - self._frames // self.history]
        return Encoded(np.hstack([scaled, use, older, kept * last[:, self._frames :] + added * fresh]), use)

    def acted(self, encoded: Encoded, actions: np.ndarray) -> Encoded:
        columns = actions.reshape(len(actions), len(self.parts)).T[..., None]
        uses = [
            np.rint(column) == np.arange(part.top + 1) if part.is_whole else column / np.float32(part.top)
            for part, column in zip(self.parts, columns, strict=True)
        ]
        return encoded._replace(memory=np.hstack(uses, dtype=np.float32))

    def with_present(self, inputs: np.ndarray, observations: np.ndarray) -> np.ndarray:
        """The same past, with other observations in the newest frame."""
        return np.hstack([self.scaling(observations).inputs, inputs[:, self.scaling.size :]])

    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        """Of each sum, and of what a slot adds to it."""
        kept = np.repeat(np.array(self.decays, np.float32), self.memory_size * (1 + self.observation_size))
        return kept, 2 * (1 - kept)

    def as_graph(self, observation: Any, started: Any, state: Any) -> tuple[Any, list[Any]]:
        from .onnx.graph import FLOAT, joined

        scaled, _ = self.scaling.as_graph(observation, started, state)
        last, use = state.read(self.size, precise=False), state.read(self.memory_size, precise=False)
        older = range(self._frames - self._frames // self.history)
        parts = [scaled, use, *([last.columns(*older)] if older else [])]
        if self.decays:
            followed = joined([(0.0 * observation.columns(0).cast() + 1).cast(FLOAT), scaled])
            _, uses, seen = np.indices((len(self.decays), self.memory_size, 1 + self.observation_size))
            kept, added = (scaled.graph.constant(each, np.float32) for each in self._weights())
            fresh = use.columns(*uses.flat) * followed.columns(*seen.flat)
            parts.append(kept * last.columns(*range(self._frames, self.size)) + added * fresh)
        state.write_after_action(use, self._use_in_graph)
        return state.write(last, joined(parts)), []

    def _use_in_graph(self, actions: Any) -> Any:
        from .onnx.graph import joined

        rows = actions.apply("Flatten").cast()
        uses = [
            rows.columns(i).apply("Round").apply("Equal", np.arange(part.top + 1)).cast()
            if part.is_whole
            else rows.columns(i) / part.top
            for i, part in enumerate(self.parts)
        ]
        return joined(uses)
