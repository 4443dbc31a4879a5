"""Logs that hold several devices in one column."""

import re
import shlex
import warnings
from collections.abc import Mapping
from itertools import compress, pairwise

import numpy as np

from ..checks import InputError
from . import meaning
from .cells import MISSING, as_number
from .table import IN_LIST, Table, fold

_ADDRESS = re.compile(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}|(?=.*[a-f])[0-9a-f]{12}|(\d{1,3}\.){3}\d{1,3}")
_EXACT = 2**53


def rows_where(table: Table, where: Mapping[str | int, object] | None) -> np.ndarray | None:
    """Which rows match every filter, or None without one."""
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f"where must be a dict such as {{'ue': 1}}, got {where!r:.80}")
    keep = None
    for column, wanted in (where or {}).items():
        labels = table.labels(table.index(column))
        matching = {label for label in set(labels) if _key(label) == _key(str(wanted))}
        rows = np.fromiter((label in matching for label in labels), bool, len(labels))
        if keep is not None and len(keep) != len(rows):
            raise InputError(f"{table.path}: the filters' columns have {len(keep)} and {len(rows)} rows")
        left = labels if keep is None else list(compress(labels, keep))
        keep = rows if keep is None else keep & rows
        if not keep.any():
            raise InputError(f"{table.path}: no row has {column!r} = {wanted!r}; it takes {_some(left)}")
    return keep


def warn_if_pooled(table: Table, index: int, filters: list[int], keep: np.ndarray | None, rows: int) -> None:
    """Once a filter has picked a device, another id that changes for good is that device's new name."""
    picked = any(meaning.is_device(_beside(table, column, index)) for column in filters)
    for other in range(table.filled):
        names = _beside(table, other, index)
        device = meaning.is_device(names) and not meaning.is_cell(names)
        is_named_id = meaning.is_device(names) or meaning.is_cell(names)
        if other == index or not (is_named_id or _holds_addresses(table, other)):
            continue
        labels = table.labels(other)
        if keep is not None and len(keep) == len(labels):
            labels = list(compress(labels, keep))
        if len(labels) != rows:
            continue
        keys = {label: _key(label) for label in set(labels) if fold(label) not in MISSING}
        ids = [keys[label] for label in labels if label in keys]
        changes, distinct = sum(a != b for a, b in pairwise(ids)), len(set(ids))
        # An id that never comes back is a row number.
        alternates = changes > max(distinct, len(ids) / 4)
        if 1 < distinct <= len(ids) / 2 and (alternates or (device and (changes >= distinct or not picked))):
            first = next(label for label in labels if label in keys).strip()
            row = 0 if keep is None else int(keep.argmax())
            earlier = [(table.names(each), each, table.labels(each)[row].strip()) for each in filters]
            pairs = (
                f"{known[0] if known else at}={label}"
                for known, at, label in [*earlier, (names, other, first)]
            )
            example = shlex.quote(",".join(pairs))
            if names != table.names(other):
                example += " with the column " + re.sub(r"\.\d+\.", ".", table.names(index)[0], count=1)
            warnings.warn(
                f"{table.path}: column {table.title(other)} "
                f"{'alternates between' if alternates else 'takes'} {_some(labels)}, so "
                f"several devices may be pooled; pick one with where (--trace-where {example})",
                stacklevel=4,
            )
            return


def _beside(table: Table, other: int, index: int) -> list[str]:
    """A column's names. In the same entry of a list as the signal, `rx.0.gateway` is just `gateway`."""
    theirs, ours = (IN_LIST.fullmatch("".join(table.names(each)[:1])) for each in (other, index))
    if theirs and ours and theirs.group("list", "entry") == ours.group("list", "entry"):
        return [theirs["key"]]
    return table.names(other)


def _holds_addresses(table: Table, index: int) -> bool:
    labels = table.labels(index, 20)
    return bool(labels) and all(_ADDRESS.fullmatch(fold(label)) for label in labels)


def _key(label: str) -> float | str:
    """1, "01" and "1.0" are one id."""
    number = as_number(fold(label))
    return number if number is not None and abs(number) < _EXACT else fold(label)


def _some(labels: list[str]) -> str:
    distinct = list(dict.fromkeys(label.strip() for label in labels))
    return ", ".join(f"{label:.30}" for label in distinct[:8]) + (", …" if len(distinct) > 8 else "")
