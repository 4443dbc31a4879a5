"""The checks on actions."""

import numpy as np
from numpy.typing import ArrayLike

from ..checks import InputError
from ..compiler import Kernel, compilable
from .slot import U0, U2

_ALLOWED = "0 (U0 sends), 1 (the relay broadcasts) or 2 (U2 sends)"
_INT64 = np.dtype(np.int64)


def checked_action(action: object) -> int:
    if isinstance(action, np.ndarray) and action.ndim == 0:
        action = action[()]
    if isinstance(action, int | np.integer) and not isinstance(action, bool) and U0 <= action <= U2:
        return int(action)
    raise InputError(f"an action must be the integer {_ALLOWED}, got {action!r}")


def checked_actions(actions: ArrayLike, num_envs: int) -> np.ndarray:
    """A new int64 array with one valid action for each environment."""
    actions = np.asarray(actions)
    if actions.shape != (num_envs,) or actions.dtype.kind not in "iu":
        raise InputError(
            f"actions must be integers of shape ({num_envs},), each {_ALLOWED}; "
            f"got {actions.dtype} of shape {actions.shape}"
        )
    wide = actions.astype(_INT64)
    if not _are_valid.run(wide):
        worst = ((actions < U0) | (actions > U2)).argmax()
        raise InputError(f"each action must be {_ALLOWED}, got {actions[worst]} for environment {worst}")
    return wide


@Kernel
@compilable
def _are_valid(actions: np.ndarray) -> bool:
    valid = True
    for env in range(len(actions)):
        valid &= (actions[env] >= U0) & (actions[env] <= U2)
    return valid
