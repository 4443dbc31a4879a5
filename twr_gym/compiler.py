"""Compile plain Python functions with Numba, on first need.

`@compilable` leaves a function as it is, and lets compiled code call it. `@Kernel` marks an entry point,
which Python calls and which runs compiled. Give a kernel the same argument types at every call: Numba's
disk cache is safe among processes only while a function has one signature.
"""

import functools
import hashlib
import inspect
import logging
import pickle
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from types import FunctionType
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeVar, cast

if TYPE_CHECKING:
    from numba.core.event import Listener

__all__ = ["Kernel", "allocating", "compilable"]

_P = ParamSpec("_P")
_R = TypeVar("_R")

LOGGER = logging.getLogger(__name__)
_LOCK = threading.Lock()
_UNREGISTERED: list[tuple[Callable[..., object], bool]] = []
_MODULES: set[str] = set()


def compilable(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """For a function that makes no array. It runs without reference counts, which are costly."""
    return _register(function, allocates=False)


def allocating(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """As `compilable`, for a function that makes arrays."""
    return _register(function, allocates=True)


def _register(function: Callable[_P, _R], allocates: bool) -> Callable[_P, _R]:
    _UNREGISTERED.append((function, allocates))
    _MODULES.add(function.__module__)
    return function


class Kernel(Generic[_P, _R]):
    """A function that is compiled, or loaded from the disk cache, at its first call."""

    def __init__(self, function: Callable[_P, _R]) -> None:
        self._function = cast(FunctionType, function)
        # Hot loops call this directly, which saves a Python frame.
        self.run: Callable[_P, _R] = self._first_call
        functools.update_wrapper(self, function)
        _MODULES.add(function.__module__)

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        return self.run(*args, **kwargs)

    def _first_call(self, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        with _LOCK:
            if self.run == self._first_call:
                self.run = _compile(self._function, args)
        return self.run(*args, **kwargs)


def _compile(function: FunctionType, args: tuple[object, ...]) -> Callable[..., Any]:
    import numba
    from numba.core.event import install_listener
    from numba.extending import register_jitable

    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return function
    # No fastmath: compiled and plain Python must give the same bits.
    while _UNREGISTERED:
        callee, allocates = _UNREGISTERED.pop()
        register_jitable(error_model="numpy", forceinline=True, _nrt=allocates)(callee)
    jit = functools.partial(numba.njit, error_model="numpy", nogil=True, no_cfunc_wrapper=True)
    signature = tuple(map(numba.typeof, args))
    # Numba notices edits to the kernel's own file only, but it names cache files after the function.
    function = FunctionType(function.__code__, function.__globals__, closure=function.__closure__)
    function.__qualname__ = f"{function.__name__}_{_fingerprint(function)}"
    with install_listener("numba:compile", _announcer()):
        try:
            dispatcher = jit(cache=True)(function)
            dispatcher.compile(signature)
        except (RuntimeError, OSError, EOFError, pickle.UnpicklingError):  # no usable cache folder
            dispatcher = jit()(function)
            dispatcher.compile(signature)
    return dispatcher


def _fingerprint(function: FunctionType) -> str:
    """Changes with the processor, and with any source file that the compiled code can reach."""
    from llvmlite import binding

    parts = [function, *inspect.getclosurevars(function).nonlocals.values()]
    modules: set[str] = set()
    reached = {part.__module__ for part in parts}
    while reached:
        modules |= reached
        values = [value for name in reached for value in vars(sys.modules[name]).values()]
        reached = ({_home(value) for value in values} & _MODULES) - modules
    names = [(part.__module__, part.__name__) for part in parts]
    digest = hashlib.sha256(repr([binding.get_host_cpu_name(), names]).encode())
    for name in sorted(modules):
        if (file := getattr(sys.modules[name], "__file__", None)) and Path(file).is_file():
            digest.update(Path(file).read_bytes())
    return digest.hexdigest()[:16]


def _home(value: object) -> str | None:
    if inspect.ismodule(value):
        return value.__name__
    return value.__module__ if inspect.isfunction(value) or inspect.isclass(value) else None


@functools.cache
def _announcer() -> "Listener":
    """Says once in a process that it compiles. Loading from the cache does not set it off."""
    from numba.core.event import Listener

    class Announcer(Listener):
        said = False

        def on_start(self, event: object) -> None:
            if not self.said:
                self.said = True
                LOGGER.warning("twr-gym: compiling for this machine, which takes some seconds the first time")

        def on_end(self, event: object) -> None:
            pass

    return Announcer()
