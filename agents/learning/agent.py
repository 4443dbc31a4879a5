"""A trained network as an agent on raw observations."""

import hashlib
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.compiler import Kernel, allocating, compilable
from twr_gym.model import observation, slot
from twr_gym.model.observation import Layout

from ..simulation.agent import Agent, Carried, Policy, Turn
from .features import Features, Scales, fill_frames
from .network import Dense, Network, forward

if TYPE_CHECKING:
    from stable_baselines3.common.base_class import BaseAlgorithm

_NO_NOISE = np.zeros((0, 3))


class _Parameters(NamedTuple):
    scales: Scales
    dense: Dense
    masked: bool


@compilable
def _pick(
    parameters: _Parameters, layout: Layout, observations: np.ndarray, scores: np.ndarray, actions: np.ndarray
) -> None:
    """The first of the highest scores, among the actions that the mask allows."""
    for row in range(len(actions)):
        may0, _, may2 = slot.can_send(parameters.scales.rules, observation.read(layout, observations, row))
        user0 = scores[row, slot.U0] if may0 or not parameters.masked else -np.inf
        user2 = scores[row, slot.U2] if may2 or not parameters.masked else -np.inf
        relay = scores[row, slot.RELAY]
        actions[row] = slot.U2 if user2 > max(user0, relay) else slot.RELAY if relay > user0 else slot.U0


@allocating
def _decide(parameters: _Parameters, turn: Turn) -> None:
    frames = np.empty((len(turn.actions), parameters.dense.widths[0]), parameters.dense.numbers.dtype)
    fill_frames(parameters.scales, turn.layout, turn.observations, frames)
    _pick(parameters, turn.layout, turn.observations, forward(parameters.dense, frames), turn.actions)


@Kernel
def _decide_from_inputs(
    parameters: _Parameters,
    layout: Layout,
    observations: np.ndarray,
    inputs: np.ndarray,
    noise: np.ndarray,
    actions: np.ndarray,
) -> None:
    scores = forward(parameters.dense, inputs)
    for row in range(len(noise)):
        for action in range(3):
            scores[row, action] += noise[row, action]
    _pick(parameters, layout, observations, scores, actions)


class LearnedAgent(Agent):
    """A network with its scaling, masking and history.

    `info` records how it was trained. `scenario` is the one it was trained for, or None if that had a
    user's own channel class and the agent was loaded from a folder. `model` is the SB3 model, in the
    process that trained it.
    """

    policy = Policy(_decide)
    parameters: _Parameters
    model: "BaseAlgorithm | None" = None

    def __init__(
        self, features: Features, network: Network, scenario: Scenario | None, info: dict[str, Any]
    ) -> None:
        super().__init__(features.layout, _Parameters(features.scales, network.dense, bool(features.masked)))
        self.features = features
        self.network = network
        self.scenario = scenario
        self.info = info
        self._rng = np.random.default_rng(0)
        self._remembers = network.recurrent or features.history > 1

    def __getstate__(self) -> dict[str, Any]:
        """A copy, or a worker's result, leaves torch behind."""
        return vars(self) | {"model": None}

    @property
    def rolls_compiled(self) -> bool:
        return super().rolls_compiled and not self._remembers

    def fingerprint(self) -> str:
        digest = hashlib.sha256(repr(self.features).encode())
        for weights in self.network.weights.values():
            digest.update(weights.tobytes())
        return digest.hexdigest()

    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]:
        features, rows = self.features, len(observations)
        inputs = stacked = features.stack(features.encode(observations), state[0] if state else None, starts)
        memory: tuple[np.ndarray, ...] = ()
        if self.network.recurrent:
            memory = self.network.recall(stacked, state[1:] if state else (), starts)
            inputs = memory[0]
        samples = self.network.stochastic and not deterministic
        noise = self._rng.gumbel(size=(rows, 3)) if samples else _NO_NOISE
        actions = np.empty(rows, dtype=np.int64)
        inputs = np.ascontiguousarray(inputs, dtype=np.float32)
        _decide_from_inputs.run(self.parameters, self.layout, observations, inputs, noise, actions)
        return actions, (stacked, *memory) if self._remembers else None
