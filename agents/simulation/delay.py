"""The first-in-first-out delay of every bit, from the amounts that enter and leave."""

from typing import NamedTuple

import numpy as np

from twr_gym.compiler import Kernel, compilable

_DIRECTIONS = 2


class _Waiting(NamedTuple):
    """For each (direction, replica), a ring of the admissions that still wait, from `head` up to `tail`."""

    slots: np.ndarray
    amounts: np.ndarray
    head: np.ndarray
    tail: np.ndarray
    total: np.ndarray


class DelayHistogram:
    """`bits[d]` is how many bits were delivered d slots after they were admitted. Each flow is a fluid.

    `bit_slots` sums the waiting bits over the counted slots, for Little's law.
    """

    def __init__(self, replicas: int) -> None:
        self.bits = np.zeros(1)
        self.bit_slots = 0.0
        flows = (_DIRECTIONS, replicas)
        head, tail = np.zeros(flows, dtype=np.int64), np.zeros(flows, dtype=np.int64)
        slots, amounts = np.zeros((*flows, 1), np.int64), np.zeros((*flows, 1))
        self._waiting = _Waiting(slots, amounts, head, tail, np.zeros(flows))

    def add(self, first_slot: int, entering: np.ndarray, leaving: np.ndarray) -> None:
        """Take bits as (slots, directions, replicas). Before slot 0 they only move the queues on."""
        waiting = self._waiting
        while (waiting.tail - waiting.head).max() + len(entering) >= waiting.slots.shape[-1]:
            # Twice the ring holds every entry at its place under the longer modulus.
            waiting = waiting._replace(slots=np.tile(waiting.slots, 2), amounts=np.tile(waiting.amounts, 2))
        self._waiting = waiting
        # A flow that delivers nothing must not make the histogram grow with the horizon.
        fronts = waiting.head[..., None] % waiting.slots.shape[-1]
        oldest = np.take_along_axis(waiting.slots, fronts, -1)[..., 0]
        delivering = (waiting.head < waiting.tail) & leaving.any(axis=0)
        longest = first_slot + len(entering) - oldest[delivering].min(initial=first_slot)
        if longest > len(self.bits):
            self.bits = np.r_[self.bits, np.zeros(longest)]
        entering, leaving = np.ascontiguousarray(entering), np.ascontiguousarray(leaving)
        bit_slots = _pass_through(first_slot, entering, leaving, waiting, self.bits)
        if first_slot >= 0:
            self.bit_slots += bit_slots
        else:
            self.bits[:] = 0

    @property
    def waiting(self) -> float:
        """The bits that have entered and not left."""
        return float(self._waiting.total.sum())

    def mean(self) -> float | None:
        return float(np.average(np.arange(len(self.bits)), weights=self.bits)) if self.bits.any() else None

    def percentile(self, percent: float) -> float | None:
        total = np.cumsum(self.bits)
        return float(np.searchsorted(total, total[-1] * percent / 100)) if self.bits.any() else None


@Kernel
@compilable
def _pass_through(
    first_slot: int, entering: np.ndarray, leaving: np.ndarray, waiting: _Waiting, bits: np.ndarray
) -> float:
    wrap, bit_slots = waiting.slots.shape[-1] - 1, 0.0
    for direction in range(_DIRECTIONS):
        for replica in range(entering.shape[2]):
            flow = direction, replica
            slots, amounts = waiting.slots[flow], waiting.amounts[flow]
            head, tail, total = waiting.head[flow], waiting.tail[flow], waiting.total[flow]
            for row in range(len(entering)):
                new, left = entering[row, direction, replica], leaving[row, direction, replica]
                slots[tail & wrap], amounts[tail & wrap] = first_slot + row, new
                tail += new > 0
                total += new - left
                bit_slots += total
                while left > 0 and head < tail:
                    taken = min(left, amounts[head & wrap])
                    bits[first_slot + row - slots[head & wrap]] += taken
                    left -= taken
                    amounts[head & wrap] -= taken
                    head += amounts[head & wrap] == 0
            waiting.head[flow], waiting.tail[flow], waiting.total[flow] = head, tail, total
    return bit_slots
