"""Baselines that look at neither the channel nor the buffers."""

import numpy as np

from twr_gym import Scenario, _checks
from twr_gym._dynamics import RELAY, U0, U2

from .._agent import Agent, State
from ..theory.unlimited import fixed_schedule


class RandomAgent(Agent):
    """Uniform over the three nodes."""

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario.links + 2)
        self._rng = np.random.default_rng(seed).spawn(2)[1]  # apart from an env with the same seed

    def _act(
        self, observations: np.ndarray, state: State, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, State]:
        return self._rng.integers(3, size=len(observations)), None


class FixedAgent(Agent):
    """The paper's reference schedule, evenly interleaved.

    With `period`, each cycle of that many slots has three long phases instead: U0, U2, the relay.
    The slot count travels in `state`; a caller that passes none gets the agent's own count.
    """

    def __init__(self, scenario: Scenario, period: int | None = None) -> None:
        super().__init__(scenario.links + 2)
        self._shares = fixed_schedule(scenario)[0]
        self._period = None if period is None else _checks.integer("period", period, 3, 10**9)
        self._clock = np.zeros(0, dtype=np.int64)

    def _act(
        self, observations: np.ndarray, state: State, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, State]:
        clock = state[0] if state else self._clock
        if len(clock) != len(observations):
            clock = np.zeros(len(observations), dtype=np.int64)
        if starts is not None:
            clock = clock * ~starts
        self._clock = clock + 1
        return self._phases(clock, self._period) if self._period else self._interleaved(clock), (self._clock,)

    def _interleaved(self, clock: np.ndarray) -> np.ndarray:
        u0, relay, u2 = self._shares
        broadcasts = _turns(clock, relay)
        sends, u2_share = clock - broadcasts, u2 / (u0 + u2)
        user = np.where(_turns(sends + 1, u2_share) > _turns(sends, u2_share), U2, U0)
        return np.where(_turns(clock + 1, relay) > broadcasts, RELAY, user)

    def _phases(self, clock: np.ndarray, period: int) -> np.ndarray:
        order = np.array([U0, U2, RELAY])
        return order[np.searchsorted(np.cumsum(self._shares[order])[:2], (clock % period + 0.5) / period)]


def _turns(slots: np.ndarray, share: float) -> np.ndarray:
    """How many of the first `slots` go to a node with this share. The margin makes 3 × ⅓ reach 1."""
    return (slots * share + 1e-6).astype(np.int64)
