"""What a network sees of an observation.

Everything here follows from the observation and the rules of a slot. Nothing comes from the theory
or from a baseline.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from twr_gym import Scenario, _checks
from twr_gym._dynamics import Dynamics
from twr_gym._spaces import unpack

from .._scenarios import sample_capacities, typical_capacity

MAX_HISTORY = 64


@dataclass(frozen=True)
class Features:
    """Scaling, masking and stacking, as stored in `agent.json`.

    A change to what `encode` computes needs a new agent format version.
    """

    buffer_size: float  # the real size, or the virtual cap if that is smaller
    overflow: str
    shared_buffer: bool
    direct_link: bool
    masked: bool
    history: int
    mean: tuple[float, float]  # of C0 and C2
    spread: float

    def __post_init__(self) -> None:
        _checks.integer("history", self.history, 1, MAX_HISTORY)
        _checks.number("spread", self.spread, 1e-9, 1e3)
        mean0, mean2 = (_checks.number("mean", mean, 0, 1e3) for mean in self.mean)
        object.__setattr__(self, "mean", (mean0, mean2))

    @classmethod
    def fit(cls, scenario: Scenario, history: int, virtual_cap: float, masked: bool) -> "Features":
        """Take the scales from sampled fades. `virtual_cap` is in units of the mean capacity."""
        capacities = sample_capacities(scenario, 16, 1024)[:, :2]
        mean0, mean2 = capacities.mean(axis=(0, 2)).tolist()
        cap = virtual_cap * typical_capacity(scenario) * (1 + scenario.shared_buffer)
        size = min(cap, scenario.buffer_size or np.inf)
        return cls(
            buffer_size=size,
            overflow=scenario.overflow,
            shared_buffer=scenario.shared_buffer,
            direct_link=scenario.links == 3,
            # A mask from stale CSI would forbid sends that do fit, but only a mask upholds a virtual cap.
            masked=masked or scenario.csi_delay == 0 or size == cap,
            history=history,
            mean=(mean0, mean2),
            spread=max(float(capacities.std(axis=(0, 2)).mean()), 0.1 * min(mean0, mean2), 1e-6),
        )

    @property
    def observation_size(self) -> int:
        return 4 + self.direct_link

    @property
    def size(self) -> int:
        return (10 + self.direct_link) * self.history

    @cached_property
    def _dynamics(self) -> Dynamics:
        return Dynamics(
            Scenario(
                buffer_size=self.buffer_size,
                overflow=self.overflow,
                shared_buffer=self.shared_buffer,
                direct_snr_db=0 if self.direct_link else None,
            )
        )

    def encode(self, observations: np.ndarray) -> np.ndarray:
        """One frame per row: capacities, buffer levels, and the bits that each action would lose."""
        c0, c2, cd, q0, q2 = unpack(observations)
        offered0, offered2 = self._dynamics.offered(c0, c2, cd)
        in0, in2, out0, out2 = self._dynamics.options(c0, c2, cd, q0, q2)
        rows = [
            c0 - self.mean[0],
            c2 - self.mean[1],
            q0,
            q2,
            in0 < offered0,
            in2 < offered2,
            in0 - self.mean[0],
            in2 - self.mean[1],
            out0 - min(self.mean),
            out2 - min(self.mean),
        ]
        frame = np.array(rows + [cd] * self.direct_link, dtype=np.float32)
        frame[:2] /= self.spread
        frame[2:4] = np.minimum(frame[2:4] / self.buffer_size, 1) * 4 - 2
        frame[6:] /= self.spread
        return np.ascontiguousarray(frame.T)

    def stack(self, frame: np.ndarray, past: np.ndarray | None, starts: np.ndarray | None) -> np.ndarray:
        """Append `frame` to the last frames; at the start of an episode it stands in for them all."""
        if self.history == 1:
            return frame
        fresh = np.tile(frame, self.history)
        if past is None:
            return fresh
        stacked = np.concatenate([past[:, frame.shape[1] :], frame], axis=1)
        return stacked if starts is None else np.where(starts[:, None], fresh, stacked)

    def masks(self, observations: np.ndarray) -> np.ndarray:
        return self._dynamics.masks(*unpack(observations))

    def training_scenario(self, scenario: Scenario) -> Scenario:
        """The scenario with the virtual cap made real."""
        return replace(scenario, buffer_size=self.buffer_size)
