"""A user's functions, compiled behind a pointer.

Numba freezes the globals of a function, and compiles no plain helper. So it gets copies of the functions, in
which each helper is such a copy too. A `snapshot` tells when those are out of date.
"""

import dis
import inspect
import linecache
import warnings
from collections.abc import Callable, Hashable, Mapping
from functools import partial
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from .cache import names_in
from .kernel import compiling
from .pointer import Pointer
from .reach import cells, is_jitted, is_users, names_used

# A call of the user's: the function, and an example of its arguments. A record's class stands for one of it
# that holds a pointer.
Call = tuple[Callable[..., Any], tuple[Any, ...]]


class Uncompilable(str):
    """The line that Numba refuses, and its reason."""


def in_python(function: Any) -> Any:
    """The function without a `numba.njit` of the user's."""
    if isinstance(function, partial) and is_jitted(function.func):
        return partial(in_python(function.func), *function.args, **function.keywords)
    return function.py_func if is_jitted(function) else function


def pointer_to(
    lines: list[str], calls: Mapping[str, Call], names: Mapping[str, Any]
) -> Pointer | Uncompilable:
    """Compile `lines` as the body of a function of two pointers, `work` and `luck`, for `call`.

    They may use `names`, and the user's functions in `calls`. An exception makes the function return False,
    and so does any result that could differ from Python's.
    """
    with compiling() as numba, warnings.catch_warnings():
        if numba.config.DISABLE_JIT:
            return Uncompilable("NUMBA_DISABLE_JIT is set")
        from . import guards

        warnings.simplefilter("ignore", numba.NumbaWarning)
        pointer, namespace = numba.types.CPointer(numba.float64), dict(names)
        for name, (function, example) in calls.items():
            kinds = tuple(
                numba.types.NamedUniTuple(pointer, 1, each) if isinstance(each, type) else numba.typeof(each)
                for each in example
            )
            try:
                try:
                    namespace[name] = _Copies(numba, guards.RealPowers, function).compiled(kinds)
                except Exception:  # Numba's have no common base
                    namespace[name] = _Copies(numba, guards.WholePowers, function).compiled(kinds)
            except Exception as error:
                return _located(error, function)
        exec("\n    ".join(["def body(work, luck):", *lines]), namespace)
        body = numba.njit(boundscheck=True, no_cfunc_wrapper=True, no_cpython_wrapper=True)(namespace["body"])

        def play(work: Any, luck: Any) -> bool:
            try:
                return body(work, luck)
            except Exception:
                return False

        try:
            code = numba.cfunc(numba.int32(pointer, pointer))(play)
        except Exception as error:  # the form of what it returns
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
    """A function and its values in the form that Numba takes: marked for compiling, and lists as tuples."""

    def __init__(self, numba: Any, pipeline: type, function: Any) -> None:
        self._jit = numba.njit(
            boundscheck=True, no_cfunc_wrapper=True, no_cpython_wrapper=True, pipeline_class=pipeline
        )
        self._root, self._names, self._made = function, names_used(function), dict[Hashable, Any]()

    def compiled(self, kinds: tuple[Any, ...]) -> Any:
        if not is_jitted(copy := self._of(self._root)):
            raise TypeError(f"{self._root!r:.80} is no plain function")
        copy.get_call_template(kinds, {})
        return copy

    def _of(self, value: Any) -> Any:
        if isinstance(value, partial) and not value.args and is_users(value.func):
            return self._function(value.func, value.keywords)
        if isinstance(value, FunctionType) and is_users(value):
            return self._made.get(value) or self._function(value, {})
        if isinstance(value, ModuleType) and is_users(value):
            if value not in self._made:
                module = self._made[value] = ModuleType(value.__name__)
                vars(module).update(self._among(vars(value), self._names))
            return self._made[value]
        return _constant(value)

    def _among(self, values: Mapping[str, Any], names: tuple[str, ...]) -> dict[str, Any]:
        return {name: self._of(values[name]) for name in names if name in values}

    def _function(self, function: Any, keywords: Mapping[str, Any]) -> Any:
        """`keywords` become defaults. Numba takes no argument that is keyword-only."""
        code = _constant(function.__code__)
        code = code.replace(co_argcount=code.co_argcount + code.co_kwonlyargcount, co_kwonlyargcount=0)
        parameters = inspect.signature(function, follow_wrapped=False).parameters.values()
        defaults = [keywords.get(each.name, each.default) for each in parameters]
        given = tuple(self._of(each) for each in defaults if each is not inspect.Parameter.empty)
        closure = {name: CellType() for name in code.co_freevars}
        copy = FunctionType(code, {"__name__": __name__}, None, given, tuple(closure.values()))
        marked = self._jit(copy)
        if not keywords:  # it may call itself
            self._made[function] = marked
        copy.__globals__.update(self._among(function.__globals__, names_in(code)))
        for name, value in cells(function):
            closure[name].cell_contents = self._of(value)
        return marked


def _constant(value: Any) -> Any:
    """Numba freezes no list, and looks up no variable index in a tuple that mixes integers and floats."""
    if isinstance(value, CodeType):
        if any(each.opname == "PUSH_EXC_INFO" for each in dis.get_instructions(value)):
            raise TypeError(f"the try of {value.co_name} would catch what compiled code leaves to Python")
        return value.replace(co_consts=tuple(map(_constant, value.co_consts)))
    if type(value) not in (list, tuple):
        return value
    is_table = all(type(row) in (list, tuple) and len(row) == len(value[0]) for row in value)
    numbers = [each for row in value for each in row] if is_table else value
    is_exact = all(abs(each) < 2**53 for each in numbers if type(each) is int)
    if set(map(type, numbers)) != {int, float} or not is_exact:
        return tuple(map(_constant, value))
    return tuple(tuple(map(float, row)) for row in value) if is_table else tuple(map(float, value))
