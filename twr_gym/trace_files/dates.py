"""Read a column of dates. One order of day, month and year must fit all of it."""

import re
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..checks import InputError

# `date` and C's `ctime` put the year last.
_DATE = re.compile(
    r"((?P<weekday>(mon|tue|wed|thu|fri|sat|sun)[a-z]*),? )?"
    r"((?P<digits>(199|20\d)\d[01]\d[0-3]\d)|"
    r"(?P<first>\d{1,4}|[a-z]{3,9})[-/. ](?P<second>\d\d?|[a-z]{3,9})"
    r"(,?[-/. ](?P<third>\d{4}|\d\d?)(?!\d?:\d\d:\d\d ))?|"
    r"(?=\d\d?:\d\d:))"
    r"((, |[ T_:.-])?(?P<H>\d\d?)(?P<mark>[:.-]?)(?P<M>\d\d)"
    r"((?P=mark)(?P<S>\d\d)([.,]?(?P<f>\d+))?)?( ?(?P<p>[ap]m))?)?"
    r"( ?(?P<z>Z|[-+]\d\d(:?\d\d)?)| ?UTC| ?GMT)?( (?P<Y>\d{4}))?",
    re.IGNORECASE,
)
_ORDERS = "Ymd", "dmY", "mdY", "dmy", "mdy", "ymd", "dbY", "dby", "dBY", "bdY", "BdY", "bd"
_DAY_SECONDS = 86_400


class Dates(NamedTuple):
    """Unix seconds, with NaN for cells that do not fit. `format` is that of the first cell."""

    seconds: np.ndarray
    format: str
    has_zone: bool


def readings(labels: pd.Series, time_format: str | None = None) -> list[Dates]:
    """The different ways to read the labels that get furthest. None fit if the first is no date."""
    if time_format:
        _check(time_format, labels.iloc[0])
    labels = pd.Series([" ".join(label.split()) for label in labels], dtype=object)
    orders = [""] if time_format else list({_format(labels[0], each): each for each in _ORDERS}.values())
    found = [each for order in orders if (each := _read(labels, order, time_format))]
    furthest = max((np.isfinite(each.seconds).sum() for each in found), default=0)
    best = {each.seconds.tobytes(): each for each in found if np.isfinite(each.seconds).sum() == furthest}
    return list(best.values())


def _check(time_format: str, label: str) -> None:
    try:
        datetime.strptime(datetime(2024, 5, 14, tzinfo=UTC).strftime(time_format), time_format)
    except (ValueError, re.error) as error:
        raise InputError(
            f"time_format={time_format!r} is no strptime format such as '%Y-%m-%d %H:%M:%S': {error}"
        ) from None
    if "%Z" in time_format and not re.search("UTC|GMT", label):  # a name such as CST is of several zones
        raise InputError(
            f"%Z in time_format stands only for UTC or GMT, got {label!r:.40}; write the zone's name "
            "into the format as it is, so that the dates count as local time"
        )


def _read(labels: pd.Series, order: str, time_format: str | None) -> Dates | None:
    """A writer may leave out a fraction, the seconds or a midnight in some rows, so each gets its format."""
    seconds, formats, left = np.full(len(labels), np.nan), list[str](), labels
    while len(left) and (form := time_format or _format(left.iloc[0], order)) and _fits(left, form):
        moments = pd.to_datetime(left, format=form, errors="coerce", utc=True).dropna()
        seconds[moments.index] = moments.dt.as_unit("us").astype("int64") / 1e6
        formats, left = [*formats, form], left.drop(moments.index)
    if formats and not re.search("%[dYycxj]", formats[0]):  # a time of day runs on past midnight
        known = np.isfinite(seconds)
        seconds[known] = np.unwrap(seconds[known], period=_DAY_SECONDS)
    return (
        Dates(seconds, formats[0], bool(re.search("%z|%Z|UTC|GMT|Z$", "".join(formats)))) if formats else None
    )


def _fits(labels: pd.Series, form: str) -> bool:
    return bool(pd.to_datetime(labels.iloc[:1], format=form, errors="coerce", utc=True).notna().all())


def _format(label: str, order: str) -> str | None:
    """The label, with a directive in place of each of its parts."""
    match = _DATE.fullmatch(label)
    if not match or (match["first"] and (len(order) == 3) != bool(match["third"])):
        return None
    if bool(match["Y"]) != bool(match["first"] and not match["third"]):
        return None
    names = {name: f"%{name}" for name in "HMSfpzY"} | {"digits": "%Y%m%d"}
    names |= {name: f"%{part}" for name, part in zip(("first", "second", "third"), order, strict=False)}
    names |= {
        "H": "%I" if match["p"] else "%H",
        "weekday": "%a" if len(match["weekday"] or "") == 3 else "%A",
    }
    for name in sorted(filter(match.group, names), key=match.start, reverse=True):
        label = label[: match.start(name)] + names[name] + label[match.end(name) :]
    return label
