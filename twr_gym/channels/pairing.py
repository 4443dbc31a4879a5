"""Put two logs with time stamps on one clock."""

import warnings
from typing import NamedTuple

import numpy as np

from .. import checks
from ..checks import InputError

_MAX_SLOTS = 10**8
# A reading is stale after this many of its log's usual intervals. A warning needs this share of such slots.
_STALE_INTERVALS, _STALE_SHARE = 10, 0.1


class Log(NamedTuple):
    """One link's readings from the oldest on. `times` are in the file's unit, and dates in Unix seconds."""

    times: np.ndarray
    snr_db: np.ndarray


class FileLog(Log):
    """A log with what its file showed: whether its dates name no zone, and where its clock jumps."""

    is_local, jump = False, ""


def paired(log0: Log, log2: Log, step: float | None) -> tuple[np.ndarray, np.ndarray]:
    """Each link's newest reading at or before each slot, over the time that both logs cover."""
    logs = {name: _checked(name, log) for name, log in (("log0", log0), ("log2", log2))}
    if getattr(log0, "is_local", False) != getattr(log2, "is_local", False):
        warnings.warn(
            "only one log names a time zone, and the other's dates count as UTC; if they are local time, the "
            "links are paired hours apart",
            stacklevel=3,
        )
    firsts, lasts = zip(*(log.times[[0, -1]] for log in logs.values()), strict=True)
    start, end = max(firsts), min(lasts)
    if start >= end:
        spans = " and ".join(
            f"{first:.15g} to {last:.15g}" for first, last in zip(firsts, lasts, strict=True)
        )
        raise InputError(
            f"the logs must overlap in time, got {spans}; pair unrelated logs by row, without times"
        )
    # A time such as 0.3 is not exactly three steps of 0.1.
    rounding = 8 * np.spacing(max(map(abs, firsts + lasts)))
    intervals = {name: usual_interval(log.times, rounding) for name, log in logs.items()}
    shortest = (end - start) / _MAX_SLOTS
    if step is None and max(intervals.values()) < shortest:
        jump = getattr(log0, "jump", "") or getattr(log2, "jump", "") or "a log has a jump or a long pause"
        raise InputError(f"{jump}, so the logs would make over {_MAX_SLOTS:,} slots; remove the stray rows")
    step = checks.number("step", max(intervals.values()) if step is None else step, shortest, end - start)
    clock = start + rounding + step * np.arange(int((end - start + rounding) / step) + 1)
    series = []
    for name, log in logs.items():
        newest = np.searchsorted(log.times, clock, "right") - 1
        stale = np.mean(clock - log.times[newest] > _STALE_INTERVALS * intervals[name])
        if stale > _STALE_SHARE:
            warnings.warn(
                f"{name} has long pauses, and an old reading stands in {stale:.0%} of the slots",
                stacklevel=3,
            )
        if (repeats := np.count_nonzero(np.diff(log.times) == 0)) > _STALE_SHARE * len(log.times):
            warnings.warn(
                f"{repeats:,} of the {len(log.times):,} rows of {name} are left out, as a later row has the "
                "same time; to play them all, pair the logs by row",
                stacklevel=3,
            )
        series.append(log.snr_db[newest])
    return series[0], series[1]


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
