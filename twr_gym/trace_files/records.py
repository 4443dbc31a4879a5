"""JSON and JSON Lines."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..checks import InputError
from .cells import CellTable, SeriesTable
from .table import IN_LIST, check_size, fold, is_wide
from .text_file import TextFile

MAX_BYTES = 2 * 10**8


class RecordTable(CellTable):
    """A nested key is the column `outer.inner`. A key that a record lacks is a missing value."""

    def __init__(self, path: Path, records: list[tuple[int, Any]], place: str, decimal: str | None) -> None:
        self.path, self.place, self.decimal = path, place, decimal
        self._records = [(number, dict(_flat(record, ""))) for number, record in records]
        self._keys = list(dict.fromkeys(key for _, record in self._records for key in record))
        self.width = self.filled = len(self._keys)
        self.headers = [] if all(key.isdecimal() or not key for key in self._keys) else [self._keys]

    def cells(self, index: int) -> Iterator[tuple[int, str]]:
        return ((number, record.get(self._keys[index], "")) for number, record in self._records)


def json_table(file: TextFile, decimal: str | None, column: str | None) -> CellTable:
    """Records, alone or under one key. In any other document, each list of values is a column.

    If the `column` is a key within a list of objects in the records, each of those objects makes a row.
    """
    check_size(file.path, file.size, MAX_BYTES, "JSON")
    try:
        table = _table(file, decimal, column)
    except RecursionError:
        raise InputError(f"{file.path} is nested too deeply to be a table") from None
    if not table.width:
        raise InputError(f"{file.path} holds no rows")
    return table


def _table(file: TextFile, decimal: str | None, column: str | None) -> CellTable:
    with file.open() as stream:
        path, text = file.path, stream.read().replace("\ufeff", "").rstrip("\x1a")
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if len(lines) > 1 and is_json(lines[0][1]):
        place, records = "line", [(number, _parse(path, line, number)) for number, line in lines]
        document = [record for _, record in records]
    else:
        document = _parse(path, text, 1)
        place, records = "record", list(enumerate(_as_records(document), 1))
    longest = max((len(values) for _, values in _series(records[0][1], "")), default=0) if records else 0
    if records and not is_wide(path, len(records), longest):
        table = RecordTable(path, records, place, decimal)
        if column and (keys := _list_around(table, column)):
            rows = [(number, row) for number, record in records for row in _unnested(record, keys)]
            return RecordTable(path, rows, place, decimal)
        return table
    series = dict(_series(document, ""))
    return SeriesTable(path, [list(map(_text, values)) for values in series.values()], list(series), decimal)


def _list_around(table: RecordTable, column: str) -> list[str]:
    """The keys that lead to the list, where `column` is a name such as `rx.0.snr` without its index."""
    for name in table.headers[0] if table.headers and column not in table.headers[0] else ():
        if match := IN_LIST.fullmatch(name):
            plain = fold(f".{match['list']}.{match['key']}")
            if "." in column and plain.endswith(f".{fold(column)}"):
                return match["list"].split(".")
    return []


def _unnested(value: Any, keys: list[str]) -> list[Any]:
    """A copy of the record for each entry of the list under `keys`, with that entry in the list's place."""
    if not keys:
        return value if isinstance(value, list) else [value]
    if not isinstance(value, dict) or keys[0] not in value:
        return []
    return [value | {keys[0]: entry} for entry in _unnested(value[keys[0]], keys[1:])]


def _parse(path: Path, text: str, first_line: int) -> Any:
    try:
        return json.loads(text, object_pairs_hook=_unique)
    except ValueError as error:
        line = first_line + getattr(error, "lineno", 1) - 1
        raise InputError(f"{path}, line {line}: not valid JSON ({getattr(error, 'msg', error)})") from None


def _as_records(document: Any) -> list[Any]:
    """Empty where the document's lists make no single table."""
    if not isinstance(document, dict):
        return document if isinstance(document, list) else [document]
    columns, data = document.get("columns"), document.get("data")
    if isinstance(columns, list) and isinstance(data, list):  # pandas, "split"
        names = list(map(str, columns))
        return [dict(zip(names, row, strict=False)) if isinstance(row, list) else row for row in data]
    lists = {key: value for key, value in document.items() if isinstance(value, list)}
    if not lists:  # pandas writes each column as an object by row number
        lists = {
            key: list(value.values())
            for key, value in document.items()
            if isinstance(value, dict) and all(map(str.isdecimal, value))
        }
    tables = [value for value in lists.values() if value and isinstance(value[0], dict)]
    if len(tables) == 1:
        return tables[0]
    if tables or len(set(map(len, lists.values()))) > 1:
        return []
    return [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)] or [document]


def is_json(line: str) -> bool:
    try:
        json.loads(line)
    except (ValueError, RecursionError):
        return False
    return True


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries = dict(pairs)
    if len(entries) < len(pairs):
        keys = [key for key, _ in pairs]
        raise InputError(f"the key {next(key for key in keys if keys.count(key) > 1)!r} stands twice")
    return entries


def _entries(value: dict[str, Any] | list[Any], key: str) -> Iterator[tuple[str, Any]]:
    for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield f"{key}.{name}" if key else str(name), inner


def _flat(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list):
        for name, inner in _entries(value, key):
            yield from _flat(inner, name)
    else:
        yield key, _text(value)


def _series(value: Any, key: str) -> Iterator[tuple[str, list[Any]]]:
    """Every list of plain values, under the path of keys that leads to it."""
    if isinstance(value, list) and value and not isinstance(value[0], dict | list):
        yield key, value
    elif isinstance(value, dict | list):
        for name, inner in _entries(value, key):
            yield from _series(inner, name)


def _text(value: Any) -> str:
    return "" if value is None else str(value)
