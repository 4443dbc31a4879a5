"""Tell a file's format by its content, and open it as a table."""

import zipfile
from itertools import islice
from pathlib import Path

from .. import checks
from ..checks import InputError
from . import arrays, workbooks
from .cells import MISSING, SeriesTable
from .records import is_json, json_table
from .table import FEW, Table, check_size, fold, is_wide
from .text_file import TextFile
from .text_table import DELIMITERS, TextTable

MAX_TEXT_BYTES = 4 * 10**9


def open_table(
    path: Path, column: object, delimiter: str | None, decimal: str | None, sheet: str | None
) -> Table:
    """`column` only helps to tell a header from a title."""
    checks.one_of("decimal", decimal, (None, ".", ","))
    if delimiter not in (None, *DELIMITERS.values()):
        checks.one_of("delimiter", delimiter, DELIMITERS)
    name = column if isinstance(column, str) else None
    with path.open("rb") as file:
        head = file.read(128)
    if head.startswith(b"PK\x03\x04"):
        members = _members(path)
        if "xl/workbook.xml" in members:
            lines = workbooks.sheet_lines(path, sum(members.values()), sheet)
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
        return json_table(text, decimal)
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
    if text.path.name.lower().removesuffix(".gz").endswith(
        (".json", ".jsonl", ".ndjson")
    ) or start.startswith("{"):
        return True
    # A log's lines may start with a bracket too.
    return start.startswith("[") and (start[1:].lstrip()[:1] in "{[" or start[1:2] == "\n" or is_json(start))
