"""Tell a file's format by its content, and open it as a table."""

import zipfile
from pathlib import Path

from .. import checks
from ..checks import InputError
from . import arrays, workbooks
from .records import RecordTable, is_json
from .table import Table, check_size
from .text_table import DELIMITERS, TextTable, detect_encoding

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
            return TextTable(
                path, workbooks.sheet_lines(path, sum(members.values()), sheet), "\t", decimal, name
            )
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
    encoding = detect_encoding(path)
    if _holds_json(path, encoding):
        return RecordTable(path, encoding, decimal)
    check_size(path, path.stat().st_size, MAX_TEXT_BYTES, "text")
    return TextTable(path, encoding, DELIMITERS.get(delimiter or "", delimiter), decimal, name)


def _members(path: Path) -> dict[str, int]:
    """The unpacked size of each file in a zip. Reading never gives more than that."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {member.filename: member.file_size for member in archive.infolist()}
    except zipfile.BadZipFile:
        return {}


def _holds_json(path: Path, encoding: str) -> bool:
    with path.open(encoding=encoding, errors="replace") as file:
        start = file.read(4096).lstrip("\ufeff \t\n")
    if path.suffix.lower() in (".json", ".jsonl", ".ndjson") or start.startswith("{"):
        return True
    # A log's lines may start with a bracket too.
    return start.startswith("[") and (start[1:].lstrip()[:1] in "{[" or start[1:2] == "\n" or is_json(start))
