"""Baselines that score the three nodes and pick the best."""

from abc import abstractmethod
from typing import Any

import numpy as np

from twr_gym import Scenario
from twr_gym._dynamics import RELAY, U0, U2, Dynamics
from twr_gym._spaces import unpack

from .._agent import Agent, State
from ..theory.grid import interpolate
from ..theory.kkt import Weights
from ..theory.optimum import solve_optimal
from ..theory.unlimited import solve_unlimited

_TIE_ORDER = np.array([RELAY, U0, U2])


class _GreedyAgent(Agent):
    """The relay wins ties."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario.links + 2)
        self._dynamics = Dynamics(scenario)

    def _act(
        self, observations: np.ndarray, state: State, starts: np.ndarray | None, deterministic: bool
    ) -> tuple[np.ndarray, State]:
        return _TIE_ORDER[self._scores(*unpack(observations))[_TIE_ORDER].argmax(axis=0)], None

    @abstractmethod
    def _scores(self, c0: Any, c2: Any, cd: Any, q0: Any, q2: Any) -> np.ndarray:
        """Rows for U0, the relay and U2."""


class KKTAgent(_GreedyAgent):
    """Proposition 1, and the paper's rule that a user whose transmission does not fit is not chosen."""

    def __init__(self, scenario: Scenario, seed: int = 0) -> None:
        super().__init__(scenario)
        self._solution = solve_unlimited(scenario)
        self._rng = np.random.default_rng(seed).spawn(2)[1]

    def _scores(self, c0: Any, c2: Any, cd: Any, q0: Any, q2: Any) -> np.ndarray:
        solution = self._solution
        offered0, offered2 = self._dynamics.offered(c0, c2, cd)
        values = solution.weights.margins(offered0, offered2, c2, c0, cd)
        if solution.temperature:
            # The largest score after Gumbel noise is a draw from the softmax that balances the flows.
            values += self._rng.gumbel(scale=solution.temperature, size=values.shape)
        if self._dynamics.finite:
            in0, in2 = self._dynamics.stored(offered0, offered2, q0, q2)
            values[U0, in0 < offered0] = values[U2, in2 < offered2] = -np.inf
        return values


class KKTAwareAgent(_GreedyAgent):
    """The KKT weights, on the bits that would really be admitted and delivered."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        self._weights = solve_unlimited(scenario).weights

    def _scores(self, c0: Any, c2: Any, cd: Any, q0: Any, q2: Any) -> np.ndarray:
        return self._weights.margins(*self._dynamics.options(c0, c2, cd, q0, q2), cd)


class BackpressureAgent(_GreedyAgent):
    """As `kkt-aware`, with each buffer's free share 1 − Q/size as its weight."""

    def _scores(self, c0: Any, c2: Any, cd: Any, q0: Any, q2: Any) -> np.ndarray:
        weights = Weights.from_relay(q0 / self._dynamics.size, q2 / self._dynamics.size)
        return weights.margins(*self._dynamics.options(c0, c2, cd, q0, q2), cd)


class OptimalAgent(_GreedyAgent):
    """The slot's reward plus the relative value of the buffer levels after it."""

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario)
        optimum = solve_optimal(scenario)
        assert optimum.relative_values is not None and optimum.solved_size is not None
        self._values = optimum.relative_values
        self._step = optimum.solved_size / (len(self._values) - 1)

    def _scores(self, c0: Any, c2: Any, cd: Any, q0: Any, q2: Any) -> np.ndarray:
        in0, in2, out0, out2 = self._dynamics.options(c0, c2, cd, q0, q2)
        next0, next2 = np.array([q0 + in0, q0 - out0, q0]), np.array([q2, q2 - out2, q2 + in2])
        delivered = np.array(np.broadcast_arrays(cd, out0 + out2, cd))
        worth = interpolate(self._values, self._step, next0, next2)
        return self._dynamics.reward(delivered, next0, next2) + worth
