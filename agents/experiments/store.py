"""The output folder of an experiment: its settings, and each finished job as soon as it ends."""

import json
import shutil
from pathlib import Path
from typing import Any

from twr_gym.checks import InputError

from .._files import is_taken, new_folder, read_json, writable_folder, write_file, write_json
from ..learning.storage import load, save
from .jobs import Job, Outcome, TrainingJob

_SETTINGS, _JOB, _FORMAT_VERSION = "twr-gym experiment", "twr-gym job", 7
_GROWING_TABLES, _GROWING_LISTS = ("scenarios", "protocols", "algorithms"), ("seeds", "agents", "baselines")


class Store:
    """`settings.json`, then `jobs/KEY.json` for each job and `agents/KEY/` for each trained agent.

    A job that failed leaves its traceback in `jobs/KEY.failed.txt`, until it succeeds.
    """

    def __init__(self, folder: Path, identity: dict[str, Any], resume: bool) -> None:
        self.folder = folder
        self.check(folder, identity, resume)
        try:  # of two commands that passed that check at once, one gets the folder
            (writable_folder(folder) / "jobs").mkdir(exist_ok=resume)
        except FileExistsError:
            raise InputError(f"another run has just taken {folder}; give a new folder") from None
        write_json(folder / "settings.json", _SETTINGS, _FORMAT_VERSION, identity)

    @staticmethod
    def check(folder: Path, identity: dict[str, Any], resume: bool) -> None:
        """Refuse a folder that holds anything but this same run, or a part of it. It makes no folder."""
        path = folder / "settings.json"
        if resume and path.is_file():
            writable_folder(folder)
            stored = read_json(path, _SETTINGS, _FORMAT_VERSION)
            shared = _without_additions(json.loads(json.dumps(identity)), stored)
            if change := _first_change(stored, shared, ""):
                raise InputError(
                    f"{folder} holds a run with other settings ({change}), and results are never mixed; "
                    "give a new --out folder. A run may only add scenarios, algorithms, agents and seeds"
                )
        elif folder.exists():
            new_folder(folder)
        elif not (parent := next(filter(Path.exists, folder.absolute().parents))).is_dir():
            raise InputError(f"cannot write to {folder}, as {parent.name} is a file; give a writable folder")

    def agent_folder(self, job: Job) -> Path:
        return self.folder / "agents" / job.key

    def record(self, job: Job) -> dict[str, Any] | None:
        """The job's stored record, or None if the job has yet to run."""
        path = self._path(job)
        if not path.exists():
            return None
        try:
            if isinstance(job, TrainingJob):
                load(self.agent_folder(job))
            return read_json(path, _JOB, _FORMAT_VERSION)
        except ValueError as error:
            raise InputError(f"{error}; delete {path} to run that job again") from None

    def keep(self, job: Job, outcome: Outcome) -> None:
        """The record goes last: a job counts as done only once all of it is on disk."""
        if outcome.trained:
            folder = self.agent_folder(job)
            if is_taken(folder):
                shutil.rmtree(folder)  # an earlier, unfinished try at this same job
            save(outcome.trained, folder)
        if outcome.record:
            write_json(self._path(job), _JOB, _FORMAT_VERSION, outcome.record)
            self.failure_path(job).unlink(missing_ok=True)
        elif outcome.error:
            write_file(self.failure_path(job), outcome.traceback or outcome.error)

    def failure_path(self, job: Job) -> Path:
        return self.folder / "jobs" / f"{job.key}.failed.txt"

    def _path(self, job: Job) -> Path:
        return self.folder / "jobs" / f"{job.key}.json"


def _without_additions(new: dict[str, Any], old: dict[str, Any]) -> dict[str, Any]:
    """The part of a run that an earlier one had too."""
    kept = {
        key: {name: new[key][name] for name in new[key] if name in old.get(key, ())}
        for key in _GROWING_TABLES
    }
    return new | kept | {key: new[key][: len(old.get(key, ()))] for key in _GROWING_LISTS}


def _first_change(old: Any, new: Any, where: str) -> str | None:
    if old == new:
        return None
    if isinstance(old, dict) and isinstance(new, dict):
        if old.keys() == new.keys():
            key = next(key for key in old if old[key] != new[key])
            return _first_change(old[key], new[key], f"{where} {key}".strip())
        old, new = list(old), list(new)
    return f"{where} was {old!r:.120}, is now {new!r:.120}"
