"""Read a link's measured SNR from a file, and tell whether two columns can be taken for the two links."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..channels.pairing import FileLog, Log
from ..checks import InputError
from . import devices, meaning, times
from .decibels import Conversion, to_decibels
from .formats import open_table
from .table import Request, Series, Table

#: The path of a synthetic trace, with the columns `snr0_db` and `snr2_db`.
SAMPLE_TRACE = Path(__file__).parents[1] / "data" / "synthetic_trace.csv"
Where = Mapping[str | int, object] | None
_ENOUGH_ROWS = 6
_FEW_IDS = 16


class Link(NamedTuple):
    """The `log` has the times that were asked for, or else those of a column named `time_name`, if any."""

    snr_db: np.ndarray
    summary: str
    log: Log | None
    time_name: str


def read_snr(
    path: str | Path,
    column: str | int | None = None,
    *,
    unit: str | None = None,
    noise_floor_dbm: float | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    where: Where = None,
    missing: Iterable[float | str] | None = None,
    mean_snr_db: float | None = None,
    sheet: str | None = None,
    gaps: str = "hold",
) -> np.ndarray:
    """Read one link's measured SNRs from a file.

    Args:
        path: A text table or JSON, gzipped or not, or an `.xlsx`, `.npy`, `.npz` or `.mat` file.
        column: A name in any letter case, an index from 0, or a slice of an array such as `"H[:,0,1]"`. A
            file with one column needs none.
        unit: `"db"`, `"linear"` for a power, or `"amplitude"` for a real gain. By default values are dB, and
            those that look linear get a warning or a refusal. A complex value is always a gain.
        noise_floor_dbm: If given, the column is received power (RSSI) in dBm, and the SNR is its distance
            from this floor.
        delimiter: `"comma"`, `"semicolon"`, `"tab"`, `"pipe"` or `"space"`. Detected by default.
        decimal: The decimal mark, `"."` or `","`. Detected by default.
        where: Keeps the rows of one device, such as `{"ue": 1}`. By default all rows count.
        missing: Numbers or texts that mean no value, such as `[255]`. Empty cells and NaN always do.
        mean_snr_db: If given, the series is scaled so that its mean linear SNR is this, in dB.
        sheet: The sheet of a workbook. By default the one that has numbers.
        gaps: For a missing value, `"hold"` repeats the one before with a warning, and `"skip"` drops its row.

    Returns:
        One SNR in dB for each row.

    Raises:
        ValueError: If the file is damaged or ambiguous, or contradicts an argument. It names the line.
        OSError: If the file cannot be opened.

    Example:
        >>> import twr_gym
        >>> twr_gym.read_snr(twr_gym.SAMPLE_TRACE, "snr0_db").shape
        (2000,)
    """
    conversion = Conversion.checked(unit, noise_floor_dbm, mean_snr_db, missing, gaps)
    table = open_table(Path(path), column, delimiter, decimal, sheet)
    return read_link(table, column, where, conversion).snr_db


def read_log(
    path: str | Path,
    column: str | int | None = None,
    *,
    time: str | int,
    time_format: str | None = None,
    unit: str | None = None,
    noise_floor_dbm: float | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    where: Where = None,
    missing: Iterable[float | str] | None = None,
    mean_snr_db: float | None = None,
    sheet: str | None = None,
    gaps: str = "hold",
) -> Log:
    """Read one link's SNRs with their time stamps, for `TraceChannel.from_logs`.

    Args:
        path, column: As for `read_snr`.
        time: The name or index of the column of times: numbers in any unit, or dates.
        time_format: The dates' `strptime` format. It is needed only where day and month could be swapped, or
            for a rare form.
        unit, noise_floor_dbm, delimiter, decimal, where, missing, mean_snr_db, sheet, gaps: As for
        `read_snr`.

    Returns:
        The arrays `times` and `snr_db`, from the oldest reading on. Dates become Unix seconds.

    Raises:
        ValueError: As `read_snr` does, and for a time that is neither a number nor a date.
    """
    if time is None:
        raise InputError("time must be the name or the index of a column, got None")
    conversion = Conversion.checked(unit, noise_floor_dbm, mean_snr_db, missing, gaps)
    if time_format is not None and not (isinstance(time_format, str) and "%" in time_format):
        raise InputError(
            f"time_format must be a strptime format such as '%d/%m/%Y %H:%M', got {time_format!r}"
        )
    table = open_table(Path(path), column, delimiter, decimal, sheet)
    log = read_link(table, column, where, conversion, time, time_format).log
    assert log is not None
    return log


def read_link(
    table: Table,
    column: str | int | None,
    where: Where,
    conversion: Conversion,
    time: str | int | None = None,
    time_format: str | None = None,
) -> Link:
    keep, filters = devices.rows_where(table, where), list(map(table.index, where or ()))
    clock = [] if time is None else [table.index(time)]
    index = _only_column(table, filters + clock) if column is None else table.index(column)
    if index in clock:
        raise InputError(
            f"{table.path}: the time and the signal must be two columns, got {table.title(index)}"
        )
    series = table.numbers(index, Request(keep, frozenset(conversion.missing), conversion.is_linear))
    rows, name, stamps, is_local, jump = len(series.values), "", None, False, ""
    if clock:  # before a missing value holds the one before it
        stamps, is_local = times.read_times(table, clock[0], keep, rows, time_format)
        places = np.asarray(series.places)
        order = times.oldest_first(table, clock[0], stamps, places)
        stamps, series = stamps[order], Series(series.values[order], places[order], series.units)
        times.warn_if_clock_digits(table, clock[0], stamps)
        jump = times.jump_in(table, stamps, places[order])
    snr_db, missing = to_decibels(table, index, series, conversion)
    devices.warn_if_pooled(table, index, filters, keep, rows)
    if not clock:
        name, stamps = times.unasked_times(table, index, keep, rows) or (name, stamps)
    played = ~missing if conversion.gaps == "skip" else slice(None)
    picked = "".join(f", {key}={value}" for key, value in (where or {}).items())
    summary = (
        f"{table.path}, column {table.title(index)}{picked}: {rows:,} rows, "
        f"{missing.sum():,} missing, mean {snr_db[~missing].mean():.3f} dB"
    )
    if stamps is None:
        return Link(snr_db[played], summary, None, name)
    log = FileLog(stamps[played], snr_db[played])
    log.is_local, log.jump = is_local, jump
    return Link(log.snr_db, summary, log, name)


def _only_column(table: Table, others: list[int]) -> int:
    left = set(range(table.filled)) - set(others)
    if len(left) != 1:
        raise InputError(f"{table.path}: choose a column; the columns are {table.listing()}")
    return left.pop()


def check_two_links(table: Table, request: Request) -> None:
    reason = _objection(table, request) if table.filled == 2 else "one file needs a column for each link"
    if reason:
        raise InputError(
            f"{table.path}: {reason}. Name the links, as --trace-column A B; "
            f"the columns are {table.listing()}"
        )


def _objection(table: Table, request: Request) -> str | None:
    names = [table.names(index) for index in (0, 1)]
    for index in (0, 1):
        if meaning.is_no_signal(names[index]):
            return f"by its name, column {table.title(index)} is no SNR"
    if meaning.signal(names[0]) != meaning.signal(names[1]):
        return "by their names, the two columns are different quantities"
    if meaning.signal(names[0]):
        return None
    columns = [table.numbers(index, request).values for index in (0, 1)]
    if any(map(np.iscomplexobj, columns)):
        return None
    columns = [values[np.isfinite(values)] for values in columns]
    if min(map(len, columns)) < _ENOUGH_ROWS:
        return None
    for index, values in enumerate(columns):
        distinct, steps = np.unique(values), np.diff(values)
        if len(distinct) > 2 and ((steps >= 0).all() or (steps <= 0).all()):
            return f"column {table.title(index)} only {'rises' if steps.max() > 0 else 'falls'}, like a time"
        few = (distinct == distinct.round()).all() and len(distinct) <= _FEW_IDS
        if few and len(np.unique(columns[1 - index])) > max(3 * len(distinct), 10):
            return f"column {table.title(index)} takes only {len(distinct)} whole values, like an id"
    # An SNR that varies as little as this in dB, and about zero, is far rarer than a gain's two parts.
    if all(abs(values.mean()) < 0.4 * values.std() < 0.8 for values in columns):
        return "both columns are small and about zero, like the parts of a complex gain"
    return None
