"""A trained policy as plain arrays, run with NumPy: no torch, no pickle, no tie to an SB3 version."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from twr_gym import Scenario, _checks

from .._agent import Agent, State
from .features import Features

_ACTIVATIONS: dict[str, Any] = {"relu": lambda x: np.maximum(x, 0), "tanh": np.tanh}


@dataclass(frozen=True)
class Network:
    """An optional LSTM, then dense layers, with three scores as the output.

    `weights` holds `dense{i}.weight` (inputs × outputs) and `dense{i}.bias`, and for a recurrent
    policy `lstm.weight` and `lstm.bias` over [input, hidden], in torch's gate order.
    """

    weights: dict[str, np.ndarray]
    activation: str
    stochastic: bool  # the scores are logits, not action values

    def __post_init__(self) -> None:
        _checks.one_of("activation", self.activation, _ACTIVATIONS)

    def scores(
        self, inputs: np.ndarray, memory: tuple[np.ndarray, ...], starts: np.ndarray | None
    ) -> tuple[np.ndarray, tuple[np.ndarray, ...]]:
        if "lstm.weight" in self.weights:
            memory = self._lstm(inputs, memory, starts)
            inputs = memory[0]
        layer = 0
        while f"dense{layer}.weight" in self.weights:
            if layer:
                inputs = _ACTIVATIONS[self.activation](inputs)
            inputs = inputs @ self.weights[f"dense{layer}.weight"] + self.weights[f"dense{layer}.bias"]
            layer += 1
        return inputs, memory

    def _lstm(
        self, inputs: np.ndarray, memory: tuple[np.ndarray, ...], starts: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        bias = self.weights["lstm.bias"]
        hidden, cell = memory or np.zeros((2, len(inputs), len(bias) // 4), dtype=np.float32)
        if starts is not None:
            hidden, cell = hidden * ~starts[:, None], cell * ~starts[:, None]
        gates = np.split(np.hstack([inputs, hidden]) @ self.weights["lstm.weight"] + bias, 4, axis=1)
        admit, forget, _, output = (0.5 + 0.5 * np.tanh(gate / 2) for gate in gates)
        cell = forget * cell + admit * np.tanh(gates[2])
        return output * np.tanh(cell), cell


class LearnedAgent(Agent):
    """A network with its scaling, masking and history.

    `info` records how it was trained. `scenario` is the one it was trained for, or None if that had a
    user's own channel class and the agent was loaded from a folder.
    """

    def __init__(
        self, features: Features, network: Network, scenario: Scenario | None, info: dict[str, Any]
    ) -> None:
        super().__init__(features.observation_size)
        self._features = features
        self._network = network
        self._rng = np.random.default_rng(0)
        self.scenario = scenario
        self.info = info

    def _act(
        self, observations: np.ndarray, state: State, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, State]:
        features = self._features
        inputs = features.stack(features.encode(observations), state[0] if state else None, starts)
        scores, memory = self._network.scores(inputs, state[1:] if state else (), starts)
        if self._network.stochastic and not deterministic:
            scores = scores + self._rng.gumbel(size=scores.shape)
        if features.masked:
            scores = np.where(features.masks(observations), scores, -np.inf)
        return scores.argmax(axis=1), (inputs, *memory) if memory or features.history > 1 else None
