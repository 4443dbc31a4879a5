"""Read one link's measured SNR from a file."""

import math
import re
import unicodedata
import warnings
from array import array
from pathlib import Path

import numpy as np

from .. import checks
from ..channels.trace import PLAUSIBLE_DB
from .text_table import DELIMITERS, MISSING, TextTable, fold

SAMPLE_TRACE = Path(__file__).parents[1] / "data" / "synthetic_trace.csv"
MAX_ROWS = 10**8
_UNIT_SUFFIX = re.compile(r"\s*dbm?$")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


def read_snr(
    path: str | Path,
    column: str | int | None = None,
    *,
    unit: str = "db",
    noise_floor_dbm: float | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> np.ndarray:
    """Return a column of a text table or a `.npy` file as SNR in dB, one value per row.

    `column` is a name, in any letter case, or an index from 0; a file with one column needs none.
    `unit` is "db" or "linear". With `noise_floor_dbm`, the column is received power (RSSI) in dBm.
    `delimiter` and `decimal` are detected, and needed only where an error asks for them.
    A missing value repeats the one before it, with a warning. The limit is 10⁸ rows.
    """
    path, unit = Path(path), str(unit).lower()
    checks.one_of("unit", unit, ("db", "linear"))
    checks.one_of("decimal", decimal, (None, ".", ","))
    if delimiter not in (None, *DELIMITERS.values()):
        checks.one_of("delimiter", delimiter, DELIMITERS)
        delimiter = DELIMITERS[str(delimiter)]
    if noise_floor_dbm is not None:
        checks.number("noise_floor_dbm", noise_floor_dbm, -200, 50, " dBm")
        if unit == "linear":
            raise ValueError("noise_floor_dbm is for a column in dBm, so unit must be 'db', got 'linear'")
    is_npy = _is_npy(path)
    values, lines = _read_npy(path, column) if is_npy else _read_text(path, column, unit, delimiter, decimal)

    missing = np.isnan(values)
    if missing.all():
        raise ValueError(
            f"{path}: column {column!r} has no values; every row from line {lines[0]} is missing"
        )
    with np.errstate(all="ignore"):
        snr_db = 10 * np.log10(values) if unit == "linear" else values - (noise_floor_dbm or 0)
    low, high = PLAUSIBLE_DB
    bad = np.flatnonzero(~missing & ~((snr_db >= low) & (snr_db <= high)))
    if bad.size:
        raise ValueError(
            f"{path}, {'row' if is_npy else 'line'} {lines[bad[0]]}: {values[bad[0]]:g} is implausible, "
            f"as an SNR must be {low:g} to {high:g} dB; "
            "check the column and the unit, and give RSSI a noise floor"
        )
    if missing.any():
        warnings.warn(
            f"{path}: {missing.sum()} of {len(values)} values are missing; each holds the last value",
            stacklevel=2,
        )
        # Rows before the first value have no last value, and take the first.
        snr_db = snr_db[np.maximum.accumulate(np.where(missing, missing.argmin(), np.arange(len(values))))]
    return snr_db


def count_columns(path: Path, delimiter: str | None, decimal: str | None) -> tuple[int, str]:
    """How many columns a file has, and a list of them for a message."""
    if _is_npy(path):
        width, headers = _npy_layout(_open_npy(path))
    else:
        table = TextTable(path, DELIMITERS.get(delimiter or "", delimiter), decimal, None)
        width, headers = table.filled, table.headers
    return width, _listing(width, headers)


def _listing(width: int, headers: list[list[str]]) -> str:
    if headers:
        return ", ".join(f"{index} {name!r}" for index, name in enumerate(headers[-1][:60]))
    return f"0 to {width - 1}, with no header" if width > 1 else "0, with no header"


def _column_index(path: Path, column: str | int | None, width: int, headers: list[list[str]]) -> int:
    found = f"the columns are {_listing(width, headers)}"
    if column is None:
        if width > 1:
            raise ValueError(f"{path}: choose a column; {found}")
        return 0
    if isinstance(column, str):
        for names in reversed(headers):
            matches = [i for i, name in enumerate(names) if name == column]
            matches = matches or [i for i, name in enumerate(names) if fold(name) == fold(column)]
            if len(matches) > 1:
                raise ValueError(f"{path}: {column!r} is ambiguous, so give an index; {found}")
            if matches:
                return matches[0]
    elif isinstance(column, int | np.integer) and not isinstance(column, bool) and -width <= column < width:
        return int(column) % width
    raise ValueError(f"{path} has no column {column!r}; {found}")


def _is_npy(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(6) == b"\x93NUMPY"


def _open_npy(path: Path) -> np.ndarray:
    try:
        table = np.load(path, mmap_mode="r", allow_pickle=False)
    except (ValueError, EOFError) as error:
        raise ValueError(
            f"{path} is damaged or holds pickled objects, which are not loaded: {error}"
        ) from None
    if table.ndim not in (1, 2) or not table.size or len(table) > MAX_ROWS:
        raise ValueError(f"{path} must hold 1 to {MAX_ROWS:,} rows in a 1-D or 2-D array, got {table.shape}")
    return table


def _npy_layout(table: np.ndarray) -> tuple[int, list[list[str]]]:
    if table.dtype.names:
        return len(table.dtype.names), [list(table.dtype.names)]
    return table.size // len(table), []


def _read_npy(path: Path, column: str | int | None) -> tuple[np.ndarray, range]:
    table = _open_npy(path)
    width, headers = _npy_layout(table)
    if len(table) <= 3 and width > 16:
        raise ValueError(f"{path} has shape {table.shape}, which is ambiguous; save it with one row per slot")
    index = _column_index(path, column, width, headers)
    values = table[headers[0][index]] if headers else table.reshape(len(table), -1)[:, index]
    if values.dtype.kind not in "fiu" or values.ndim != 1:
        raise ValueError(f"{path} must hold one real number per row, got {values.dtype} {values.shape}")
    return np.array(values, dtype=np.float64), range(len(values))


def _read_text(
    path: Path, column: str | int | None, unit: str, delimiter: str | None, decimal: str | None
) -> tuple[np.ndarray, "array[int]"]:
    table = TextTable(path, delimiter, decimal, fold(column) if isinstance(column, str) else None)
    index = _column_index(path, column, table.filled if column is None else table.width, table.headers)
    values, lines = array("d"), array("q")
    marks: dict[str, tuple[int, str]] = {}
    maybe_thousands = unit == "linear" and decimal is None  # no SNR in dB reaches 1,000
    for line, cells in table.rows():
        text = cells[index].strip()
        if "," in text:
            marks.setdefault(",", (line, text))
            maybe_thousands = maybe_thousands and bool(_THOUSANDS.fullmatch(text))
        elif "." in text and "." not in marks:
            marks["."] = line, text
        value = _parse(text)
        if value is None:
            if [cell.strip() for cell in cells[: table.width]] in table.headers:
                continue  # files joined end to end repeat their header
            raise ValueError(
                f"{path}, line {line}: {text!r:.40} is neither a number nor a missing mark (-, NaN)"
            )
        values.append(value)
        lines.append(line)
        if len(lines) > MAX_ROWS:
            raise ValueError(f"{path} has more than the limit of {MAX_ROWS:,} rows; use a part of it")
    _check_decimal_marks(path, marks, decimal, maybe_thousands)
    return np.array(values), lines


def _parse(text: str) -> float | None:
    if "_" in text:  # Python would read 1_0 as 10
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        plain = unicodedata.normalize("NFKC", text).casefold().lstrip("'")
    if plain in MISSING:
        return math.nan
    plain = _UNIT_SUFFIX.sub("", plain).replace("−", "-")
    return None if plain == text else _parse(plain)


def _check_decimal_marks(
    path: Path, marks: dict[str, tuple[int, str]], decimal: str | None, maybe_thousands: bool
) -> None:
    if len(marks) == 2 or (decimal and marks and decimal not in marks):
        line, text = max(place for mark, place in marks.items() if mark != decimal)
        raise ValueError(
            f"{path}, line {line}: {text!r} is ambiguous; use one decimal mark for the whole column"
        )
    if "," in marks and maybe_thousands:
        line, text = marks[","]
        raise ValueError(
            f"{path}, line {line}: {text!r} is ambiguous; set decimal to ',' or drop thousands separators"
        )
