"""Tell a file's format by its content, and open it as a table."""

import codecs
import gzip
import io
import json
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import pandas as pd

from .. import checks
from ..checks import InputError
from . import arrays, records
from .cells import as_number
from .table import Table, check_size, fold, of_frame
from .text_table import DELIMITERS, TextTable

MAX_TEXT_BYTES, MAX_UNPACKED, MAX_WORKBOOK_BYTES, MAX_JSON_BYTES = 4 * 10**9, 10**9, 2 * 10**8, 2 * 10**8
_HEAD_BYTES, _PIECE_BYTES = 4096, 2**20
_OR_WINDOWS = (
    "twr_gym.cp1252"  # for bytes that are no Unicode. A wrong guess can garble a name, never a number
)


def _as_windows(error: Any) -> tuple[str, int]:
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error(_OR_WINDOWS, _as_windows)


def open_table(
    source: Any, column: object, delimiter: str | None, decimal: str | None, sheet: str | None
) -> Table:
    """`column` only helps to tell a header from a title, and which list in a record holds the rows."""
    checks.one_of("decimal", decimal, (None, ".", ","))
    if delimiter not in (None, *DELIMITERS.values()):
        checks.one_of("delimiter", delimiter, DELIMITERS)
    if isinstance(source, pd.DataFrame | pd.Series):
        frame = pd.DataFrame(source)
        has_names = any(name is not None and name not in frame for name in frame.index.names)
        table = of_frame(Path("the DataFrame"), frame.reset_index(drop=not has_names), "row")
    else:
        name = column if isinstance(column, str) else None
        table = _open(Path(source), name, DELIMITERS.get(delimiter or "", delimiter), decimal, sheet)
    table.decimal = decimal
    return table


def _open(
    path: Path, name: str | None, delimiter: str | None, decimal: str | None, sheet: str | None
) -> Table:
    with path.open("rb") as file:
        head = file.read(128)
    members = dict[str, int]()  # their unpacked sizes. Reading never gives more than that
    with (
        suppress(zipfile.BadZipFile),
        zipfile.ZipFile(path if head.startswith(b"PK") else io.BytesIO()) as archive,
    ):
        members = {member.filename: member.file_size for member in archive.infolist()}
    if "xl/workbook.xml" in members:
        check_size(path, sum(members.values()), MAX_WORKBOOK_BYTES, "an unpacked .xlsx")
        rows = _sheet_lines(path, sheet)
        return TextTable(path, lambda: rows, "\t", decimal, name, "row").upright()
    if members and all(member.endswith(".npy") for member in members):
        return arrays.npz_table(path, sum(members.values()))
    if head.startswith(b"\x93NUMPY"):
        return arrays.npy_table(path)
    if head.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise InputError(
            f"{path} is HDF5, as MATLAB's v7.3 is; save it again with save('name.mat', 'snr', '-v7'), "
            "or as CSV"
        )
    if head.startswith(b"MATLAB") or (path.suffix.lower() == ".mat" and b"\0" in head):
        return arrays.mat_table(path)
    return _open_text(path, head.startswith(b"\x1f\x8b"), name, delimiter, decimal)


def _open_text(
    path: Path, gzipped: bool, name: str | None, delimiter: str | None, decimal: str | None
) -> Table:
    opened: Any = gzip.open if gzipped else open
    size = _unpacked_size(path) if gzipped else path.stat().st_size
    with opened(path, "rb") as file:
        head = file.read(_HEAD_BYTES)
    if head.startswith((b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"\x80")):
        raise InputError(
            f"{path} is an archive, an old or locked workbook, or a pickle; save it as CSV, "
            ".xlsx or .npy, or pass a DataFrame"
        )
    encoding = json.detect_encoding(head)

    def lines() -> Iterator[str]:
        with opened(path, "rt", encoding=encoding, errors=_OR_WINDOWS) as file:
            yield from file

    if records.is_json(path, head.decode(encoding, "replace")):
        check_size(path, size, MAX_JSON_BYTES, "JSON")
        return records.json_table(path, "".join(lines()), name)
    check_size(path, size, MAX_TEXT_BYTES, "text")
    return TextTable(path, lines, delimiter, decimal, name).upright()


def _unpacked_size(path: Path) -> int:
    """The size that a gzip states can be wrong, so this counts, piece by piece and up to the limit."""
    size = 0
    try:
        with gzip.open(path) as file:
            while size <= MAX_UNPACKED and (piece := file.read(_PIECE_BYTES)):
                size += len(piece)
    except (gzip.BadGzipFile, EOFError, zlib.error) as error:
        raise InputError(f"{path} is a damaged gzip: {error}") from None
    check_size(path, size, MAX_UNPACKED, "an unpacked gzip", "at least ")
    return size


def _sheet_lines(path: Path, sheet: str | None) -> list[str]:
    """One tab-separated line for each row. Formulas give their stored results."""
    try:
        with path.open("rb") as file, warnings.catch_warnings(action="ignore"):  # of styles and extensions
            book = pd.read_excel(file, None, header=None, dtype=object, na_filter=False, engine="openpyxl")
    except Exception as error:  # openpyxl raises many kinds for a damaged file
        raise InputError(f"{path} is damaged, or is no .xlsx workbook: {error}") from None
    sheets = {name: cells.map(lambda cell: " ".join(str(cell).split())) for name, cells in book.items()}
    sheets = {
        name: cells.loc[:, (cells != "").any().cummax()] for name, cells in sheets.items() if cells.size
    }
    chosen = [cells for name, cells in sheets.items() if sheet is None or fold(name) == fold(str(sheet))]
    if len(chosen) > 1:  # a sheet of notes is passed over
        chosen = [cells for cells in chosen if cells.map(as_number).notna().any(axis=1).sum() > 1] or chosen
    if len(chosen) != 1:
        found = "several sheets" if chosen else "no sheet" if sheet is None else f"no sheet {sheet!r}"
        raise InputError(
            f"{path} has {found} with data; choose from {list(sheets)} with sheet (--trace-sheet)"
        )
    return chosen[0].to_csv(sep="\t", header=False, index=False).splitlines()
