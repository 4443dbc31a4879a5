"""What every file format gives the reader: named columns."""

import re
import warnings
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from ..checks import InputError

MAX_ROWS = 10**8
# A matrix with no more columns than this has one row per slot, however few its rows.
FEW = 16
# The name of a key within one entry of a list of objects, such as `rx.0.snr`.
IN_LIST = re.compile(r"(?P<list>.+?)\.(?P<entry>\d+)\.(?P<key>.+)")
_LONGEST_NAME = 160


def fold(name: str) -> str:
    """A column name or a label without case, quotes or spare spaces."""
    return " ".join(name.strip().strip("\"'").casefold().split())


def as_text(cells: pd.Series) -> pd.Series:
    return cells.astype(object).where(cells.notna(), "").map(str)


def is_wide(path: Path, rows: int, columns: int) -> bool:
    """Whether a matrix with no names holds a series in each row. Slots run along the longer side."""
    wide = columns > max(rows, FEW)
    if wide and rows > FEW:
        warnings.warn(f"{path}: a matrix of {rows} × {columns} is read as {columns} slots", stacklevel=2)
    return wide


def check_size(path: Path, size: int, limit: int, what: str, at_least: str = "") -> None:
    if size > limit:
        raise InputError(
            f"{path} holds {at_least}{size / 1e6:,.0f} MB, and the limit for {what} is "
            f"{limit / 1e6:,.0f} MB; use a part of it"
        )


class Table:
    """Columns that may differ in length. The index of each holds its cells' places in the file.

    `headers` holds each line above the data that could name the columns.
    """

    decimal: str | None = None

    def __init__(self, path: Path, columns: Sequence[pd.Series], names: Sequence[object], place: str) -> None:
        self.path, self.place, self._columns = path, place, list(columns)
        self.headers = [list(map(str, names))] if any(str(name).strip("0123456789") for name in names) else []
        self.width = len(columns)

    def cells(self, index: int) -> pd.Series:
        """A column as numbers or dates where it has them, and else as it is."""
        return self._columns[index]

    def labels(self, index: int, most: int | None = None) -> pd.Series:
        """A column as text, or its first `most` rows."""
        return as_text(self._columns[index].iloc[:most])

    def names(self, index: int) -> list[str]:
        return [header[index] for header in self.headers if header[index]]

    def title(self, index: int) -> str:
        """The column as a message names it. A row of units may stand below the names."""
        return repr(self._names()[index]) if self.headers and self._names()[index] else str(index)

    def at(self, place: object) -> str:
        return f"{self.path}, {self.place} {place}"

    def listing(self) -> str:
        if self.headers:
            numbered = enumerate(self._names()[:60])
            return ", ".join(f"{index} {name[-_LONGEST_NAME:]!r}" for index, name in numbered)
        return f"0 to {self.width - 1}, with no header" if self.width > 1 else "0, with no header"

    def index(self, column: object) -> int:
        found = f"the columns are {self.listing()}"
        if isinstance(column, str):
            for names in reversed(self.headers):
                matches = [i for i, name in enumerate(names) if name == column]
                matches = matches or [i for i, name in enumerate(names) if fold(name) == fold(column)]
                # The end of a nested name stands for it.
                ending = f".{fold(column)}"
                matches = matches or [i for i, name in enumerate(names) if fold(name).endswith(ending)]
                if len(matches) > 1:
                    raise InputError(
                        f"{self.path}: {column!r} is ambiguous, so give a whole name or an index; {found}"
                    )
                if matches:
                    return matches[0]
        elif isinstance(column, int | np.integer) and not isinstance(column, bool):
            with suppress(IndexError):
                return range(self.width)[column]
        raise InputError(f"{self.path} has no column {column!r}; {found}")

    def kept(self, column: pd.Series, keep: np.ndarray | None) -> pd.Series:
        if keep is not None and len(keep) != len(column):
            raise InputError(f"{self.path}: the filter has {len(keep)} rows, and a column {len(column)}")
        return column if keep is None else column[keep]

    def _names(self) -> list[str]:
        return max(reversed(self.headers), key=lambda header: sum(len(name) > 3 for name in header))


def of_frame(path: Path, frame: pd.DataFrame, place: str) -> Table:
    return Table(path, [column for _, column in frame.items()], list(frame.columns), place)


def of_lists(path: Path, series: Sequence[Sequence[object]], names: Sequence[str]) -> Table:
    return Table(path, [pd.Series(each, range(1, len(each) + 1), object) for each in series], names, "slot")
