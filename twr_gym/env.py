"""The single environment."""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.error import ResetNeeded

from . import _rendering, _spaces
from ._dynamics import Dynamics
from ._fades import FadeSource
from .scenario import Scenario

_INDICATORS = {0: (1.0, 0.0, 0.0), 1: (0.0, 1.0, 0.0), 2: (0.0, 0.0, 1.0)}
_FLOAT32 = np.dtype(np.float32)


def _smaller(a: float, b: float) -> float:
    """`min` for two floats, at half the cost of the built-in."""
    return a if a < b else b


class TwoWayRelayEnv(gym.Env[np.ndarray, Any]):
    """Users U0 and U2 exchange data through a half-duplex relay with two buffers.

    The model is that of Liu, Popovski, de Carvalho and Zhao, "Sum-Rate Optimization in a Two-Way
    Relay Network with Buffering". Link l has capacity Cl = log2(1 + γl) in bit/s/Hz.

    ## Action: `Discrete(3)`

    | action | who sends | effect                                      |
    |--------|-----------|---------------------------------------------|
    | 0      | U0        | Q0 gains C0                                 |
    | 1      | the relay | Q0 loses min(C2, Q0), Q2 loses min(C0, Q2)  |
    | 2      | U2        | Q2 gains C2                                 |

    ## Observation: float32

    | index | value                                                   |
    |-------|---------------------------------------------------------|
    | 0, 1  | C0, C2: the capacities that the next action meets       |
    | 2, 3  | Q0, Q2: the bits that wait at the relay, from U0 and U2 |
    | 4     | Cd, only with a direct link                             |

    ## Reward and info

    The reward is the bits delivered in the slot, less `delay_price` × (Q0 + Q2). `info` holds
    `admitted_0_to_2`, `admitted_2_to_0`, `delivered_0_to_2`, `delivered_2_to_0` and `blocked`.

    ## Start and end

    Buffers start empty. An episode never terminates; `gym.make` truncates it at 1,000 slots.
    A reset without a seed moves on to the next slot of the same channel stream.

    ## Arguments

    `render_mode` ("ansi", "rgb_array" or "human", which prints), and the fields of `Scenario`.
    """

    metadata: dict[str, Any] = {"render_modes": _rendering.MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(self, render_mode: str | None = None, **settings: Any) -> None:
        self.scenario = Scenario.from_dict(settings)
        self.render_mode = _rendering.checked_mode(render_mode)
        self.metadata = dict(self.metadata)
        self.observation_space = _spaces.observation_space(self.scenario)
        self.action_space = gym.spaces.Discrete(3)
        self._dynamics = Dynamics(self.scenario, _smaller)
        self._source: FadeSource | None = None
        # Slots to come, the present one last: true C0, C2, Cd, then the same as the agent sees them.
        self._slots: list[tuple[float, ...]] = []
        self._q0 = self._q2 = 0.0
        self._action: int | None = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        super().reset(seed=seed)
        if seed is not None or self._source is None:
            self._source = FadeSource(self.scenario, self.np_random, 1)
            self._slots = [()]
        self._q0 = self._q2 = 0.0
        self._action = None
        return self._next_observation(), {}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        if type(action) is np.int64:
            action = action.__index__()
        if type(action) is not int or action not in _INDICATORS:
            action = _spaces.checked_action(action)
        u0, relay, u2 = _INDICATORS[action]
        c0, c2, cd, _, _, _ = self._present()
        self._q0, self._q2, reward, info = self._dynamics.step(u0, relay, u2, c0, c2, cd, self._q0, self._q2)
        self._action = action
        return self._next_observation(), reward, False, False, info

    def action_masks(self) -> np.ndarray:
        """One bool per action, False for a user that can send nothing on the observed channel."""
        c0, c2, cd = self._present()[3:]
        return self._dynamics.masks(c0, c2, cd, self._q0, self._q2)

    def render(self) -> Any:
        c0, c2, cd = self._present()[3:]
        view = _rendering.View(self.scenario, c0, c2, cd, self._q0, self._q2, self._action)
        return _rendering.render(view, self.render_mode)

    def _present(self) -> tuple[float, ...]:
        if not self._slots:
            raise ResetNeeded("call reset() first")
        return self._slots[-1]

    def _next_observation(self) -> np.ndarray:
        slots = self._slots
        slots.pop()
        if not slots:
            slots += self._draw_block()
        _, _, _, c0, c2, cd = slots[-1]
        if self.render_mode == "human":
            self.render()
        if self._dynamics.direct:
            return np.array((c0, c2, self._q0, self._q2, cd), _FLOAT32)
        return np.array((c0, c2, self._q0, self._q2), _FLOAT32)

    def _draw_block(self) -> list[tuple[float, ...]]:
        assert self._source is not None
        true, seen = self._source.draw(self._source.block_slots)
        no_direct = [] if self._dynamics.direct else [[0.0] * len(true)]
        true_links = true[::-1, :, 0].T.tolist() + no_direct
        seen_links = true_links if seen is true else seen[::-1, :, 0].T.tolist() + no_direct
        return list(zip(*true_links, *seen_links, strict=True))
