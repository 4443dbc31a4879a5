"""Call a user's torch module and leave it as it was. Whoever has one has imported torch, so we do not."""

import inspect
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np


def is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` without an import: what has not been imported has no instances."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name, ()))


def is_module(value: object) -> bool:
    return is_instance(value, "torch.nn", "Module")


def forward_parameters(module: Any) -> list[inspect.Parameter]:
    if schema := getattr(module.forward, "schema", None):  # TorchScript, whose first argument is `self`
        return [inspect.Parameter(each.name, inspect.Parameter.KEYWORD_ONLY) for each in schema.arguments[1:]]
    return list(inspect.signature(module.forward).parameters.values())


@contextmanager
def evaluating(module: Any) -> Iterator[None]:
    """As after `eval()`, which a module may have overridden, and without gradients."""
    modes = [(part, part.training) for part in module.modules() if hasattr(part, "training")]
    try:
        if any(was_training for _, was_training in modes):  # a frozen TorchScript module has no mode
            with suppress(NotImplementedError):  # an exported one cannot change it
                module.eval()
        with sys.modules["torch"].no_grad():
            yield
    finally:
        for part, was_training in modes:  # outer parts come first, and each sets its inner ones
            if part.training != was_training:
                part.train(was_training)


def as_input(module: Any, array: np.ndarray) -> Any:
    """A tensor on the module's device, and of its type if it holds real numbers."""
    tensor = sys.modules["torch"].as_tensor(array)
    like = next((each for each in module.parameters() if each.is_floating_point()), tensor)
    return tensor.to(like) if tensor.is_floating_point() else tensor.to(like.device)


def as_array(output: Any) -> np.ndarray:
    if is_instance(output, "torch", "Tensor"):
        output = output.detach().cpu()
        output = output.double() if output.is_floating_point() else output  # NumPy has no bfloat16
    array = np.asarray(output)
    # JAX and others bring number types of their own.
    return (
        array.astype(np.float64)
        if array.dtype.kind == "V" and np.can_cast(array.dtype, np.float64)
        else array
    )
