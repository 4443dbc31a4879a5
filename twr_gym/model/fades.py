"""Streams of link capacities and arrivals, drawn in blocks."""

import copy
from abc import ABC, abstractmethod
from typing import NamedTuple

import numpy as np

from ..channels.base import MAX_SNR, ChannelModel
from ..compiler import Kernel, compilable
from ..scenario import Scenario
from . import slot

__all__ = ["DIRECT", "LINK0", "LINK2", "FadeSource", "Fades", "batch_generator"]

# The rows of an array with one for each link. Each user's arrivals stand in the row of its link.
LINK0, LINK2, DIRECT = range(3)
# Large enough to hide the cost of a call, small enough to stay in the processor's cache.
_BLOCK_VALUES = 16_384
_BLOCK_SLOTS = 256


class Fades(NamedTuple):
    """What the slots bring, each as (slots, rows, envs).

    `links` holds the capacities that the links act with, and `seen` those that the agent sees. `arrivals`
    holds the packets that arrive at the users, and is left empty without traffic. For a system model it
    holds the seeds of its luck.
    """

    links: np.ndarray
    seen: np.ndarray
    arrivals: np.ndarray

    def part(self, begin: int, end: int) -> "Fades":
        return Fades(self.links[begin:end], self.seen[begin:end], self.arrivals[begin:end])


class LinkSource(ABC):
    """Capacities Cl = log2(1 + γl) for a batch of environments, from one seed."""

    def __init__(
        self, channel: ChannelModel, mean_snr: np.ndarray, delay: int, rng: np.random.Generator, num_envs: int
    ) -> None:
        self.rng = rng
        self.block_slots = min(_BLOCK_SLOTS, max(1, _BLOCK_VALUES // num_envs))
        self._channel, self._mean_snr, self._delay, self._num_envs = channel, mean_snr, delay, num_envs
        self.channel_state: object = None
        # The last block's capacities, after those that stale CSI still shows.
        self._recent = self.capacities(delay) if delay else np.empty(0)

    @abstractmethod
    def draw(self, slots: int) -> Fades:
        """The next slots."""

    def capacities(self, slots: int) -> np.ndarray:
        """The next slots' capacities (slots, links, envs), before any delay or rate table."""
        snr, self.channel_state = self._channel.checked_sample(
            self.rng, self._mean_snr, slots, self._num_envs, self.channel_state
        )
        snr += 1
        return np.log2(snr, out=snr)

    def _move_on(self, slots: int) -> None:
        fresh = self.capacities(slots)
        self._recent = np.concatenate([self._recent[-self._delay :], fresh]) if self._delay else fresh

    def _latest(self, slots: int) -> tuple[np.ndarray, np.ndarray]:
        """The true capacities of the last slots, and the seen ones."""
        true, delay = self._recent[-slots:], self._delay
        return true, self._recent[-slots - delay : -delay].copy() if delay else true


class FadeSource(LinkSource):
    """A relay's capacities and arrivals."""

    def __init__(self, scenario: Scenario, rng: np.random.Generator, num_envs: int) -> None:
        self._adopt(scenario)
        # A stream of their own leaves the fast fades as they are. A shadow then gets the next stream.
        self._arrival_rng = rng.spawn(1)[0] if scenario.traffic else rng
        self._error_rng = _side_stream(rng) if scenario.csi_error_db else None
        super().__init__(self._channel, self._mean_snr, self._delay, rng, num_envs)
        self._arrived = self._errors = np.empty(0)  # of the last block
        self._unplayed = 0

    def draw(self, slots: int) -> Fades:
        """The next slots. After `changed`, the unplayed ones come first, as a block of their own length."""
        if self._unplayed:
            slots, self._unplayed = self._unplayed, 0
        else:
            self._move_on(slots)
            self._arrived, self._errors = self._arrivals(slots), self._normal_errors(slots)
        true, seen = self._latest(slots)
        if self._scenario.csi_error_db:
            seen = with_error(seen, self._scenario.csi_error_db * self._errors[-slots:])
        links = usable_rates(self._rules, true, seen) if self._rules.has_rates else true
        return Fades(links, seen, self._arrived[-slots:])

    def changed(self, scenario: Scenario, unplayed: int) -> "FadeSource":
        """The source for another scenario, from the last `unplayed` slots of the block on.

        The same channel goes on where it was, scaled to any new mean SNR. Another one starts afresh.
        """
        scales = self._channel.scales(self._mean_snr, scenario.mean_snr)
        if "channel" in scenario.differences(self._scenario) or scales is None:
            return FadeSource(scenario, self.rng, self._num_envs)
        source = copy.copy(self)
        source._adopt(scenario)
        source._unplayed = unplayed = self._unplayed + unplayed
        played, ahead = np.split(self._recent, [len(self._recent) - unplayed])
        ahead = np.where(scales[:, None] == 1, ahead, np.log2(1 + (2**ahead - 1) * scales[:, None]))
        # Under a longer delay the oldest reading stays in view until it is that old.
        missing = played[:1].repeat(max(scenario.csi_delay - len(played), 0), axis=0)
        source._recent = np.concatenate([missing, played, ahead])
        if scenario.traffic != self._scenario.traffic:
            source._arrived = source._arrivals(unplayed)
        if scenario.csi_error_db and not self._error_rng:
            source._error_rng = _side_stream(self.rng)
            source._errors = source._normal_errors(unplayed)
        return source

    def _adopt(self, scenario: Scenario) -> None:
        self._scenario, self._rules, self._delay = scenario, slot.rules_of(scenario), scenario.csi_delay
        self._channel, self._mean_snr = scenario.channel_model, scenario.mean_snr

    def _arrivals(self, slots: int) -> np.ndarray:
        traffic = self._scenario.traffic
        if traffic is None:
            return np.empty((slots, 0, self._num_envs))
        means = np.array(traffic.load)[:, None] / traffic.packet
        return self._arrival_rng.poisson(means, (slots, 2, self._num_envs)).astype(np.float64)

    def _normal_errors(self, slots: int) -> np.ndarray:
        if self._error_rng is None:
            return self._errors
        return self._error_rng.standard_normal((slots, len(self._mean_snr), self._num_envs))


def _side_stream(rng: np.random.Generator) -> np.random.Generator:
    """A new stream that leaves `rng` as it is. `spawn` would renumber the streams that it spawns later."""
    return batch_generator(copy.deepcopy(rng))


def with_error(capacities: np.ndarray, error_db: np.ndarray) -> np.ndarray:
    """The capacities of SNRs that are off by `error_db`."""
    snr = (np.exp2(capacities) - 1) * np.exp(np.log(10) / 10 * error_db)
    return np.log2(1 + np.minimum(snr, MAX_SNR))


def usable_rates(rules: slot.Rules, true: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """`slot.usable` over arrays of one shape."""
    rates = np.empty(true.size)
    _fill_usable(rules, true.flatten(), seen.flatten(), rates)
    return rates.reshape(true.shape)


@Kernel
@compilable
def _fill_usable(rules: slot.Rules, true: np.ndarray, seen: np.ndarray, rates: np.ndarray) -> None:
    for index in range(len(rates)):
        rates[index] = slot.usable(rules, true[index], seen[index])


def batch_generator(parent: np.random.Generator) -> np.random.Generator:
    """The stream that feeds a whole vector env whose `np_random` is `parent`."""
    # SFC64 is NumPy's fastest generator, and random numbers are much of a step's cost.
    seeds = np.random.SeedSequence(parent.integers(2**63, size=4)).spawn(1)[0]
    return np.random.Generator(np.random.SFC64(seeds))
