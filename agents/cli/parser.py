"""The flags of each command. This module stays light: it is all that `twr --help` loads."""

import argparse
import json
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from twr_gym import Scenario

_AGENTS = "agent folders, pretrained:ID, FILE.onnx, sb3:PATH (a zip that you trust) or module:factory"
_SUITE = "a fixed list of scenarios: unseen"
_GAPS = "for a missing value, repeat the last or drop its row (hold)"
_STEP = "a slot's length in the times' unit, or in seconds for dates (the slower log's usual interval)"
_PLAIN = "SB3's own defaults on raw observations and rewards, as plain-ALGO"
_FROM = "fine-tune an agent folder, pretrained:ID or generalist, by default on its own scenario"
_SET = "hyperparameters: gamma=0.9, or ppo.n_epochs=4 for one algorithm"
_EXPORT = "copy each scenario's best agent on validation fades to this new folder"
_MAX_DELAY = "the highest rate with a mean delay of at most D slots, for endless data"
_LOADS = "each user's, in bit/s/Hz (20 to 95%% of what the links can carry)"
_SEEDS_OF = "score these agents as the training seeds of one, under that name"
_COLUMN = "a number of a row, such as system_outage or mean_delay, or a system's figure (the reward)"
_DEBUG = "show the traceback of an error"
_ALGORITHMS = "ppo, dqn, a2c, maskable-ppo, recurrent-ppo, qr-dqn"
_TRACE_FLAGS = (
    ("--trace", "FILE", "one file with both links, two files, or `sample` (synthetic)"),
    ("--trace-column", "C", "name, index from 0 or slice such as H[:,0,1]: one for each link, or for both"),
    ("--trace-where", "C=V", "keep one device's rows, such as ue=1 ue=2: one filter for each link"),
    ("--trace-time", "C", "pair the links by this column of times, and not by row"),
    ("--trace-time-format", "F", "the strptime format of its dates, such as %%d/%%m/%%Y"),
    ("--trace-time-zone", "Z", "the zone of dates that name none, such as Europe/Berlin or UTC"),
    ("--trace-missing", "CODE", "values that mean no value, such as 255"),
    ("--trace-mean-snr-db", "X", "scale each link's series to this mean SNR"),
    ("--trace-sheet", "NAME", "the sheet of a workbook"),
)


def value(text: str) -> Any:
    """A number, true, false or a list as in JSON; anything else is text."""
    try:
        return json.loads(text.lower() if text in ("True", "False") else text)
    except ValueError:
        try:
            return float(text)
        except ValueError:
            return text


def count(text: str) -> int:
    """A whole number, also as 1e6."""
    if not float(text).is_integer():
        raise ValueError(text)
    return int(float(text))


def assignment(text: str) -> tuple[str, Any]:
    key, equals, rest = text.partition("=")
    if not equals:
        raise argparse.ArgumentTypeError(f"expected KEY=VALUE, got {text!r}")
    return key.strip().replace("-", "_"), value(rest.strip())


def channel(text: str) -> Any:
    if text.lstrip().startswith("{"):
        return json.loads(text)
    kind, *settings = text.replace(":", ",").split(",")
    if "=" in kind:
        return dict(map(assignment, [kind, *settings]))
    return {"kind": kind.strip().lower()} | dict(map(assignment, settings))


def numbers(text: str) -> object:
    """One number, several with commas between, or a word. "none" switches a setting off."""
    if "," in text:
        return [value(part.strip()) for part in text.strip("[]() ").split(",") if part.strip()]
    return None if text.lower() == "none" else value(text)


def table(text: str) -> object:
    """KEY=VALUE,KEY=VALUE, with A:B for a pair of numbers; or JSON, or "none"."""
    if text.lower() == "none":
        return None
    if text.lstrip().startswith("{"):
        return json.loads(text)
    entries = dict(map(assignment, text.split(",")))
    return {
        key: numbers(entry.replace(":", ",")) if isinstance(entry, str) else entry
        for key, entry in entries.items()
    }


def pair(text: str) -> tuple[float, float]:
    try:
        first, second = map(float, text.split(","))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected two numbers such as 4,2.5, got {text!r}") from None
    return first, second


def _several(parser: argparse._ActionsContainer, *flags: str, **options: Any) -> None:
    parser.add_argument(*flags, nargs="+", action="extend", **options)


def _count(parser: argparse._ActionsContainer, *flags: str, **options: Any) -> None:
    parser.add_argument(*flags, type=count, metavar="N", **options)


