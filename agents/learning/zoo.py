"""What RL Zoo notes in a folder beside a zip. Its YAML is read as plain text and lists, and runs no code."""

from pathlib import Path
from typing import Any, NamedTuple

import yaml

from twr_gym.checks import InputError


class ZooRun(NamedTuple):
    """`env_id` is None unless the run used that id as it is. `statistics` is the file of its VecNormalize."""

    env_id: str | None = None
    statistics: Path | None = None
    wrappers: tuple[str, ...] = ()


def run_beside(path: Path) -> ZooRun:
    """The folder is named after the environment's id, and so is the last zip of the run."""
    folders = [file.parent for file in path.parent.glob("*/args.yml")]
    folder = path.parent / path.stem
    if not folder.is_dir() and len(folders) == 1:
        folder = folders[0]
    arguments, config = _entries(folder / "args.yml"), _entries(folder / "config.yml")
    unchanged = arguments.get("env_kwargs") == "null" and "env_kwargs" not in config
    statistics = folder / "vecnormalize.pkl"
    return ZooRun(
        folder.name if unchanged else None,
        statistics if statistics.is_file() else None,
        (*_names(config.get("env_wrapper", [])), *_names(config.get("vec_env_wrapper", []))),
    )


def _entries(path: Path) -> dict[str, Any]:
    """The Zoo writes an OrderedDict, which comes out as a list that holds the list of its pairs."""
    if not path.is_file():
        return {}
    try:
        document = yaml.load(path.read_bytes(), yaml.BaseLoader) or {}
        return dict(document[0] if isinstance(document, list) else document)
    except (yaml.YAMLError, TypeError, ValueError, RecursionError):
        raise InputError(
            f"{path} is damaged, so the model's wrappers are unknown; mend or remove it"
        ) from None


def _names(noted: Any) -> list[str]:
    """One wrapper or a list. Each is its name, or a table from its name to its arguments."""
    entries = noted if isinstance(noted, list) else [noted]
    names = [next(iter(entry), "") if isinstance(entry, dict) else entry for entry in entries]
    return [name if isinstance(name, str) and name else "a wrapper" for name in names if name != "null"]
