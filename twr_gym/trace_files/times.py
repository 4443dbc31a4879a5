"""The time stamps of a log: numbers, or dates."""

import shlex
import warnings
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..channels.pairing import usual_interval
from ..checks import InputError
from . import dates, meaning
from .cells import as_number, numbers
from .table import Table

_FEW_STEPS = 3
_DIGITS_OF_A_DATE = 14  # with its seconds. A shorter number may well be a count that starts like one
_JUMP = 10_000  # times as long as all the rest of a log
_RUN = 5  # so many rows on each side of a fall, which cover the same time, are two runs
_FORMAT_ADVICE = "give its strptime format as time_format (--trace-time-format)"


class Clock(NamedTuple):
    """The arguments of `read_log` that say what the times mean."""

    column: str | int
    format: str | None = None
    zone: str | None = None


def read_times(table: Table, clock: Clock, keep: np.ndarray | None) -> tuple[np.ndarray, bool]:
    """The time of each row that is kept, and whether they are dates of no known zone. Those count as UTC."""
    index, found = table.index(clock.column), []
    column, first = f"{table.path}: column {table.title(index)}", table.labels(index, 1)
    if clock.format or (len(first) and dates.readings(first)):
        labels = table.kept(table.labels(index), keep)
        found, label = dates.readings(labels, clock.format), labels.iloc[0].strip()
        if clock.format and not found:
            raise InputError(f"{column} starts with {label!r:.40}, which does not fit {clock.format!r}")
        if not clock.format and as_number(label) is not None and len(label) < _DIGITS_OF_A_DATE:
            found = [each for each in found if np.isfinite(each.seconds).all()]
    if len(found) > 1 and np.isfinite(found[0].seconds).all():
        options = (
            f"time_format={each.format!r} (--trace-time-format {shlex.quote(each.format)})" for each in found
        )
        raise InputError(f"{column} has dates that can be read in several ways; give {' or '.join(options)}")
    if found and clock.zone and not found[0].has_zone:
        return _in_zone(column, found[0], clock.zone), False
    if found:
        return found[0].seconds, not found[0].has_zone
    try:
        return np.real(numbers(table, table.kept(table.cells(index), keep))[0].to_numpy()), False
    except InputError as error:
        reason = str(error).partition(" is neither")[0]
        raise InputError(
            f"{reason}: a time must be a number or a date; for a rare form, {_FORMAT_ADVICE}"
        ) from None


def _in_zone(column: str, local: dates.Dates, zone: str) -> np.ndarray:
    try:
        if np.nanmin(local.seconds) < -2e9:
            raise ValueError("a time of day has no date")
        moments = pd.to_datetime(np.round(local.seconds * 1e6), unit="us").tz_localize(
            zone, ambiguous="infer"
        )
    except Exception as error:  # each library of zones has its own classes
        raise InputError(
            f"{column} cannot be put in time_zone={zone!r}, a name such as 'Europe/Berlin' or an offset such "
            f"as '+02:00': {error}"
        ) from None
    return np.where(moments.isna(), np.nan, moments.as_unit("us").asi8 / 1e6)


def oldest_first(table: Table, index: int, times: np.ndarray, places: pd.Index) -> np.ndarray:
    """The order of the rows by time. A clock that cannot give one is refused."""
    column = f"column {table.title(index)}"
    if len(times) != len(places):
        raise InputError(f"{table.path}: {column} must hold a time for each of {len(places)} rows")
    if not np.isfinite(times).all():
        raise InputError(
            f"{table.at(places[np.isfinite(times).argmin()])}: {column} "
            "has no time; each row needs a number, or a date in the form of the others"
        )
    rows = np.arange(len(times))[:: -1 if np.sign(np.diff(times)).sum() < 0 else 1]
    if restart := _restart(times[rows]):
        raise InputError(
            f"{table.at(places[rows[restart]])}: the clock in {column} restarts, so sorting would mix "
            "several runs; keep one with where (--trace-where), or pair the links by row, without times"
        )
    order = rows[np.argsort(times[rows], kind="stable")]
    gaps = np.diff(times[order])
    if _are_clock_digits(times[order]):
        raise InputError(
            f"{table.path}: {column} skips from 59 to 00 as a clock's digits do; {_FORMAT_ADVICE}"
        )
    if gaps.size and 0 < _JUMP * (gaps.sum() - gaps.max()) < gaps.max():
        raise InputError(
            f"{table.at(places[order[gaps.argmax() + 1]])}: the time jumps by {gaps.max():.6g}, which dwarfs "
            "the log; remove the rows on one side of that, or pair the links by row, without times"
        )
    return order


def _restart(times: np.ndarray) -> int:
    """The row at which a second run covers the time of the first, or 0. Late or shuffled rows are none."""
    steps = np.diff(times)
    falls = np.count_nonzero(steps < 0)
    if not falls or (4 * falls > len(times) and 4 * len(np.unique(times)) > 3 * len(times)):
        return 0
    runs = np.split(times, [row := int(steps.argmin()) + 1])
    start, end = max(map(np.min, runs)), min(map(np.max, runs))
    shared = min(np.count_nonzero((run >= start) & (run <= end)) for run in runs)
    return row if start < end and shared >= max(min(_RUN, *map(len, runs)), 2) else 0


def _are_clock_digits(times: np.ndarray) -> bool:
    """Such sorted numbers end below 60, and their steps into the next hundred are 40 longer than the rest."""
    steps, crosses = np.diff(times), np.diff(times // 100) > 0
    if crosses.all() or not crosses.any() or (times % 100 >= 60).any():
        return False
    return bool(0 < steps[crosses].min() % 100 - 40 <= 2 * steps[~crosses].max())


def unasked_times(table: Table, signal: int, keep: np.ndarray | None) -> tuple[str, np.ndarray] | None:
    """The name and the values of a column that is named as a time. It warns if they fall."""
    for index in range(table.width):
        if index != signal and meaning.is_time(names := table.names(index)):
            with suppress(InputError):
                times, _ = read_times(table, Clock(index), keep)
                steps = np.diff(times)
                # Sorting by a counter that wraps, or by a clock that restarts, would shuffle the fades.
                if (steps > 0).any() and -np.nanmin(steps) > (np.nanmax(times) - np.nanmin(times)) / 2:
                    continue
                if falls := np.count_nonzero(steps < 0):
                    warnings.warn(
                        f"{table.path}: the times in column {table.title(index)} fall in {falls:,} of "
                        f"{len(times):,} rows, which are played as they stand; {_by_time(names[0])}",
                        stacklevel=4,
                    )
                return names[0], times
    return None


def _by_time(name: str) -> str:
    return f"to order and pair the rows by time, give --trace-time {shlex.quote(name)}, or use read_log"


def warn_if_apart(name: str, times0: np.ndarray, times2: np.ndarray) -> None:
    """For two logs that are paired by row."""
    rows = min(len(times0), len(times2))
    both = np.array([times0[:rows], times2[:rows]])
    both = both[:, np.isfinite(both).all(axis=0)]
    if both.size and np.ptp(both, axis=1).all():
        steps = np.abs(both[0] - both[1]).max() / max(map(usual_interval, both))
        if steps > _FEW_STEPS:
            warnings.warn(
                f"the links are paired by row, but their times are up to {steps:,.0f} steps apart; unless "
                f"the logs are unrelated, {_by_time(name)}",
                stacklevel=2,
            )
