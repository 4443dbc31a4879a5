"""From the --trace flags to a channel."""

import sys
from argparse import Namespace
from pathlib import Path

from twr_gym import SAMPLE_TRACE, TraceChannel
from twr_gym.checks import InputError
from twr_gym.trace_files.decibels import Conversion
from twr_gym.trace_files.formats import open_table
from twr_gym.trace_files.pairs import check_two_links
from twr_gym.trace_files.reader import Where, read_link
from twr_gym.trace_files.table import Request, Table

_PER_LINK = ("trace", "trace_column", "trace_where", "trace_mean_snr_db", "trace_sheet")


def refuse_stray_flags(args: Namespace) -> None:
    for name, value in vars(args).items():
        if name.startswith(("trace_", "noise_")) and value is not None:
            raise InputError(f"{_flag(name)} needs --trace FILE")


def channel(args: Namespace) -> TraceChannel:
    """Prints what was read for each link, as a misread is best seen by whoever knows the data."""
    given = {name: getattr(args, name) or [None] for name in _PER_LINK}
    for name, values in given.items():
        if len(values) > 2:
            raise InputError(f"{_flag(name)} takes one value, or one for each link, got {len(values)}")
    names, columns, filters, means, sheets = ([values[0], values[-1]] for values in given.values())
    paths = [SAMPLE_TRACE if name == "sample" and not Path(name).exists() else Path(name) for name in names]
    columns = [name and _column(name) for name in columns]
    conversions = [
        Conversion.checked(
            args.trace_unit, args.noise_floor_dbm, mean, args.trace_missing, args.trace_gaps or "hold"
        )
        for mean in means
    ]
    opened: dict[tuple[Path, str | None], Table] = {}
    for path, column, sheet in zip(paths, columns, sheets, strict=True):
        if (path, sheet) not in opened:
            opened[path, sheet] = open_table(path, column, args.trace_delimiter, args.trace_decimal, sheet)
    tables = [opened[key] for key in zip(paths, sheets, strict=True)]
    if all(len(given[name]) == 1 for name in ("trace", "trace_column", "trace_where", "trace_sheet")):
        if args.trace_column or args.trace_where:
            raise InputError(
                f"{paths[0]}: one file needs a column for each link, as --trace-column A B, "
                "or a filter for each, "
                f"as --trace-where ue=1 ue=2; the columns are {tables[0].listing()}"
            )
        check_two_links(tables[0], Request(codes=frozenset(conversions[0].missing)))
        columns = [0, 1]
    links = list(map(read_link, tables, columns, map(_where, filters), conversions))
    for number, link in zip((0, 2), links, strict=True):
        print(f"link {number}: {link.summary}", file=sys.stderr)
    return TraceChannel(links[0].snr_db, links[1].snr_db)


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _column(text: str) -> str | int:
    return int(text) if text.lstrip("-").isdecimal() else text


def _where(text: str | None) -> Where:
    if text is None:
        return None
    parts = [part.partition("=") for part in text.split(",")]
    if not all(column and equals for column, equals, _ in parts):
        raise InputError(f"--trace-where takes COLUMN=VALUE, or several with commas between, got {text!r}")
    return {_column(column): value for column, _, value in parts}
