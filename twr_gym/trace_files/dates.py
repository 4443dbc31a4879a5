"""Read a column of dates with `strptime`. One order of day, month and year must fit all of it."""

import functools
import re
from contextlib import suppress
from datetime import UTC, datetime
from itertools import product
from typing import NamedTuple

import numpy as np

from ..checks import InputError
from .cells import MISSING

_ORDERS = "%Y-%m-%d", "%d-%m-%Y", "%m-%d-%Y", "%d-%m-%y", "%m-%d-%y", "%y-%m-%d", "%d-%b-%Y", "%d-%b-%y"
_DAYS = [order.replace("-", mark) for order in _ORDERS for mark in "-/. "]
_DAYS += ["%Y%m%d", "%d %B %Y", "%b %d, %Y", "%B %d, %Y", "%b %d %Y", "%B %d %Y", "%a, %d %b %Y"]
_DAYS += ["%A, %B %d, %Y", "%a %b %d{} %Y"]  # `date` and C's `ctime` put the clock before the year
_DAYS += [""]  # a time of day
_DAY_SECONDS = 86_400
# A writer may leave out a fraction, the seconds or a midnight in some rows.
_CLOCKS = [
    f"%H{mark}%M{rest}"
    for mark in (*":.-", "")
    for rest in ("", *(f"{mark}%S{f}" for f in ("", ".%f", ",%f")))
]
_CLOCKS += ["%H%M%S%f", "%I:%M %p", "%I:%M:%S %p", "%I:%M:%S.%f %p", "%I:%M:%S%p"]
_ZONES = "", "%z", " %z", " UTC", " GMT", "UTC"
_WORDS = str.maketrans("", "", "0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ%")
# `strptime` takes neither of these.
_NANOSECONDS, _ZONE_IN_HOURS = re.compile(r"(?<=[.,]\d{6})\d+"), re.compile(r":[\d.,]+ ?[-+]\d\d$")


class Dates(NamedTuple):
    """Unix seconds, with NaN from the first cell on that does not fit. `format` is that of the first cell."""

    seconds: np.ndarray
    format: str
    has_zone: bool


def readings(labels: list[str], time_format: str | None) -> list[Dates]:
    """The different ways to read the labels that get furthest. None fit if the first is no date."""
    days = _DAYS if not time_format else _spelled_out(time_format, labels)
    found = [each for day in days if (each := _read(labels, day, not time_format))]
    furthest = max((np.isfinite(each.seconds).sum() for each in found), default=0)
    return list(
        {
            each.seconds.tobytes(): each for each in found if np.isfinite(each.seconds).sum() == furthest
        }.values()
    )


def _spelled_out(time_format: str, labels: list[str]) -> list[str]:
    """`strptime` knows the name of the machine's zone, and ignores its offset. So only UTC may be named."""
    try:
        datetime.strptime(datetime(2024, 5, 14, tzinfo=UTC).strftime(time_format), time_format)
    except (ValueError, re.error) as error:
        raise InputError(
            f"time_format={time_format!r} is no strptime format such as '%Y-%m-%d %H:%M:%S': {error}"
        ) from None
    if "%Z" in time_format and labels and not re.search("UTC|GMT", labels[0]):
        raise InputError(
            f"%Z in time_format stands only for UTC or GMT, got {labels[0]!r:.40}; write the zone's name "
            "into the format as it is, so that the dates count as local time"
        )
    return (
        [time_format.replace("%Z", zone) for zone in ("UTC", "GMT")] if "%Z" in time_format else [time_format]
    )


def _read(labels: list[str], day: str, any_clock: bool) -> Dates | None:
    seconds, first, has_zone = np.full(len(labels), np.nan), "", False
    for row, label in enumerate(map(str.strip, labels)):
        if label.lower() in MISSING:
            continue
        moment = None
        if first and any_clock and day == "%Y-%m-%d" and label[13:14] == ":":
            with suppress(ValueError):
                moment = datetime.fromisoformat(label)  # ten times as fast
        if moment is None:
            label = _ZONE_IN_HOURS.sub(r"\g<0>00", _NANOSECONDS.sub("", " ".join(label.split())))
            formats = _formats(day, label.translate(_WORDS)) if any_clock else [day]
            if (moment := _parsed(label, formats, any_clock)) is None:
                break
            first = first or formats[0]
        has_zone = has_zone or moment.tzinfo is not None or "UTC" in label or "GMT" in label
        seconds[row] = moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    if first and not re.search("%[dYycxj]", first):  # a time of day runs on past midnight
        known = np.isfinite(seconds)
        seconds[known] = np.unwrap(seconds[known], period=_DAY_SECONDS)
    return Dates(seconds, first, has_zone) if first else None


@functools.lru_cache(256)
def _formats(day: str, marks: str) -> list[str]:
    """Those that start with the `day` and can have these punctuation marks and spaces."""
    times = map("".join, product((*" T_-:.", ", ", ""), _CLOCKS, _ZONES))
    day, _, year = day.partition("{}")
    formats = (
        [day + time + year for time in ("", *times)]
        if marks.startswith(day.translate(_WORDS) if day else "::")
        else []
    )
    ends = {True: ("", "+", "-", "+:", "-:"), False: ("",)}
    return [each for each in formats if marks in [each.translate(_WORDS) + end for end in ends["%z" in each]]]


def _parsed(label: str, formats: list[str], is_guess: bool) -> datetime | None:
    """The format that fits moves to the front, for the next cell."""
    for index, each in enumerate(formats):
        with suppress(ValueError):
            moment = datetime.strptime(label, each)
            if not is_guess or _is_whole(label, each, moment):
                formats.insert(0, formats.pop(index))
                return moment
    return None


def _is_whole(label: str, time_format: str, moment: datetime) -> bool:
    """`strptime` takes one digit for two, and so would read almost any number where no mark parts them."""
    runs = re.findall(r"(?:%[YymdHIMS]){2,}", time_format)
    return not runs or (1990 <= moment.year < 2100 and all(moment.strftime(run) in label for run in runs))
