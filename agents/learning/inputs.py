"""What stands between a raw observation and a network."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple, Self

import numpy as np
from gymnasium import spaces

from twr_gym.interface import Model

from ..scoring.agent import BaseAgent
from .network import Network

if TYPE_CHECKING:
    from .onnx.graph import State, Tensor


class Encoded(NamedTuple):
    """A network's `inputs`, and the `memory` that the next slot's will need."""

    inputs: np.ndarray
    memory: np.ndarray


class Encoding(ABC):
    """Turns batches of observations into a network's inputs. It carries `memory_size` numbers a row."""

    memory_size = 0
    always_allowed = 0  # an action that no mask forbids

    @abstractmethod
    def __call__(
        self, observations: np.ndarray, past: Encoded | None = None, starts: np.ndarray | None = None
    ) -> Encoded:
        """`past` is what the slot before gave."""

    def acted(self, encoded: Encoded, actions: np.ndarray) -> Encoded:
        """What the next slot gets as its `past`, once these actions were taken."""
        return encoded

    def masks(self, observations: np.ndarray, memory: np.ndarray) -> np.ndarray | None:
        """Bools (rows, actions), if the network may pick only among some."""
        return None


class Inputs(ABC):
    """A frozen dataclass, which `agent.json` holds under its `key`."""

    key: ClassVar[str]

    @property
    @abstractmethod
    def size(self) -> int: ...

    @property
    @abstractmethod
    def observation_size(self) -> int: ...

    @abstractmethod
    def encoder(self) -> Encoding: ...

    @abstractmethod
    def why_unsupported(self, model: Model, actions: spaces.Space[Any]) -> str | None:
        """Why a network on these, with these actions, cannot act in a model."""

    @abstractmethod
    def as_graph(
        self, observation: "Tensor", started: "Tensor", state: "State"
    ) -> tuple["Tensor", list[Any]]:
        """The same in ONNX: the inputs, and with a mask for each action None or whether it is allowed."""

    def under(self, model: Model, trained_on: dict[str, Any] | None = None) -> Self:
        """With a model's rules of a slot. Inputs that hold none stay the same object."""
        return self

    def assumed_settings(self) -> dict[str, Any] | None:
        """Stored settings with the rules of a slot that they were made for, if any."""
        return None

    def recipe(self) -> dict[str, Any]:
        """The hyperparameters that decide their size."""
        return {}

    def archives(self) -> dict[str, bytes]:
        """The fields that are stored as files of their own."""
        return {}

    def compiled(self, network: Network) -> BaseAgent | None:
        """An agent that acts as the network does on these, and that rollouts play compiled."""
        return None

    def looks_unscaled(self, rows: np.ndarray) -> bool | None:
        """Whether rows of inputs are these as they are, and not normalised further, if that can be told."""
        return None

    @property
    def fixed_cap(self) -> float | None:
        """A virtual cap that scales the levels."""
        return None

    @property
    def holds_rules(self) -> bool:
        """Whether other rules of a slot would give other inputs or masks."""
        return False
