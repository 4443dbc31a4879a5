"""What every agent that can be saved has, and the one that needs nothing of a model's rules."""

import hashlib
from abc import abstractmethod
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from twr_gym import Scenario
from twr_gym.checks import InputError
from twr_gym.compiler import Kernel
from twr_gym.interface import Model, actions_of

from ..scenarios.lookup import links_of, why_not_like
from ..simulation.agent import BaseAgent, Carried
from ..simulation.calling import why_not_of_width
from .inputs.scaling import Scaling
from .network import Network, forward

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_FORWARD = Kernel(forward)


def _digest_of(model: "BaseAlgorithm") -> str:
    return hashlib.sha256(model.policy.parameters_to_vector().tobytes()).hexdigest()


class TrainedAgent(BaseAgent):
    """`info["scenario"]` has the settings of the scenario or system that it trained on, if they are known."""

    network: Network
    info: dict[str, Any]
    scenario: Scenario | None = None
    model: "BaseAlgorithm | None" = None
    _model_digest = ""  # of its weights, as the training left them
    fitted_for: Scenario | None = None  # the one that `under` was given

    @abstractmethod
    def why_unsupported(self, scenario: Model) -> str | None:
        """Why it cannot act in a scenario, if it cannot."""

    @abstractmethod
    def _inputs_as_bytes(self) -> bytes: ...

    def under(self, scenario: Model) -> Self:
        """The agent for a scenario's rules of a slot, such as its buffer size."""
        return self

    def links_met(self) -> list[dict[str, Any] | None]:
        """The links that it and its warm starts trained on, with None for any that were not recorded."""
        met: list[dict[str, Any] | None] = []
        for record in (*self.info.get("origins", ()), self.info):
            known = record.get("links", [links_of(record["scenario"])] if record.get("scenario") else [])
            met += known + [None] * (len(known) < record.get("scenario_count", 1))
        return met

    def keep_model(self, model: "BaseAlgorithm") -> None:
        self.model, self._model_digest = model, _digest_of(model)

    def check_up_to_date(self) -> None:
        if self.model is not None and _digest_of(self.model) != self._model_digest:
            raise InputError(
                "agent.model has learned since train returned, but the agent has the weights that it had. "
                "Score or save agent.model itself, or set agent.model = None to use those old weights"
            )

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or a worker's result, leaves torch behind."""
        return vars(self) | {"model": None}

    def fingerprint(self) -> str:
        digest = hashlib.sha256(self._inputs_as_bytes())
        for weights in self.network.weights.values():
            digest.update(weights.tobytes())
        return digest.hexdigest()


class ScaledAgent(TrainedAgent):
    """A network on rescaled observations."""

    def __init__(
        self, scaling: Scaling, network: Network, scenario: Scenario | None, info: dict[str, Any]
    ) -> None:
        self.scaling, self.network, self.scenario, self.info = scaling, network, scenario, info
        self._rng = np.random.default_rng(0)

    @property
    def observation_size(self) -> int:
        return self.scaling.observation_size

    def why_unsupported(self, scenario: Model) -> str | None:
        reason = why_not_like(self.info.get("scenario"), scenario)
        if not reason and self.network.actions != (count := actions_of(scenario).size):
            return f"it picks among {self.network.actions} actions, and here there are {count}"
        return reason or why_not_of_width(self.observation_size, scenario)

    def _inputs_as_bytes(self) -> bytes:
        return repr(self.scaling).encode()

    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]:
        inputs = self.scaling(observations)
        cells = self.network.lstm_step(inputs, state or (), starts) if self.network.recurrent else None
        scores = _FORWARD.run(
            self.network.dense, np.ascontiguousarray(cells[0] if cells else inputs, np.float32)
        )
        if self.network.stochastic and not deterministic:
            scores = scores + self._rng.gumbel(size=scores.shape)
        return scores.argmax(axis=1), cells
