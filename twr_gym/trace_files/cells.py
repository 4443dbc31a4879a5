"""Tables whose cells are text, and how a cell becomes a number."""

import math
import re
import unicodedata
from abc import abstractmethod
from array import array
from collections.abc import Iterator
from contextlib import suppress
from itertools import compress, islice
from pathlib import Path

import numpy as np

from ..checks import InputError
from .table import MAX_ROWS, Request, Series, Table, fold

MISSING = frozenset(["", "-", "--", "–", "—", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"])
COMPLEX = re.compile(r"\(?[-+]?[\d.]+(e[-+]?\d+)?\s*[-+]\s*[\d.]+(e[-+]?\d+)?[ij]\)?", re.IGNORECASE)
_UNIT_SUFFIX = re.compile(r"\s*(dbm?)$")
_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")


class CellTable(Table):
    decimal: str | None = None

    @abstractmethod
    def cells(self, index: int) -> Iterator[tuple[int, str | None]]:
        """A column's cells with their places in the file. A row that ends before the column gives None."""

    def labels(self, index: int, most: int | None = None) -> list[str]:
        return [cell or "" for _, cell in islice(self.cells(index), most)]

    def numbers(self, index: int, request: Request) -> Series:
        values, places = array("d"), array("q")
        imaginary: dict[int, float] = {}
        units: dict[str, int] = {}
        marks: dict[str, tuple[int, str]] = {}
        maybe_thousands = request.linear and self.decimal is None  # no SNR in dB reaches 1,000
        cells = self.cells(index)
        for place, cell in cells if request.keep is None else compress(cells, request.keep):
            if cell is None:
                raise InputError(
                    f"{self.path}, {self.place} {place}: the row ends before column {self.title(index)}"
                )
            text = cell.strip()
            if "," in text:
                marks.setdefault(",", (place, text))
                maybe_thousands = maybe_thousands and bool(_THOUSANDS.fullmatch(text))
            elif "." in text and "." not in marks:
                marks["."] = place, text
            value = as_number(text)
            if value is None:
                dressed, unit = self._undress(text, place, request.codes)
                value = dressed.real
                if isinstance(dressed, complex):
                    imaginary[len(values)] = dressed.imag
                if unit:
                    units.setdefault(unit, place)
            values.append(value)
            places.append(place)
            if len(places) > MAX_ROWS:
                raise InputError(
                    f"{self.path} has more than the limit of {MAX_ROWS:,} rows; use a part of it"
                )
        self._check_decimal_marks(marks, maybe_thousands)
        numbers = np.array(values, dtype=complex if imaginary else float)
        if imaginary:
            numbers.imag[list(imaginary)] = list(imaginary.values())
        return Series(numbers, places, units)

    def _undress(self, text: str, place: int, codes: frozenset[str]) -> tuple[complex, str | None]:
        """The value and the unit of a cell that is no plain number."""
        plain = unicodedata.normalize("NFKC", text).casefold().lstrip("'")
        if plain in MISSING or fold(text) in codes:
            return math.nan, None
        plain = plain.replace("−", "-").replace("∞", "inf")
        unit = _UNIT_SUFFIX.search(plain)
        if (value := as_number(_UNIT_SUFFIX.sub("", plain))) is not None:
            return value, unit[1] if unit else None
        if COMPLEX.fullmatch(plain):
            with suppress(ValueError):
                return complex(plain.replace(" ", "").replace("i", "j")), None
        raise InputError(
            f"{self.path}, {self.place} {place}: {text!r:.40} is neither a number nor a missing mark "
            "(-, NaN); if it means no value, name it in missing (--trace-missing)"
        )

    def _check_decimal_marks(self, marks: dict[str, tuple[int, str]], maybe_thousands: bool) -> None:
        if len(marks) == 2 or (self.decimal and marks and self.decimal not in marks):
            place, text = max(where for mark, where in marks.items() if mark != self.decimal)
            advice = "use one decimal mark for the whole column"
        elif "," in marks and maybe_thousands:
            place, text = marks[","]
            advice = "set decimal to ',' or drop thousands separators"
        else:
            return
        raise InputError(f"{self.path}, {self.place} {place}: {text!r} is ambiguous; {advice}")


class SeriesTable(CellTable):
    """Columns that are lists of cells, as the rows of a wide matrix are. They may differ in length."""

    place = "slot"

    def __init__(self, path: Path, series: list[list[str]], names: list[str], decimal: str | None) -> None:
        self.path, self.decimal, self._series = path, decimal, series
        self.headers = [] if all(name.isdecimal() for name in names) else [names]
        self.width = self.filled = len(series)

    def cells(self, index: int) -> Iterator[tuple[int, str]]:
        return enumerate(self._series[index], 1)


def as_number(text: str) -> float | None:
    if "_" in text:  # Python would read 1_0 as 10
        return None
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return None
