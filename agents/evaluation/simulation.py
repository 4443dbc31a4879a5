"""Run any agent through the vector env."""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from twr_gym import Scenario, TwoWayRelayVectorEnv
from twr_gym._dynamics import INFO_KEYS

from .._scenarios import stream_seed
from .protocol import Protocol

_CHUNK_VALUES = 2**18
_CHUNK_SLOTS = 4096


class Driver:
    """Calls `predict` with those of SB3's keywords that it takes, and carries its state along."""

    def __init__(self, agent: Any, masks: Callable[[], np.ndarray]) -> None:
        if not callable(getattr(agent, "predict", None)):
            raise ValueError(f"an agent needs a predict(observation) method, got {agent!r:.80}")
        self._predict = agent.predict
        parameters = inspect.signature(agent.predict).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        self._keywords = [
            k for k in ("state", "episode_start", "deterministic") if takes_any or k in parameters
        ]
        self._masks = masks if "action_masks" in parameters else None
        self._state = None
        self._first = True

    def __call__(self, observations: np.ndarray) -> np.ndarray:
        starts = np.full(len(observations), self._first)
        offered = {"state": self._state, "episode_start": starts, "deterministic": True}
        keywords = {key: offered[key] for key in self._keywords}
        if self._masks:
            keywords["action_masks"] = self._masks()
        result = self._predict(observations, **keywords)
        actions, self._state = result if isinstance(result, tuple) else (result, None)
        self._first = False
        return actions


def rollout(agent: Any, scenario: Scenario, protocol: Protocol) -> Iterator[tuple[int, np.ndarray]]:
    """Yield chunks of the run, so that memory does not grow with its length.

    Each is its first slot, negative during the warm-up, and an array (slots, 5, replicas) that holds
    admitted 0→2 and 2→0, delivered 0→2 and 2→0, and the reward.
    """
    env = TwoWayRelayVectorEnv(protocol.replicas, None, **vars(scenario))
    act = Driver(agent, env.action_masks)
    observations, _ = env.reset(seed=stream_seed(protocol.purpose, protocol.seed))
    length = min(_CHUNK_SLOTS, max(256, _CHUNK_VALUES // protocol.replicas))
    for begin, end in ((-protocol.warmup, 0), (0, protocol.slots)):
        for first in range(begin, end, length):
            chunk = np.empty((min(length, end - first), 5, protocol.replicas))
            for row in chunk:
                observations, row[4], _, _, info = env.step(act(observations))
                for index in range(4):
                    row[index] = info[INFO_KEYS[index]]
            yield first, chunk


def mean_reward(agent: Any, scenario: Scenario, protocol: Protocol | None = None) -> float:
    """The mean reward per slot, by default on the validation fades."""
    protocol = protocol or Protocol.for_validation(scenario)
    total = sum(chunk[:, 4].sum() for first, chunk in rollout(agent, scenario, protocol) if first >= 0)
    return float(total / (protocol.slots * protocol.replicas))
