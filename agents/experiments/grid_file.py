"""The benchmark's grid: the default one, or a TOML file."""

import itertools
import json
import math
import tomllib
from dataclasses import fields
from pathlib import Path
from typing import Any

from twr_gym import ENV_IDS, Scenario, checks
from twr_gym.checks import InputError
from twr_gym.scenario import SETTING_NAMES

from ..learning import hyperparameters
from ..scenarios.lookup import as_scenario, suite
from .experiment import Experiment, check_job_count, named

DEFAULTS: dict[str, Any] = {
    "envs": None,
    "suite": None,
    "scenarios": [],
    "algorithms": ["ppo", "dqn"],
    "plain": False,
    "seeds": 5,
    "steps": None,
    "hyperparameters": {},
    "slots": None,
    "replicas": None,
    "test_seed": 0,
    "frontiers": True,
}
SCENARIO_KEYS, _LINKS = ("snr_db", *SETTING_NAMES), ("snr0_db", "snr2_db")
QUICK = {"seeds": 2, "steps": 150_000, "replicas": 16, "frontiers": False}


def read(path: Path) -> dict[str, Any]:
    data = path.read_bytes()
    try:
        grid = tomllib.loads(data.decode(json.detect_encoding(data)))
    except ValueError as error:
        raise InputError(f"{path} is not valid TOML in UTF-8: {error}") from None
    if not grid:
        raise InputError(
            f"{path} sets nothing; give at least one of {', '.join(DEFAULTS)}, "
            "or no file for the full benchmark"
        )
    checks.known_keys(f"key in {path}:", grid, DEFAULTS)
    return grid


def experiment(grid: dict[str, Any], flags: dict[str, Any]) -> Experiment:
    """The experiment of a grid. `flags` go before its keys, and missing keys take their defaults."""
    listed = [hyperparameters.algorithm_name(algo) for algo in _several((DEFAULTS | grid)["algorithms"])]
    grid = DEFAULTS | grid | flags
    for key in ("frontiers", "plain"):
        if not isinstance(grid[key], bool):
            raise InputError(f"{key} must be true or false, got {grid[key]!r}")
    if grid["envs"] is None:
        grid["envs"] = [] if grid["scenarios"] or grid["suite"] else list(ENV_IDS)
    scenarios = [*map(as_scenario, _several(grid["envs"])), *suite(grid["suite"])]
    for table in _several(grid["scenarios"]):
        scenarios += expand(_table("scenarios", table))
    if not scenarios:
        raise InputError("the grid has no scenario; give envs, suite or [[scenarios]]")
    algos = [hyperparameters.algorithm_name(algo, grid["plain"]) for algo in _several(grid["algorithms"])]
    overrides = {
        hyperparameters.algorithm_name(algo): _table(f"hyperparameters.{algo}", table)
        for algo, table in _table("hyperparameters", grid["hyperparameters"]).items()
    }
    checks.known_keys("algorithm under [hyperparameters]", overrides, listed + algos)
    if grid["plain"]:
        meant = set(overrides) - set(listed if "plain" in flags else ())
        checks.known_keys("plain algorithm under [hyperparameters]", meant, algos)
    steps = {} if grid["steps"] is None else {"steps": grid["steps"]}
    forced = steps if "steps" in flags else {}
    return Experiment(
        named(scenarios),
        {algo: hyperparameters.resolve(algo, steps | overrides.get(algo, {}) | forced) for algo in algos},
        seeds=tuple(range(checks.integer("seeds", grid["seeds"], 1, 1000))),
        slots=grid["slots"],
        replicas=grid["replicas"],
        test_seed=grid["test_seed"],
        frontiers=grid["frontiers"],
    )


def expand(table: dict[str, Any], base: Scenario | None = None) -> list[Scenario]:
    """One scenario for each combination of the values, of which each key has one or a list."""
    checks.known_keys("scenario key", table, SCENARIO_KEYS)
    for key in _LINKS if "snr_db" in table else ():
        if key in table:
            raise InputError(
                f"snr_db sets both links, and cannot go with {key}={table[key]}; give one of them"
            )
    choices = {key: [value] if _is_one_list(key, value) else _several(value) for key, value in table.items()}
    for key, values in choices.items():
        if not values:
            raise InputError(f"{key} needs at least one value, got []")
    check_job_count(math.prod(map(len, choices.values())))
    start = vars(base or Scenario())
    names = [_LINKS if key == "snr_db" else (key,) for key in choices]
    return [
        Scenario(**start | {name: value for each, value in zip(names, row, strict=True) for name in each})
        for row in itertools.product(*choices.values())
    ]


def _is_one_list(key: str, value: object) -> bool:
    """For a setting that is itself a list, a list of numbers is one value. Several are a list of lists."""
    is_list = any(field.name == key and field.metadata["form"] == "list" for field in fields(Scenario))
    return is_list and isinstance(value, list) and all(isinstance(item, int | float) for item in value)


def _several(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _table(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, dict):
        raise InputError(f"{name} must be a table of keys and values, got {value!r}")
    return value
