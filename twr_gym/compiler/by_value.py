"""Pickle a user's functions with what they read now. A worker that imported them would get the values that
their files start with.
"""

import io
import sys
from functools import partial
from importlib import import_module
from types import FunctionType, ModuleType
from typing import Any

import cloudpickle

from .cache import names_in
from .reach import is_installed, is_library


def dumps(value: object) -> bytes:
    """The user's own functions and classes go by value, and of a module the attributes that they name."""
    names, registered = set[str](), list[ModuleType]()
    try:
        while True:  # an attribute may be a function that names further ones
            known, file = len(names), io.BytesIO()
            _Pickler(file, names, registered).dump(value)
            if len(names) == known:
                return file.getvalue()
    finally:
        for module in registered:
            cloudpickle.unregister_pickle_by_value(module)


class _Pickler(cloudpickle.Pickler):
    def __init__(self, file: io.BytesIO, names: set[str], registered: list[ModuleType]) -> None:
        super().__init__(file)
        self._names, self._registered = names, registered

    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, ModuleType) and _is_own(value):
            named = {name: each for name, each in vars(value).items() if name in self._names}
            return _stand_in, (value.__name__,), named
        home = sys.modules.get(value.__module__) if isinstance(value, FunctionType | type) else None
        if home and _is_own(home) and home.__name__ not in cloudpickle.list_registry_pickle_by_value():
            cloudpickle.register_pickle_by_value(home)
            self._registered.append(home)
        if isinstance(value, FunctionType) and not is_library(value.__module__):
            self._names.update(name for name in names_in(value.__code__) if not name.startswith("__"))
        return super().reducer_override(value)


def _is_own(module: ModuleType) -> bool:
    return not is_library(module.__name__) and not is_installed(module)


def _stand_in(name: str) -> ModuleType:
    module = ModuleType(name)
    vars(module)["__getattr__"] = partial(_imported, name)
    return module


def _imported(module: str, name: str) -> object:
    """For an attribute that no code names, as with `getattr`."""
    if name.startswith("__"):
        raise AttributeError(name)
    return getattr(import_module(module), name)
