"""From parsed flags to scenarios, traces, agents and output paths."""

import secrets
import sys
import time
from argparse import Namespace
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from twr_gym import SAMPLE_TRACE, Scenario, SystemModel, TraceChannel
from twr_gym.checks import InputError
from twr_gym.interface import Model
from twr_gym.scenario import describe
from twr_gym.system.player import warn_if_slow
from twr_gym.trace_files.decibels import Conversion
from twr_gym.trace_files.formats import open_table
from twr_gym.trace_files.reader import Where, check_two_links, read_link
from twr_gym.trace_files.table import Request, Table
from twr_gym.trace_files.times import warn_if_apart

from ..baselines.registry import why_unsupported
from ..experiments import given, grid_file
from ..experiments.experiment import Experiment, named
from ..experiments.factory import load_system
from ..scenarios.lookup import as_scenario, suite

_PER_LINK = (
    "trace",
    "trace_column",
    "trace_where",
    "trace_mean_snr_db",
    "trace_sheet",
    "trace_time",
    "trace_time_format",
)


def scenarios(args: Namespace, bases: list[Scenario] | None = None) -> dict[str, Scenario]:
    """Every combination of the scenario flags, on each of `--env` and `--suite`, or else of `bases`."""
    table = _settings(args)
    if args.trace:
        for key in {"channel", "snr_db", "snr0_db", "snr2_db"} & set(table):
            raise InputError(f"--{key.replace('_', '-')} cannot go with --trace, which sets both links")
        table["channel"] = _trace(args)
    else:
        _refuse_stray_flags(args)
    bases = [*map(as_scenario, args.env or ()), *suite(args.suite)] or bases
    return named([scenario for base in bases or [Scenario()] for scenario in grid_file.expand(table, base)])


def systems(args: Namespace) -> dict[str, SystemModel]:
    """Those of `--system`, which no flag of the relay changes."""
    for name in ("env", "suite", "trace", *grid_file.SCENARIO_KEYS):
        if getattr(args, name) is not None:
            raise InputError(
                f"{_flag(name)} is for the relay, and cannot go with --system; set it in the SystemModel"
            )
    _refuse_stray_flags(args)
    warn_if_slow(*(loaded := list(map(load_system, args.system))))
    return named(loaded)


def _settings(args: Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in grid_file.SCENARIO_KEYS if getattr(args, name) is not None}


def agents(args: Namespace, sources: list[str]) -> dict[str, given.GivenAgent]:
    """The user's own among the `sources`, and those of `--seeds-of`."""
    brought = given.resolve_all(sources)
    for name, *seeds in getattr(args, "seeds_of", ()):
        if not seeds or name in brought or Path(name, "agent.json").exists() or Path(name).is_file():
            raise InputError(
                f"--seeds-of takes a new name and then the agents, got {' '.join([name, *seeds])!r}"
            )
        brought[name] = given.resolve(seeds)
    return brought


def agents_and_scenarios(
    args: Namespace, complete: Callable[[Scenario], Scenario] | None = None
) -> tuple[dict[str, given.GivenAgent], dict[str, Scenario]]:
    """The agents that the user brings, and the scenarios: by default those they were trained for."""
    sources = args.agents + args.agent
    brought = agents(args, sources)
    chosen = scenarios(args, homes(args, brought))
    if complete:
        chosen = named(list(map(complete, chosen.values())))
    for scenario in chosen.values():
        for name in given.baselines_among(sources):
            if reason := why_unsupported(name, scenario):
                raise InputError(f"{name} does not apply to {describe(scenario)}: {reason}")
    return brought, chosen


def agents_and_models(args: Namespace) -> tuple[dict[str, given.GivenAgent], Mapping[str, Model]]:
    """The same for a command that also takes `--system`."""
    if not args.system:
        return agents_and_scenarios(args)
    chosen = systems(args)
    return agents(args, args.agents + args.agent), chosen


