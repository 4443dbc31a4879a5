"""A table in lines of text. Its data rows are checked and set aside, and pandas reads a column from them."""

import csv
import re
import warnings
import weakref
from array import array
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from itertools import chain, islice
from pathlib import Path
from tempfile import SpooledTemporaryFile
from typing import Any

import numpy as np
import pandas as pd

from ..checks import InputError
from . import layout
from .cells import MISSING
from .layout import Lines, Rows, is_word
from .table import MAX_ROWS, Table, is_wide, of_lists

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
_COMMENTS = ("#", "%", "//", "```")
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_SUMMARIES = frozenset(["total", "totals", "sum", "mean", "average"])
_FOOTER_LINES, _BATCH_ROWS, _IN_MEMORY = 30, 2048, 2**25
# Marks that part the fields and the rows which are set aside, and one for the end of the file.
_FIELD, _ROW, _END = "\x1f", "\x1e", "<end-of-file>"


class TextTable(Table):
    """`source` gives the lines anew at each call. `name` is the column that is wanted, if that is known."""

    def __init__(
        self,
        path: Path,
        source: Callable[[], Iterable[str]],
        delimiter: str | None,
        decimal: str | None,
        name: str | None,
        place: str = "line",
    ) -> None:
        self.path, self.decimal, self.place, self._source = path, decimal, place, source
        comments = Lines()
        sample = layout.sample_of(each for each in enumerate(self._lines(comments), 1) if each[1].strip())
        if sample and sample[0][1].strip('"').lower().startswith("sep="):
            stated = sample.pop(0)[1].strip('"')[4:5]
            delimiter = delimiter or (stated if stated in DELIMITERS.values() else None)
        self._delimiter = delimiter or (sample and layout.delimiter_of(path, sample, comments, decimal, name))
        if not sample or not (rows := self._sample_rows(sample[0][0], sample[-1][0])):
            raise InputError(f"{path} holds no rows")
        first, self._fields = layout.find_data(path, rows, self._delimiter == " ")
        indented = {number for number, line in sample if line.startswith("\t")}
        self._find_columns(rows[:first], rows[first:], comments, indented)
        # In a table of one column, the first values may be blank.
        start = rows[first - 1][0] + 1 if first and self.width == 1 else rows[first][0]
        if layout.is_no_slot(rows[first:], bool(self.headers)):
            start = rows[first + 1][0]
        self._set_aside(self._data(start))

    def cells(self, index: int) -> pd.Series:
        if index >= self._short_width and self._short_line:
            raise InputError(f"{self.at(self._short_line)}: the row ends before column {self.title(index)}")
        with suppress(ValueError):
            mark = self.decimal or "."
            values = self._read(index, dtype=float, keep_default_na=False, na_values=MISSING, decimal=mark)
            if not (values.isna() | (values == 0) | (values == 1)).all():  # as pandas reads True and False
                return values
        return self.labels(index)

    def labels(self, index: int, most: int | None = None) -> pd.Series:
        return self._read(index, dtype=object, na_filter=False, nrows=most)

    def upright(self) -> Table:
        """A wide matrix has a series in each row, which may start with its name."""
        if self.headers or not is_wide(self.path, len(self._places), self.width):
            return self
        self._rows.seek(0)
        rows = [row.split(_FIELD)[: self.width] for row in self._rows.read().decode().split(_ROW)[:-1]]
        names = [row[0].strip() for row in rows] * all(is_word(row[0].strip()) for row in rows)
        return of_lists(self.path, [row[bool(names) :] for row in rows], names)

    def _read(self, index: int, **options: Any) -> pd.Series:
        self._rows.seek(0)
        marks = {"sep": _FIELD, "lineterminator": _ROW, "quoting": csv.QUOTE_NONE, "skip_blank_lines": False}
        cells = pd.read_csv(self._rows, header=None, usecols=[index], **marks, **options)[index]
        return cells.set_axis(self._places[: len(cells)])

    def _lines(self, comments: Lines | None = None) -> Iterator[str]:
        """A comment becomes an empty line. `numpy.savetxt` and many loggers write the header as one."""
        for number, line in enumerate(self._source(), 1):
            line = line.strip(" \n\ufeff\x1a")
            if "\0" in line or _FIELD in line or _ROW in line:  # as in a garbled packet
                line = re.sub(f"[\0{_FIELD}{_ROW}]", "�", line)
            if line.startswith(_COMMENTS) and not _SPREADSHEET_ERROR.match(line):
                if comments is not None:
                    comments.append((number, line.lstrip("#%/ ")))
                line = ""
            yield line

    def _split(self, lines: Iterable[str], start: int) -> Iterator[tuple[int, list[str]]]:
        """From the line `start` on. A quoted field may go on over further lines."""
        if self._delimiter == " ":
            lines = (" ".join(line.split()) for line in lines)
        ended = chain(lines, [_END])
        reader, line = csv.reader(ended, delimiter=str(self._delimiter), skipinitialspace=True), start
        with suppress(csv.Error):
            for cells in reader:
                if cells and cells[-1].endswith(_END):
                    if cells == [_END] and start + reader.line_num == line + 1:
                        return
                    break
                if cells:
                    yield line, cells
                line = start + reader.line_num
        raise InputError(f"{self.at(line)}: a quote is not closed")

    def _sample_rows(self, start: int, end: int) -> Rows:
        rows = Rows()
        for line, cells in self._split(islice(self._lines(), start - 1, None), start):
            if line > end:
                break
            if any(stripped := list(map(str.strip, cells))):
                rows.append((line, stripped))
        return rows

    def _find_columns(self, above: Rows, data: Rows, comments: Lines, indented: set[int]) -> None:
        # A log may mix two kinds of rows under the header of the longer. One stray row is damage instead.
        # Between spaces a shorter row is rather one with a blank value, which shifts the others.
        widths = Counter(len(cells) for _, cells in data)
        common = sorted(width for width, count in widths.items() if count >= max(5, len(data) / 20))
        named, self._short_width, self._short_line = len(above[-1][1]) if above else 0, self._fields, 0
        if len(common) == 2 and named == common[1] and self._delimiter != " ":
            self._short_width, self._fields = common
        # Separators at the end of every line make columns that hold nothing.
        last = max(index for _, cells in above[-1:] + data for index, cell in enumerate(cells) if cell)
        self.width = min(self._fields, last + 1)
        if self._delimiter == " " and named == self.width - 1 and above and above[-1][0] in indented:
            above = [(above[-1][0], ["", *above[-1][1]])]  # the first column has no name
        if not any(self._fits(cells, self.width) for _, cells in above):
            for line, text in [each for each in comments if each[0] < data[0][0]][-1:]:
                with suppress(InputError):
                    above = [*self._split([text], line), *above]
        fitting = [cells[: self.width] for _, cells in above if self._fits(cells, self.width)]
        self.headers = [list(map(str.strip, cells)) for cells in fitting]
        if self._delimiter == "," and not self.headers and 1 < named < self.width:
            raise InputError(
                f"{self.at(above[-1][0])}: {named} names above rows of {self.width} fields is "
                "ambiguous; if the numbers have decimal commas, save the file with semicolons, and if "
                "the line is a title, start it with #"
            )
        # Where rows start with a number, one that starts with a word can only be a footer.
        numbered = [not cells[0][:1].isalpha() for _, cells in data]
        self._has_numbered_rows = self.width > 1 and numbered[0] and numbered == sorted(numbered)[::-1]

    @staticmethod
    def _fits(cells: list[str], width: int) -> bool:
        return len(cells) >= width and not "".join(cells[width:]).strip()

    def _data(self, start: int) -> Iterator[tuple[int, list[str]]]:
        """Totals, repeated headers, rows with no value and a footer are passed over."""
        fields, firsts, footer, blank = self._fields, {header[0] for header in self.headers}, Rows(), False
        for line, cells in self._split(islice(self._lines(), start - 1, None), start):
            first = cells[0]
            if len(cells) == fields and first[:1].isdigit() and not (footer or blank or first in firsts):
                yield line, cells
                continue
            cells = list(map(str.strip, cells))
            if cells[: self.width] in self.headers or cells[0].casefold() in _SUMMARIES:
                continue
            if self.width > 1 and not any(cells):
                blank = True
            elif is_word(cells[0]) and (self._has_numbered_rows or not self._is_row(cells)):
                footer.append((line, cells))
                yield from map(self._checked, [footer.pop(0)] if len(footer) > _FOOTER_LINES else [])
            else:
                if blank:
                    warnings.warn(f"{self.path}: rows with no value at all are passed over", stacklevel=2)
                yield from map(self._checked, [*footer, (line, cells)])
                footer, blank = [], False

    def _is_row(self, cells: list[str]) -> bool:
        return len(cells) == self._short_width or self._fits(cells, self._fields)

    def _checked(self, row: tuple[int, list[str]]) -> tuple[int, list[str]]:
        line, cells = row
        if not self._is_row(cells):
            raise InputError(
                f"{self.at(line)}: {len(cells)} fields where the other rows have {self._fields}; "
                "mend the row, and write a missing value as -"
            )
        if len(cells) < self._fields:
            self._short_line = self._short_line or line
        return line, (cells + [""] * self._fields)[: self._fields]

    def _set_aside(self, data: Iterator[tuple[int, list[str]]]) -> None:
        self._rows, places = SpooledTemporaryFile(_IN_MEMORY), array("I")  # noqa: SIM115
        weakref.finalize(self, self._rows.close)
        while batch := list(islice(data, _BATCH_ROWS)):
            lines, rows = zip(*batch, strict=True)
            places.extend(lines)
            self._rows.write((_FIELD + _ROW).join([*map(_FIELD.join, rows), ""]).encode())
            if len(places) > MAX_ROWS:
                raise InputError(
                    f"{self.path} has more than the limit of {MAX_ROWS:,} rows; use a part of it"
                )
        if not places:
            raise InputError(f"{self.path} holds no rows")
        self._places = pd.Index(np.asarray(places))
