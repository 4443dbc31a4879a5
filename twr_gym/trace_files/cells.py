"""How a column's cells become numbers."""

import math
import re
import unicodedata
from collections.abc import Collection
from contextlib import suppress

import numpy as np
import pandas as pd

from ..checks import InputError
from .table import Table, as_text, fold

MISSING = frozenset(["", "-", "--", "–", "—", "nan", "-nan", "na", "n/a", "#n/a", "null", "none"])
COMPLEX = re.compile(r"\(?[-+]?[\d.]+(e[-+]?\d+)?\s*[-+]\s*[\d.]+(e[-+]?\d+)?[ij]\)?", re.IGNORECASE)
_UNIT_SUFFIX = re.compile(r"\s*(dbm?)$")
_THOUSANDS = r"[1-9]\d{0,2},\d{3}"


def as_number(text: str) -> float | None:
    with suppress(ValueError):
        return None if "_" in text else float(text.replace(",", "."))  # Python would read 1_0 as 10
    return None


def numbers(
    table: Table, cells: pd.Series, codes: Collection[str] = (), may_be_large: bool = False
) -> tuple[pd.Series, dict[str, int]]:
    """Real or complex, with NaN for a missing one; and each unit in the cells, with its first place."""
    if cells.dtype.kind in "fiuc":
        return cells.astype(complex if cells.dtype.kind == "c" else float), {}
    kinds, distinct = pd.factorize(as_text(cells))
    texts = pd.Series(list(map(str.strip, distinct)), cells.index[np.unique(kinds, return_index=True)[1]])
    values, units = list[complex](), dict[str, int]()
    for place, text in texts.items():
        value, unit = _undressed(text, codes)
        if value is None:
            raise InputError(
                f"{table.at(place)}: {text!r:.40} is neither a number nor a missing mark "
                "(-, NaN); if it means no value, name it in missing (--trace-missing)"
            )
        values.append(value)
        units = {unit: place} | units if unit else units
    _check_decimal_marks(table, texts.astype(object), may_be_large)
    return pd.Series(np.array(values)[kinds], cells.index), units


def _undressed(text: str, codes: Collection[str]) -> tuple[complex | None, str | None]:
    """The value and the unit of a cell."""
    if (value := as_number(text)) is not None:
        return value, None
    plain = unicodedata.normalize("NFKC", text).casefold().lstrip("'").replace("−", "-").replace("∞", "inf")
    if plain in MISSING or fold(text) in codes:
        return math.nan, None
    if COMPLEX.fullmatch(plain):
        with suppress(ValueError):
            return complex(plain.replace(" ", "").replace("i", "j")), None
    unit = _UNIT_SUFFIX.search(plain)
    return as_number(_UNIT_SUFFIX.sub("", plain)), unit[1] if unit else None


def _check_decimal_marks(table: Table, texts: pd.Series, may_be_large: bool) -> None:
    marked = {mark: some for mark in ".," if len(some := texts[texts.str.contains(mark, regex=False)])}
    commas = marked.get(",") if may_be_large and not table.decimal else None
    if len(marked) == 2 or (table.decimal and marked and table.decimal not in marked):
        place, text = max(next(some.items()) for mark, some in marked.items() if mark != table.decimal)
        advice = "use one decimal mark for the whole column"
    elif commas is not None and commas.str.fullmatch(_THOUSANDS).all():
        place, text = next(commas.items())
        advice = "set decimal to ',' or drop thousands separators"
    else:
        return
    raise InputError(f"{table.at(place)}: {text!r} is ambiguous; {advice}")
