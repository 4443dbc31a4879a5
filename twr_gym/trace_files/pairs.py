"""Whether a file's two columns can be taken for the two links."""

import numpy as np

from ..checks import InputError
from . import meaning
from .table import Request, Table

_ENOUGH_ROWS = 6
_FEW_IDS = 16


def check_two_links(table: Table, request: Request) -> None:
    reason = _objection(table, request) if table.filled == 2 else "one file needs a column for each link"
    if reason:
        raise InputError(
            f"{table.path}: {reason}. Name the links, as --trace-column A B; "
            f"the columns are {table.listing()}"
        )


def _objection(table: Table, request: Request) -> str | None:
    names = [table.names(index) for index in (0, 1)]
    for index in (0, 1):
        if meaning.is_no_signal(names[index]):
            return f"by its name, column {table.title(index)} is no SNR"
    if meaning.signal(names[0]) != meaning.signal(names[1]):
        return "by their names, the two columns are different quantities"
    if meaning.signal(names[0]):
        return None
    columns = [table.numbers(index, request).values for index in (0, 1)]
    if any(map(np.iscomplexobj, columns)):
        return None
    columns = [values[np.isfinite(values)] for values in columns]
    if min(map(len, columns)) < _ENOUGH_ROWS:
        return None
    for index, values in enumerate(columns):
        distinct, steps = np.unique(values), np.diff(values)
        if len(distinct) > 2 and ((steps >= 0).all() or (steps <= 0).all()):
            return f"column {table.title(index)} only {'rises' if steps.max() > 0 else 'falls'}, like a time"
        few = (distinct == distinct.round()).all() and len(distinct) <= _FEW_IDS
        if few and len(np.unique(columns[1 - index])) > max(3 * len(distinct), 10):
            return f"column {table.title(index)} takes only {len(distinct)} whole values, like an id"
    # An SNR that varies as little as this in dB, and about zero, is far rarer than a gain's two parts.
    if all(abs(values.mean()) < 0.4 * values.std() < 0.8 for values in columns):
        return "both columns are small and about zero, like the parts of a complex gain"
    return None
