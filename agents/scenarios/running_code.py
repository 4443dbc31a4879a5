"""Our code as it runs in this process, which a user may have patched."""

import hashlib
import sys
from collections.abc import Iterator
from functools import partial
from importlib import import_module
from pathlib import Path
from types import CodeType, FunctionType, ModuleType

import numpy as np

import twr_gym
from twr_gym.compiler.reach import cells, is_library

PACKAGES = Path(twr_gym.__file__).parent, Path(__file__).parents[1]
_FOLDERS, _OURS = tuple(map(str, PACKAGES)), ("twr_gym", "twr_agents")
# No baseline or bound runs these. They load torch or matplotlib, or only some calls load them.
_APART = (
    "twr_gym.compiler", "twr_agents.cli", "twr_agents.reports", "twr_agents.experiments", "twr_agents.results",
    *(f"twr_agents.learning.{part}" for part in ("sb3", "training", "recipe", "onnx", "vec_env", "isolation")),
    "twr_agents.learning.legacy.live_model", "twr_agents.learning.legacy.recipe", "twr_agents.__main__",
)  # fmt: skip
_FOREIGN = "code of the user's"
_FIRST_SEEN: dict[str, list[object]] = {}
_PATCHED: set[str] = set()


def note_patches() -> None:
    """Before a result is kept in memory, as that outlives the patch that it was computed under."""
    for name, module in list(sys.modules.items()):
        is_loaded = not getattr(getattr(module, "__spec__", None), "_initializing", False)
        if name.startswith(_OURS) and _counts(name) and is_loaded and not _PATCHED:
            now = _of_module(module)
            if _FIRST_SEEN.setdefault(name, now) != now or _FOREIGN in now:
                _PATCHED.add(name)


def digest() -> str | None:
    """Of all functions and constants that a baseline or a bound may use. None if this process has changed one.

    A constant that was changed before any was looked at gives another digest.
    """
    names = [name for name in _modules() if _counts(name) and import_module(name)]
    note_patches()
    if _PATCHED:
        return None
    return hashlib.sha256(repr([list(map(_plain, _FIRST_SEEN[name])) for name in names]).encode()).hexdigest()


def _modules() -> Iterator[str]:
    for package, folder in zip(_OURS, PACKAGES, strict=True):
        for file in sorted(folder.rglob("*.py")):
            yield ".".join([package, *file.relative_to(folder).with_suffix("").parts]).removesuffix(
                ".__init__"
            )


def _counts(name: str) -> bool:
    return name.partition(".")[0] in _OURS and name not in _OURS and not name.startswith((*_APART, __name__))


def _of_module(module: ModuleType) -> list[object]:
    found: list[object] = []
    for name, value in list(vars(module).items()):
        if not name.startswith("__") and not (
            isinstance(value, ModuleType) and value.__name__.startswith(_OURS)
        ):
            found += [name, *_parts(value, module.__name__)]
    return found


def _parts(value: object, home: str) -> Iterator[object]:
    """A class is opened only at its `home`. Other objects, such as our caches, count by their type."""
    inner: list[object] = []
    if isinstance(value, bool | int | float | str | bytes | None):
        yield value if value == value else "nan"
    elif isinstance(value, np.ndarray | np.generic):
        yield value.tobytes()
    elif isinstance(value, FunctionType):
        file = value.__code__.co_filename
        is_known = file.startswith((*_FOLDERS, "<")) or "-packages" in file or is_library(value.__module__)
        yield value.__code__ if is_known and value.__module__ != "__main__" else _FOREIGN
        inner = [value.__defaults__, *(each for _, each in cells(value) if not callable(each))]
        inner += [getattr(value, "__wrapped__", None)]
    elif isinstance(value, type):
        yield value.__qualname__
        members = vars(value).items() if value.__module__ == home else ()
        inner = [
            each for name, each in members if not name.startswith("__") or isinstance(each, FunctionType)
        ]
        home = ""
    elif isinstance(value, tuple | list):
        inner = list(value)
    elif isinstance(value, dict):
        inner = list(value.items())
    elif isinstance(value, partial):
        inner = [value.func, value.args, value.keywords]
    else:
        yield _FOREIGN if type(value).__module__ == "unittest.mock" else type(value).__qualname__
        wrappers = "__wrapped__", "fget", "func", "decide"
        inner = [getattr(value, name, None) for name in wrappers if not isinstance(value, ModuleType)]
    for each in inner:
        if each is not None:
            yield from _parts(each, home)


def _plain(part: object) -> object:
    """The files' own digest covers the rest of a function's code."""
    return (part.co_qualname, part.co_code) if isinstance(part, CodeType) else part
