"""What a user's functions read, and their compiled form behind a pointer.

Numba freezes the globals of a function, and compiles no plain helper. So it gets copies of the functions, in
which each helper is such a copy too. A `snapshot` tells when those are out of date.
"""

import hashlib
import inspect
import linecache
import pickle
import random
import sys
import warnings
from collections.abc import Callable, Hashable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from enum import Enum
from functools import partial
from types import CellType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from .cache import names_in
from .kernel import compiling
from .pointer import Pointer

_LIBRARIES = {"numpy", "scipy", "numba", "twr_gym", "twr_agents", *sys.stdlib_module_names} - {"__main__"}
_GENERATORS = random.Random, np.random.RandomState, np.random.Generator
# A call of the user's: the function, and an example of its arguments. A record's class stands for one of it
# that holds a pointer.
Call = tuple[Callable[..., Any], tuple[Any, ...]]


class Uncompilable(str):
    """The line that Numba refuses, and its reason."""


def is_library(module_name: object) -> bool:
    return str(module_name).partition(".")[0] in _LIBRARIES


def _is_users(value: object) -> bool:
    if isinstance(value, ModuleType):
        return not is_library(value.__name__)
    return isinstance(value, FunctionType) and not is_library(value.__globals__.get("__name__"))


def _cells(function: FunctionType) -> Iterator[tuple[str, Any]]:
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        if cell != CellType():
            yield name, cell.cell_contents


def _reached(name: str, value: Any, names: tuple[str, ...], met: set[Any]) -> Iterator[tuple[str, Any]]:
    """The value, and all that it names or holds. Of a module, only the attributes among `names` count."""
    yield name, value
    inner: list[tuple[str, Any]] = []
    if isinstance(value, partial):
        inner = [(name, value.func), (name, value.args), *value.keywords.items()]
    elif isinstance(value, MethodType):
        inner = [(name, value.__func__), ("self", value.__self__)]
    elif isinstance(value, ModuleType) and (value, names) not in met:
        met.add((value, names))
        inner = [(f"{name}.{each}", vars(value)[each]) for each in names if each in vars(value)]
    elif isinstance(value, FunctionType) and _is_users(value) and value not in met:
        met.add(value)
        names = names_in(value.__code__)
        inner = [(each, value.__globals__[each]) for each in names if each in value.__globals__]
        inner += [*_cells(value), (f"a default of {name}", (value.__defaults__, value.__kwdefaults__))]
    for each, part in inner:
        yield from _reached(each, part, names, met)


def _reached_by(functions: tuple[Any, ...]) -> Iterator[tuple[str, Any]]:
    for function in functions:
        yield from _reached(getattr(function, "__name__", type(function).__name__), function, (), set())


def snapshot(*functions: Any) -> tuple[tuple[str, Hashable], ...]:
    """By name, all that these functions can read if Numba compiles them, and most of what they can if not."""
    return tuple((name, _summary(value)) for name, value in _reached_by(functions))


def _summary(value: Any) -> Hashable:
    if isinstance(value, FunctionType):
        return value.__code__
    if isinstance(value, ModuleType | partial | MethodType):
        return None  # its parts follow
    if isinstance(value, tuple | list):
        return type(value), *map(_summary, value)
    if not (isinstance(value, type | Enum) or hasattr(value, "py_func")):  # a pickle would only name these
        with suppress(Exception):  # any object may refuse, in any way
            return hashlib.sha256(pickle.dumps(value)).digest()
    return _Itself(id(value), value)


@dataclass(frozen=True)
class _Itself:
    """While it holds the object, no other can get that id."""

    id: int
    value: object = field(compare=False)


def generator_among(*functions: Any) -> str | None:
    """The name of a random generator that these functions use."""
    for name, value in _reached_by(functions):
        if (
            value is random
            or value is np.random
            or isinstance(getattr(value, "__self__", value), _GENERATORS)
        ):
            return name
    return None


