"""The time stamps of a log: numbers, or dates that start with the year."""

import re
import warnings
from contextlib import suppress
from datetime import UTC, datetime
from itertools import compress

import numpy as np

from ..channels.pairing import usual_interval
from ..checks import InputError
from . import meaning
from .table import Request, Table

_DATE = re.compile(
    r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)"
    r"(?:[T_ ]+(\d\d?)[-:.](\d\d)(?:[-:.](\d\d)([.,]\d+)?)?)?\s*(Z|UTC|[-+]\d\d:?\d\d)?"
)
_EPOCH = datetime(1970, 1, 1)
_FEW_STEPS = 3
_BY_TIME = "to order and pair the rows by time, give --trace-time {0}, or use read_log"


def read_times(table: Table, index: int, keep: np.ndarray | None, rows: int) -> np.ndarray:
    """One time for each of the `rows` that are kept. A date without a time zone counts as UTC."""
    if any(_DATE.fullmatch(label.strip()) for label in table.labels(index, 20)):
        labels = table.labels(index)
        labels = labels if keep is None else list(compress(labels, keep))
        times = np.fromiter(map(_seconds, labels), float, len(labels))
    else:
        try:
            times = table.numbers(index, Request(keep)).values
        except InputError as error:
            reason = str(error).partition(" is neither")[0]
            raise InputError(
                f"{reason}: a time must be a number, or a date that starts with the year"
            ) from None
    if len(times) != rows or np.iscomplexobj(times):
        raise InputError(
            f"{table.path}: column {table.title(index)} must hold a time for each of {rows} rows"
        )
    return times


def _seconds(label: str) -> float:
    """NaN for what is no date."""
    try:
        moment = datetime.fromisoformat(label)  # several times as fast, where it applies
    except ValueError:
        return _seconds_in_any_form(label)
    return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()


def _seconds_in_any_form(label: str) -> float:
    if match := _DATE.fullmatch(label.strip()):
        year, month, day, hour, minute, second, fraction, zone = match.groups("0")
        with suppress(ValueError):
            moment = datetime(
                int(year), int(month), int(day), int(hour), int(minute), int(second), tzinfo=UTC
            )
            offset = 3600 * int(zone[:3]) + 60 * int(zone[0] + zone[-2:]) if zone[0] in "+-" else 0
            return moment.timestamp() + float(fraction.replace(",", ".")) - offset
    return np.nan


def oldest_first(table: Table, index: int, times: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The order of the rows by time."""
    if not np.isfinite(times).all():
        raise InputError(
            f"{table.path}, {table.place} {places[np.isfinite(times).argmin()]}: column {table.title(index)} "
            "has no time; each row needs a number, or a date that starts with the year"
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
                times = read_times(table, index, keep, rows)
                if falls := np.count_nonzero(np.diff(times[np.isfinite(times)]) < 0):
                    warnings.warn(
                        f"{table.path}: the times in column {table.title(index)} fall in {falls:,} of "
                        f"{rows:,} rows, which are played as they stand; {_BY_TIME.format(names[0])}",
                        stacklevel=4,
                    )
                return names[0], times
    return None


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
                f"the logs are unrelated, {_BY_TIME.format(name)}",
                stacklevel=2,
            )
