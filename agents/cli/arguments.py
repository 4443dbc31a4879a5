"""From parsed flags to scenarios, agents and output paths."""

import secrets
import time
from argparse import Namespace
from pathlib import Path
from typing import Any

from twr_gym import Scenario
from twr_gym.checks import InputError
from twr_gym.scenario import SETTING_NAMES, describe

from ..baselines import obstacle
from ..experiments import given, grid_file
from ..experiments.experiment import Experiment, named
from ..scenarios.lookup import as_scenario
from ..scenarios.suites import suite
from . import traces


def scenarios(args: Namespace, bases: list[Scenario] | None = None) -> dict[str, Scenario]:
    """Every combination of the scenario flags, on each of `--env` and `--suite`, or else of `bases`."""
    table = _settings(args)
    if args.trace:
        for key in {"channel", "snr0_db", "snr2_db"} & set(table):
            raise InputError(f"--{key.replace('_', '-')} cannot go with --trace, which sets both links")
        table["channel"] = traces.channel(args)
    else:
        traces.refuse_stray_flags(args)
    bases = [*map(as_scenario, args.env or ()), *suite(args.suite)] or bases
    return named([scenario for base in bases or [Scenario()] for scenario in grid_file.expand(table, base)])


def _settings(args: Namespace) -> dict[str, Any]:
    return {name: getattr(args, name) for name in SETTING_NAMES if getattr(args, name) is not None}


def agents_and_scenarios(args: Namespace) -> tuple[dict[str, given.GivenAgent], dict[str, Scenario]]:
    """The agents that the user brings, and the scenarios: by default those they were trained for."""
    sources = args.agents + args.agent
    brought = given.resolve_all(sources)
    chosen = scenarios(args, homes(args, brought))
    for scenario in chosen.values():
        for name in given.baselines_among(sources):
            if reason := obstacle(name, scenario):
                raise InputError(f"{name} does not apply to {describe(scenario)}: {reason}")
    return brought, chosen


def homes(args: Namespace, brought: dict[str, given.GivenAgent]) -> list[Scenario]:
    """The scenarios that agents were trained for. Where one is not known, the flags must give it."""
    bases = []
    for name, agent in brought.items():
        if agent.home:
            bases.append(agent.home)
        elif agent.saved and not (args.env or args.suite or args.trace or args.channel):
            raise InputError(
                f"{name} was trained on a channel class of its own; give --env, --channel or --trace"
            )
        elif name.startswith(given.SB3_PREFIX) and not (
            args.env or args.suite or args.trace or _settings(args)
        ):
            raise InputError(
                f"{name} does not say which scenario it was trained for; give --env or its settings"
            )
    return bases


def only(chosen: dict[str, Scenario]) -> tuple[str, Scenario]:
    if len(chosen) != 1:
        raise InputError(f"this command takes one scenario, got {len(chosen)}: {'; '.join(chosen)}")
    return next(iter(chosen.items()))


def experiment(args: Namespace, chosen: dict[str, Scenario], **parts: Any) -> Experiment:
    if "agents" in args:
        parts["asked"] = given.baselines_among(args.agents + args.agent)
    return Experiment(
        chosen, slots=args.slots, replicas=args.replicas, test_seed=args.test_seed or 0, **parts
    )


def default_out(kind: str, suffix: str = "") -> Path:
    """The random part keeps apart commands that start in one second, on any machine."""
    return Path(time.strftime(f"runs/{kind}-%Y%m%d-%H%M%S-{secrets.token_hex(3)}{suffix}"))
