"""Name one kernel's files in Numba's disk cache, keep them sound, and remove those of earlier versions."""

import hashlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np


class CacheEntry:
    """`name` is the kernel's identity, and then the `version` of its code."""

    def __init__(self, function: FunctionType, processor: str, version: str) -> None:
        identity = repr([sys.implementation.cache_tag, processor, _bound_names(function)])
        self._kernel = f"{function.__name__}_{hashlib.sha256(identity.encode()).hexdigest()[:8]}"
        self._source = Path(function.__code__.co_filename)
        self.name = f"{self._kernel}_{version}"

    @contextmanager
    def in_use(self, cache_path: str) -> Iterator[None]:
        """Numba would run damaged machine code, so files that do not match their checksum go first."""
        folder = Path(cache_path)
        checksum = folder / f"{self._source.stem}.{self.name}.nbs"
        before = self._digest(folder)
        if not checksum.exists() or checksum.read_bytes() != before:
            for file in self._files(folder):
                file.unlink(missing_ok=True)
            before = b""
        yield
        with suppress(OSError):  # another process may be at the same files
            if (after := self._digest(folder)) != before:
                checksum.write_bytes(after)
                self._prune(folder)

    def _files(self, folder: Path) -> list[Path]:
        return sorted(folder.glob(f"*.{self.name}-*.nb[ic]"))

    def _digest(self, folder: Path) -> bytes:
        return hashlib.sha256(b"".join(file.read_bytes() for file in self._files(folder))).digest()

    def _prune(self, folder: Path) -> None:
        """Other versions of this kernel, and whatever was compiled before its file was last edited."""
        for file in folder.glob(f"{self._source.stem}.*.nb[ics]"):
            outdated = self._kernel in file.name or file.stat().st_mtime < self._source.stat().st_mtime
            if outdated and self.name not in file.name:
                file.unlink(missing_ok=True)


def _bound_names(function: FunctionType) -> list[object]:
    """Kernels that one factory makes differ in the functions that they are bound to."""
    bound = [cell.cell_contents for cell in function.__closure__ or ()]
    inner = [_bound_names(each) for each in bound if isinstance(each, FunctionType) and each is not function]
    return [function.__module__, function.__qualname__, *inner]


def fingerprint(function: FunctionType, options: object) -> str:
    """Changes with the function's code, and with each function, constant and record type that it reaches.

    It is taken from the objects in memory, as the files may have changed since they were imported.
    """
    return hashlib.sha256(repr([options, *_contents(function, (), set())]).encode()).hexdigest()[:16]


def _contents(value: object, names: tuple[str, ...], met: set[object]) -> Iterator[object]:
    """Plain values that stand for `value`. Of a module, only the attributes among `names` count."""
    value = getattr(value, "py_func", value)  # a function that a user gave to Numba directly
    parts: list[object] = []
    if isinstance(value, FunctionType) and not str(value.__module__).startswith("numpy"):
        yield value.__qualname__, getattr(value, "allocates", True)
        if value not in met:
            met.add(value)
            names = names_in(value.__code__)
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


def names_in(code: CodeType) -> tuple[str, ...]:
    """The globals and attributes that the code names, with its comprehensions and nested functions."""
    inner = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return code.co_names + tuple(name for each in inner for name in names_in(each))
