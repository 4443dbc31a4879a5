"""What all our agents share: SB3's `predict` on raw observations, and a compiled form for rollouts."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.compiler import Kernel, compilable
from twr_gym.model import batch
from twr_gym.model.slot import RELAY, U0, U2, Rules

State = tuple[np.ndarray, ...] | None
# decide(parameters, observations, cues, actions) fills in one action for each row of the observations.
Decide = Callable[[Any, np.ndarray, np.ndarray, np.ndarray], None]


class Policy:
    """A `compilable` decision rule as two kernels: for one slot, and for a block of slots played out."""

    def __init__(self, decide: Decide) -> None:
        def roll(
            rules: Rules,
            parameters: tuple[object, ...],
            true: np.ndarray,
            seen: np.ndarray,
            cues: np.ndarray,
            levels: np.ndarray,
            observations: np.ndarray,
            ledger: np.ndarray,
            group: np.ndarray,
        ) -> None:
            actions = np.empty(len(observations), dtype=np.int8)
            for slot in range(len(true)):
                batch.observe(seen[slot], levels, observations)
                decide(parameters, observations, cues[slot], actions)
                batch.advance(rules, true[slot], levels, actions, ledger[slot], group)

        self.decide = Kernel(decide)
        self.roll = Kernel(roll)


@compilable
def best_action(user0: float, relay: float, user2: float) -> int:
    """The node with the highest score. The relay wins ties, then U0."""
    # Arithmetic, because the processor cannot predict a branch on the fades.
    user = U0 + (U2 - U0) * (user2 > user0)
    return user + (RELAY - user) * (relay >= max(user0, user2))


class Agent:
    """An agent that takes the environment's own observations, one or a batch.

    It acts by `policy`, which gets `parameters` and the slot's `cues`.
    """

    policy: ClassVar[Policy]

    def __init__(self, observation_size: int, parameters: tuple[object, ...]) -> None:
        self.observation_size = observation_size
        self.parameters = parameters

    @property
    def rolls_compiled(self) -> bool:
        """Whether `policy` alone says how the agent acts: it keeps no memory, and `predict` is ours."""
        return getattr(self.predict, "__func__", None) is Agent.predict

    def cues(self, first_slot: int, slots: int, num_envs: int) -> np.ndarray:
        """Inputs (slots, any, envs) that depend on no observation, such as random draws or a schedule."""
        return np.empty((slots, 0, num_envs))

    def predict(
        self,
        observation: ArrayLike,
        state: State = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, State]:
        """Return the action, or one per row, and the state to pass to the next call."""
        starts = None if episode_start is None else np.asarray(episode_start, dtype=bool).reshape(-1)
        actions, state = self._act(self._rows(observation), state, starts, deterministic)
        return actions.reshape(np.shape(observation)[:-1]), state

    def _rows(self, observation: ArrayLike) -> np.ndarray:
        """Checked observations, as a new float64 array (rows, size)."""
        rows, size = np.asarray(observation), self.observation_size
        if rows.ndim not in (1, 2) or rows.shape[-1] != size or rows.dtype.kind not in "fiu":
            raise ValueError(
                f"this agent takes observations of shape ({size},) or (n, {size}), "
                f"got {rows.dtype} of shape {rows.shape}"
            )
        if not np.isfinite(rows).all():
            raise ValueError(f"observations must be finite, got {rows[~np.isfinite(rows)][0]}")
        return rows.reshape(-1, size).astype(np.float64, order="C")

    def _act(
        self, observations: np.ndarray, state: State, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, State]:
        actions = np.empty(len(observations), dtype=np.int64)
        self.policy.decide.run(self.parameters, observations, self.cues(0, 1, len(observations))[0], actions)
        return actions, None
