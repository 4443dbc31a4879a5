"""Compile a user's function so that it gives Python's result, or else raises. This module loads Numba.

Below 2⁵³ a whole number is the same as Python's integer, as a 64-bit one and as a float. So compiled code
raises at a larger one, at a float that is not finite, and at a variable that is not set. The caller then asks
Python, which has the result or the error. What Numba means otherwise than Python is not compiled at all.
"""

import math
import operator
from collections.abc import Iterator
from typing import Any

from llvmlite import ir as llvm
from numba.core import analysis, cgutils, compiler, ir, ir_utils, lowering, typed_passes, types
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.errors import UnsupportedError
from numba.core.untyped_passes import InlineClosureLikes
from numba.extending import intrinsic

EXACT_BELOW = 2**53
_REAL_BASE = "$real_base"
_POWERS = operator.pow, operator.ipow, pow
_PRODUCTS, _QUOTIENTS = (operator.mul, operator.imul), (operator.truediv, operator.itruediv)
_LEFT_SHIFTS, _RIGHT_SHIFTS = (operator.lshift, operator.ilshift), (operator.rshift, operator.irshift)
_BINARY = "binop", "inplace_binop"
_PYTHONS_NUMBERS = types.int64, types.float64


def _raise_unless(context: Any, builder: Any, holds: Any) -> None:
    with builder.if_then(builder.not_(holds), likely=False):
        context.call_conv.return_user_exc(builder, ArithmeticError)


