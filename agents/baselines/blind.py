"""Baselines that look at neither the channel nor the buffers."""

import numpy as np

from twr_gym import Scenario, checks
from twr_gym.compiler import compilable
from twr_gym.model import observation
from twr_gym.model.observation import observation_size
from twr_gym.model.slot import RELAY, U0, U2

from ..simulation.agent import Agent, Policy, State
from ..theory.unlimited import fixed_schedule


@compilable
def _follow_cues(
    parameters: tuple[bool], observations: np.ndarray, cues: np.ndarray, actions: np.ndarray
) -> None:
    for row in range(len(actions)):
        action = int(cues[0, row])
        s0, s2 = observation.read(observations, row).sources
        if parameters[0] and action != RELAY and (s0 if action == U0 else s2) == 0:
            action = U0 if s0 > 0 else U2 if s2 > 0 else RELAY
        actions[row] = action


class _BlindAgent(Agent):
    """Its cues are its actions. With `passes_over`, a user with no data leaves its slot to the other, or else
    to the relay.
    """

    policy = Policy(_follow_cues)

    def __init__(self, scenario: Scenario, passes_over: bool) -> None:
        super().__init__(observation_size(scenario), (passes_over,))


class RandomAgent(_BlindAgent):
    """Uniform over the three nodes."""

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario, passes_over=False)
        self._rng = np.random.default_rng(seed).spawn(2)[1]  # apart from an env with the same seed

    def cues(self, first_slot: int, slots: int, num_envs: int) -> np.ndarray:
        return self._rng.integers(3, size=(slots, 1, num_envs)).astype(np.float64)


class FixedAgent(_BlindAgent):
    """The paper's reference schedule, evenly interleaved.

    With `period`, each cycle of that many slots has three long phases instead: U0, U2, the relay.
    The slot count travels in `state`; a caller that passes none gets the agent's own count.
    """

    def __init__(self, scenario: Scenario, period: int | None = None) -> None:
        super().__init__(scenario, passes_over=True)
        self._shares = fixed_schedule(scenario)[0]
        self._period = None if period is None else checks.integer("period", period, 3, 10**9)
        self._clock = np.zeros(0, dtype=np.int64)

    def cues(self, first_slot: int, slots: int, num_envs: int) -> np.ndarray:
        actions = self._scheduled(first_slot + np.arange(slots)).astype(np.float64)
        return actions[:, None, None].repeat(num_envs, axis=2)

    def _act(
        self, observations: np.ndarray, state: State, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, State]:
        clock = state[0] if state else self._clock
        if len(clock) != len(observations):
            clock = np.zeros(len(observations), dtype=np.int64)
        if starts is not None:
            clock = clock * ~starts
        self._clock = clock + 1
        actions = np.empty(len(clock), dtype=np.int64)
        self.policy.decide.run(
            self.parameters, observations, self._scheduled(clock)[None].astype(np.float64), actions
        )
        return actions, (self._clock,)

    def _scheduled(self, clock: np.ndarray) -> np.ndarray:
        return self._phases(clock, self._period) if self._period else self._interleaved(clock)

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