def _scenario_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "scenario",
        "Several values of a flag give one scenario for each combination. For --rates and --weights one "
        "value is a list: `--rates 1,2` or `--rates 1 2` is one table, and `--rates 1,2 1,2,4` is two.",
    )
    _several(group, "--env", metavar="ID", help="start from a named id; see `twr list`")
    group.add_argument("--suite", metavar="NAME", help=_SUITE)
    _several(group, "--snr-db", type=float, metavar="X", help="mean SNR of both links; several make a sweep")
    readers: dict[str, Callable[[str], object]] = {
        "number": float,
        "word": str,
        "count": count,
        "channel": channel,
        "list": numbers,
        "table": table,
    }
    for field in fields(Scenario):
        flag, meaning = "--" + field.name.replace("_", "-"), field.metadata["help"]
        if example := field.metadata["flag"]:
            meaning += f", such as {example}"
        if field.metadata["form"] == "switch":
            group.add_argument(flag, action=argparse.BooleanOptionalAction, help=meaning)
        else:
            _several(group, flag, type=readers[field.metadata["form"]], metavar="X", help=meaning)
    group = parser.add_argument_group(
        "measured channel", "These flags describe one trace. Two values are those of link 0 and link 2."
    )
    for flag, metavar, meaning in _TRACE_FLAGS:
        _several(group, flag, metavar=metavar, type=float if metavar == "X" else str, help=meaning)
    group.add_argument("--trace-step", type=float, metavar="X", help=_STEP)
    group.add_argument("--trace-gaps", choices=["hold", "skip"], help=_GAPS)
    group.add_argument(
        "--trace-unit",
        type=str.lower,
        choices=["db", "tenths", "linear", "amplitude"],
        help="of the values (db)",
    )
    group.add_argument(
        "--trace-pooled",
        action="store_true",
        default=None,
        help="rows that seem of several devices are one link",
    )
    group.add_argument("--noise-floor-dbm", type=float, metavar="X", help="values are RSSI over this floor")
    group.add_argument("--trace-delimiter", choices=["comma", "semicolon", "tab", "pipe", "space"])
    group.add_argument("--trace-decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")


def _system_flag(parser: argparse.ArgumentParser) -> None:
    _several(parser, "--system", metavar="MODULE:NAME", help="a SystemModel of yours, in place of the relay")


def _seeds_flag(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--seeds-of", nargs="+", action="append", default=[], metavar=("NAME", "AGENT"), help=_SEEDS_OF
    )


def _scoring_flags(parser: argparse.ArgumentParser, *seed_aliases: str) -> None:
    group = parser.add_argument_group("scoring")
    _count(group, "--slots", help="per replica (4,000; unlimited buffers: 100,000)")
    _count(group, "--replicas", help="independent runs (256; unlimited buffers: 16)")
    _count(group, "--test-seed", *seed_aliases, help="picks the test fades (0)")
    _count(group, "--workers", help="local processes (one per core)")


