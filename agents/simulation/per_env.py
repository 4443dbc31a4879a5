"""Lift a policy that takes one observation to an agent that takes a batch."""

import inspect
import warnings
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.checks import InputError
from twr_gym.model.actions import MAX_ACTIONS, numbered

from .calling import Caller, actions_in, as_actions


class PerEnv:
    def __init__(self, factory: Callable[[], object]) -> None:
        self._factory = factory
        self._copies: list[Caller] = []

    def predict(
        self,
        observation: ArrayLike,
        state: object = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
        action_masks: np.ndarray | None = None,
    ) -> tuple[np.ndarray, None]:
        rows = np.atleast_2d(observation)
        starts = np.zeros(len(rows), bool) if episode_start is None else np.ravel(episode_start).astype(bool)
        if len(self._copies) != len(rows) or starts.all():
            starts = np.ones(len(rows), dtype=bool)
            policies = [self._factory() for _ in rows]
            if len(rows) > 1 and policies[0] is policies[1] and not inspect.isroutine(policies[0]):
                warnings.warn(
                    "per_env: factory() returns one and the same object, so all rows share its memory",
                    stacklevel=2,
                )
            self._copies = list(map(Caller, policies))
        else:
            for index in np.flatnonzero(starts):
                self._copies[index] = Caller(self._factory())
        masks = [None] * len(rows) if action_masks is None else list(np.atleast_2d(action_masks))
        outputs = [
            call(rows[index], starts[index, None], partial(masks.__getitem__, index), deterministic).ravel()
            for index, call in enumerate(self._copies)
        ]
        # Without masks nothing tells how many actions there are, and the environment checks them.
        unknown = numbered(len(outputs[0]) if len(outputs[0]) > 1 else MAX_ACTIONS)
        actions = as_actions(np.array(outputs), len(rows), actions_in(action_masks, unknown))
        return actions.reshape(np.shape(observation)[:-1]), None


def per_env(factory: Callable[[], object]) -> PerEnv:
    """Lift a policy that takes one observation to an agent that takes a batch.

    Args:
        factory: Takes no arguments, and makes a function or an object with `predict`. That gets one
            observation, may keep any memory, and returns an action or a score for each.

    Returns:
        An agent that gives each replica its own `factory()`, made anew when an episode starts.

    Raises:
        ValueError: If `factory` needs arguments.
    """
    try:
        inspect.signature(factory).bind()
    except TypeError:
        raise InputError(
            f"per_env takes a function without arguments that makes one policy, such as a class or "
            f"`lambda: policy`, got {factory!r:.80}"
        ) from None
    return PerEnv(factory)
