"""The time stamps of a log: numbers, or dates."""

import shlex
import warnings
from contextlib import suppress
from itertools import compress

import numpy as np

from ..channels.pairing import usual_interval
from ..checks import InputError
from . import dates, meaning
from .cells import as_number
from .table import Request, Table

_FEW_STEPS = 3
_DIGITS_OF_A_DATE = 14  # with its seconds. A shorter number may well be a count that starts like one
_JUMP = 10_000  # times as long as all the rest of a log
_FORMAT_ADVICE = "give its strptime format as time_format (--trace-time-format)"


def read_times(
    table: Table, index: int, keep: np.ndarray | None, rows: int, time_format: str | None = None
) -> tuple[np.ndarray, bool]:
    """One time for each of the `rows` that are kept, and whether they are dates without a zone.

    Those count as UTC.
    """
    column, found = f"{table.path}: column {table.title(index)}", []
    if time_format or any(dates.readings([label], None) for label in table.labels(index, 3)):
        labels = table.labels(index)
        labels = labels if keep is None else list(compress(labels, keep))
        found = dates.readings(labels, time_format)
        if time_format and not found:
            raise InputError(
                f"{column} starts with {labels[0]!r:.40}, which does not fit time_format={time_format!r}"
            )
        may_be_count = (
            not time_format
            and as_number(labels[0]) is not None
            and len(labels[0].strip()) < _DIGITS_OF_A_DATE
        )
        found = [each for each in found if not may_be_count or np.isfinite(each.seconds).all()]
    if len(found) > 1 and np.isfinite(found[0].seconds).all():
        options = (
            f"time_format={each.format!r} (--trace-time-format {shlex.quote(each.format)})" for each in found
        )
        raise InputError(f"{column} has dates that can be read in several ways; give {' or '.join(options)}")
    try:
        times = found[0].seconds if found else table.numbers(index, Request(keep)).values
    except InputError as error:
        reason = str(error).partition(" is neither")[0]
        raise InputError(
            f"{reason}: a time must be a number or a date; for a rare form, {_FORMAT_ADVICE}"
        ) from None
    if len(times) != rows or np.iscomplexobj(times):
        raise InputError(f"{column} must hold a time for each of {rows} rows")
    return times, bool(found) and not found[0].has_zone


def warn_if_clock_digits(table: Table, index: int, times: np.ndarray) -> None:
    """Such sorted numbers end below 60, and their steps into the next hundred are 40 longer than the rest."""
    steps, crosses = np.diff(times), np.diff(times // 100) > 0
    if crosses.all() or not crosses.any() or (times % 100 >= 60).any():
        return
    if 0 < steps[crosses].min() % 100 - 40 <= 2 * steps[~crosses].max():
        warnings.warn(
            f"{table.path}: column {table.title(index)} is read as a count, but skips from 59 to 00 as the "
            f"digits of a clock do; if it is one, {_FORMAT_ADVICE}",
            stacklevel=4,
        )


def jump_in(table: Table, times: np.ndarray, places: np.ndarray) -> str:
    """Warns of a gap in the sorted `times` that dwarfs the log, as from a clock that was set late."""
    gaps = np.diff(times)
    if not gaps.size or not 0 < _JUMP * (gaps.sum() - gaps.max()) < gaps.max():
        return ""
    jump = f"{table.path}, {table.place} {places[gaps.argmax() + 1]}: the time jumps by {gaps.max():.6g}"
    warnings.warn(f"{jump}; if the clock was wrong on one side of that, remove those rows", stacklevel=4)
    return jump


def oldest_first(table: Table, index: int, times: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The order of the rows by time."""
    if not np.isfinite(times).all():
        raise InputError(
            f"{table.path}, {table.place} {places[np.isfinite(times).argmin()]}: column {table.title(index)} "
            "has no time; each row needs a number, or a date in the form of the others"
        )
    steps = np.diff(times)
    if (steps < 0).any() and (steps <= 0).all():
        return np.arange(len(times))[::-1]
    if (steps < 0).any():
        warnings.warn(
            f"{table.path}: column {table.title(index)} both rises and falls, and the rows are sorted by it; "
            "if its clock restarts, that mixes several runs",
            stacklevel=4,
        )
    return np.argsort(times, kind="stable")


def unasked_times(
    table: Table, signal: int, keep: np.ndarray | None, rows: int
) -> tuple[str, np.ndarray] | None:
    """The name and the values of a column that is named as a time. It warns if they fall."""
    for index in range(table.filled):
        if index != signal and meaning.is_time(names := table.names(index)):
            with suppress(InputError):
                times, _ = read_times(table, index, keep, rows)
                steps = np.diff(known := times[np.isfinite(times)])
                # Sorting by a counter that wraps, or by a clock that restarts, would shuffle the fades.
                if (steps > 0).any() and -steps.min() > np.ptp(known) / 2:
                    continue
                if falls := np.count_nonzero(steps < 0):
                    warnings.warn(
                        f"{table.path}: the times in column {table.title(index)} fall in {falls:,} of "
                        f"{rows:,} rows, which are played as they stand; {_by_time(names[0])}",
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
