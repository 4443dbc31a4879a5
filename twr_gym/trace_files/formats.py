"""Tell a file's format by its content, and open it as a table."""

import warnings
import zipfile
from itertools import islice
from pathlib import Path

from .. import checks
from ..checks import InputError
from . import arrays
from .cells import MISSING, SeriesTable, as_number
from .records import is_json, json_table
from .table import FEW, Table, check_size, fold, is_wide
from .text_file import TextFile
from .text_table import DELIMITERS, TextTable

MAX_TEXT_BYTES = 4 * 10**9
MAX_WORKBOOK_BYTES = 2 * 10**8


def open_table(
    path: Path, column: object, delimiter: str | None, decimal: str | None, sheet: str | None
) -> Table:
    """`column` only helps to tell a header from a title, and which list in a record holds the rows."""
    checks.one_of("decimal", decimal, (None, ".", ","))
    if delimiter not in (None, *DELIMITERS.values()):
        checks.one_of("delimiter", delimiter, DELIMITERS)
    name = column if isinstance(column, str) else None
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(b"PK\x03\x04"):
        members = _members(path)
        if "xl/workbook.xml" in members:
            lines = _sheet_lines(path, sum(members.values()), sheet)
            return _upright(TextTable(path, lines, "\t", decimal, name))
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
    text = TextFile(path)
    if _holds_json(text):
        return json_table(text, decimal, name)
    check_size(path, text.size, MAX_TEXT_BYTES, "text")
    return _upright(TextTable(path, text, DELIMITERS.get(delimiter or "", delimiter), decimal, name))


def _upright(table: TextTable) -> Table:
    """A wide matrix has a series in each row, which may start with its name."""
    if table.headers or table.filled <= FEW:
        return table
    rows = [cells[: table.filled] for _, cells in islice(table.rows(), table.filled)]
    if not is_wide(table.path, len(rows), table.filled):
        return table
    names = [row[0].strip() for row in rows]
    if all(name[:1].isalpha() and fold(name) not in MISSING for name in names):
        return SeriesTable(table.path, [row[1:] for row in rows], names, table.decimal)
    return SeriesTable(table.path, rows, [], table.decimal)


def _members(path: Path) -> dict[str, int]:
    """The unpacked size of each file in a zip. Reading never gives more than that."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {member.filename: member.file_size for member in archive.infolist()}
    except zipfile.BadZipFile:
        return {}


def _holds_json(text: TextFile) -> bool:
    with text.open() as file:
        start = file.read(4096).lstrip("\ufeff \t\n")
    name = text.path.name.lower().removesuffix(".gz")
    if name.endswith((".json", ".jsonl", ".ndjson")) or start.startswith("{"):
        return True
    # A log's lines may start with a bracket too.
    return start.startswith("[") and (start[1:].lstrip()[:1] in "{[" or start[1:2] == "\n" or is_json(start))


def _sheet_lines(path: Path, unpacked: int, sheet: str | None) -> list[str]:
    """One tab-separated line for each row. Formulas give their stored results."""
    check_size(path, unpacked, MAX_WORKBOOK_BYTES, "an unpacked .xlsx")
    try:
        sheets = _filled_sheets(path)
    except Exception as error:  # openpyxl raises many kinds for a damaged file
        raise InputError(f"{path} is damaged, or is no .xlsx workbook: {error}") from None
    if not sheets:
        raise InputError(f"{path} holds no rows")
    names = ", ".join(map(repr, sheets))
    if sheet is not None:
        sheets = {name: rows for name, rows in sheets.items() if fold(name) == fold(str(sheet))}
        if not sheets:
            raise InputError(f"{path} has no sheet {sheet!r} with data; the sheets are {names}")
    # A sheet of notes is passed over.
    tables = [rows for rows in sheets.values() if sum(any(map(_is_numeric, row)) for row in rows) > 1]
    tables = tables or list(sheets.values())
    if len(tables) > 1:
        raise InputError(
            f"{path} has several sheets with data: {names}; choose one with sheet (--trace-sheet)"
        )
    rows = tables[0]
    used = [index for row in rows for index, cell in enumerate(row) if cell is not None]
    columns = range(min(used), max(used) + 1)
    lines = ["\t".join(_as_text(row[index]) if index < len(row) else "" for index in columns) for row in rows]
    last = max(number for number, line in enumerate(lines) if line.strip())
    return [line or '""' for line in lines[: last + 1]]  # an empty cell, even in a table of one column


def _filled_sheets(path: Path) -> dict[str, list[tuple[object, ...]]]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of styles and extensions, which do not matter here
        sheets = {}
        for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
            sheet.reset_dimensions()  # some programs write a wrong size
            rows = list(sheet.iter_rows(values_only=True))
            if any(cell is not None for row in rows for cell in row):
                sheets[sheet.title] = rows
    return sheets


def _is_numeric(cell: object) -> bool:
    return isinstance(cell, int | float) or (isinstance(cell, str) and as_number(cell) is not None)


def _as_text(cell: object) -> str:
    return "" if cell is None else " ".join(str(cell).replace('"', "'").split())
