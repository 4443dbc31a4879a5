"""What every file format gives the reader: named columns."""

import re
import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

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


def is_wide(path: Path, rows: int, columns: int) -> bool:
    """Whether a matrix with no names holds a series in each row. Slots run along the longer side."""
    wide = columns > max(rows, FEW)
    if wide and rows > FEW:
        warnings.warn(f"{path}: a matrix of {rows} × {columns} is read as {columns} slots", stacklevel=2)
    return wide


class Series(NamedTuple):
    """One column's numbers, real or complex, with NaN for a missing one.

    `places` holds the line or row of each. `units` maps a unit written in the cells to its first place.
    """

    values: np.ndarray
    places: Sequence[int] | np.ndarray
    units: dict[str, int]


class Request(NamedTuple):
    """How to read a column: `keep` has a bool per row, or is None for all; `codes` mean "missing"."""

    keep: np.ndarray | None = None
    codes: frozenset[str] = frozenset()
    linear: bool = False


class Table(ABC):
    """`headers` holds each line above the data that could name the columns."""

    place = "line"
    path: Path
    headers: list[list[str]]
    width: int
    filled: int  # the columns up to the last that holds anything

    @abstractmethod
    def numbers(self, index: int, request: Request) -> Series: ...

    @abstractmethod
    def labels(self, index: int, most: int | None = None) -> list[str]:
        """A column as text, one entry for each row, or for the first `most`."""

    def names(self, index: int) -> list[str]:
        return [header[index] for header in self.headers if header[index]]

    def title(self, index: int) -> str:
        """The column as a message names it. A row of units may stand below the names."""
        return repr(self._names()[index]) if self.headers and self._names()[index] else str(index)

    def listing(self) -> str:
        if self.headers:
            numbered = enumerate(self._names()[:60])
            return ", ".join(f"{index} {name[-_LONGEST_NAME:]!r}" for index, name in numbered)
        return f"0 to {self.filled - 1}, with no header" if self.filled > 1 else "0, with no header"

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

    def _names(self) -> list[str]:
        return max(reversed(self.headers), key=lambda header: sum(len(name) > 3 for name in header))


def check_size(path: Path, size: int, limit: int, what: str, at_least: str = "") -> None:
    if size > limit:
        raise InputError(
            f"{path} holds {at_least}{size / 1e6:,.0f} MB, and the limit for {what} is "
            f"{limit / 1e6:,.0f} MB; use a part of it"
        )
