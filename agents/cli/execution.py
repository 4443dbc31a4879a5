"""Run an experiment's jobs with a progress bar, storing each as it ends."""

import sys
from argparse import Namespace
from contextlib import closing, nullcontext
from pathlib import Path
from typing import NamedTuple

from twr_gym import checks
from twr_gym.checks import InputError

from .._progress import Bar
from ..experiments import dask_pool, local_pool
from ..experiments.experiment import Experiment, collect
from ..experiments.jobs import CheckJob, Job, Outcome, TrainingJob
from ..experiments.store import Store
from ..results import Results

_MAX_WORKERS = 1024


class Finished(NamedTuple):
    results: Results
    best: dict[str, dict[str, Path]]  # scenario → algorithm → the agent that validated best, best first


def execute(experiment: Experiment, args: Namespace, out: Path | None, resume: bool = False) -> Finished:
    """All input is checked before the folder is touched and before any job starts."""
    jobs = experiment.jobs()
    workers = local_pool.usable_cores() if args.workers is None else args.workers
    checks.integer("--workers", workers, 1, _MAX_WORKERS)
    scheduler = getattr(args, "scheduler", None)
    with (
        dask_pool.connect(scheduler) if scheduler else nullcontext() as client,
        closing(local_pool.LocalPool(workers)) as pool,
    ):
        if out:
            Store.check(out, experiment.identity(jobs), resume)
        _check_learners(experiment, jobs, pool, 1 if client else workers)
        store = Store(out, experiment.identity(jobs), resume) if out else None
        records = {job.key: record for job in jobs if store and (record := store.record(job))}
        failures = {}
        if records:
            print(f"{len(records)} of {len(jobs)} jobs are already stored in {out}", file=sys.stderr)
        for job in jobs:
            if job.key not in records and (record := job.cached_record()):
                records[job.key] = record
                if store:
                    store.keep(job, Outcome(record))
        todo = [job for job in jobs if job.key not in records]
        if client and todo and not client.nthreads():
            print(f"waiting for workers to join {scheduler}", file=sys.stderr)
        with Bar("starting", None) as bar:
            display = _Display(bar, len(todo))

            def on_outcome(job: Job, outcome: Outcome) -> None:
                if store:
                    store.keep(job, outcome)
                if outcome.record:
                    records[job.key] = outcome.record
                elif outcome.error:
                    failures[job.key] = outcome.error
                display.finish(job, outcome)
                if outcome.traceback and args.debug:
                    bar.say(outcome.traceback)
                elif outcome.traceback and not outcome.refused:
                    where = store and f"Its traceback is in {store.failure_path(job)}"
                    bar.say(where or "--debug shows its traceback")

            try:
                if client:
                    dask_pool.run_on_cluster(todo, on_outcome, client)
                else:
                    pool.run(todo, on_outcome, display.advance)
            except KeyboardInterrupt:
                if out and (out / "agents").is_dir():
                    bar.say(f"The agents trained so far are in {out / 'agents'}")
                if resume:
                    bar.say("Run the same command again to go on.")
                raise
    best: dict[str, dict[str, Path]] = {}
    trained = [job for job in jobs if isinstance(job, TrainingJob) and job.key in records]
    for job in sorted(trained, key=lambda job: -records[job.key]["training"]["validation_reward"]):
        assert store is not None
        best.setdefault(job.case.name, {}).setdefault(job.names[0], store.agent_folder(job))
    return Finished(collect(jobs, records, failures, args.command_line), best)


def _check_learners(
    experiment: Experiment, jobs: list[Job], pool: local_pool.LocalPool, workers: int
) -> None:
    """Every worker that will train does the check, so that they all load torch at the same time."""

    def refuse(job: Job, outcome: Outcome) -> None:
        if outcome.error:
            error = InputError(outcome.error) if outcome.refused else RuntimeError(outcome.error)
            error.add_note(outcome.traceback)
            raise error

    logs = experiment.tensorboard is not None
    check = CheckJob("check", jobs[0].case, experiment.algorithms, logs, experiment.start)
    trainings = sum(isinstance(job, TrainingJob) for job in jobs)
    pool.run([check] * min(workers, trainings), refuse, lambda job, share: None)


class _Display:
    """One bar for the whole run; without a terminal, a line as each job ends."""

    def __init__(self, bar: Bar, total: int) -> None:
        self._bar = bar
        self._total = total
        self._done = 0
        self._running: dict[str, float] = {}

    def advance(self, job: Job, share: float) -> None:
        self._running[job.key] = share
        done = self._done + sum(self._running.values())
        self._bar.show(done / self._total, f"{self._done}/{self._total} jobs")

    def finish(self, job: Job, outcome: Outcome) -> None:
        self._done += 1
        self.advance(job, 0)
        count = f"[{self._done}/{self._total}]"
        if outcome.error:
            self._bar.say(f"{count} failed: {job.label}: {outcome.error}")
        elif outcome.trained:
            info = outcome.trained.info
            verb = "stopped" if info["interrupted"] else "trained"
            effort = f"{info['steps_done']:,} steps in {info['train_seconds']:.0f} s"
            self._bar.say(f"{count} {verb} {job.label}: {effort}")
        elif not self._bar.visible:
            self._bar.say(f"{count} scored {job.label}")
