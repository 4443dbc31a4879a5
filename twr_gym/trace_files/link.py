"""Read one link from a table, and tell whether two columns can be taken for the two links."""

from collections.abc import Collection, Mapping
from typing import NamedTuple

import numpy as np

from ..channels.pairing import FileLog, Log
from ..checks import InputError
from . import devices, meaning, times
from .cells import numbers
from .decibels import Conversion, held, to_decibels
from .formats import open_table
from .table import Table
from .times import Clock

__all__ = ["Clock", "Conversion", "check_two_links", "open_table", "read_link"]

_ENOUGH_ROWS = 6
_FEW_IDS = 16


class Link(NamedTuple):
    """The `log` has the times that were asked for, or else those of a column named `time_name`, if any."""

    snr_db: np.ndarray
    summary: str
    log: Log | None
    time_name: str


def read_link(
    table: Table,
    column: str | int | None,
    where: Mapping[str | int, object] | None,
    conversion: Conversion,
    pooled: bool,
    clock: Clock | None = None,
) -> Link:
    keep, timed = devices.rows_where(table, where), [table.index(clock.column)] if clock else []
    index = (
        _only_column(table, [*map(table.index, where or ()), *timed])
        if column is None
        else table.index(column)
    )
    if index in timed:
        raise InputError(
            f"{table.path}: the time and the signal must be two columns, got {table.title(index)}"
        )
    values, units = numbers(
        table, table.kept(table.cells(index), keep), conversion.missing, conversion.is_linear
    )
    snr_db = to_decibels(table, index, values, units, conversion)
    missing, places = np.isnan(snr_db), values.index
    del values
    if not pooled:
        devices.check_one_device(table, index, where or {}, keep, snr_db)
    picked = "".join(f", {key}={value}" for key, value in (where or {}).items())
    summary = (
        f"{table.path}, column {table.title(index)}{picked}: {len(snr_db):,} rows, "
        f"{missing.sum():,} missing, mean {snr_db[~missing].mean():.3f} dB"
    )
    name, stamps, is_local = "", None, False
    if clock:  # before a missing value holds the one before it
        stamps, is_local = times.read_times(table, clock, keep)
        order = times.oldest_first(table, timed[0], stamps, places)
        stamps, snr_db, missing = stamps[order], snr_db[order], missing[order]
    elif (unasked := times.unasked_times(table, index, keep)) and len(unasked[1]) == len(snr_db):
        name, stamps = unasked
    played = ~missing if conversion.gaps == "skip" else slice(None)
    snr_db = held(table, snr_db[played])
    if stamps is None:
        return Link(snr_db, summary, None, name)
    log = FileLog(stamps[played], snr_db)
    log.is_local = is_local
    return Link(snr_db, summary, log, name)


def _only_column(table: Table, others: list[int]) -> int:
    left = set(range(table.width)) - set(others)
    if len(left) != 1:
        raise InputError(f"{table.path}: choose a column; the columns are {table.listing()}")
    return left.pop()


def check_two_links(table: Table, codes: Collection[str]) -> None:
    reason = _objection(table, codes) if table.width == 2 else "one file needs a column for each link"
    if reason:
        raise InputError(
            f"{table.path}: {reason}. Name the links, as --trace-column A B; "
            f"the columns are {table.listing()}"
        )


def _objection(table: Table, codes: Collection[str]) -> str | None:
    names = [table.names(index) for index in (0, 1)]
    for index in (0, 1):
        if meaning.is_no_signal(names[index]):
            return f"by its name, column {table.title(index)} is no SNR"
    if meaning.signal(names[0]) != meaning.signal(names[1]):
        return "by their names, the two columns are different quantities"
    if meaning.signal(names[0]):
        return None
    columns = [numbers(table, table.cells(index), codes)[0].to_numpy() for index in (0, 1)]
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
