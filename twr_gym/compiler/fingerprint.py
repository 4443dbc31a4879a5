"""A digest of everything that compiling a function freezes.

It is taken from the objects in memory. The files may have changed since they were imported.
"""

import hashlib
from collections.abc import Iterator
from enum import Enum
from types import CodeType, FunctionType, ModuleType

import numpy as np


def fingerprint(function: FunctionType, options: object) -> str:
    """Changes with the function's code, and with each function, constant and record type that it reaches."""
    return hashlib.sha256(repr([options, *_contents(function, (), set())]).encode()).hexdigest()[:16]


def _contents(value: object, names: tuple[str, ...], met: set[object]) -> Iterator[object]:
    """Plain values that stand for `value`. Of a module, only the attributes among `names` count."""
    value = getattr(value, "py_func", value)  # a function that a user gave to Numba directly
    parts: list[object] = []
    if isinstance(value, FunctionType) and not str(value.__module__).startswith("numpy"):
        yield value.__qualname__, getattr(value, "allocates", True)
        if value not in met:
            met.add(value)
            names = value.__code__.co_names + _inner_names(value.__code__)
            parts = [value.__code__, value.__defaults__, *(c.cell_contents for c in value.__closure__ or ())]
            parts += [value.__globals__[name] for name in names if name in value.__globals__]
    elif isinstance(value, ModuleType):
        if (value, names) not in met:
            met.add((value, names))
            parts = [vars(value)[name] for name in names if name in vars(value)]
    elif isinstance(value, CodeType):
        yield value.co_code, value.co_names, value.co_varnames
        parts = [value.co_consts]
    elif isinstance(value, tuple | frozenset):
        yield len(value), getattr(value, "_fields", None)
        parts = list(value) if isinstance(value, tuple) else sorted(value, key=repr)
    elif isinstance(value, np.ndarray):
        yield value.dtype, value.shape, value.tobytes()
    elif isinstance(value, int | float | complex | str | bytes | slice | Enum | np.generic | np.dtype):
        yield value
    else:
        yield getattr(value, "__name__", type(value).__name__), getattr(value, "_fields", None)
        parts = [*getattr(value, "_field_defaults", {}).values(), *getattr(value, "__members__", {}).values()]
    for part in parts:
        yield from _contents(part, names, met)


def _inner_names(code: CodeType) -> tuple[str, ...]:
    """The global names that comprehensions and nested functions use."""
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return tuple(name for each in inner for name in each.co_names + _inner_names(each))
