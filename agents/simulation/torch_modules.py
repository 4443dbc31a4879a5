"""Make any library's policy something that the simulation can call. This loads neither torch nor SB3."""

import sys
from typing import TYPE_CHECKING

import numpy as np

from ..simulation.calling import predictor

if TYPE_CHECKING:
    import torch


def is_instance(value: object, module: str, name: str) -> bool:
    """`isinstance` without an import: what has not been imported has no instances."""
    return module in sys.modules and isinstance(value, getattr(sys.modules[module], name, ()))


def adapted(policy: object) -> object:
    if is_instance(policy, "torch.nn", "Module") and not hasattr(policy, "predict"):
        return TorchAgent(policy)  # type: ignore[arg-type]
    predictor(policy)
    return policy


class TorchAgent:
    """Calls a module on tensors of its own type and device, in evaluation mode and without gradients."""

    def __init__(self, module: "torch.nn.Module") -> None:
        self._module = module

    def predict(self, observations: np.ndarray) -> "torch.Tensor":
        import torch

        like = next(self._module.parameters(), torch.zeros(0))
        training = [part for part in self._module.modules() if part.training]
        try:
            for part in training:
                part.training = False
            with torch.no_grad():
                return self._module(torch.as_tensor(observations).to(like))
        finally:
            for part in training:
                part.training = True
