"""Call anyone's agent: an object with `predict`, or a function."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from twr_gym.checks import InputError
from twr_gym.model.actions import checked_actions

_SB3_KEYWORDS = ("state", "episode_start", "deterministic", "action_masks")
_PER_ENV = (
    "If it takes one observation at a time, pass twr_agents.per_env(factory), where factory() makes one"
)


def predictor(agent: Any) -> Callable[..., Any]:
    predict = getattr(agent, "predict", agent)
    if isinstance(agent, type) or not callable(predict):
        raise InputError(
            f"an agent must be a function or have a predict(observation) method, got {agent!r:.80}"
        )
    return predict


class Caller:
    """Calls an agent with those of SB3's keywords that it takes, and carries its state along."""

    def __init__(self, agent: object) -> None:
        self._predict = predictor(agent)
        try:
            parameters = dict(inspect.signature(self._predict).parameters)
        except ValueError:  # a built-in function
            parameters = {}
        takes_any = any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters.values())
        # The first parameter is the observation, even if it is called `state`.
        self._keywords = [key for key in _SB3_KEYWORDS if takes_any or key in list(parameters)[1:]]
        self.state: Any = None

    def __call__(
        self,
        observations: np.ndarray,
        starts: np.ndarray,
        masks: Callable[[], np.ndarray | None],
        deterministic: bool = True,
    ) -> np.ndarray:
        """What the agent returned for the observations, as an array."""
        offered = {"state": self.state, "episode_start": starts, "deterministic": deterministic}
        keywords = {key: masks() if key == "action_masks" else offered[key] for key in self._keywords}
        try:
            result = self._predict(observations, **keywords)
        except TypeError as error:
            # `**keywords` may be passed on to something that takes no masks.
            if "action_masks" not in keywords or "unexpected keyword argument 'action_masks'" not in str(
                error
            ):
                raise
            self._keywords.remove("action_masks")
            return self(observations, starts, masks, deterministic)
        output, self.state = result if isinstance(result, tuple) and len(result) == 2 else (result, None)
        return np.asarray(output.detach().cpu() if hasattr(output, "detach") else output)


def as_actions(output: np.ndarray, rows: int) -> np.ndarray:
    """One action per row, from actions or from three scores per row."""
    if rows == 1:  # as on a trace; many agents squeeze such a batch
        output = output.reshape(1, -1)
    if output.shape == (rows, 3) and output.dtype.kind in "fiu":
        if np.isnan(output).any():
            raise InputError("an agent's scores must be numbers, got nan")
        output = output.argmax(axis=1)
    elif output.shape == (rows, 1):
        output = output[:, 0]
    elif output.shape != (rows,):
        raise InputError(
            f"for {rows} observations an agent must return {rows} actions or ({rows}, 3) scores, "
            f"got shape {output.shape}. {_PER_ENV}"
        )
    return checked_actions(output, rows)


class EpisodeCaller:
    """Gets an action for each row of a batch, slot after slot of one episode."""

    def __init__(self, agent: object) -> None:
        self._call = Caller(agent)
        self._first = True

    def __call__(self, observations: np.ndarray, masks: Callable[[], np.ndarray]) -> np.ndarray:
        starts = np.full(len(observations), self._first)
        try:
            output = self._call(observations, starts, masks)
        except Exception as error:
            if self._first and self._takes_one(observations[0], masks()[0]):
                raise InputError(
                    f"the agent cannot take a batch of observations ({error!r}). {_PER_ENV}"
                ) from error
            raise
        self._first = False
        return as_actions(output, len(observations))

    def _takes_one(self, observation: np.ndarray, mask: np.ndarray) -> bool:
        try:
            self._call(observation, np.ones(1, dtype=bool), lambda: mask)
        except Exception:
            return False
        return True
