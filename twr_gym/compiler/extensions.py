"""What we teach Numba. This module loads it, and is imported only when something is compiled."""

import functools
from types import FunctionType
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, overload_method

from .pointer import call

_OPTIONS: dict[str, Any] = {"strict": False, "jit_options": {"_nrt": False, "forceinline": True}}


@intrinsic
def _call_address(context: Any, address: Any, work: Any, luck: Any) -> Any:
    def generate(target: Any, builder: Any, signature: Any, values: Any) -> Any:
        arrays = zip(signature.args[1:], values[1:], strict=True)
        data = [target.make_array(kind)(target, builder, value).data for kind, value in arrays]
        kind = ir.FunctionType(ir.IntType(32), [each.type for each in data])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), data)

    return types.int32(address, work, luck), generate


@overload(call, **_OPTIONS)
def _call(function: Any, work: Any, luck: Any) -> Any:
    return lambda function, work, luck: _call_address(function, work, luck) != 0  # type: ignore[call-arg]


@overload(float, **_OPTIONS)
def _float_of_flag(value: Any) -> Any:
    return (lambda value: 1.0 if value else 0.0) if isinstance(value, types.Boolean) else None


def register_methods(record: type) -> None:
    for name, method in vars(record).items():
        if isinstance(method, FunctionType) and not name.startswith("_"):
            _register_method(record, name, method)


def _register_method(record: type, name: str, method: FunctionType) -> None:
    @overload_method(types.BaseNamedTuple, name, **_OPTIONS)
    @functools.wraps(method)  # for its signature
    def of_that_record(self: Any, *args: Any, **kwargs: Any) -> Any:
        return method if self.instance_class is record else None
