"""Compile plain Python functions with Numba, on first need.

`@compilable` leaves a function as it is, and lets compiled code call it. `@Kernel` marks an entry point,
which Python calls and which runs compiled. Give a kernel the same argument types at every call: only the
types of its first call are sure to be kept on disk.
"""

import functools
import gc
import inspect
import logging
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FunctionType
from typing import TYPE_CHECKING, Any, Generic, ParamSpec, TypeVar, cast

from .cache import CacheEntry, fingerprint

if TYPE_CHECKING:
    from numba.core.event import Listener


_P = ParamSpec("_P")
_R = TypeVar("_R")
_Record = TypeVar("_Record", bound=type)

# Source files that are newer than this may differ from the code that runs.
IMPORTED_NS = time.time_ns()
LOGGER = logging.getLogger(__package__)
_LOCK = threading.RLock()
_UNREGISTERED: list[Callable[..., object]] = []
_COMPILED: list[tuple[FunctionType, object, str]] = []  # each with its options and its fingerprint

if hasattr(os, "register_at_fork"):
    # A child forked in the middle of a compile would inherit locks that no thread of its own releases.
    os.register_at_fork(before=_LOCK.acquire, after_in_parent=_LOCK.release, after_in_child=_LOCK.release)


def compilable(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """For a function that makes no array. It does without reference counts, which are slow to compile and
    to run. A `Kernel` of such a function does too.
    """
    vars(function)["allocates"] = False
    return allocating(function)


def allocating(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """As `compilable`, for a function that makes arrays."""
    _UNREGISTERED.append(function)
    return function


def with_methods(record: _Record) -> _Record:
    """Lets compiled code call the methods of a named tuple."""
    _UNREGISTERED.append(record)
    return record


class Kernel(Generic[_P, _R]):
    """A function that is compiled, or loaded from the disk cache, at its first call."""

    def __init__(self, function: Callable[_P, _R]) -> None:
        self._function = cast(FunctionType, function)
        self._signature = inspect.signature(function)
        # Hot loops call this directly, with every argument by position.
        self.run: Callable[..., _R] = self._first_call
        self.in_python: Callable[..., _R] = function
        functools.update_wrapper(self, function)

    def __call__(self, *args: _P.args, **kwargs: _P.kwargs) -> _R:
        if not kwargs and len(args) == len(self._signature.parameters):
            return self.run(*args)
        bound = self._signature.bind(*args, **kwargs)
        bound.apply_defaults()
        return self.run(*bound.arguments.values())

    def _first_call(self, *args: object) -> _R:
        with compiling():
            if self.run == self._first_call:
                self.run = _compile(self._function, args)
        return self.run(*args)


@contextmanager
def compiling() -> Iterator[Any]:
    """Gives Numba, to one thread at a time, and with all that is compilable known to it."""
    with _LOCK, _no_collections():
        import numba
        from numba.extending import register_jitable

        from . import extensions

        while _UNREGISTERED:
            callee = _UNREGISTERED.pop()
            if isinstance(callee, type):
                extensions.register_methods(callee)
            else:
                register_jitable(forceinline=True, **_options(callee))(callee)
        yield numba


@contextmanager
def _no_collections() -> Iterator[None]:
    """Numba makes so many objects that searching them for garbage would take a tenth of its time."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


def _options(function: Callable[..., object]) -> dict[str, Any]:
    # No fastmath: compiled and plain Python must give the same bits.
    return {"error_model": "numpy", "_nrt": getattr(function, "allocates", True)}


def are_up_to_date() -> bool:
    """Whether nothing has been patched that a kernel of this process was compiled from, then or since."""
    return all(fingerprint(function, options) == version for function, options, version in _COMPILED)


def processor() -> str:
    """The model of processor that code is compiled for, and its instruction sets."""
    from llvmlite import binding

    try:
        return f"{binding.get_host_cpu_name()} {binding.get_host_cpu_features().flatten()}"
    except RuntimeError:  # LLVM cannot list them on every platform
        return binding.get_host_cpu_name()


def _compile(function: FunctionType, args: tuple[object, ...]) -> Callable[..., Any]:
    import numba
    from numba.core.event import install_listener

    # Numba takes no argument that is keyword-only. It names cache files after the function.
    code = function.__code__.replace(co_argcount=len(args), co_kwonlyargcount=0)
    renamed = FunctionType(code, function.__globals__, closure=function.__closure__)
    if numba.config.DISABLE_JIT:  # type: ignore[attr-defined]
        return renamed
    jit = functools.partial(numba.njit, nogil=True, no_cfunc_wrapper=True, **_options(function))
    signature = tuple(map(numba.typeof, args))
    _COMPILED.append((function, jit.keywords, version := fingerprint(function, jit.keywords)))
    entry = CacheEntry(function, processor(), version)
    renamed.__qualname__ = entry.name
    with install_listener("numba:compile", _announcer()):
        try:
            dispatcher = jit(cache=True)(renamed)
            with entry.in_use(str(dispatcher.stats.cache_path)):
                dispatcher.compile(signature)
        except (RuntimeError, OSError):  # no usable cache folder
            dispatcher = jit()(renamed)
            dispatcher.compile(signature)
    return dispatcher


@functools.cache
def announce() -> None:
    """Says once in a process that it compiles."""
    LOGGER.warning("twr-gym: compiling for this machine, which takes 10 to 20 seconds the first time")


def _announcer() -> "Listener":
    """Loading from the cache does not set it off."""
    from numba.core.event import Listener

    class Announcer(Listener):
        def on_start(self, event: object) -> None:
            announce()

        def on_end(self, event: object) -> None:
            pass

    return Announcer()
