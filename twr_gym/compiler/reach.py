"""What a user's functions read: their globals, closures and defaults, and all that those hold."""

import dis
import hashlib
import pickle
import random
import sys
from collections.abc import Hashable, Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import lru_cache, partial
from pathlib import PurePath
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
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


def reached(*functions: Any, into_objects: bool = False) -> list[tuple[str, Any]]:
    """The functions, and all that they name or hold, each with a name for messages.

    A module may be handed from one function to another, so any attribute counts that any of them names.
    """
    found = [(getattr(each, "__name__", type(each).__name__), each) for each in functions]
    met, modules, names, done = set[Hashable](), list[tuple[str, ModuleType]](), dict[str, None](), 0
    while done < len(found):
        (name, value), done = found[done], done + 1
        if id(value) not in met:
            met.add(id(value))
            found += _held_by(name, value) + (_in_object(name, value) if into_objects else [])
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
        named = [(each, known[each]) for each in _globals_in(value.__code__) if each in known]
        defaults = [*(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
        return [*named, *cells(value), *((default, each) for each in defaults)]
    return []


def _in_object(name: str, value: Any) -> list[tuple[str, Any]]:
    """Its attributes, and the methods that the user has written for it."""
    if isinstance(value, dict):
        return [(name, each) for each in value.values()]
    if isinstance(value, type | ModuleType | FunctionType) or is_library(type(value).__module__):
        return []
    methods = [item for kind in type(value).__mro__ for item in vars(kind).items() if item[0] != "__init__"]
    own = [(key, each) for key, each in methods if is_users(each) and not is_installed(each)]
    return [*getattr(value, "__dict__", {}).items(), *own]


def is_installed(value: ModuleType | FunctionType) -> bool:
    """Whether it comes with a package, and is not in a file of the user's own."""
    file = value.__code__.co_filename if isinstance(value, FunctionType) else getattr(value, "__file__", None)
    return not {"site-packages", "dist-packages"}.isdisjoint(PurePath(file or "").parts)


@lru_cache(1024)
def _globals_in(code: CodeType) -> tuple[str, ...]:
    inner = [name for each in code.co_consts if isinstance(each, CodeType) for name in _globals_in(each)]
    return (*(each.argval for each in dis.get_instructions(code) if each.opname == "LOAD_GLOBAL"), *inner)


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


def is_generator(value: object) -> bool:
    return value is random or value is np.random or isinstance(getattr(value, "__self__", value), _GENERATORS)


def generator_among(*functions: Any) -> str | None:
    """The name of a random generator that these functions use."""
    return next((name for name, value in reached(*functions) if is_generator(value)), None)
