"""Read a link's measured SNR from a file. pandas loads at the first call."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..channels.pairing import Log
from ..checks import InputError

if TYPE_CHECKING:
    import pandas as pd

#: The path of a synthetic trace, with the columns `snr0_db` and `snr2_db`.
SAMPLE_TRACE = Path(__file__).parents[1] / "data" / "synthetic_trace.csv"
Where = Mapping[str | int, object] | None


def read_snr(
    path: "str | Path | pd.DataFrame",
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
    pooled: bool = False,
) -> np.ndarray:
    """Read one link's measured SNRs from a file.

    Args:
        path: A text table or JSON, gzipped or not, or an `.xlsx`, `.npy`, `.npz` or `.mat` file; or a
            pandas `DataFrame`, which is the way in for any other format.
        column: A name in any letter case, an index from 0, or a slice of an array such as `"H[:,0,1]"`. A
            file with one column needs none.
        unit: `"db"`, `"tenths"` of a dB or dBm, `"linear"` for a power, or `"amplitude"` for a real gain. By
            default values are dB, and those that look linear are refused. A complex value is always a gain.
        noise_floor_dbm: If given, the column is received power (RSSI) in dBm, and the SNR is its distance
            from this floor.
        delimiter: `"comma"`, `"semicolon"`, `"tab"`, `"pipe"` or `"space"`. Detected by default.
        decimal: The decimal mark, `"."` or `","`. Detected by default.
        where: Keeps the rows of one device, such as `{"ue": 1}`. By default all rows count.
        missing: Numbers or texts that mean no value, such as `[255]`. Empty cells and NaN always do.
            `"none"` among them says that a value which looks like a placeholder is a reading.
        mean_snr_db: If given, the series is scaled so that its mean linear SNR is this, in dB.
        sheet: The sheet of a workbook. By default the one that has numbers.
        gaps: For a missing value, `"hold"` repeats the one before with a warning, and `"skip"` drops its row.
        pooled: Says that the rows are one link, although a column seems to tell several devices apart.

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
    from . import link

    conversion = link.Conversion.checked(unit, noise_floor_dbm, mean_snr_db, missing, gaps)
    table = link.open_table(path, column, delimiter, decimal, sheet)
    return link.read_link(table, column, where, conversion, pooled).snr_db


def read_log(
    path: "str | Path | pd.DataFrame",
    column: str | int | None = None,
    *,
    time: str | int,
    time_format: str | None = None,
    time_zone: str | None = None,
    unit: str | None = None,
    noise_floor_dbm: float | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    where: Where = None,
    missing: Iterable[float | str] | None = None,
    mean_snr_db: float | None = None,
    sheet: str | None = None,
    gaps: str = "hold",
    pooled: bool = False,
) -> Log:
    """Read one link's SNRs with their time stamps, for `TraceChannel.from_logs`.

    Args:
        path, column: As for `read_snr`.
        time: The name or index of the column of times: numbers in any unit, or dates.
        time_format: The dates' `strptime` format. It is needed only where day and month could be swapped, or
            for a rare form.
        time_zone: That of dates which name none, such as `"Europe/Berlin"` or `"+02:00"`. It is needed to
            pair them with times that have one.
        unit, noise_floor_dbm, delimiter, decimal, where, missing, mean_snr_db, sheet, gaps, pooled: As for
            `read_snr`.

    Returns:
        The arrays `times` and `snr_db`, from the oldest reading on. Dates become Unix seconds.

    Raises:
        ValueError: As `read_snr` does, for a time that is neither a number nor a date, and for a clock that
            restarts or jumps.
    """
    from . import link

    if time is None:
        raise InputError("time must be the name or the index of a column, got None")
    conversion = link.Conversion.checked(unit, noise_floor_dbm, mean_snr_db, missing, gaps)
    if time_format is not None and not (isinstance(time_format, str) and "%" in time_format):
        raise InputError(
            f"time_format must be a strptime format such as '%d/%m/%Y %H:%M', got {time_format!r}"
        )
    table = link.open_table(path, column, delimiter, decimal, sheet)
    log = link.read_link(
        table, column, where, conversion, pooled, link.Clock(time, time_format, time_zone)
    ).log
    assert log is not None
    return log
