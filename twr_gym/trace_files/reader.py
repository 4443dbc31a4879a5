"""Read one link's measured SNR from a file."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ..checks import InputError
from . import devices
from .decibels import Conversion, to_decibels
from .formats import open_table
from .table import Request, Table

SAMPLE_TRACE = Path(__file__).parents[1] / "data" / "synthetic_trace.csv"
Where = Mapping[str | int, object] | None


class Link(NamedTuple):
    snr_db: np.ndarray
    summary: str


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

    `unit` is "db" or "linear". Without it values are taken as dB, and those that look linear get a warning or
    a refusal. A complex value is a gain h with SNR |h|². With `noise_floor_dbm`, the
    column is received power (RSSI) in dBm. `mean_snr_db` scales the series to that mean linear SNR.
    `delimiter`, `decimal` and `sheet` are detected, and needed only where an error asks for them.
    """
    conversion = Conversion.checked(unit, noise_floor_dbm, mean_snr_db, missing, gaps)
    return read_link(
        open_table(Path(path), column, delimiter, decimal, sheet), column, where, conversion
    ).snr_db


def read_link(table: Table, column: str | int | None, where: Where, conversion: Conversion) -> Link:
    keep = devices.rows_where(table, where)
    index = _only_column(table, where) if column is None else table.index(column)
    series = table.numbers(index, Request(keep, frozenset(conversion.missing), conversion.unit == "linear"))
    snr_db, missing = to_decibels(table, index, series, conversion)
    devices.warn_if_pooled(table, index, list(map(table.index, where or ())), keep, len(snr_db))
    filters = "".join(f", {key}={value}" for key, value in (where or {}).items())
    return Link(
        snr_db[~missing] if conversion.gaps == "skip" else snr_db,
        f"{table.path}, column {table.title(index)}{filters}: {len(snr_db):,} rows, "
        f"{missing.sum():,} missing, mean {snr_db[~missing].mean():.3f} dB",
    )


def _only_column(table: Table, where: Where) -> int:
    left = set(range(table.filled)) - {table.index(column) for column in where or ()}
    if len(left) != 1:
        raise InputError(f"{table.path}: choose a column; the columns are {table.listing()}")
    return left.pop()