def pointer_to(
    lines: list[str], calls: Mapping[str, Call], names: Mapping[str, Any]
) -> Pointer | Uncompilable:
    """Compile `lines` as the body of a function of two pointers, `work` and `luck`, for `call`.

    They may use `names`, and the user's functions in `calls`. An exception makes the function return False.
    """
    with compiling() as numba, warnings.catch_warnings():
        if numba.config.DISABLE_JIT:
            return Uncompilable("NUMBA_DISABLE_JIT is set")
        warnings.simplefilter("ignore", numba.NumbaWarning)
        pointer, copies = numba.types.CPointer(numba.float64), _Copies(numba)
        namespace = dict(names)
        try:
            for name, (function, example) in calls.items():
                namespace[name] = copies.of(function, ())
                kinds = [
                    numba.types.NamedUniTuple(pointer, 1, each)
                    if isinstance(each, type)
                    else numba.typeof(each)
                    for each in example
                ]
                if not hasattr(namespace[name], "py_func"):
                    raise TypeError(f"{function!r:.80} is no plain function")
                namespace[name].get_call_template(tuple(kinds), {})
            body = "".join(f"        {line}\n" for line in lines)
            exec(
                f"def play(work, luck):\n    try:\n{body}    except Exception:\n        return False",
                namespace,
            )
            code = numba.cfunc(numba.int32(pointer, pointer), boundscheck=True)(namespace["play"])
        except Exception as error:  # Numba's have no common base
            return _located(error, function)
    return Pointer(code.address, code)


def _located(error: Exception, function: Any) -> Uncompilable:
    place = getattr(error, "loc", None)
    file, number = getattr(place, "filename", "<string>"), getattr(place, "line", 0)
    if file == "<string>":
        function = getattr(function, "func", function)
        code = getattr(function if inspect.isroutine(function) else function.__call__, "__code__", None)
        file, number = (code.co_filename, code.co_firstlineno) if code else ("?", 0)
    reasons = [line for line in str(error).splitlines() if line.strip() and "nopython mode" not in line]
    reason = reasons[0].strip() if reasons else repr(error)
    return Uncompilable(f"{file}, line {number}: {linecache.getline(file, number).strip()}\n  {reason:.200}")


class _Copies:
    """Values in the form that Numba takes: functions marked for compiling, and lists as tuples."""

    def __init__(self, numba: Any) -> None:
        self._jit = numba.njit(boundscheck=True, no_cfunc_wrapper=True, no_cpython_wrapper=True)
        self._made: dict[Hashable, Any] = {}

    def of(self, value: Any, names: tuple[str, ...]) -> Any:
        if isinstance(value, partial) and not value.args and _is_users(value.func):
            return self._function(value.func, value.keywords)
        if isinstance(value, FunctionType) and _is_users(value):
            return self._made.get(value) or self._function(value, {})
        if isinstance(value, ModuleType) and _is_users(value):
            if (value, names) not in self._made:
                module = self._made[value, names] = ModuleType(value.__name__)
                vars(module).update(self._among(vars(value), names))
            return self._made[value, names]
        return _constant(value)

    def _among(self, values: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        return {name: self.of(values[name], names) for name in names if name in values}

    def _function(self, function: Any, keywords: Mapping[str, Any]) -> Any:
        """`keywords` become defaults. Numba takes no argument that is keyword-only."""
        code, names = function.__code__, names_in(function.__code__)
        code = _constant(code).replace(
            co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0
        )
        parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
        defaults = [keywords.get(each.name, each.default) for each in parameters]
        given = tuple(_constant(each) for each in defaults if each is not inspect.Parameter.empty)
        cells = {name: CellType() for name in code.co_freevars}
        copy = FunctionType(code, {"__name__": __name__}, None, given, tuple(cells.values()))
        marked = self._jit(copy)
        if not keywords:  # it may call itself
            self._made[function] = marked
        copy.__globals__.update(self._among(function.__globals__, names))
        for name, value in _cells(function):
            cells[name].cell_contents = self.of(value, names)
        return marked


def _constant(value: Any) -> Any:
    """Numba freezes no list, and looks up no variable index in a tuple that mixes integers and floats."""
    if isinstance(value, CodeType):
        return value.replace(co_consts=tuple(map(_constant, value.co_consts)))
    if type(value) not in (list, tuple):
        return value
    return tuple(map(float if set(map(type, value)) == {int, float} else _constant, value))
