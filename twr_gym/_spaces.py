"""The layout of observations, and the checks on actions."""

from typing import Any

import numpy as np
from gymnasium import spaces

from ._fades import MAX_CAPACITY
from .scenario import Scenario

# Gymnasium warns about an infinite bound.
_UNLIMITED = 1e30
_ALLOWED = "0 (U0 sends), 1 (the relay broadcasts) or 2 (U2 sends)"


def observation_space(scenario: Scenario) -> spaces.Box:
    size = scenario.buffer_size or _UNLIMITED
    high = np.array([MAX_CAPACITY, MAX_CAPACITY, size, size, MAX_CAPACITY], dtype=np.float32)
    return spaces.Box(0.0, high[: scenario.links + 2], dtype=np.float32)


def pack(capacities: np.ndarray, q0: Any, q2: Any) -> np.ndarray:
    """Observations (envs, 4 or 5) from capacities (links, envs) and the buffer levels."""
    rows = np.empty((len(capacities) + 2, capacities.shape[1]), dtype=np.float32)
    if len(capacities) == 3:
        capacities, rows[4] = capacities[:2], capacities[2]
    rows[:2], rows[2], rows[3] = capacities, q0, q2
    return rows.T


def unpack(observations: np.ndarray) -> tuple[Any, Any, Any, Any, Any]:
    """C0, C2, Cd, Q0, Q2 in float64 from a batch of observations; Cd is 0 without a direct link."""
    rows = np.ascontiguousarray(observations.T, dtype=np.float64)
    return rows[0], rows[1], rows[4] if len(rows) == 5 else 0.0, rows[2], rows[3]


def split_links(capacities: Any) -> tuple[Any, Any, Any]:
    """C0, C2, Cd from a sequence of two or three links."""
    return capacities[0], capacities[1], capacities[2] if len(capacities) == 3 else 0.0


def checked_action(action: Any) -> int:
    if isinstance(action, np.ndarray) and action.ndim == 0:
        action = action[()]
    if isinstance(action, int | np.integer) and not isinstance(action, bool) and 0 <= action <= 2:
        return int(action)
    raise ValueError(f"an action must be the integer {_ALLOWED}, got {action!r}")


def checked_actions(actions: Any, num_envs: int) -> np.ndarray:
    actions = np.asarray(actions)
    if actions.shape != (num_envs,) or actions.dtype.kind not in "iu":
        raise ValueError(
            f"actions must be integers of shape ({num_envs},), each {_ALLOWED}; "
            f"got {actions.dtype} of shape {actions.shape}"
        )
    # Read as unsigned, a negative action is huge, so one pass checks both ends.
    unsigned = actions.astype(np.int64, copy=False).view(np.uint64)
    worst = unsigned.argmax()
    if unsigned[worst] > 2:
        raise ValueError(f"each action must be {_ALLOWED}, got {actions[worst]} for environment {worst}")
    return actions.astype(np.int8)
