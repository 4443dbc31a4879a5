"""Find the table in a text file as people save it: encoding, delimiter, title, header and rows."""

import csv
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from contextlib import nullcontext
from itertools import chain, islice
from pathlib import Path

from ..checks import InputError
from .cells import COMPLEX, MISSING, CellTable
from .table import fold
from .text_file import TextFile

DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "pipe": "|", "space": " "}
_COMMENTS = ("#", "%", "//")
_SUMMARIES = frozenset(["total", "totals", "sum", "mean", "average"])
_SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NAME\?|NULL!)")
_DAMAGED_NUMBER = re.compile(r"(^|[\s(<>~])[-+]?(\d+[.,．]?\d*|inf(inity)?)\W?$|^#", re.IGNORECASE)
_SAMPLE_LINES, _FOOTER_LINES, _LONGEST_TITLE = 400, 30, 100_000
_END = "<end of file>"
_NUMBER = re.compile(
    rf"([-+−]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-−]inf(inity)?)(\s*dbm?)?|{COMPLEX.pattern}", re.IGNORECASE
)
_LINK_NAME = re.compile(r"snr|sinr|rssi|link|user|sensor|ch", re.IGNORECASE)
_ONE_COMMA = re.compile(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?")
_NAME_WITH_UNIT = re.compile(r"[^\s,]+(\s*[(\[].*[)\]])?")
_WORDS = re.compile(r'"([^"]*)"|(\S+)')
_FIELDS = re.compile(r"[^\s,;|]+")
_Rows = list[tuple[int, list[str]]]  # each with its line number


class TextTable(CellTable):
    """`source` is the file, or its lines if they come from a workbook.

    The first lines tell, each from those before: how a line splits, where the data start and how wide they
    are, and which of the lines above them are headers.
    """

    _padded = False  # whether spare tabs line the columns up

    def __init__(
        self,
        path: Path,
        source: TextFile | list[str],
        delimiter: str | None,
        decimal: str | None,
        name: str | None,
    ) -> None:
        self.path, self.decimal, self._source = path, decimal, source
        self.place = "line" if isinstance(source, TextFile) else "row"
        sample = _sample(each for each in self._lines() if each[1].strip())
        if not sample:
            raise InputError(f"{path} holds no rows")
        if sample[0][1].strip('"').lower().startswith("sep="):
            delimiter = delimiter or sample[0][1].strip('"')[4:5]
            sample = sample[1:] or sample
        self.delimiter = delimiter or self._detect_delimiter(sample, decimal, name and fold(name))
        self._padded = self.delimiter == "\t" and _is_padded(self._filled_rows(sample))
        rows = self._filled_rows(sample)
        self._measure_data(rows)
        self._find_headers(rows, sample[0][0])
        self._pass_false_first_row([(line, cells) for line, cells in rows if line >= self._first_line])

    def _measure_data(self, rows: _Rows) -> None:
        self._check_is_table(rows)
        self._first_line, self.width = self._find_data(rows)
        # Where rows start with a number, one that starts with a word can only be a footer.
        numbered = [not cells[0].strip()[:1].isalpha() for line, cells in rows if line >= self._first_line]
        self._numbered_rows = numbered[0] and numbered == sorted(numbered, reverse=True)
        self._short_width = self._second_width(rows)
        # Separators at the end of every line make columns that hold nothing.
        self.filled = min(self.width, 1 + max(_last_filled(cells) for _, cells in rows))

    def _find_headers(self, rows: _Rows, top_line: int) -> None:
        above = [(line, cells) for line, cells in rows if line < self._first_line]
        if not any(self._fits(cells) for _, cells in above):
            above = self._filled_rows(self._last_comment()) + above
        self.headers = [
            [cell.strip() for cell in cells[: self.width]] for _, cells in above if self._fits(cells)
        ]
        self._check_header_width(above)
        if self.filled == 1 and (above or isinstance(self._source, TextFile)):  # first values may be blank
            self._first_line = above[-1][0] + 1 if above else top_line

    def cells(self, index: int) -> Iterator[tuple[int, str | None]]:
        return ((line, cells[index] if index < len(cells) else None) for line, cells in self.rows())

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """Each data row with its line number. Totals, repeated headers and a footer are passed over."""
        footer: _Rows = []  # rows that start with a word, until data follow them
        for row in self._body():
            if len(footer) < _FOOTER_LINES and self._may_be_footer(row[1]):
                footer.append(row)
                continue
            while footer:
                yield self._checked(footer.pop(0))
            yield self._checked(row)

    def _body(self) -> Iterator[tuple[int, list[str]]]:
        firsts, after_blank = {header[0] for header in self.headers}, False
        for line, cells in self._split(self._lines()):
            first = cells[0].strip()
            # Files joined end to end repeat their header.
            is_header = first in firsts and [cell.strip() for cell in cells[: self.width]] in self.headers
            if line < self._first_line or is_header or first.casefold() in _SUMMARIES:
                continue
            if not first and self.filled > 1 and _is_blank(cells):
                after_blank = True
                continue
            if after_blank and not self._may_be_footer(cells):
                warnings.warn(f"{self.path}: rows with no value at all are passed over", stacklevel=2)
            after_blank = False
            yield line, cells

    def _may_be_footer(self, cells: list[str]) -> bool:
        first = cells[0].lstrip()
        if not first[:1].isalpha() or fold(first) in MISSING:
            return False
        return (self._numbered_rows and self.filled > 1) or not self._is_row(cells)

    def _is_row(self, cells: list[str]) -> bool:
        return len(cells) == self._short_width or self._fits(cells)

    def _checked(self, row: tuple[int, list[str]]) -> tuple[int, list[str]]:
        line, cells = row
        if not self._is_row(cells):
            raise InputError(
                f"{self.path}, line {line}: {len(cells)} fields where the other rows have {self.width}; "
                "mend the row, and write a missing value as -"
            )
        return row

    def _second_width(self, rows: _Rows) -> int:
        """A log may mix two kinds of rows under the header of the longer. One stray row is damage instead.

        Between spaces a shorter row is rather one with a blank value, which shifts the others.
        """
        widths = Counter(len(cells) for line, cells in rows if line >= self._first_line)
        common = sorted(width for width, count in widths.items() if count >= max(5, widths.total() / 20))
        named = [len(cells) for line, cells in rows if line < self._first_line][-1:]
        if len(common) == 2 and named == common[1:] and self.delimiter != " ":
            short, self.width = common
            return short
        return self.width

    def _filled_rows(self, lines: list[tuple[int, str]]) -> _Rows:
        return [(line, cells) for line, cells in self._split(iter(lines)) if not _is_blank(cells)]

    def _check_is_table(self, rows: _Rows) -> None:
        body = [cells for _, cells in rows[len(rows) // 2 :]]
        crowded = sum(
            sum(map(bool, map(_NUMBER.fullmatch, cell.split()))) > 1 for cells in body for cell in cells
        )
        if 2 * crowded > sum(map(len, body)):
            raise InputError(
                f"{self.path} is no table: most fields hold several numbers, as in a console log; "
                "export one value per field, or set delimiter"
            )

    def _pass_false_first_row(self, data: _Rows) -> None:
        """A row of dashes for units, and the column numbers that pandas writes for a header, are no slots."""
        if len(data) < 3:
            return
        first, later = [cell.strip() for cell in data[0][1]], [cells for _, cells in data[1:]]
        start = int(not first[0])  # pandas' index column has no name
        numbered = first[start:] == [str(index) for index in range(len(first) - start)]
        if self.headers and all(cell in ("", "-", "–") for cell in first):
            self._first_line = data[1][0]
        elif numbered and not self.headers:
            values = [cell.strip().lstrip("-") for cells in later for cell in cells[start:]]
            fractions = not any(map(str.isdecimal, values))
            said = f"{self.path}, {self.place} {data[0][0]}: {','.join(first)} looks like pandas' header"
            if fractions or start:
                self._first_line = data[1][0]
                warnings.warn(f"{said}, and is passed over", stacklevel=5)
            elif len(first) > 1 and [cells[0].strip() for cells in later[:2]] != ["1", "2"]:
                warnings.warn(f"{said}, but is read as a slot; if it is a header, delete it", stacklevel=5)

    def _fits(self, cells: list[str]) -> bool:
        return len(cells) >= self.width and not any(cell.strip() for cell in cells[self.width :])

    def _numbered(self) -> Iterator[tuple[int, str]]:
        source = self._source
        with source.open() if isinstance(source, TextFile) else nullcontext(source) as file:
            for number, line in enumerate(file, 1):
                yield number, line.strip(" \n\ufeff\x1a")

    def _lines(self) -> Iterator[tuple[int, str]]:
        for number, line in self._numbered():
            comment = line.startswith(_COMMENTS) and not _SPREADSHEET_ERROR.match(line)
            if line and not comment:
                yield number, line

    def _last_comment(self) -> list[tuple[int, str]]:
        """`numpy.savetxt` and many loggers write the header as a comment."""
        above = islice(self._numbered(), self._first_line - 1)
        return [(number, line.lstrip("#%/ ")) for number, line in above if line.startswith(_COMMENTS)][-1:]

    def _split(self, lines: Iterator[tuple[int, str]]) -> Iterator[tuple[int, list[str]]]:
        delimiter = self.delimiter
        for number, line in lines:
            if '"' not in line:
                cells = line.split(None if delimiter == " " else delimiter)
            elif delimiter == " ":
                cells = [quoted or bare for quoted, bare in _WORDS.findall(line)]
            else:
                # A quoted field may go on over further lines; the reader takes as many as it needs.
                record = chain([line], (more for _, more in lines), [_END])
                try:
                    cells = next(csv.reader(record, delimiter=delimiter, skipinitialspace=True))
                except csv.Error as error:
                    raise InputError(f"{self.path}, line {number}: a quote is not closed ({error})") from None
                if cells[-1].endswith(_END):
                    raise InputError(f"{self.path}, line {number}: a quote is not closed")
            if self._padded:
                cells = _unpadded(cells)
            if cells:
                yield number, cells

    def _detect_delimiter(self, sample: list[tuple[int, str]], decimal: str | None, name: str | None) -> str:
        # The later lines are data even under a long title.
        body = [re.sub(r'"[^"]*"', "quoted", line) for _, line in sample[len(sample) // 2 :]]
        for delimiter in ";\t|":
            if 2 * sum(delimiter in line for line in body) > len(body):
                return delimiter
        if not any("," in line for line in body):
            spaced = any(len(line.split()) > 1 and not _NUMBER.fullmatch(line) for line in body)
            return " " if spaced else ";"
        words = [word for line in body for word in line.split() if "," in word]
        if not all(_ONE_COMMA.fullmatch(word) for word in words):
            return ","
        if any(len(line.split()) > 1 for line in body):
            return " "
        return ";" if self._commas_are_decimal(sample, decimal, name) else ","

    def _commas_are_decimal(
        self, sample: list[tuple[int, str]], decimal: str | None, name: str | None
    ) -> bool:
        """Lines such as "12,5" are one number or two. Only an option or the other lines can tell."""
        if decimal:
            return decimal == ","
        first = next(index for index, (_, line) in enumerate(sample) if _ONE_COMMA.fullmatch(line))
        self._first_line = sample[first][0]
        if any("," not in line and _NUMBER.fullmatch(line) for _, line in sample[first:-1]):
            return True
        if any("," in line and not _ONE_COMMA.fullmatch(line) for _, line in sample[first:]):
            return False
        for _, header in sample[:first][-1:] or self._last_comment():
            if fold(header) == name or _NAME_WITH_UNIT.fullmatch(header):
                return True
            if header.count(",") == 1:
                return fold(header).endswith((", db", ", dbm"))  # a unit after a comma is no second name
        number, line = sample[first]
        raise InputError(
            f"{self.path}, line {number}: {line!r} is ambiguous, either two columns or one number with a "
            "decimal comma; add a header, or set delimiter to 'comma' or decimal to ','"
        )

    def _find_data(self, rows: _Rows) -> tuple[int, int]:
        """The line of the first row that looks like the later ones, and their number of fields."""
        if not rows:
            raise InputError(f"{self.path} holds no rows")
        body = [cells for _, cells in rows[len(rows) // 2 :]]
        width = Counter(map(len, body)).most_common(1)[0][0]
        body = [cells for cells in body if len(cells) == width]
        numeric = [i for i in range(width) if any(_NUMBER.fullmatch(cells[i].strip()) for cells in body)]
        patterns = {_pattern(["" if i in numeric else cell for i, cell in enumerate(row)]) for row in body}
        suspect = None
        for index, (line, cells) in enumerate(rows):
            values = [cells[i].strip() for i in numeric or range(width) if i < len(cells)]
            numbers = sum(bool(_NUMBER.fullmatch(value)) for value in values)
            marks = sum(value.casefold() in MISSING for value in values)
            if self.delimiter == " " or len(cells) < width:
                is_data = numbers + marks == len(values) and (numbers > 0 or len(cells) == width)
            else:
                is_data = (numbers + marks == len(values) and any(values)) or 2 * numbers >= len(values)
            if is_data and values:
                return suspect or line, width
            if not any(values) and _pattern(cells) in patterns:  # a time or a label, with no reading yet
                suspect = suspect or line
                continue
            # Between a header and the data, a cell such as "about 8" is a damaged first row, to be reported.
            under_header = index > 0 and len(rows[index - 1][1]) == width and all(rows[index - 1][1])
            damaged = under_header and self.delimiter != " " and any(map(_DAMAGED_NUMBER.search, values))
            suspect = line if damaged and not any(map(_LINK_NAME.match, values)) else None
        raise InputError(
            f"{self.path}: found no row of numbers; line {rows[-1][0]} holds {rows[-1][1]!r:.80}"
        )

    def _check_header_width(self, above: _Rows) -> None:
        """Unquoted decimal commas between commas give every row more fields than the header has names."""
        if self.delimiter == "," and above and not self.headers and 1 < len(above[-1][1]) < self.width:
            line, cells = above[-1]
            raise InputError(
                f"{self.path}, line {line}: {len(cells)} names above rows of {self.width} fields is "
                "ambiguous; if the numbers have decimal commas, save the file with semicolons, and if "
                "the line is a title, start it with #"
            )


def _sample(lines: Iterator[tuple[int, str]]) -> list[tuple[int, str]]:
    """The first lines, whose later half must be data. So they start near the end of a long title.

    Such a title, as a simulator's list of declarations, has lines of words that make no table, and ends
    where lines of plain numbers begin.
    """
    title: list[tuple[int, str]] = []
    for line in lines:
        title.append(line)
        is_table = len(title) == _SAMPLE_LINES and _is_regular(title)
        is_word = line[1][0].isalpha() and fold(line[1]) not in MISSING
        if is_table or not is_word or len(title) == _LONGEST_TITLE:
            break
    sample = title + list(islice(lines, _SAMPLE_LINES))
    title, rest = title[:-1], sample[len(title) - 1 :]
    are_numbers = all(_NUMBER.fullmatch(field) for _, line in rest[:3] for field in _FIELDS.findall(line))
    is_long = len(title) > max(_FOOTER_LINES, min(len(sample), _SAMPLE_LINES) // 2)
    if is_long and len(rest) > 2 and are_numbers and not _is_regular(title):
        return title[-2:] + rest
    return sample[:_SAMPLE_LINES]


def _is_regular(lines: list[tuple[int, str]]) -> bool:
    """Whether nearly all lines have the same number of fields, with any delimiter."""
    for delimiter in DELIMITERS.values():
        widths = Counter(len(line.split(delimiter if delimiter != " " else None)) for _, line in lines)
        width, count = widths.most_common(1)[0]
        if width > 1 and count > 0.9 * len(lines):
            return True
    return False


def _pattern(cells: list[str]) -> tuple[str, ...]:
    """What rows such as "2024-05-01,ue1" have in common."""
    return tuple(re.sub(r"\d+", "0", cell.strip()) for cell in cells)


def _is_blank(cells: list[str]) -> bool:
    return not (cells[0].strip() or "".join(cells).strip())


def _unpadded(cells: list[str]) -> list[str]:
    return cells[:1] + [cell for cell in cells[1:] if cell.strip()]


def _last_filled(cells: list[str]) -> int:
    return max(index for index, cell in enumerate(cells) if cell.strip())


def _is_padded(rows: _Rows) -> bool:
    """Whether spare tabs line the columns up: rows then differ in fields, but not in filled ones."""
    body = [cells for _, cells in rows[min(len(rows) // 2, 10) :]]
    same_filled = len({len(_unpadded(cells)) for cells in body}) == 1
    return same_filled and len(set(map(len, body))) > 1 and len(set(map(_last_filled, body))) > 1
