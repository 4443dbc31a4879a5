"""JSON and JSON Lines."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd

from ..checks import InputError
from .table import IN_LIST, Table, fold, is_wide, of_frame, of_lists

_Records = list[tuple[int, Any]]  # each with its place in the file
_START = re.compile(
    r"\ufeff?\s*(\{|\[\s*[{\[]|\[\r?\n|\[[-\d\s.,eE+]*\]?\s*$)"
)  # a log's lines may start with [


def is_json(path: Path, head: str) -> bool:
    name = path.name.lower().removesuffix(".gz")
    return name.endswith((".json", ".jsonl", ".ndjson")) or bool(_START.match(head))


def json_table(path: Path, text: str, column: str | None) -> Table:
    """Records, alone or under one key. In any other document, each list of values is a column.

    If the `column` is a key within a list of objects in the records, each of those objects makes a row.
    """
    try:
        table = _table(path, text.replace("\ufeff", "").rstrip("\x1a"), column)
    except RecursionError:
        raise InputError(f"{path} is nested too deeply to be a table") from None
    if not table.width:
        raise InputError(f"{path} holds no rows")
    return table


def _table(path: Path, text: str, column: str | None) -> Table:
    lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
    if len(lines) > 1 and _is_document(lines[0][1]):
        place, records = "line", [(number, _parse(path, line, number)) for number, line in lines]
        document = [record for _, record in records]
    else:
        document = _parse(path, text, 1)
        place, records = "record", list(enumerate(_as_records(document), 1))
    longest = max((len(values) for _, values in _series(records[0][1], "")), default=0) if records else 0
    if not records or is_wide(path, len(records), longest):
        series = dict(_series(document, ""))
        return of_lists(path, list(series.values()), list(series))
    frame = _frame(records)
    if column and (keys := _list_around(list(frame.columns), column)):
        frame = _frame([(number, row) for number, record in records for row in _unnested(record, keys)])
    return of_frame(path, frame, place)


def _is_document(line: str) -> bool:
    try:
        json.loads(line)
    except ValueError:
        return False
    return True


def _frame(records: _Records) -> pd.DataFrame:
    """A nested key is the column `outer.inner`. A key that a record lacks is a missing value."""
    places = [place for place, _ in records]
    return pd.DataFrame([dict(_flat(record, "")) for _, record in records], places, dtype=object)


def _list_around(names: list[str], column: str) -> list[str]:
    """The keys that lead to the list, where `column` is a name such as `rx.0.snr` without its index."""
    for match in filter(None, map(IN_LIST.fullmatch, names if "." in column and column not in names else ())):
        if fold(f".{match['list']}.{match['key']}").endswith(f".{fold(column)}"):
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


def _unique(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(entries := dict(pairs)) < len(pairs):
        raise InputError(f"the key {Counter(key for key, _ in pairs).most_common(1)[0][0]!r} stands twice")
    return entries


def _entries(value: dict[str, Any] | list[Any], key: str) -> Iterator[tuple[str, Any]]:
    for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
        yield f"{key}.{name}" if key else str(name), inner


def _flat(value: Any, key: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict | list):
        for name, inner in _entries(value, key):
            yield from _flat(inner, name)
    else:
        yield key, value


def _series(value: Any, key: str) -> Iterator[tuple[str, list[Any]]]:
    """Every list of plain values, under the path of keys that leads to it."""
    if isinstance(value, list) and value and not isinstance(value[0], dict | list):
        yield key, value
    elif isinstance(value, dict | list):
        for name, inner in _entries(value, key):
            yield from _series(inner, name)
