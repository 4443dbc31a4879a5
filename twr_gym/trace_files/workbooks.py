"""A sheet of an .xlsx workbook as lines of text, so that its table is found as any other."""

import warnings
from pathlib import Path

from ..checks import InputError
from .cells import as_number
from .table import check_size, fold

MAX_UNPACKED = 2 * 10**8


def sheet_lines(path: Path, unpacked: int, sheet: str | None) -> list[str]:
    """One tab-separated line for each row. Formulas give their stored results."""
    check_size(path, unpacked, MAX_UNPACKED, "an unpacked .xlsx")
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
    tables = [
        rows for rows in sheets.values() if sum(any(map(_is_numeric, row)) for row in rows) > 1
    ] or list(sheets.values())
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
