"""Run an experiment's jobs with a progress bar, storing each as it ends."""

import sys
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from rich.console import Console
from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeElapsedColumn

from twr_gym import _checks

from ..evaluation.results import Results
from ..experiments import dask_pool, local_pool
from ..experiments.experiment import Experiment, collect
from ..experiments.jobs import Job, Outcome
from ..experiments.store import Store

_MAX_WORKERS = 1024


class Finished(NamedTuple):
    results: Results
    best: dict[str, dict[str, Path]]  # scenario → algorithm → the agent that validated best, best first


def execute(experiment: Experiment, args: Namespace, out: Path | None, resume: bool = False) -> Finished:
    """All input is checked before the folder is touched and before any job starts."""
    jobs = experiment.jobs()
    workers = local_pool.usable_cores() if args.workers is None else args.workers
    _checks.integer("--workers", workers, 1, _MAX_WORKERS)
    experiment.check_learners()
    scheduler = getattr(args, "scheduler", None)
    with dask_pool.connect(scheduler) if scheduler else nullcontext() as client:
        store = Store(out, experiment.identity(jobs), resume) if out else None
        records = {job.key: record for job in jobs if store and (record := store.record(job))}
        todo = [job for job in jobs if job.key not in records]
        failures = {}
        if records:
            print(f"{len(records)} of {len(jobs)} jobs are already stored in {out}", file=sys.stderr)
        if client and todo and not client.nthreads():
            print(f"waiting for workers to join {scheduler}", file=sys.stderr)
        with _display(len(todo)) as display:

            def on_outcome(job: Job, outcome: Outcome) -> None:
                if store:
                    store.keep(job, outcome)
                if outcome.record:
                    records[job.key] = outcome.record
                elif outcome.error:
                    failures[job.key] = outcome.error
                display.finish(job, outcome)

            try:
                if client:
                    dask_pool.run_on_cluster(todo, on_outcome, client)
                else:
                    local_pool.run_locally(todo, on_outcome, display.advance, workers)
            except KeyboardInterrupt:
                if out and (out / "agents").is_dir():
                    display.say(f"The agents trained so far are in {out / 'agents'}")
                if resume:
                    display.say("Run the same command again to go on.")
                raise
    best: dict[str, dict[str, Path]] = {}
    trained = [job for job in jobs if job.kind == "train" and job.key in records]
    for job in sorted(trained, key=lambda job: -records[job.key]["training"]["validation_reward"]):
        assert store is not None
        best.setdefault(job.scenario_name, {}).setdefault(job.agent, store.agent_folder(job))
    return Finished(collect(jobs, records, failures, args.command_line), best)


class _Display:
    """A bar for the whole run and one per agent in training; without a terminal, a line per agent."""

    def __init__(self, progress: Progress, total: int) -> None:
        self._progress = progress
        self._all = progress.add_task("all jobs", total=total)
        self._bars: dict[str, Any] = {}

    def say(self, text: str) -> None:
        self._progress.console.print(text, markup=False, highlight=False, soft_wrap=True)

    def advance(self, job: Job, share: float) -> None:
        if job.key not in self._bars:
            self._bars[job.key] = self._progress.add_task(job.key, total=1)
        self._progress.update(self._bars[job.key], completed=share)

    def finish(self, job: Job, outcome: Outcome) -> None:
        if job.key in self._bars:
            self._progress.remove_task(self._bars.pop(job.key))
        self._progress.advance(self._all)
        if outcome.error:
            self.say(f"failed: {job.key}: {outcome.error}")
        elif outcome.trained:
            info = outcome.trained.info
            verb = "stopped" if info["interrupted"] else "trained"
            self.say(f"{verb} {job.key}: {info['steps_done']:,} steps in {info['train_seconds']:.0f} s")


@contextmanager
def _display(total: int) -> Iterator[_Display]:
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeElapsedColumn(),
    )
    with Progress(*columns, console=Console(stderr=True), refresh_per_second=4) as progress:
        yield _Display(progress, total)
