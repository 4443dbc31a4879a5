"""The first-in-first-out delay of every bit, from the amounts that enter and leave."""

from typing import Any

import numpy as np


class DelayHistogram:
    """`bits[d]` is how many bits were delivered d slots after they were admitted.

    Each flow is a fluid. A bit is a point on the axis of cumulative bits; it was admitted in the first
    slot whose cumulative admissions reach that point, and delivered likewise.
    """

    def __init__(self, flows: int) -> None:
        self.bits = np.zeros(1)
        # For each flow, the slot and the amount of each admission that still waits.
        self._waiting = [(np.zeros(0, dtype=np.int64), np.zeros(0))] * flows

    def add(self, first_slot: int, admitted: np.ndarray, delivered: np.ndarray, count: bool) -> None:
        """Take a chunk, as arrays (slots, flows). With `count` False it only moves the queues on."""
        slots = first_slot + np.arange(len(admitted))
        for flow, (entering, leaving) in enumerate(zip(admitted.T, delivered.T, strict=True)):
            old_slots, old_amounts = self._waiting[flow]
            entered, left = np.flatnonzero(entering), np.flatnonzero(leaving)
            in_slots = np.concatenate([old_slots, slots[entered]])
            in_total = np.cumsum(np.concatenate([old_amounts, entering[entered]]))
            if not len(in_total):
                continue
            out_total = np.minimum(np.cumsum(leaving[left]), in_total[-1])
            gone = out_total[-1] if len(left) else 0.0
            cleared = np.searchsorted(in_total, gone, side="right")
            self._waiting[flow] = in_slots[cleared:], np.diff(in_total[cleared:], prepend=gone)
            if count and len(left):
                ends = np.sort(np.concatenate([in_total[:cleared], out_total]))
                delays = (
                    slots[left][np.searchsorted(out_total, ends)] - in_slots[np.searchsorted(in_total, ends)]
                )
                # Rounding can leave a sliver that seems to depart before it arrives.
                counts: Any = np.bincount(np.maximum(delays, 0), np.diff(ends, prepend=0.0), len(self.bits))
                counts[: len(self.bits)] += self.bits
                self.bits = counts

    def mean(self) -> float | None:
        return float(np.average(np.arange(len(self.bits)), weights=self.bits)) if self.bits.any() else None

    def percentile(self, percent: float) -> float | None:
        total = np.cumsum(self.bits)
        return float(np.searchsorted(total, total[-1] * percent / 100)) if self.bits.any() else None
