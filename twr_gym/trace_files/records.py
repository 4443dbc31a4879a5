"""JSON and JSON Lines."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from ..checks import InputError
from .cells import CellTable
from .table import check_size

MAX_BYTES = 2 * 10**8


class RecordTable(CellTable):
    """Records, alone or under one key; an object of columns; or a list of numbers or of rows.

    A nested key is the column `outer.inner`. A key that a record lacks is a missing value.
    """

    def __init__(self, path: Path, encoding: str, decimal: str | None) -> None:
        check_size(path, path.stat().st_size, MAX_BYTES, "JSON")
        self.path, self.decimal = path, decimal
        try:
            self._records = [(place, dict(_flat(record, ""))) for place, record in self._read(encoding)]
        except RecursionError:
            raise InputError(f"{path} is nested too deeply to be a table") from None
        self._keys = list(dict.fromkeys(key for _, record in self._records for key in record))
        if not self._keys:
            raise InputError(f"{path} holds no rows")
        self.width = self.filled = len(self._keys)
        self.headers = [] if all(key.isdecimal() or not key for key in self._keys) else [self._keys]

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        for place, record in self._records:
            yield place, [record.get(key, "") for key in self._keys]

    def _read(self, encoding: str) -> list[tuple[int, Any]]:
        text = self.path.read_text(encoding, errors="replace").replace("\ufeff", "").rstrip("\x1a")
        lines = [(number, line) for number, line in enumerate(text.split("\n"), 1) if line.strip()]
        if len(lines) > 1 and is_json(lines[0][1]):
            return [(number, self._parse(line, number)) for number, line in lines]
        self.place = "record"
        return list(enumerate(self._as_records(self._parse(text, 1)), 1))

    def _parse(self, text: str, first_line: int) -> Any:
        try:
            return json.loads(text, object_pairs_hook=_unique)
        except ValueError as error:
            line = first_line + getattr(error, "lineno", 1) - 1
            raise InputError(
                f"{self.path}, line {line}: not valid JSON ({getattr(error, 'msg', error)})"
            ) from None

    def _as_records(self, document: Any) -> list[Any]:
        if not isinstance(document, dict):
            return document if isinstance(document, list) else [document]
        if isinstance(document.get("columns"), list) and isinstance(
            document.get("data"), list
        ):  # pandas, "split"
            return [
                dict(zip(map(str, document["columns"]), row, strict=False)) if isinstance(row, list) else row
                for row in document["data"]
            ]
        lists = {key: value for key, value in document.items() if isinstance(value, list)}
        if not lists:  # pandas writes each column as an object by row number
            lists = {
                key: list(value.values())
                for key, value in document.items()
                if isinstance(value, dict) and all(map(str.isdecimal, value))
            }
        tables = [key for key, value in lists.items() if value and isinstance(value[0], dict)]
        if len(tables) == 1:
            return lists[tables[0]]
        if tables or len(set(map(len, lists.values()))) > 1:
            sizes = ", ".join(f"{key!r:.30} of {len(value)}" for key, value in lists.items())
            raise InputError(
                f"{self.path} holds several lists that make no single table ({sizes:.300}); keep one"
            )
        return (
            [dict(zip(lists, row, strict=True)) for row in zip(*lists.values(), strict=True)]
            if lists
            else [document]
        )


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


def _flat(value: Any, key: str) -> Iterator[tuple[str, str]]:
    if isinstance(value, dict | list):
        for name, inner in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _flat(inner, f"{key}.{name}" if key else str(name))
    else:
        yield key, "" if value is None else str(value)
