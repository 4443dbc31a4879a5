"""What a user's functions read: their globals, closures and defaults, and all that those hold."""

import hashlib
import pickle
import random
import sys
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from types import CellType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .cache import names_in

_LIBRARIES = {"numpy", "scipy", "numba", "twr_gym", "twr_agents", *sys.stdlib_module_names} - {"__main__"}
_GENERATORS = random.Random, np.random.RandomState, np.random.Generator
_NUMBERS = int, float, bool


def is_library(module_name: object) -> bool:
    return str(module_name).partition(".")[0] in _LIBRARIES


def is_users(value: object) -> bool:
    if isinstance(value, ModuleType):
        return not is_library(value.__name__)
    return isinstance(value, FunctionType) and not is_library(value.__globals__.get("__name__"))


def cells(function: FunctionType) -> Iterator[tuple[str, Any]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if cell != CellType():
            yield name, cell.cell_contents


def reached(*functions: Any) -> list[tuple[str, Any]]:
    """The functions, and all that they name or hold, each with a name for messages.

    A module may be handed from one function to another, so any attribute counts that any of them names.
    """
    found = [(getattr(each, "__name__", type(each).__name__), each) for each in functions]
    met, modules, names, done = set[Hashable](), list[tuple[str, ModuleType]](), dict[str, None](), 0
    while done < len(found):
        (name, value), done = found[done], done + 1
        if id(value) not in met:
            met.add(id(value))
            found += _held_by(name, value)
            modules += [(name, value)] * isinstance(value, ModuleType)
            if isinstance(value, FunctionType) and is_users(value):
                names |= dict.fromkeys(names_in(value.__code__))
        for name, module in modules if done == len(found) else ():
            for each in names:
                if each in vars(module) and (id(module), each) not in met:
                    met.add((id(module), each))
                    found.append((f"{name}.{each}", vars(module)[each]))
    return found


def _held_by(name: str, value: Any) -> list[tuple[str, Any]]:
    if isinstance(value, partial):
        return [(name, value.func), (name, value.args), *value.keywords.items()]
    if isinstance(value, MethodType):
        return [(name, value.__func__), ("self", value.__self__)]
    if isinstance(value, tuple | list):
        return [(name, each) for each in value if type(each) not in _NUMBERS]
    if isinstance(value, FunctionType) and is_users(value):
        known, default = value.__globals__, f"a default of {name}"
        named = [(each, known[each]) for each in names_in(value.__code__) if each in known]
        defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        return [*named, *cells(value), *((default, each) for each in defaults)]
    return []


def names_used(*functions: Any) -> tuple[str, ...]:
    """The globals and attributes that these functions name, or any that they reach."""
    codes = [each.__code__ for _, each in reached(*functions) if isinstance(each, FunctionType)]
    return tuple(dict.fromkeys(name for code in codes for name in names_in(code)))


def snapshot(*functions: Any) -> tuple[tuple[str, Hashable], ...]:
    """By name, all that these functions can read if Numba compiles them, and most of what they can if not."""
    return tuple((name, summary(value)) for name, value in reached(*functions))


def summary(value: Any) -> Hashable:
    if isinstance(value, FunctionType):
        return value.__code__
    if isinstance(value, ModuleType | partial | MethodType):
        return None  # its parts follow
    if isinstance(value, tuple | list):
        return type(value), *map(summary, value)
    if not (isinstance(value, type | Enum) or is_jitted(value)):  # a pickle would only name these
        with suppress(Exception):  # any object may refuse, in any way
            return hashlib.sha256(pickle.dumps(value)).digest()
    return _Itself(id(value), value)


@dataclass(frozen=True)
class _Itself:
    """While it holds the object, no other can get that id."""

    id: int
    value: object = field(compare=False)


def is_jitted(value: object) -> bool:
    return type(value).__module__.startswith("numba.") and hasattr(value, "py_func")


def generator_among(*functions: Any) -> str | None:
    """The name of a random generator that these functions use."""
    for name, value in reached(*functions):
        owner = getattr(value, "__self__", value)
        if value is random or value is np.random or isinstance(owner, _GENERATORS):
            return name
    return None
