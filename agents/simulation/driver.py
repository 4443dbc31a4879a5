"""Call anyone's agent through its `predict`."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from twr_gym.model.actions import checked_actions


class Driver:
    """Calls `predict` with those of SB3's keywords that it takes, and carries its state along."""

    def __init__(self, agent: Any) -> None:
        if not callable(getattr(agent, "predict", None)):
            raise ValueError(f"an agent needs a predict(observation) method, got {agent!r:.80}")
        self._predict = agent.predict
        parameters = inspect.signature(agent.predict).parameters
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        self._keywords = [
            k for k in ("state", "episode_start", "deterministic") if takes_any or k in parameters
        ]
        self._takes_masks = "action_masks" in parameters
        self._state = None
        self._first = True

    def __call__(self, observations: np.ndarray, masks: Callable[[], np.ndarray]) -> np.ndarray:
        starts = np.full(len(observations), self._first)
        offered = {"state": self._state, "episode_start": starts, "deterministic": True}
        keywords = {key: offered[key] for key in self._keywords}
        if self._takes_masks:
            keywords["action_masks"] = masks()
        result = self._predict(observations, **keywords)
        actions, self._state = result if isinstance(result, tuple) else (result, None)
        self._first = False
        return checked_actions(actions, len(observations))
