"""Write an ONNX graph as ordinary arithmetic. Numbers are float64, as in the code that it copies."""

from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any

import numpy as np
import onnx
from numpy.typing import ArrayLike
from onnx import helper, numpy_helper

FLOAT, DOUBLE = onnx.TensorProto.FLOAT, onnx.TensorProto.DOUBLE


class Graph:
    def __init__(self) -> None:
        self.nodes: list[onnx.NodeProto] = []
        self.constants: list[onnx.TensorProto] = []
        self._known: dict[str, Tensor] = {}

    def constant(self, value: ArrayLike, dtype: type = np.float64) -> "Tensor":
        array: np.ndarray = np.asarray(value, dtype)
        key = repr((array.dtype, array.shape, array.tobytes()))
        if key not in self._known:
            self._known[key] = Tensor(self, f"c{len(self.constants)}")
            self.constants.append(numpy_helper.from_array(array, self._known[key].name))
        return self._known[key]

    def node(self, operator: str, *inputs: "Value", output: str | None = None, **attributes: Any) -> "Tensor":
        """A node that repeats an earlier one is that one."""
        names = [(each if isinstance(each, Tensor) else self.constant(each)).name for each in inputs]
        key = repr((operator, names, output, attributes))
        if key not in self._known:
            self._known[key] = Tensor(self, output or f"t{len(self.nodes)}")
            name = self._known[key].name  # an optimiser may take two nodes without a name for twins
            self.nodes.append(helper.make_node(operator, names, [name], f"{operator}_{name}", **attributes))
        return self._known[key]

    def keep_only(self, *outputs: str) -> None:
        """Drop the nodes and constants that these do not need."""
        needed = set(outputs)
        for node in reversed(self.nodes):
            if node.output[0] in needed:
                needed.update(node.input)
        self.nodes = [node for node in self.nodes if node.output[0] in needed]
        self.constants = [constant for constant in self.constants if constant.name in needed]


def _binary(operator: str, reflected: bool = False) -> Any:
    def method(self: "Tensor", other: "Value") -> "Tensor":
        return self.graph.node(operator, *((other, self) if reflected else (self, other)))

    return method


class Tensor:
    """A value of shape (batch, columns), mostly with one column. A comparison gives flags."""

    __array_ufunc__ = None  # so that a NumPy number on the left leaves the operation to us

    def __init__(self, graph: Graph, name: str) -> None:
        self.graph, self.name = graph, name

    __add__ = __radd__ = _binary("Add")
    __mul__ = __rmul__ = _binary("Mul")
    __sub__, __rsub__ = _binary("Sub"), _binary("Sub", reflected=True)
    __truediv__, __rtruediv__ = _binary("Div"), _binary("Div", reflected=True)
    __pow__, __rpow__ = _binary("Pow"), _binary("Pow", reflected=True)
    __lt__, __le__ = _binary("Less"), _binary("LessOrEqual")
    __gt__, __ge__ = _binary("Greater"), _binary("GreaterOrEqual")
    __and__, __or__, __matmul__ = _binary("And"), _binary("Or"), _binary("MatMul")

    def __invert__(self) -> "Tensor":
        return self.apply("Not")

    def __bool__(self) -> bool:
        raise TypeError("a tensor has no value while its graph is written; use where()")

    def apply(self, operator: str, *others: "Value", **attributes: Any) -> "Tensor":
        return self.graph.node(operator, self, *others, **attributes)

    def cast(self, to: int = DOUBLE) -> "Tensor":
        return self.apply("Cast", to=to)

    def columns(self, *indices: int) -> "Tensor":
        return self.apply("Gather", self.graph.constant(indices, np.int64), axis=1)

    def mean(self) -> "Tensor":
        """Over its columns."""
        return self.apply("ReduceMean", axes=[1])


Value = Any  # a tensor, or a number or array that is known while the graph is written


def _graph_of(values: Sequence[Value]) -> Graph | None:
    return next((value.graph for value in values if isinstance(value, Tensor)), None)


def _fold(operator: str, plain: Any, values: Sequence[Value]) -> Value:
    graph = _graph_of(values)
    return reduce(lambda a, b: graph.node(operator, a, b), values) if graph else plain(values)


def minimum(*values: Value) -> Value:
    return _fold("Min", min, values)


def maximum(*values: Value) -> Value:
    return _fold("Max", max, values)


def clip(value: Value, low: Value, high: Value) -> Value:
    return minimum(maximum(value, low), high)


def where(flags: Tensor, then: Value, otherwise: Value) -> Tensor:
    return flags.apply("Where", then, otherwise)


def joined(parts: Sequence[Tensor], **options: Any) -> Tensor:
    """Side by side."""
    return parts[0].apply("Concat", *parts[1:], axis=1, **options)


class State:
    """The graph's memory, handed out part by part. Each part is read, and must then be written."""

    def __init__(self, state: Tensor) -> None:
        self._state, self.size = state, 0
        self._next: dict[int, Tensor] = {}
        self._places: dict[str, tuple[int, bool]] = {}
        self._waiting: list[tuple[Tensor, Callable[[Tensor], Tensor]]] = []

    def read(self, width: int = 1, precise: bool = True) -> Tensor:
        """A `precise` part is a float64, kept as the sum of two float32. Running means need that."""
        first, self.size = self.size, self.size + width * (1 + precise)
        part = self._state.columns(*range(first, first + width))
        if precise:
            part = part.cast() + self._state.columns(*range(first + width, self.size)).cast()
        self._places[part.name] = first, precise
        return part

    def write(self, part: Tensor, value: Tensor) -> Tensor:
        first, precise = self._places[part.name]
        rounded = value.cast(FLOAT)
        self._next[first] = joined([rounded, (value - rounded.cast()).cast(FLOAT)]) if precise else rounded
        return value

    def write_after_action(self, part: Tensor, value_of: Callable[[Tensor], Tensor]) -> None:
        self._waiting.append((part, value_of))

    def written(self, action: Tensor) -> list[Tensor]:
        for part, value_of in self._waiting:
            self.write(part, value_of(action))
        return [self._next[first] for first, _ in self._places.values()]