@intrinsic
def _require(typing_context: Any, holds: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _raise_unless(context, builder, values[0])
        return context.get_dummy_value()

    return types.none(types.boolean), generate


class _Rewrite(FunctionPass):
    """Puts what `rewritten` gives in the place of each statement, before the types are inferred."""

    def __init__(self) -> None:
        FunctionPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        function = state.func_ir
        self.prepare(function)
        for block in function.blocks.values():
            block.body = [new for old in block.body for new in self.rewritten(old, block.scope)]
        function._definitions = ir_utils.build_definitions(function.blocks)
        return True

    def prepare(self, function: Any) -> None:
        pass

    def rewritten(self, statement: Any, scope: Any) -> Iterator[Any]:
        raise NotImplementedError


@register_pass(mutates_CFG=False, analysis_only=False)
class _CheckUnset(_Rewrite):
    """Numba reads such a variable as 0. Each that may be one gets a flag."""

    _name = "twr_check_unset"

    def prepare(self, function: Any) -> None:
        blocks, used = function.blocks, analysis.compute_use_defs(function.blocks)
        graph, first = analysis.compute_cfg_from_blocks(blocks), blocks[min(blocks)]
        unset = {label: set(names) for label, names in used.usemap.items()}  # read before the block sets them
        for _ in blocks:
            for label in sorted(blocks, reverse=True):
                for later, _ in graph.successors(label):
                    unset[label] |= unset[later] - used.defmap[label]
        names = sorted(unset[min(blocks)])
        self._flags = {name: first.scope.redefine(f"{name}_is_set", first.loc) for name in names}
        first.body[:0] = [
            ir.Assign(ir.Const(False, first.loc), flag, first.loc) for flag in self._flags.values()
        ]

    def rewritten(self, statement: Any, scope: Any) -> Iterator[Any]:
        at, read = statement.loc, statement.list_vars()
        if is_assignment := isinstance(statement, ir.Assign):
            read.remove(statement.target)
        for flag in [self._flags[each.name] for each in read if each.name in self._flags]:
            check = scope.make_temp(at)
            yield ir.Assign(ir.Global("require", _require, at), check, at)
            yield ir.Assign(ir.Expr.call(check, [flag], (), at), scope.make_temp(at), at)
        yield statement
        if is_assignment and statement.target.name in self._flags:
            yield ir.Assign(ir.Const(True, at), self._flags[statement.target.name], at)


@register_pass(mutates_CFG=False, analysis_only=False)
class _RealPowers(_Rewrite):
    """`a ** b` becomes `(a * 1.0) ** b`, as a whole number to a negative power is not whole."""

    _name = "twr_real_powers"

    def rewritten(self, statement: Any, scope: Any) -> Iterator[Any]:
        power, at = getattr(statement, "value", None), statement.loc
        if isinstance(power, ir.Expr) and power.op in _BINARY and power.fn in _POWERS:
            one, base = scope.make_temp(at), scope.redefine(_REAL_BASE, at)
            yield ir.Assign(ir.Const(1.0, at), one, at)
            yield ir.Assign(ir.Expr.binop(operator.mul, power.lhs, one, at), base, at)
            power.lhs = base
        yield statement


class _Lower(lowering.Lower):
    def lower_inst(self, statement: Any) -> None:
        if what := self._unlike_python(statement):
            raise UnsupportedError(f"compiled code treats {what} otherwise than Python", loc=statement.loc)
        super().lower_inst(statement)

    def _unlike_python(self, statement: Any) -> str | None:
        node = statement.value if isinstance(statement, ir.Assign) else statement
        function, operands = self._operation(node)
        kinds = [self.typeof(each.name) for each in operands]
        taken = getattr(self.fndesc.calltypes.get(node), "args", ()) if operands else ()
        for kind, cast_to in zip(kinds, taken, strict=False):
            if isinstance(kind, types.Float) and isinstance(cast_to, types.Integer | types.Boolean):
                return "a float in the place of a whole number"
        if function is operator.invert and isinstance(kinds[0], types.Boolean):
            return "~ of a truth value"
        if isinstance(node, ir.Global) and node.value is isinstance:
            return "isinstance"
        if isinstance(statement, ir.Assign):
            kind = self.typeof(statement.target.name)
            if isinstance(kind, types.MakeFunctionLiteral) or self._is_closure(node):
                return "an inner function that is passed on"
            if isinstance(kind, types.Number) and types.unliteral(kind) not in _PYTHONS_NUMBERS:
                return f"a number of the type {kind}"
        return None

    def _is_closure(self, node: Any) -> bool:
        """Numba has made it a function of its own, without our checks."""
        return (
            isinstance(node, ir.Global)
            and node.name in self._inner_names()
            and hasattr(node.value, "py_func")
        )

    def _inner_names(self) -> list[str]:
        return [each.co_name for each in self.func_ir.func_id.code.co_consts if hasattr(each, "co_name")]

    def _operation(self, node: Any) -> tuple[Any, list[Any]]:
        """The function that a node applies, and the variables that it applies it to."""
        if isinstance(node, ir.SetItem | ir.StaticSetItem):
            return operator.setitem, [node.target, getattr(node, "index_var", node.index), node.value]
        kind = node.op if isinstance(node, ir.Expr) else None
        if kind == "call":
            return getattr(self.typeof(node.func.name), "typing_key", None), list(node.args)
        if kind in _BINARY:
            return node.fn, [node.lhs, node.rhs]
        if kind == "getitem":
            return operator.getitem, [node.value, node.index]
        return (node.fn, [node.value]) if kind == "unary" else (None, [])

    def lower_assign(self, kind: Any, statement: Any) -> Any:
        node, builder = statement.value, self.builder
        function, operands = self._operation(node)
        kinds = [self.typeof(each.name) for each in operands]
        is_arithmetic = bool(operands) and isinstance(kind, types.Number) and node.op != "getitem"
        on_numbers = is_arithmetic and all(isinstance(each, types.Number | types.Boolean) for each in kinds)
        is_whole = on_numbers and isinstance(self.fndesc.calltypes[node].return_type, types.Integer)
        if on_numbers and function in _POWERS and len(operands) == 2:
            return self._power(kind, node, *(self._cast_var(each, types.float64) for each in operands))
        if is_whole:
            self._check_operands(function, operands)
        if on_numbers and function is round and len(operands) == 2:
            self._check_no_tie(*(self._cast_var(each, types.float64) for each in operands))
        value = super().lower_assign(kind, statement)
        if isinstance(kind, types.Integer):
            self._check_below(builder.sitofp(value, llvm.DoubleType()), EXACT_BELOW)
        elif is_arithmetic and node.op != "unary" and isinstance(kind, types.Float):
            self._check_below(value, math.inf if self._is_float(node, set()) else EXACT_BELOW)
        return value

    def _check_operands(self, function: Any, operands: list[Any]) -> None:
        """Of an operation with a whole result, which could wrap around to a small one."""
        builder, values = self.builder, [self._cast_var(each, types.float64) for each in operands]
        for value in values:
            self._check_below(value, EXACT_BELOW)
        if function in _PRODUCTS:
            self._check_below(builder.fmul(*values), EXACT_BELOW)
        if function in _LEFT_SHIFTS + _RIGHT_SHIFTS:
            self._check_below(builder.fsub(values[1], values[1].type(31.5)), 32)  # a count from 0 to 63
        if function in _LEFT_SHIFTS:
            self._check_below(builder.fmul(values[0], self._pow(values[1].type(2), values[1])), EXACT_BELOW)

    def _power(self, kind: Any, node: Any, base: Any, exponent: Any) -> Any:
        """By the C library, as in Python. Numba's repeated products round differently."""
        builder, power = self.builder, self._pow(base, exponent)
        self._check_below(power, math.inf if self._is_float(node, set()) else EXACT_BELOW)
        if isinstance(kind, types.Integer):
            _raise_unless(self.context, builder, builder.fcmp_ordered(">=", exponent, exponent.type(0)))
        return self.context.cast(builder, power, types.float64, kind)

    def _check_no_tie(self, value: Any, digits: Any) -> None:
        """Python rounds the exact value of a float, and Numba its rounded product with a power of ten."""
        builder = self.builder
        scaled = builder.fmul(value, self._pow(value.type(10), digits))
        self._check_below(scaled, 1e9)
        self._check_below(builder.fsub(scaled, self._call("llvm.rint.f64", scaled)), 0.5 - 1e-6)

    def _is_float(self, node: Any, met: set[str]) -> bool:
        """Whether Python surely has a float here. Numba has one wherever some branch could bring one."""
        if isinstance(node, ir.Var):
            sources = [] if node.name in met else self.func_ir._definitions[node.name]
            if node.name.startswith(_REAL_BASE):
                sources = [each.lhs for each in sources]
            return all(self._is_float(each, met | {node.name}) for each in sources)
        if isinstance(node, ir.Const | ir.Global | ir.FreeVar):
            return isinstance(node.value, float)
        function, operands = self._operation(node)
        if function is float or function in _QUOTIENTS:
            return True
        if operands and node.op == "call":
            is_real = isinstance(self.fndesc.calltypes[node].return_type, types.Float)
            return is_real and getattr(function, "__module__", None) == "math"
        return function is not operator.getitem and any(self._is_float(each, met) for each in operands)

    def _check_below(self, value: Any, limit: float) -> None:
        size = self._call("llvm.fabs.f64", value)
        _raise_unless(self.context, self.builder, self.builder.fcmp_ordered("<", size, size.type(limit)))

    def _pow(self, base: Any, exponent: Any) -> Any:
        power = self._call("pow", base, exponent)
        power.callee.attributes.add("nobuiltin")
        return power

    def _call(self, name: str, *values: Any) -> Any:
        kind = llvm.FunctionType(llvm.DoubleType(), [llvm.DoubleType()] * len(values))
        return self.builder.call(cgutils.get_or_insert_function(self.module, kind, name), values)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lowering(typed_passes.NativeLowering):
    _name = "twr_guarded_lowering"
    lowering_class = _Lower


class WholePowers(compiler.CompilerBase):
    """A power of whole numbers is whole, as an index or a bit mask needs it. A negative one raises."""

    rewrites: tuple[type, ...] = (_CheckUnset,)

    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        for rewrite in self.rewrites:
            passes.add_pass_after(rewrite, InlineClosureLikes)
        passes.passes = [
            (_Lowering if each is typed_passes.NativeLowering else each, text) for each, text in passes.passes
        ]
        passes.finalize()
        return [passes]


class RealPowers(WholePowers):
    rewrites = _CheckUnset, _RealPowers
