"""Inputs that only rescale an observation: those of a system model, or of an SB3 model of the user's."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from gymnasium import spaces

from twr_gym import checks
from twr_gym.checks import InputError
from twr_gym.interface import Model

from ..scenarios.capacities import sample_capacities
from ..scenarios.survey import survey
from ..scoring.calling import why_not_of_width, why_other_actions
from .inputs import Encoded, Encoding, Inputs

LEAST_SPREAD = 0.1  # of a link's mean. A steady link would otherwise give huge inputs
_LARGEST = float(np.finfo(np.float32).max)


@dataclass(frozen=True)
class Scaling(Inputs, Encoding):
    """The observation, and then log(1 + x/unit) of its last columns, one for each of the `log_units`.

    With `steps`, each of the other columns then follows as the count of those that it has reached.

    From that row the `shift` is taken, and the rest is divided by the `scale` and held within ±`clip`.
    """

    shift: tuple[float, ...]
    scale: tuple[float, ...]
    log_units: tuple[float, ...] = ()
    clip: float = _LARGEST
    steps: tuple[float, ...] = ()

    key = "scaling"

    def __post_init__(self) -> None:
        for name, least in {"shift": -_LARGEST, "scale": 1e-30, "log_units": 1e-30, "steps": 0}.items():
            values = tuple(checks.number(name, value, least, _LARGEST) for value in getattr(self, name))
            object.__setattr__(self, name, values)
        object.__setattr__(self, "clip", checks.number("clip", min(self.clip, _LARGEST), 0, _LARGEST))
        if not len(self.scale) == self.size >= 2 * len(self.log_units):
            raise InputError(
                f"each of {self.size} inputs needs a shift and a scale, got {len(self.scale)} scales"
            )

    @classmethod
    def fit(cls, models: Sequence[Model]) -> Self:
        """Capacities are standardised, and levels run from −2 to 2, both as they are and as logarithms.

        From a level's share of a long queue, a network could not tell one packet from four. Nor does it
        soon find the thresholds of many links, so it is told how many each capacity has reached.
        """
        capacities = np.concatenate([sample_capacities(each)[:, each.visible_links] for each in models])
        moves = [survey(models[0]).moves[index] for index in models[0].visible_levels]
        means = capacities.mean(axis=(0, 2))
        spreads = np.maximum(capacities.std(axis=(0, 2)), LEAST_SPREAD * means + 1e-6)
        tops = np.array([each.top or 1.0 for each in moves])
        units = np.array([each.usual or 1.0 for each in moves])
        ranges = np.r_[tops, np.log1p(tops / units)]
        steps = models[0].player().steps if models[0].visible_links else np.empty(0)
        reached = np.searchsorted(steps, capacities, "right")[:, : len(means) * bool(steps.size)]
        shift = (*means, *ranges / 2, *reached.mean(axis=(0, 2)))
        scale = (*spreads, *ranges / 4, *np.maximum(reached.std(axis=(0, 2)), LEAST_SPREAD))
        return cls(shift, scale, tuple(units), steps=tuple(steps))

    @classmethod
    def none(cls, size: int) -> Self:
        return cls((0.0,) * size, (1.0,) * size)

    @property
    def size(self) -> int:
        return len(self.shift)

    @property
    def observation_size(self) -> int:
        return self.size // 2 if self.steps else self.size - len(self.log_units)

    def recipe(self) -> dict[str, Any]:
        return {"history": 1, "remember_moves": False}

    def encoder(self) -> Self:
        return self

    def __call__(
        self, rows: np.ndarray, past: Encoded | None = None, starts: np.ndarray | None = None
    ) -> Encoded:
        links = self.observation_size - len(self.log_units)
        parts = [rows, np.log1p(np.maximum(rows[:, links:], 0) / self.log_units)]
        parts += [np.searchsorted(self.steps, rows[:, :links], "right")] if self.steps else []
        inputs = (np.hstack(parts) - self.shift) / self.scale
        return Encoded(inputs.clip(-self.clip, self.clip).astype(np.float32), rows[:, :0])

    def why_unsupported(self, model: Model, actions: spaces.Space[Any]) -> str | None:
        return why_other_actions(actions, model) or why_not_of_width(self.observation_size, model)

    def as_graph(self, observation: Any, started: Any, state: Any) -> tuple[Any, list[Any]]:
        from .onnx.graph import FLOAT, clip, joined, maximum

        rows = observation.cast()
        if units := self.log_units:
            levels = rows.columns(*range(self.observation_size)[-len(units) :])
            rows = joined([rows, (1 + maximum(levels, 0.0) / units).apply("Log")])
        if self.steps:
            capacities = rows.columns(*range(self.observation_size - len(units)))
            first, *others = ((capacities >= step).cast() for step in self.steps)
            rows = joined([rows, sum(others, first)])
        return clip((rows - self.shift) / self.scale, -self.clip, self.clip).cast(FLOAT), []
