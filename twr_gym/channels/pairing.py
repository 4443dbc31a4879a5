"""Put two logs with time stamps on one clock."""

import warnings
from typing import NamedTuple

import numpy as np

from .. import checks
from ..checks import InputError

_MAX_SLOTS = 10**8
_FEW = 0.02  # the share of readings that may be repeated, or left out, without a warning
# Times may lie near a steady clock by chance, if they are fewer or if a larger share of them follow a gap.
_ENOUGH_ROWS, _GAPS = 10, 0.1


class Log(NamedTuple):
    """One link's readings from the oldest on. `times` are in the file's unit, and dates in Unix seconds."""

    times: np.ndarray
    snr_db: np.ndarray


class FileLog(Log):
    """A log that knows whether its dates are of no known zone."""

    is_local = False


def paired(log0: Log, log2: Log, step: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Each link's newest reading at or before each slot, over the time that both logs cover."""
    logs = {name: _checked(name, log) for name, log in (("log0", log0), ("log2", log2))}
    if getattr(log0, "is_local", False) != getattr(log2, "is_local", False):
        raise InputError(
            "only one log names a time zone, so the links could be paired hours apart; give the other's as "
            "time_zone (--trace-time-zone), such as 'UTC' or 'Europe/Berlin'"
        )
    # A time such as 0.3 is not exactly three steps of 0.1.
    rounding = 8 * np.spacing(max(np.abs(log.times).max() for log in logs.values()))
    even = {name: _evened(log.times, rounding) for name, log in logs.items()}
    times, intervals, jitters = zip(*even.values(), strict=True)
    firsts, lasts = zip(*(each[[0, -1]] for each in times), strict=True)
    start, end = max(firsts), min(lasts)
    if start >= end:
        spans = " and ".join(
            f"{first:.15g} to {last:.15g}" for first, last in zip(firsts, lasts, strict=True)
        )
        raise InputError(
            f"the logs must overlap in time, got {spans}; pair unrelated logs by row, without times"
        )
    shortest = (end - start) / _MAX_SLOTS
    if step is None and max(intervals) < shortest:
        raise InputError(f"a long pause in a log would make over {_MAX_SLOTS:,} slots; remove the stray rows")
    step = checks.number("step", max(intervals) if step is None else step, shortest, end - start)
    slack = rounding + min(sum(jitters), min(step, *intervals) / 2)
    clock = start + slack + step * np.arange(int((end - start + slack) / step) + 1)
    series = []
    for (name, log), stamps in zip(logs.items(), times, strict=True):
        newest = np.searchsorted(stamps, clock, "right") - 1
        repeats, skipped = np.count_nonzero(np.diff(newest) == 0), np.maximum(np.diff(newest) - 1, 0).sum()
        if max(repeats, skipped) > _FEW * len(clock):
            warnings.warn(
                f"{repeats:,} of the {len(clock):,} slots repeat a reading of {name}, which acts as "
                f"correlated fading, and {skipped:,} of its rows are left out. To play each row once, pair "
                "the logs by row",
                stacklevel=3,
            )
        series.append(log.snr_db[newest])
    return series[0], series[1]


def _evened(times: np.ndarray, rounding: float) -> tuple[np.ndarray, float, float]:
    """The times without their jitter, if a steady clock explains them; their interval; and that jitter.

    Each stamp must lie within half an interval of the clock's tick. A log may miss some ticks.
    """
    interval, steps, since = usual_interval(times, rounding), np.diff(times), times - times[0]
    mean = steps[np.abs(steps - interval) <= interval / 2 + rounding].mean()
    for counts in (np.maximum(np.rint(steps / mean), 1), np.ones(len(steps))) * (len(times) >= _ENOUGH_ROWS):
        ticks = np.r_[0, np.cumsum(counts)]
        slope, offset = np.polyfit(ticks, since, 1)
        jitter = np.abs(since - slope * ticks - offset).max()
        if jitter < slope / 2 and np.mean(counts > 1) <= _GAPS:
            return times[0] + (offset + slope * ticks), slope, jitter
    return times, interval, 0.0


def usual_interval(times: np.ndarray, rounding: float = 0.0) -> float:
    """The median interval. Averaged over those within `rounding` of it, it does not drift in a long log."""
    intervals = np.abs(np.diff(times))
    intervals = intervals[intervals > 0]
    median = np.quantile(intervals, 0.5, method="higher")
    return float(intervals[np.abs(intervals - median) <= rounding].mean())


def _checked(name: str, log: Log) -> Log:
    try:
        times, snr_db = (np.asarray(values, dtype=np.float64) for values in (log.times, log.snr_db))
    except (AttributeError, TypeError, ValueError):
        raise InputError(f"{name} must have times and snr_db, as from read_log, got {log!r:.60}") from None
    if times.ndim != 1 or times.shape != snr_db.shape or not np.isfinite(times).all():
        raise InputError(f"{name} needs one finite time for each SNR, got {times.shape} and {snr_db.shape}")
    if not times.size or not np.ptp(times):
        raise InputError(f"{name} needs at least two different times, got {times[:1].tolist()}")
    order = np.argsort(times, kind="stable")
    return Log(times[order], snr_db[order])