def homes(args: Namespace, brought: dict[str, given.GivenAgent]) -> list[Scenario]:
    """The scenarios that agents were trained for. Where one is not known, the flags must give it."""
    bases, given_whole = [], args.env or args.suite or args.trace
    for name, agent in ((name, seed) for name, each in brought.items() for seed in each.seeds):
        if agent.home:
            bases.append(agent.home)
        elif agent.saved and "system" in (stored := agent.saved.info["scenario"] or {}):
            raise InputError(
                f"{name} was trained on the system model {stored['system']!r}; give it with --system"
            )
        elif agent.saved and stored:
            if not (given_whole or args.channel):
                raise InputError(
                    f"{name} was trained on a trace or a channel class of its own, which its folder does "
                    "not hold; give --trace, --channel or --env"
                )
            bases.append(Scenario.from_dict(stored | {"channel": None}))
        elif (agent.saved or agent.graph or name.startswith(given.SB3_PREFIX)) and not (
            given_whole or _settings(args)
        ):
            raise InputError(
                f"{name} does not say which scenario it was trained for; give --env or its settings"
            )
    return bases


def only(chosen: dict[str, Scenario]) -> tuple[str, Scenario]:
    if len(chosen) != 1:
        raise InputError(f"this command takes one scenario, got {len(chosen)}: {'; '.join(chosen)}")
    return next(iter(chosen.items()))


def experiment(args: Namespace, chosen: Mapping[str, Model], **parts: Any) -> Experiment:
    if "agents" in args:
        parts["asked"] = given.baselines_among(args.agents + args.agent)
    test_seed = args.test_seed or 0
    return Experiment(chosen, slots=args.slots, replicas=args.replicas, test_seed=test_seed, **parts)


def default_out(kind: str, suffix: str = "") -> Path:
    """The random part keeps apart commands that start in one second, on any machine."""
    return Path(time.strftime(f"runs/{kind}-%Y%m%d-%H%M%S-{secrets.token_hex(3)}{suffix}"))


def _refuse_stray_flags(args: Namespace) -> None:
    for name, value in vars(args).items():
        if name.startswith(("trace_", "noise_")) and value is not None:
            raise InputError(f"{_flag(name)} needs --trace FILE")


def _trace(args: Namespace) -> TraceChannel:
    """Prints what was read for each link, as a misread is best seen by whoever knows the data."""
    given = {name: getattr(args, name) or [None] for name in _PER_LINK}
    for name, values in given.items():
        if len(values) > 2:
            raise InputError(f"{_flag(name)} takes one value, or one for each link, got {len(values)}")
    names, columns, filters, means, sheets, clocks, formats = (
        [values[0], values[-1]] for values in given.values()
    )
    paths = [SAMPLE_TRACE if name == "sample" and not Path(name).exists() else Path(name) for name in names]
    columns, clocks = ([name and _column(name) for name in each] for each in (columns, clocks))
    if args.trace_step is not None and not args.trace_time:
        raise InputError(f"--trace-step {args.trace_step:g} needs --trace-time COLUMN")
    if args.trace_time_format and not args.trace_time:
        raise InputError(f"--trace-time-format {formats[0]!r} needs --trace-time COLUMN")
    unit, floor, gaps = args.trace_unit, args.noise_floor_dbm, args.trace_gaps or "hold"
    conversions = [Conversion.checked(unit, floor, mean, args.trace_missing, gaps) for mean in means]
    opened: dict[tuple[Path, str | None], Table] = {}
    for path, column, sheet in zip(paths, columns, sheets, strict=True):
        if (path, sheet) not in opened:
            opened[path, sheet] = open_table(path, column, args.trace_delimiter, args.trace_decimal, sheet)
    tables = [opened[key] for key in zip(paths, sheets, strict=True)]
    if all(len(given[name]) == 1 for name in ("trace", "trace_column", "trace_where", "trace_sheet")):
        if args.trace_column or args.trace_where:
            raise InputError(
                f"{paths[0]}: one file needs a column for each link, as --trace-column A B, or a filter "
                f"for each, as --trace-where ue=1 ue=2; the columns are {tables[0].listing()}"
            )
        check_two_links(tables[0], Request(codes=frozenset(conversions[0].missing)))
        columns = [0, 1]
    links = list(map(read_link, tables, columns, map(_where, filters), conversions, clocks, formats))
    for number, link in zip((0, 2), links, strict=True):
        print(f"link {number}: {link.summary}", file=sys.stderr)
    logs = [link.log for link in links if link.log is not None]
    if args.trace_time:
        trace = TraceChannel.from_logs(logs[0], logs[1], step=args.trace_step)
        print(f"paired by time: {len(trace):,} slots", file=sys.stderr)
        return trace
    if len(logs) == 2:
        warn_if_apart(links[0].time_name, logs[0].times, logs[1].times)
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
