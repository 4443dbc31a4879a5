"""A system's stream of capacities and luck."""

import numpy as np

from ..model.fades import Fades, LinkSource
from .model import SystemModel, rounded_down

# The rows of `Fades.arrivals`: a seed for the slot's own luck, and one for that of its arrivals.
SLOT_KEY, ARRIVALS_KEY = range(2)


class SystemFades(LinkSource):
    """However often an agent's slots draw, the next slot and the arrivals meet the same luck."""

    def __init__(self, system: SystemModel, rng: np.random.Generator, num_envs: int) -> None:
        self._system, self._key_rng = system, rng.spawn(1)[0]
        super().__init__(system.channel_model, system.mean_snr, system.csi_delay, rng, num_envs)

    def draw(self, slots: int) -> Fades:
        self._move_on(slots)
        true, seen = self._latest(slots)
        return Fades(rounded_down(self._system, true), seen, self._key_rng.random((slots, 2, self._num_envs)))
