"""A trained network as an agent on raw observations."""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np

from twr_gym import Scenario
from twr_gym.checks import InputError
from twr_gym.compiler import Kernel, allocating, compilable
from twr_gym.interface import Model
from twr_gym.model import observation
from twr_gym.model.slot import RELAY, U0, U2

from ..simulation.agent import Agent, Carried, Policy, PolicyIO
from .inputs.encoder import Encoded, Encoder
from .inputs.features import Features, why_other_layout
from .inputs.kernels import FILLERS, can_send
from .inputs.remembering import Settings
from .network import Dense, Network, forward
from .trained import TrainedAgent

_NO_NOISE = np.zeros((0, 3))


class _Parameters(NamedTuple):
    features: Settings
    dense: Dense
    masked: bool


@compilable
def _pick(parameters: _Parameters, io: PolicyIO, scores: np.ndarray) -> None:
    """The first of the highest scores, among the actions that the mask allows."""
    for row in range(len(scores)):
        seen = observation.read(io.layout, io.observations, row)
        may0, _, may2 = can_send(parameters.features, io.memory[row], seen)
        user0 = scores[row, U0] if may0 or not parameters.masked else -np.inf
        user2 = scores[row, U2] if may2 or not parameters.masked else -np.inf
        relay = scores[row, RELAY]
        io.actions[row] = U2 if user2 > max(user0, relay) else RELAY if relay > user0 else U0


@functools.cache
def _policy(fill_frames: Callable[..., None]) -> Policy:
    @allocating
    def decide(parameters: _Parameters, io: PolicyIO) -> None:
        inputs = np.empty((len(io.actions), parameters.dense.widths[0]), parameters.dense.numbers.dtype)
        fill_frames(parameters.features, io.layout, io.observations, io.memory, inputs)
        _pick(parameters, io, forward(parameters.dense, inputs))

    return Policy(decide)


@Kernel
def _decide(parameters: _Parameters, io: PolicyIO, inputs: np.ndarray, noise: np.ndarray) -> None:
    scores = forward(parameters.dense, inputs)
    for row in range(len(noise)):
        for action in range(3):
            scores[row, action] += noise[row, action]
    _pick(parameters, io, scores)


class LearnedAgent(Agent, TrainedAgent):
    """A trained network with its features and masks. `train` and `load` give one.

    Attributes:
        info: How it was trained, with its `hyperparameters`, `validation_reward` and learning `curve`.
        scenario: The one that it was trained for, or the first of a list. It is None if that had a trace or
            a user's own channel class, and the agent was loaded from a folder.
        model: The SB3 model, in the process that trained it; otherwise None.
    """

    parameters: _Parameters
    _last: Encoded | None = None

    def __init__(
        self, features: Features, network: Network, scenario: Scenario | None, info: dict[str, Any]
    ) -> None:
        if network.actions != 3:  # compiled code does not check its indices
            raise InputError(f"the layers must give 3 scores, got {network.actions}")
        self._encode = Encoder(features)
        parameters = _Parameters(self._encode.settings, network.dense, bool(features.masked))
        super().__init__(features.layout, parameters)
        self.features = self._as_trained = features
        self.network = network
        self.scenario = scenario
        self.info = info
        self._rng = np.random.default_rng(0)
        self.memory_size, self.measures_links = self._encode.memory_size, features.running_slots > 0
        self._sees_earlier_frames = network.recurrent or features.history > 1

    def under(self, scenario: Model) -> Self:
        """The agent with a scenario's buffer size, rates and other rules of a slot, as scoring plays it."""
        if not isinstance(scenario, Scenario):
            return self
        if reason := self.why_unsupported(scenario):
            raise InputError(f"the agent does not apply: {reason}")
        features = self._as_trained.under(scenario, (self.info.get("scenario") or {}).get("buffer_size"))
        agent = type(self)(features, self.network, self.scenario, self.info)
        agent.fitted_for, agent._as_trained = scenario, self._as_trained
        return agent

    def why_unsupported(self, scenario: Model) -> str | None:
        return why_other_layout(self.layout, scenario)

    @property
    def policy(self) -> Policy:  # type: ignore[override]
        return _policy(FILLERS[self.features.kind])

    @property
    def rolls_compiled(self) -> bool:
        return super().rolls_compiled and not self._sees_earlier_frames

    def _inputs_as_bytes(self) -> bytes:
        return repr(self.features).encode() + self.features.predictor

    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]:
        rows = len(observations)
        past = Encoded(*state[:2]) if state else None
        if not state and self._last and len(self._last.inputs) == rows:
            past = self._last
        encoded = self._encode(observations, past, starts)
        if self.memory_size:  # as for the baselines, a caller need not pass this memory back
            self._last = encoded
        inputs = encoded.inputs
        cells: tuple[np.ndarray, ...] = ()
        if self.network.recurrent:
            cells = self.network.lstm_step(inputs, state[2:] if state else (), starts)
            inputs = cells[0]
        samples = self.network.stochastic and not deterministic
        noise = self._rng.gumbel(size=(rows, 3)) if samples else _NO_NOISE
        io = PolicyIO(self.layout, observations, _NO_NOISE, encoded.memory, np.empty(rows, dtype=np.int64))
        _decide.run(self.parameters, io, np.ascontiguousarray(inputs, dtype=np.float32), noise)
        return io.actions, (*encoded, *cells) if self.memory_size or self._sees_earlier_frames else None
