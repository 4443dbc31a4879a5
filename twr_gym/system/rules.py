"""Call a system's functions as Python, and refuse what they may not do, with the input at which it showed."""

import functools
import math
import traceback
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..actions import Level
from ..checks import InputError
from ..compiler import compilable, reach
from ..compiler.kernel import compiling
from ..interface import levels_of
from .chance import MAX_WAYS, REFUSAL, REFUSALS, REFUSED, TRAIL, Chance

if TYPE_CHECKING:
    from .model import SystemModel


ARRIVE = -2  # in place of an action: play the arrivals
# A level may be off by this share of its top, as an agent replays slots from float32 observations.
_ROUNDING = 1e-6
_WHOLE_ROUNDING = 1e-9
ONLY_CHANCE = "Its only luck must come from chance, and its only state the levels"


Numbers = tuple[float, ...]
Played = tuple[Numbers, float, Numbers]  # the levels, the reward and the figures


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
        self._plain_slot, self._plain_arrivals = (
            _plain(self.levels, count) for count in (len(system.figures), 0)
        )

    def __reduce__(self) -> tuple[type, tuple["SystemModel"]]:
        return Rules, (self.system,)

    @functools.cached_property
    def _has_jitted_helper(self) -> bool:
        return any(reach.is_jitted(each) for _, each in reach.reached(self.system.slot, self.system.arrivals))

    def blank_luck(self, size: int = TRAIL) -> Any:
        """By default for drawn plays. A list is faster, but a helper with `numba.njit` takes none."""
        if not self._has_jitted_helper:
            return [0.0] * size
        with compiling():  # Numba now knows `Chance`
            return np.zeros(size)

    def play(self, levels: Sequence[float], capacities: Sequence[float], action: int, luck: Any) -> Played:
        """The slot, or with `ARRIVE` the arrivals. Any parts of the action follow the `capacities`."""
        parts = (
            self.actions.parts and action != ARRIVE and typed(capacities[self._links :], self.actions.parts)
        )
        return self.call(
            typed(levels, self.levels), tuple(capacities[: self._links]), parts or action, Chance(luck)
        )

    def call(self, levels: Numbers, capacities: Numbers, action: Any, chance: Chance) -> Played:
        """As `play`, with the arguments that the user's function gets. Whole levels stay integers."""
        system, arrives = self.system, action == ARRIVE
        try:
            if arrives:
                result = system.arrivals(levels, chance)  # type: ignore[misc]
            else:
                result = system.slot(levels, capacities, action, chance)
        except Exception as error:
            fault = _refusal(chance.luck) or f"raised {type(error).__name__}: {error}"
            raise InputError(
                f"{self.fault(fault, levels, capacities, action)}{self._line_of(error)}"
            ) from error
        try:
            if chance.luck[REFUSAL]:  # the function has caught that
                raise InputError(_refusal(chance.luck))
            if arrives:
                return self._plain_arrivals(result) or self._checked(result, ())
            return self._plain_slot(result) or self._checked(result, system.figures)
        except InputError as error:
            raise InputError(self.fault(str(error), levels, capacities, action)) from None

    def fault(self, what: str, levels: Sequence[float], capacities: Sequence[float], action: Any) -> str:
        """A sentence that says what a function did, and where. It takes the action of `play` or `call`."""
        held = ", ".join(f"{level.name}={x:.10g}" for level, x in zip(self.levels, levels, strict=True))
        if action == ARRIVE:
            return f"the arrivals of {self.system.name!r} {what}, at the levels ({held})"
        links, parts = (
            capacities[: self._links],
            action if isinstance(action, tuple) else capacities[self._links :],
        )
        label = self.actions.label(parts or action)
        chosen = f"({label})" if parts else label if label == str(action) else f"{action} ({label})"
        return (
            f"the slot of {self.system.name!r} {what}, at the levels ({held}), the capacities "
            f"({', '.join(f'{c:.10g}' for c in links)}) and the action {chosen}"
        )

    def too_many_ways(self, levels: Sequence[float], capacities: Sequence[float], action: Any) -> str:
        what = f"has over {MAX_WAYS:,} ways to fall, which is more than the solver follows"
        return f"{self.fault(what, levels, capacities, action)}. Draw less often, or from smaller means"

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
        return (
            typed(list(map(_checked_level, self.levels, levels)), self.levels),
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


@functools.cache
def _plain(levels: tuple[Level, ...], figures: int) -> Callable[[Any], Played | None]:
    """It gives a result back as `Played` if that needs no rounding and is surely allowed, and else None.

    Loops over the levels would take several times as long as a slot, so the checks are written out.
    """
    held, others = [f"l{i}" for i in range(len(levels))], ["r", *(f"f{i}" for i in range(figures))]
    checks = [
        f"type({x}) {'is int' if level.is_whole else 'in REAL'} and 0 <= {x} <= {level.top!r}"
        for x, level in zip(held, levels, strict=True)
    ]
    checks += [f"type({x}) in REAL and -1e300 < {x} < 1e300" for x in others]
    kept = "".join(
        f"{x}, " if level.is_whole else f"float({x}), " for x, level in zip(held, levels, strict=True)
    )
    shape = f"[{', '.join(held)}], r" + f", [{', '.join(others[1:])}]" * bool(figures)
    namespace: dict[str, Any] = {"REAL": (float, int, bool)}
    source = f"""def plain(result):
        match result:
            case [{shape}] if {" and ".join(checks)}:
                return ({kept}), float(r), ({"".join(f"float({x}), " for x in others[1:])})"""
    exec(source, namespace)
    return namespace["plain"]


def typed(values: Sequence[float], kinds: Sequence[Level]) -> Numbers:
    return tuple([int(x) if kind.is_whole else x for x, kind in zip(values, kinds, strict=True)])


def _refusal(luck: Any) -> str | None:
    refusal = int(luck[REFUSAL])
    return REFUSALS[refusal].format(luck[REFUSED]) if refusal else None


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
