"""One slot of the relay, equations (1)-(3) of the paper.

The arithmetic has no branch on the state, so the same lines serve Python floats (the single env)
and broadcast arrays (the vector env, the baselines and the solver). Direction 0 is U0's data on its
way to U2, which waits in Q0; direction 2 is the reverse.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from .scenario import Scenario

U0, RELAY, U2 = 0, 1, 2
INFO_KEYS = ("admitted_0_to_2", "admitted_2_to_0", "delivered_0_to_2", "delivered_2_to_0", "blocked")

# Room below this share of the size is rounding error from filling the buffer to the brim.
_FULL = 1e-12


class Dynamics:
    """The rules of a scenario. `minimum` is `min` for floats and `np.minimum` for arrays."""

    def __init__(self, scenario: Scenario, minimum: Callable[[Any, Any], Any] = np.minimum) -> None:
        self.finite = scenario.buffer_size is not None
        self.size = scenario.buffer_size or math.inf
        self.shared = scenario.shared_buffer
        self.clip = scenario.overflow == "clip"
        self.direct = scenario.links == 3
        self.price = scenario.delay_price
        self.minimum = minimum

    def offered(self, c0: Any, c2: Any, cd: Any) -> tuple[Any, Any]:
        """What each user would offer to its buffer: max(Cl − Cd, 0)."""
        if self.direct:
            return c0 - self.minimum(c0, cd), c2 - self.minimum(c2, cd)
        return c0, c2

    def stored(self, offered0: Any, offered2: Any, q0: Any, q2: Any) -> tuple[Any, Any]:
        """What each buffer would take of an offer, under the overflow rule."""
        if not self.finite:
            return offered0, offered2
        size = self.size
        if self.shared:
            q0 = q2 = q0 + q2
        if self.clip:
            room0, room2 = size - q0, size - q2
            return (
                self.minimum(offered0, room0) * (room0 > _FULL * size),
                self.minimum(offered2, room2) * (room2 > _FULL * size),
            )
        return offered0 * (q0 + offered0 <= size), offered2 * (q2 + offered2 <= size)

    def forwarded(self, c0: Any, c2: Any, q0: Any, q2: Any) -> tuple[Any, Any]:
        """What a broadcast would take from each buffer. U0's data leaves over link 2, and U2's over 0."""
        minimum = self.minimum
        return minimum(c2, q0), minimum(c0, q2)

    def options(self, c0: Any, c2: Any, cd: Any, q0: Any, q2: Any) -> tuple[Any, Any, Any, Any]:
        """Bits into Q0 if U0 sends, into Q2 if U2 sends, and out of Q0 and Q2 if the relay does."""
        return *self.stored(*self.offered(c0, c2, cd), q0, q2), *self.forwarded(c0, c2, q0, q2)

    def masks(self, c0: Any, c2: Any, cd: Any, q0: Any, q2: Any) -> np.ndarray:
        """False for a user that can send nothing; the last axis is the action."""
        in0, in2 = self.stored(*self.offered(c0, c2, cd), q0, q2)
        return np.stack([in0 + cd > 0, np.ones(np.shape(in0), dtype=bool), in2 + cd > 0], axis=-1)

    def reward(self, delivered: Any, q0: Any, q2: Any) -> Any:
        """Delivered bits, less the price of what is buffered after the slot."""
        return delivered - self.price * (q0 + q2) if self.price else delivered

    def step(
        self, u0: Any, relay: Any, u2: Any, c0: Any, c2: Any, cd: Any, q0: Any, q2: Any
    ) -> tuple[Any, Any, Any, dict[str, Any]]:
        """Play a slot with indicators p0, p1, p2 (0.0 or 1.0); return Q0, Q2, reward and info.

        For speed, arrays given as `u0`, `u2`, `q0` and `q2` are overwritten.
        """
        offered0, offered2 = c0, c2
        if self.direct:
            offered0, offered2 = self.offered(c0, c2, cd)
            direct0, direct2 = cd * u0, cd * u2
        in0, in2 = u0, u2
        in0 *= offered0
        in2 *= offered2
        blocked = False
        if self.finite:
            offer = in0 + in2
            in0, in2 = self.stored(in0, in2, q0, q2)
            blocked = (offer > 0) & (in0 + in2 == 0)
        out0, out2 = self.forwarded(c0, c2, q0, q2)
        out0 *= relay
        out2 *= relay
        q0 += in0
        q0 -= out0
        q2 += in2
        q2 -= out2
        if self.direct:
            in0, in2, out0, out2 = in0 + direct0, in2 + direct2, out0 + direct0, out2 + direct2
        info = {
            "admitted_0_to_2": in0,
            "admitted_2_to_0": in2,
            "delivered_0_to_2": out0,
            "delivered_2_to_0": out2,
            "blocked": blocked,
        }
        return q0, q2, self.reward(out0 + out2, q0, q2), info


def indicators(actions: np.ndarray) -> np.ndarray:
    """The rows p0, p1, p2 for a 1-D array of actions."""
    return (actions == _NODES).astype(np.float64)


_NODES = np.array([[U0], [RELAY], [U2]], dtype=np.int8)
