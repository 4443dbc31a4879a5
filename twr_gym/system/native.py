"""A system's functions behind one signature, `play(work, luck)`, so that our cached kernels can call them.

`work` holds the action's index, the levels, the capacities and any parts of the action. It takes the new
levels, the reward and the figures. `play` returns whether all went well. Where the compiled one says no,
Python has the result or the error.
"""

import functools
import math
from collections.abc import Callable, Hashable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from ..actions import Level
from ..compiler import compilable, user_code
from ..compiler.pointer import Pointer
from ..interface import levels_of
from .chance import REFUSAL, Chance
from .rules import ARRIVE, Rules, settled

if TYPE_CHECKING:
    from .model import SystemModel


ACTION, LEVELS = 0, 1
_LONGEST_LITERAL = 30  # CPython builds a longer tuple from a list, which Numba cannot follow


class Places(NamedTuple):
    """Where each part of `work` begins, and its end."""

    capacities: int
    after: int
    reward: int
    end: int

    @classmethod
    def of(cls, system: "SystemModel") -> "Places":
        capacities = LEVELS + len(system.levels)
        after = capacities + system.links + len(system.allowed_actions().parts)
        reward = after + len(system.levels)
        return cls(capacities, after, reward, reward + 1 + len(system.figures))


def in_python(rules: Rules) -> Callable[[Any, Any], bool]:
    """It raises at a fault."""
    places = Places.of(rules.system)

    def play(work: Any, luck: Any) -> bool:
        given = list(map(float, work[: places.after]))
        levels, capacities = given[LEVELS : places.capacities], given[places.capacities :]
        after, reward, figures = rules.play(levels, capacities, int(given[ACTION]), luck)
        work[places.after : places.reward + 1 + len(figures)] = *after, reward, *figures
        return True

    return play


class _Source(NamedTuple):
    """All that the compiled code depends on. Systems that differ only in their channel share it."""

    slot: Callable[..., Any]
    arrivals: Callable[..., Any] | None
    levels: tuple[Level, ...]
    parts: tuple[Level, ...]
    places: Places
    snapshot: Hashable

    def __hash__(self) -> int:
        return hash(self.snapshot)


def compiled(system: "SystemModel", snapshot: Hashable) -> Pointer | user_code.Uncompilable:
    """`snapshot` is that of the system's functions as they are now."""
    levels, parts = levels_of(system), system.allowed_actions().parts
    return _compiled(_Source(system.slot, system.arrivals, levels, parts, Places.of(system), snapshot))


@functools.lru_cache(64)
def _compiled(source: _Source) -> Pointer | user_code.Uncompilable:
    """Tuples have a fixed length in compiled code, so the call is written out for this system."""
    levels, parts, places = source.levels, source.parts, source.places
    links = range(places.capacities, places.after - len(parts))
    (given, example), (action, chosen) = _typed(levels, LEVELS), _typed(parts, links.stop)
    capacities, action = _tuple_of([f"work[{i}]" for i in links]), action if parts else f"int(work[{ACTION}])"
    calls: dict[str, user_code.Call] = {
        "slot": (source.slot, (example, (0.0,) * len(links), chosen or 0, Chance))
    }
    lines = []
    if source.arrivals is not None:
        calls["arrivals"] = source.arrivals, (example, Chance)
        lines += [f"if work[{ACTION}] == {ARRIVE}:", f"    came = arrivals({given}, Chance(luck))"]
        lines += [f"    {line}" for line in _storing("came", places._replace(end=places.reward + 1))]
    lines.append(f"result = slot({given}, {capacities}, {action}, Chance(luck))")
    lines += _storing("result", places)
    tops, wholes = np.array([each.top for each in levels]), np.array([each.is_whole for each in levels], bool)
    return user_code.pointer_to(
        lines, calls, {"Chance": Chance, "settle": _settle, "tops": tops, "wholes": wholes}
    )


def _typed(kinds: tuple[Level, ...], first: int) -> tuple[str, tuple[float, ...]]:
    """The source of a tuple of these from `work`, and an example of it."""
    terms = [f"{'int' if kind.is_whole else 'float'}(work[{i}])" for i, kind in enumerate(kinds, first)]
    return _tuple_of(terms), tuple(0 if kind.is_whole else 0.0 for kind in kinds)


def _tuple_of(terms: list[str]) -> str:
    parts = [terms[first : first + _LONGEST_LITERAL] for first in range(0, len(terms), _LONGEST_LITERAL)]
    return " + ".join(f"({', '.join(part)},)" for part in parts) or "()"


def _storing(result: str, places: Places) -> list[str]:
    """The lines that copy a function's `result` into `work`, and return whether it is allowed."""
    levels, figures = places.reward - places.after, places.end - places.reward - 1
    counts = f"len({result}) != {2 + bool(figures)} or len({result}[0]) != {levels}"
    counts += f" or len({result}[2]) != {figures}" * bool(figures)
    values = [f"{result}[0][{i}]" for i in range(levels)]
    values += [f"{result}[1]", *(f"{result}[2][{i}]" for i in range(figures))]
    return [
        f"if luck[{REFUSAL}] or {counts}: return False",
        *(f"work[{place}] = {value}" for place, value in enumerate(values, places.after)),
        f"return settle(work, {places.after}, {places.end}, tops, wholes)",
    ]


@compilable
def _settle(work: Any, first: int, end: int, tops: np.ndarray, wholes: np.ndarray) -> bool:
    """Take the rounding off the levels, which come first. Whether they and the other numbers are allowed."""
    is_allowed = True
    for i in range(len(tops)):
        work[first + i] = settled(work[first + i], tops[i], wholes[i])
    for place in range(first, end):
        is_allowed &= math.isfinite(work[place])
    return is_allowed
