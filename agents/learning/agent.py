"""A trained network as an agent on raw observations, for any model."""

import hashlib
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from twr_gym.checks import InputError
from twr_gym.compiler.kernel import Kernel
from twr_gym.interface import Batch, Model

from ..scenarios.lookup import links_of, why_not_like
from ..scoring.agent import BaseAgent, Carried, Roll
from .inputs import Encoded, Inputs
from .network import Network, forward

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_FORWARD = Kernel(forward)


def _digest_of(model: "BaseAlgorithm") -> str:
    return hashlib.sha256(model.policy.parameters_to_vector().tobytes()).hexdigest()


class LearnedAgent(BaseAgent):
    """A trained network with its inputs and masks. `train` and `load` give one.

    Attributes:
        info: How it was trained, with its `hyperparameters`, `validation_reward` and learning `curve`.
        scenario: The one that it was trained for, or the first of a list. It is None for a system model, or
            if that had a trace or a user's own channel class and the agent was loaded from a folder.
        model: The SB3 model, in the process that trained it; otherwise None.
    """

    model: "BaseAlgorithm | None" = None
    fitted_for: Model | None = None  # the one whose rules `under` took up
    _model_digest = ""  # of its weights, as the training left them
    _last: Encoded | None = None

    def __init__(self, inputs: Inputs, network: Network, scenario: Any, info: dict[str, Any]) -> None:
        self.inputs = self._as_trained = inputs
        self.network, self.scenario, self.info = network, scenario, info
        self._encode, self._rng = inputs.encoder(), np.random.default_rng(0)
        recipe = inputs.recipe()
        self.measures_links = bool(recipe.get("running_slots"))
        self._has_state = self._encode.memory_size or network.recurrent or recipe.get("history", 1) > 1

    @property
    def observation_size(self) -> int:
        return self.inputs.observation_size

    def under(self, scenario: Model) -> Self:
        """The agent with a scenario's buffer size, rates and other rules of a slot, as scoring plays it."""
        inputs = self._as_trained.under(scenario, self.info.get("scenario"))
        if inputs is self._as_trained:
            return self
        if reason := self.why_unsupported(scenario):
            raise InputError(f"the agent does not apply: {reason}")
        agent = type(self)(inputs, self.network, self.scenario, self.info)
        agent.fitted_for, agent._as_trained = scenario, self._as_trained
        return agent

    def why_unsupported(self, scenario: Model) -> str | None:
        """Why it cannot act in a scenario, if it cannot."""
        reason = why_not_like(self.info.get("scenario"), scenario)
        return reason or self.inputs.why_unsupported(scenario, self.network.space)

    def compiled_for(self, batch: Batch) -> Roll | None:
        compiled = self.inputs.compiled(self.network)
        return compiled.compiled_for(batch) if compiled else None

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
        digest = hashlib.sha256(repr(self.inputs).encode() + b"".join(self.inputs.archives().values()))
        for weights in self.network.weights.values():
            digest.update(weights.tobytes())
        return digest.hexdigest()

    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]:
        past = Encoded(*state[:2]) if state else None
        if not state and self._last and len(self._last.inputs) == len(observations):
            past = self._last
        encoded = self._encode(observations, past, starts)
        inputs = encoded.inputs
        cells: tuple[np.ndarray, ...] = ()
        if self.network.recurrent:
            cells = self.network.lstm_step(inputs, state[2:] if state else (), starts)
            inputs = cells[0]
        scores = _FORWARD.run(self.network.dense, np.ascontiguousarray(inputs, np.float32))
        if self.network.draws or (self.network.stochastic and not deterministic):
            scores = scores + self.network.noise(self._rng, scores.shape)
        if (allowed := self._encode.masks(observations, encoded.memory)) is not None:
            scores = np.where(allowed, scores, -np.inf)
        actions = self.network.pick(scores)
        if self._encode.memory_size:  # as for the baselines, a caller need not pass this memory back
            self._last = encoded = self._encode.acted(encoded, actions)
        return actions, (*encoded, *cells) if self._has_state else None
