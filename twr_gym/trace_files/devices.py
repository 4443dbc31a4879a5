"""Logs that hold several devices in one column."""

import re
import shlex
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ..checks import InputError
from . import meaning
from .cells import MISSING, as_number
from .table import FEW, IN_LIST, Table, fold

_ADDRESS = re.compile(r"([0-9a-f]{2}[:-]){5}[0-9a-f]{2}|(?=.*[a-f])[0-9a-f]{12}|(\d{1,3}\.){3}\d{1,3}")
_EXACT = 2**53
# A column whose name says nothing is judged by its first rows, at so many standard errors.
_JUDGED_ROWS, _JUDGED_COLUMNS, _SURE = 5000, 200, 4.5


def rows_where(table: Table, where: Mapping[str | int, object] | None) -> np.ndarray | None:
    """Which rows match every filter, or None without one."""
    if where is not None and not isinstance(where, Mapping):
        raise InputError(f"where must be a dict such as {{'ue': 1}}, got {where!r:.80}")
    keep = None
    for column, wanted in (where or {}).items():
        labels = table.labels(table.index(column))
        left = table.kept(labels, keep)
        rows = labels.isin(
            [label for label in labels.unique() if _key(label) == _key(str(wanted))]
        ).to_numpy()
        keep = rows if keep is None else keep & rows
        if not keep.any():
            raise InputError(f"{table.path}: no row has {column!r} = {wanted!r}; it takes {_some(left)}")
    return keep


def check_one_device(
    table: Table, index: int, where: Mapping[str | int, object], keep: np.ndarray | None, snr_db: np.ndarray
) -> None:
    """`snr_db` has the kept rows in the file's order, with NaN for a missing value.

    Once a filter has picked a device, another id that changes for good is that device's new name.
    """
    picked = any(meaning.is_device(_beside(table, table.index(column), index)) for column in where)
    for other in sorted(set(range(min(table.width, _JUDGED_COLUMNS))) - {index}):
        names, labels = _beside(table, other, index), table.labels(other, _JUDGED_ROWS)
        is_device = meaning.is_device(names) and not meaning.is_cell(names)
        is_id = is_device or all(_ADDRESS.fullmatch(fold(label)) for label in labels.iloc[:20])
        labels = table.labels(other) if is_id else labels
        if len(labels) > len(snr_db if keep is None else keep) or meaning.signal(names):
            continue
        labels = labels if keep is None else labels[keep[: len(labels)]]
        keys = {label: _key(label) for label in labels.unique() if fold(label) not in MISSING}
        ids = pd.factorize(labels.map(keys))[0]
        known, distinct = ids[ids >= 0], ids.max(initial=-1) + 1
        changes = np.count_nonzero(np.diff(known))
        if not 1 < distinct <= len(known) / 2:  # an id that never comes back is a row number
            continue
        by_name = is_device and (changes >= distinct or not picked)
        alternates = is_id and changes > max(distinct, len(known) / 4)
        if by_name or alternates or (distinct <= FEW and _take_turns(ids, snr_db[: len(ids)])):
            pairs = [*where.items(), (names[0] if names else other, next(iter(keys)).strip())]
            example = shlex.quote(",".join(f"{name}={label}" for name, label in pairs))
            if names != table.names(other):
                example += " with the column " + re.sub(r"\.\d+\.", ".", table.names(index)[0], count=1)
            raise InputError(
                f"{table.path}: column {table.title(other)} takes {_some(labels)}, so several devices seem "
                f"to be pooled; pick one with where (--trace-where {example}), or if these rows are one "
                "link, say so with pooled=True (--trace-pooled)"
            )


def _take_turns(ids: np.ndarray, snr_db: np.ndarray) -> bool:
    """Whether a label repeats less often than by chance, and the signal depends on it.

    A CQI or an MCS follows the fades, and so repeats at least that often. A HARQ process has no signal of its
    own.
    """
    rows = pd.DataFrame({"id": ids, "snr": snr_db})[ids >= 0].dropna()
    count, own = len(rows), rows.groupby("id").snr
    chance = (rows.id.value_counts(normalize=True) ** 2).sum()
    if (rows.id.diff() == 0).sum() >= count * chance - _SURE * np.sqrt(count * chance * (1 - chance)):
        return False
    within = ((rows.snr - own.transform("mean")) ** 2).mean()
    has_own_mean = count * (rows.snr.var(ddof=0) - within) > within * (_SURE + np.sqrt(own.ngroups)) ** 2
    has_own_fades = 2 * (own.diff() ** 2).mean() < (rows.snr.diff() ** 2).mean()
    return bool(within > 0 and (has_own_mean or has_own_fades))


def _beside(table: Table, other: int, index: int) -> list[str]:
    """A column's names. In the same entry of a list as the signal, `rx.0.gateway` is just `gateway`."""
    theirs, ours = (IN_LIST.fullmatch("".join(table.names(each)[:1])) for each in (other, index))
    if theirs and ours and theirs.group("list", "entry") == ours.group("list", "entry"):
        return [theirs["key"]]
    return table.names(other)


def _key(label: str) -> float | str:
    """1, "01" and "1.0" are one id."""
    number = as_number(fold(label))
    return number if number is not None and abs(number) < _EXACT else fold(label)


def _some(labels: pd.Series) -> str:
    distinct = list(dict.fromkeys(label.strip() for label in labels.unique()))
    return ", ".join(f"{label:.30}" for label in distinct[:8]) + (", …" if len(distinct) > 8 else "")
