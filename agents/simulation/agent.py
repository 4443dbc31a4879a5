"""What all our agents share: SB3's `predict` on raw observations, and a compiled form for rollouts."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from twr_gym.checks import InputError
from twr_gym.compiler import Kernel, compilable
from twr_gym.model import batch
from twr_gym.model.fades import Fades
from twr_gym.model.observation import Layout
from twr_gym.model.slot import RELAY, U0, U2, Rules

# What SB3's `predict` calls the state: whatever an agent carries from one call to the next.
Carried = tuple[np.ndarray, ...] | None


class PolicyIO(NamedTuple):
    """One slot of a batch, as a decision rule meets it.

    The rule fills in one of the `actions` for each row of the `observations`, and may update that row of the
    `memory`. `side_inputs` has a column for each row.
    """

    layout: Layout
    observations: np.ndarray
    side_inputs: np.ndarray
    memory: np.ndarray
    actions: np.ndarray


Decide = Callable[[Any, PolicyIO], None]


class Policy:
    """A `compilable` decision rule as kernels: for one slot, and for a block of slots played out."""

    def __init__(self, decide: Decide) -> None:
        self.decide = Kernel(decide)
        # One for each form of the step, so that a scenario compiles only the one that it needs.
        self.rolls = {advance: _roll(decide, advance) for advance in batch.STEPS}


def _roll(decide: Decide, advance: batch.Advance) -> Callable[..., None]:
    @Kernel
    @compilable
    def roll(
        rules: Rules, parameters: Any, io: PolicyIO, fades: Fades, books: tuple[np.ndarray, ...]
    ) -> None:
        """Here the `io` has the side inputs of every slot."""
        (layout, observations, side_inputs, memory, actions), (levels, ledger, group) = io, books
        for at in range(len(ledger)):
            batch.observe(layout, fades.seen, at, levels, observations)
            decide(parameters, PolicyIO(layout, observations, side_inputs[at], memory, actions))
            advance(rules, fades.links, fades.arrivals, at, levels, actions, ledger[at], group)

    return roll


@compilable
def best_action(user0: float, relay: float, user2: float) -> int:
    """The node with the highest score. The relay wins ties, then U0."""
    # Arithmetic, because the processor cannot predict a branch on the fades.
    user = U0 + (U2 - U0) * (user2 > user0)
    return user + (RELAY - user) * ((relay >= user0) & (relay >= user2))


class BaseAgent(ABC):
    """An agent that takes the environment's own observations, one or a batch."""

    @property
    @abstractmethod
    def observation_size(self) -> int: ...

    def predict(
        self,
        observation: ArrayLike,
        state: Carried = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Carried]:
        """Pick actions, as an SB3 model does.

        Args:
            observation: One raw observation, or a batch with one in each row.
            state: What the last call returned, for an agent with memory.
            episode_start: For each row, whether its episode starts now, which clears that memory.
            deterministic: If False, a trained stochastic policy samples its action.

        Returns:
            The action, or one for each row, and the state to pass to the next call.
        """
        starts = None if episode_start is None else np.asarray(episode_start, dtype=bool).reshape(-1)
        actions, state = self._act(self._rows(observation), state, starts, deterministic)
        return actions.reshape(np.shape(observation)[:-1]), state

    def _rows(self, observation: ArrayLike) -> np.ndarray:
        """Checked observations, as a new float64 array (rows, size)."""
        rows, size = np.asarray(observation), self.observation_size
        if rows.ndim not in (1, 2) or rows.shape[-1] != size or rows.dtype.kind not in "fiu":
            raise InputError(
                f"this agent takes observations of shape ({size},) or (n, {size}), "
                f"got {rows.dtype} of shape {rows.shape}"
            )
        if not np.isfinite(rows).all():
            raise InputError(f"observations must be finite, got {rows[~np.isfinite(rows)][0]}")
        return rows.reshape(-1, size).astype(np.float64, order="C")

    @abstractmethod
    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]: ...


class Agent(BaseAgent):
    """An agent for the relay, which rollouts play compiled.

    It acts by `policy`, which gets its `parameters`, the slot's `side_inputs`, and `memory_size` numbers for
    each environment, which are zero when an episode starts.
    """

    policy: Policy
    memory_size = 0
    held_rules: dict[str, Any] | None = None  # those of the scenario that a baseline was made for
    measures_links = False  # it needs some slots to find the links' statistics
    _memory = np.zeros((0, 0))

    def __init__(self, layout: Layout, parameters: tuple[object, ...]) -> None:
        self.layout = layout
        self.parameters = parameters

    @property
    def observation_size(self) -> int:
        return self.layout.size

    @property
    def rolls_compiled(self) -> bool:
        """Whether `policy` alone says how the agent acts, because `predict` is ours."""
        return getattr(self.predict, "__func__", None) is Agent.predict

    def side_inputs(self, slots: int, num_envs: int) -> np.ndarray:
        """Inputs (slots, any, envs) that depend on no observation, such as random draws or a schedule."""
        return np.empty((slots, 0, num_envs))

    def _act(
        self, observations: np.ndarray, state: Carried, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, Carried]:
        """A caller that passes no state gets the memory of the agent's last call."""
        shape = len(observations), self.memory_size
        memory = np.array(state[0] if state else self._memory, dtype=np.float64)
        if memory.shape != shape:
            memory = np.zeros(shape)
        if starts is not None:
            memory *= ~starts[:, None]
        actions = np.empty(len(observations), dtype=np.int64)
        side_inputs = self.side_inputs(1, len(observations))[0]
        self.policy.decide.run(
            self.parameters, PolicyIO(self.layout, observations, side_inputs, memory, actions)
        )
        self._memory = memory
        return actions, (memory,) if self.memory_size else None
