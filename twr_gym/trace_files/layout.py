"""Find the table in text as people save it: its delimiter, and where the title ends and the data start."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from ..checks import InputError
from .cells import COMPLEX, MISSING
from .table import fold

_SAMPLE_LINES, _SHORT_TITLE, _LONGEST_TITLE = 400, 30, 100_000
_NUMBER = re.compile(
    rf"'?([-+−]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-−]inf(inity)?)(\s*dbm?)?|{COMPLEX.pattern}", re.IGNORECASE
)
_DAMAGED_NUMBER = re.compile(r"(^|[\s(<>~])[-+]?(\d+[.,．]?\d*|inf(inity)?)\W?$|^#", re.IGNORECASE)
_LINK_NAME = re.compile(r"snr|sinr|rssi|link|user|sensor|ch", re.IGNORECASE)
_ONE_COMMA = re.compile(r"[-+−]?\d+(,\d+([eE][-+]?\d+)?)?")
_NAME_WITH_UNIT = re.compile(r"[^\s,]+(\s*[(\[].*[)\]])?")
_FIELDS = re.compile(r"[^\s,;|]+")
# Each with its line number.
Lines = list[tuple[int, str]]
Rows = list[tuple[int, list[str]]]


def is_word(cell: str) -> bool:
    return cell[:1].isalpha() and fold(cell) not in MISSING


def sample_of(lines: Iterator[tuple[int, str]]) -> Lines:
    """The first lines, whose later half must be data. So they start near the end of a long title.

    Such a title, as a simulator's list of declarations, has lines of words that make no table, and ends
    where lines of plain numbers begin.
    """
    sample = list(islice(lines, _LONGEST_TITLE))
    end = next((index for index, (_, line) in enumerate(sample) if not is_word(line)), 0)
    fields = [field for _, line in sample[end : end + 3] for field in _FIELDS.findall(line)]
    is_long = max(_SHORT_TITLE, min(len(sample), _SAMPLE_LINES) // 2) < end < len(sample) - 2
    if is_long and all(map(_NUMBER.fullmatch, fields)):
        widths = Counter(len(_FIELDS.findall(line)) for _, line in sample[:end])
        sample = sample[end - 2 :] if max(widths.values()) <= 0.9 * end else sample
    return sample[:_SAMPLE_LINES]


def delimiter_of(path: Path, sample: Lines, comments: Lines, decimal: str | None, name: str | None) -> str:
    """From the later lines, which are data even under a long title."""
    body = [re.sub(r'"[^"]*"', "quoted", line) for _, line in sample[len(sample) // 2 :]]
    for delimiter in ";\t|":
        if 2 * sum(delimiter in line for line in body) > len(body):
            # Spare tabs that line the columns up move the last field, and leave the count of words.
            last_fields = {line.rstrip().count("\t") for line in body}
            is_padded = len(last_fields) > 1 and len({len(line.split()) for line in body}) == 1
            return " " if is_padded and len({line.count("\t") for line in body}) > 1 else delimiter
    is_spaced = any(len(line.split()) > 1 and not _NUMBER.fullmatch(line) for line in body)
    if not all(_ONE_COMMA.fullmatch(word) for line in body for word in line.split() if "," in word):
        return ","
    if is_spaced or not any("," in line for line in body):
        return " " if is_spaced else ";"
    are_decimal = decimal == "," if decimal else _commas_are_decimal(path, sample, comments, name)
    return ";" if are_decimal else ","


def _commas_are_decimal(path: Path, sample: Lines, comments: Lines, name: str | None) -> bool:
    """Lines such as "12,5" are one number or two. Only the other lines can tell."""
    first = next((index for index, (_, line) in enumerate(sample) if _ONE_COMMA.fullmatch(line)), -1)
    if any("," not in line and _NUMBER.fullmatch(line) for _, line in sample[first:-1]):
        return True
    if any("," in line and not _ONE_COMMA.fullmatch(line) for _, line in sample[first:]):
        return False
    number, line = sample[first]
    for _, header in sample[:first][-1:] or [each for each in comments if each[0] < number][-1:]:
        if fold(header) == (name and fold(name)) or _NAME_WITH_UNIT.fullmatch(header):
            return True
        if header.count(",") == 1:
            return fold(header).endswith((", db", ", dbm"))  # a unit after a comma is no second name
    raise InputError(
        f"{path}, line {number}: {line!r} is ambiguous, either two columns or one number with a "
        "decimal comma; add a header, or set delimiter to 'comma' or decimal to ','"
    )


def find_data(path: Path, rows: Rows, is_spaced: bool) -> tuple[int, int]:
    """The index of the first row that looks like the later ones, and their number of fields."""
    body = [cells for _, cells in rows[len(rows) // 2 :]]
    crowded = [cell for cells in body for cell in cells if sum(map(_is_number, cell.split())) > 1]
    if 2 * len(crowded) > sum(map(len, body)):
        raise InputError(
            f"{path} is no table: most fields hold several numbers, as in a console log; "
            "export one value per field, or set delimiter"
        )
    width = Counter(map(len, body)).most_common(1)[0][0]
    body = [cells for cells in body if len(cells) == width]
    numeric = [i for i in range(width) if any(_is_number(cells[i]) for cells in body)]
    patterns = {_pattern(["" if i in numeric else cell for i, cell in enumerate(row)]) for row in body}
    suspect = None
    for index, (_, cells) in enumerate(rows):
        values = [cells[i] for i in numeric or range(width) if i < len(cells)]
        numbers = sum(map(_is_number, values))
        is_plain = numbers + sum(value.casefold() in MISSING for value in values) == len(values)
        if is_spaced or len(cells) < width:
            is_data = is_plain and (numbers > 0 or len(cells) == width)
        else:
            is_data = (is_plain and any(values)) or 2 * numbers >= len(values)
        if is_data and values:
            return index if suspect is None else suspect, width
        if not any(values) and _pattern(cells) in patterns:  # a time or a label, with no reading yet
            suspect = index if suspect is None else suspect
            continue
        # Between a header and the data, a cell such as "about 8" is a damaged first row, to be reported.
        under_header = index > 0 and len(rows[index - 1][1]) == width and all(rows[index - 1][1])
        damaged = under_header and not is_spaced and any(map(_DAMAGED_NUMBER.search, values))
        suspect = index if damaged and not any(map(_LINK_NAME.match, values)) else None
    raise InputError(f"{path}: found no row of numbers; line {rows[-1][0]} holds {rows[-1][1]!r:.80}")


def is_no_slot(data: Rows, has_header: bool) -> bool:
    """Whether the first row is one of dashes for units, or the numbers that pandas writes for a header."""
    first, start = data[0][1], int(not data[0][1][0])  # pandas' index column has no name
    if has_header or len(data) < 3:
        return len(data) >= 3 and set(first) <= {"", "-", "–"}
    has_fractions = not any(cell.lstrip("-").isdecimal() for _, cells in data[1:] for cell in cells[start:])
    return first[start:] == list(map(str, range(len(first) - start))) and (has_fractions or start > 0)


def _is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def _pattern(cells: list[str]) -> tuple[str, ...]:
    """What rows such as "2024-05-01,ue1" have in common."""
    return tuple(re.sub(r"\d+", "0", cell) for cell in cells)