def _learning_flags(parser: argparse.ArgumentParser) -> None:
    _several(parser, "--algo", metavar="NAME", help=f"any of {_ALGORITHMS} (ppo dqn)")
    parser.add_argument("--plain", action="store_true", default=None, help=_PLAIN)
    _count(parser, "--steps", help="training steps per agent (tuned per algorithm)")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: object) -> None:
        from importlib.metadata import version  # too slow for every start

        print(f"twr-gym {version('twr-gym')}")
        parser.exit()


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="twr", description="Train and score agents on the two-way relay.")
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    parser.add_argument("--debug", action="store_true", help=_DEBUG)
    commands = parser.add_subparsers(required=True, metavar="COMMAND")

    def command(
        group: argparse._SubParsersAction, name: str, handler: str, summary: str
    ) -> argparse.ArgumentParser:
        child = group.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        child.set_defaults(handler=handler)
        child.add_argument("--debug", action="store_true", default=argparse.SUPPRESS, help=_DEBUG)
        return child

    train = command(commands, "train", "runs:train", "train SB3 agents and compare them with the baselines")
    train.epilog = "Without --buffer-size or --env, it trains with unlimited and with 10-bit buffers."
    _learning_flags(train)
    train.add_argument("--from", dest="start", metavar="AGENT", help=_FROM)
    _count(train, "--seed", help="training seed (0)", default=0)
    _several(train, "--set", type=assignment, default=[], metavar="KEY=VALUE", help=_SET)
    _count(train, "--history", help="observations stacked for the network (1)")
    train.add_argument("--tensorboard", action="store_true", help="log to OUT/tensorboard")
    train.add_argument("--out", type=Path, help="a new folder (runs/train-DATE-TIME-ID)")
    _system_flag(train)
    _scenario_flags(train)
    _scoring_flags(train)

    evaluate = command(commands, "evaluate", "runs:evaluate", "score the baselines and saved agents")
    evaluate.epilog = "Scenario flags change the scenario that the saved agents were trained for."
    evaluate.add_argument("--out", type=Path, help="also write the results to this new folder")
    _system_flag(evaluate)

    benchmark = command(commands, "benchmark", "runs:benchmark", "run scenarios × agents × seeds; resumable")
    benchmark.add_argument("grid", nargs="?", type=Path, help="a TOML file (all ids, PPO and DQN, 5 seeds)")
    benchmark.add_argument("--quick", action="store_true", help="2 seeds, short training, no frontiers")
    _several(benchmark, "--env", metavar="ID", help="only these named ids")
    benchmark.add_argument("--suite", metavar="NAME", help=f"only {_SUITE}")
    _learning_flags(benchmark)
    benchmark.add_argument("--no-training", action="store_true", help="only the baselines and --agent")
    _count(benchmark, "--seeds", help="number of training seeds (5)")
    _several(benchmark, "--agent", default=[], help=f"your own: {_AGENTS}")
    benchmark.add_argument("--scheduler", metavar="ADDRESS", help="send the jobs to this Dask scheduler")
    benchmark.add_argument(
        "--out", type=Path, help="a folder, new or to resume (runs/benchmark, or -quick, or -GRID)"
    )
    benchmark.add_argument("--export-best", type=Path, metavar="DIR", help=_EXPORT)
    _seeds_flag(benchmark)
    _scoring_flags(benchmark)

    solve = command(commands, "solve", "facts:solve", "print λ, μ, the thresholds and the optimum")
    solve.add_argument("--json", action="store_true", help="print one JSON object per scenario")
    solve.add_argument("--max-delay", type=float, metavar="D", help=_MAX_DELAY)
    _system_flag(solve)
    _scenario_flags(solve)

    paper = command(commands, "paper", "figures:paper", "draw the paper's figures, and its open questions")
    _count(paper, "--slots", help="per replica of each marker (1e6)", default=10**6)
    _count(paper, "--seed", help="picks the fades (0)", default=0)
    paper.add_argument("--out", type=Path, help="a new folder (runs/paper-DATE-TIME-ID)")

    plots = commands.add_parser(
        "plot",
        help="draw a sweep, the delay's tail, delay against load or rate, policy maps or the rate region",
    )
    kinds = plots.add_subparsers(required=True, metavar="KIND")
    policy = command(kinds, "policy", "figures:policy", "draw the action regions of agents side by side")
    _several(policy, "--levels", type=pair, metavar="Q0,Q2", help="buffer levels of the (C0, C2) maps")
    _several(policy, "--capacities", type=pair, metavar="C0,C2", help="capacities of the (Q0, Q2) maps")
    policy.add_argument("--regret", action="store_true", help="draw what each choice loses against optimal")
    delay = command(kinds, "delay", "figures:delay", "draw the rate-delay frontier, with agents as points")
    region = command(kinds, "region", "figures:region", "draw the rate region, with agents as points")
    load = command(kinds, "load", "figures:load", "draw mean delay against load")
    _several(load, "--loads", type=float, metavar="L", help=_LOADS)
    tail = command(kinds, "tail", "figures:tail", "draw the share of late bits against the deadline")
    sweep = command(kinds, "sweep", "figures:sweep", "draw any column against the number that varies")
    sweep.add_argument("--y", metavar="COLUMN", help=_COLUMN)
    sweep.add_argument("--x", metavar="SETTING", help="the setting, if several vary")
    _system_flag(sweep)
    for plot in (policy, delay, region, load, tail, sweep):
        plot.epilog = "The numbers go to a CSV file beside the picture."
        plot.add_argument("--out", type=Path, help="a new .png, .pdf or .svg (runs/KIND-DATE-TIME-ID.png)")
    for child in (evaluate, policy, delay, region, load, tail, sweep):
        child.add_argument("agents", nargs="*", metavar="AGENT", help=f"baseline names, {_AGENTS}")
        _several(child, "--agent", default=[], help="the same, as a flag")
        _scenario_flags(child)
    for child in (evaluate, delay, region, load, tail, sweep):
        _seeds_flag(child)
        _scoring_flags(child, "--seed")

    export = command(commands, "export", "export:export", "write a trained agent as an ONNX file")
    export.add_argument(
        "agent", metavar="AGENT", help="an agent folder, sb3:PATH, pretrained:ID or generalist"
    )
    export.add_argument("--out", type=Path, required=True, metavar="FILE.onnx", help="a new file")
    export.epilog = "Scenario flags set the buffers, the rates and the other rules that the file is made for."
    _scenario_flags(export)

    command(commands, "list", "facts:list_names", "show the named ids, baselines and algorithms")
    return parser
