"""Read a link's measured SNR from a file, and tell whether two columns can be taken for the two links."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..channels.pairing import Log
from ..checks import InputError
from . import devices, meaning, times
from .decibels import Conversion, to_decibels
from .formats import open_table
from .table import Request, Series, Table

SAMPLE_TRACE = Path(__file__).parents[1] / "data" / "synthetic_trace.csv"
Where = Mapping[str | int, object] | None
_ENOUGH_ROWS = 6
_FEW_IDS = 16


class Link(NamedTuple):
    """`times` are those that were asked for, or else those of a column with the name `time_name`, if any."""

    snr_db: np.ndarray
    summary: str
    times: np.ndarray | None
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
    """Return a column of a text table or JSON (gzipped or not), or of an `.xlsx`,
    `.npy`, `.npz` or `.mat` file as SNRs in dB.

    `column` is a name, in any letter case, or an index from 0; a file with one column needs none. Of an
    array with more axes it is a slice, such as "H[:,0,1]".
    `where`, such as `{"ue": 1}`, keeps the rows of one device. `missing` lists codes that mean no value.
    A missing value repeats the one before it, with a warning; with `gaps="skip"` its row is left out.

    `unit` is "db", "linear", or "amplitude" for a real gain |h|. Without it values are taken as dB, and
    those that look linear get a warning or a refusal. A complex value is a gain h with SNR |h|². With
    `noise_floor_dbm`, the column is received power (RSSI) in dBm. `mean_snr_db` scales the series to that
    mean linear SNR.
    `delimiter`, `decimal` and `sheet` are detected, and needed only where an error asks for them.
    """
    conversion = Conversion.checked(unit, noise_floor_dbm, mean_snr_db, missing, gaps)
    table = open_table(Path(path), column, delimiter, decimal, sheet)
    return read_link(table, column, where, conversion).snr_db


def read_log(
    path: str | Path,
    column: str | int | None = None,
    *,
    time: str | int,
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
    """As `read_snr`, with the column `time`: numbers in any unit, or dates that start with the year.

    The result has `times` and `snr_db`, from the oldest reading on, for `TraceChannel.from_logs`.
    """
    if time is None:
        raise InputError("time must be the name or the index of a column, got None")
    conversion = Conversion.checked(unit, noise_floor_dbm, mean_snr_db, missing, gaps)
    link = read_link(
        open_table(Path(path), column, delimiter, decimal, sheet), column, where, conversion, time
    )
    return Log(np.asarray(link.times), link.snr_db)


def read_link(
    table: Table,
    column: str | int | None,
    where: Where,
    conversion: Conversion,
    time: str | int | None = None,
) -> Link:
    keep, filters = devices.rows_where(table, where), list(map(table.index, where or ()))
    clock = [] if time is None else [table.index(time)]
    index = _only_column(table, filters + clock) if column is None else table.index(column)
    if index in clock:
        raise InputError(
            f"{table.path}: the time and the signal must be two columns, got {table.title(index)}"
        )
    series = table.numbers(index, Request(keep, frozenset(conversion.missing), conversion.is_linear))
    rows, name, stamps = len(series.values), "", None
    if clock:  # before a missing value holds the one before it
        stamps, places = times.read_times(table, clock[0], keep, rows), np.asarray(series.places)
        order = times.oldest_first(table, clock[0], stamps, places)
        stamps, series = stamps[order], Series(series.values[order], places[order], series.units)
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
    return Link(snr_db[played], summary, None if stamps is None else stamps[played], name)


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
