"""Call a system's functions as Python, and refuse what they may not do, with the input at which it showed."""

import math
import traceback
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..actions import Level
from ..checks import InputError
from ..compiler import compilable, reach
from ..compiler.kernel import compiling
from ..interface import levels_of
from . import chance
from .chance import Chance

if TYPE_CHECKING:
    from .model import SystemModel


ARRIVE = -2  # in place of an action: play the arrivals
# A level may be off by this share of its top, as an agent replays slots from float32 observations.
_ROUNDING = 1e-6
_WHOLE_ROUNDING = 1e-9
ONLY_CHANCE = "Its only luck must come from chance, and its only state the levels"


class Played(NamedTuple):
    levels: tuple[float, ...]
    reward: float
    figures: tuple[float, ...]


@compilable
def settled(value: float, top: float, is_whole: bool) -> float:
    """A level without its rounding error, or NaN if it is not allowed."""
    if not -_ROUNDING * top <= value <= (1 + _ROUNDING) * top:
        return math.nan
    if is_whole:
        whole = float(math.floor(value + 0.5))
        return whole if abs(value - whole) <= _WHOLE_ROUNDING and 0 <= whole <= top else math.nan
    return min(max(float(value), 0.0), top)


class Rules:
    def __init__(self, system: "SystemModel") -> None:
        self.system, self.levels, self.actions = system, levels_of(system), system.allowed_actions()
        self._links = system.links

    def blank_luck(self) -> Any:
        """For drawn plays. A list is faster, but a helper that the user has marked for Numba takes none."""
        if not any(
            reach.is_jitted(each) for _, each in reach.reached(self.system.slot, self.system.arrivals)
        ):
            return [0.0] * chance.TRAIL
        with compiling():  # Numba now knows `Chance`
            return np.zeros(chance.TRAIL)

    def play(self, levels: Sequence[float], capacities: Sequence[float], action: int, luck: Any) -> Played:
        """The slot, or with `ARRIVE` the arrivals. Any parts of the action follow the `capacities`."""
        system = self.system
        given = _typed(levels, self.levels)
        try:
            if action == ARRIVE:
                assert system.arrivals is not None
                result = system.arrivals(given, Chance(luck))
            else:
                parts = _typed(capacities[self._links :], self.actions.parts) if self.actions.parts else None
                result = system.slot(given, tuple(capacities[: self._links]), parts or action, Chance(luck))
        except Exception as error:
            fault = _refusal(luck) or f"raised {type(error).__name__}: {error}"
            line = self._line_of(error)
            raise InputError(f"{self.fault(fault, levels, capacities, action)}{line}") from error
        try:
            if luck[chance.REFUSAL]:  # the function has caught that
                raise InputError(_refusal(luck))
            return self._checked(result, () if action == ARRIVE else system.figures)
        except InputError as error:
            raise InputError(self.fault(str(error), levels, capacities, action)) from None

    def fault(self, what: str, levels: Sequence[float], capacities: Sequence[float], action: int) -> str:
        """A sentence that says what a function did, and where."""
        held = ", ".join(f"{level.name}={x:.10g}" for level, x in zip(self.levels, levels, strict=True))
        if action == ARRIVE:
            return f"the arrivals of {self.system.name!r} {what}, at the levels ({held})"
        links, parts = capacities[: self._links], capacities[self._links :]
        label = self.actions.label(parts or action)
        chosen = f"({label})" if parts else label if label == str(action) else f"{action} ({label})"
        return (
            f"the slot of {self.system.name!r} {what}, at the levels ({held}), the capacities "
            f"({', '.join(f'{c:.10g}' for c in links)}) and the action {chosen}"
        )

    def check_names_no_generator(self) -> None:
        """Rare luck would pass any number of trial plays."""
        if name := reach.generator_among(self.system.slot, self.system.arrivals):
            raise InputError(f"{self.system.name!r} uses the random generator {name!r}. {ONLY_CHANCE}")

    def _checked(self, result: Any, figures: tuple[str, ...]) -> Played:
        if not isinstance(result, tuple | list) or len(result) != 2 + bool(figures):
            parts = "levels, reward, figures" if figures else "levels, reward"
            hint = "; figures=[...] names further numbers" * (_length(result) == 3)
            raise InputError(f"returned {result!r:.80}, which must be ({parts}){hint}")
        levels, reward, values = (*result, ())[:3]
        _check_count("levels", levels, [level.name for level in self.levels])
        _check_count("figures", values, figures)
        return Played(
            tuple(map(_checked_level, self.levels, levels)),
            _finite("reward", reward),
            tuple([_finite(f"figure {name}", value) for name, value in zip(figures, values, strict=True)]),
        )

    def _line_of(self, error: Exception) -> str:
        """The innermost line of the user's own."""
        frames = zip(
            traceback.walk_tb(error.__traceback__), traceback.extract_tb(error.__traceback__), strict=False
        )
        own = [line for (frame, _), line in frames if not reach.is_library(frame.f_globals.get("__name__"))]
        return f"\n  {own[-1].filename}, line {own[-1].lineno}: {own[-1].line}" if own else ""


def _typed(values: Sequence[float], kinds: Sequence[Level]) -> tuple[float, ...]:
    return tuple([int(x) if kind.is_whole else x for x, kind in zip(values, kinds, strict=True)])


def _refusal(luck: Any) -> str | None:
    refusal = int(luck[chance.REFUSAL])
    return chance.REFUSALS[refusal].format(luck[chance.REFUSED]) if refusal else None


def _length(values: Any) -> int | None:
    is_list = isinstance(values, tuple | list) or getattr(values, "ndim", 0) == 1
    return len(values) if is_list else None


def _check_count(what: str, values: Any, names: Sequence[str]) -> None:
    if _length(values) != len(names):
        form = f"({', '.join(names)}{',' * (len(names) == 1)})"
        raise InputError(f"returned the {what} {values!r:.80}, which must be a tuple of {len(names)}: {form}")


def _finite(what: str, value: Any) -> float:
    try:
        if math.isfinite(value):
            return float(value)
    except (TypeError, OverflowError):
        pass
    raise InputError(f"returned the {what} {value!r:.80}, which must be a finite number")


def _checked_level(level: Level, value: Any) -> float:
    number = _finite(f"level {level.name}", value)
    clean = settled(number, level.top, level.is_whole)
    if math.isnan(clean):
        kind = "a whole number" if level.is_whole else "a number"
        raise InputError(
            f"returned the level {level.name}={number:.10g}, which must be {kind} from 0 to {level.top:g}"
        )
    return clean
