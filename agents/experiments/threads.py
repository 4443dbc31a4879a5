"""Run jobs in this process: a user's agents on the calling thread, and ours beside them."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor

from threadpoolctl import threadpool_limits

from .._cancel import watch
from .jobs import GivenJob, Job, Record
from .local_pool import usable_cores


def run_here(jobs: list[Job], show: Callable[[float], None]) -> dict[str, Record]:
    """`show` is called with the finished share of the work. Compiled loops let other threads run."""
    shares = dict.fromkeys((job.key for job in jobs), 0.0)
    abandoned, showing = threading.Event(), threading.Lock()

    def run(job: Job) -> Record:
        def report(share: float) -> None:
            with showing:
                shares[job.key] = share
                show(sum(shares.values()) / len(jobs))

        record = job.work(report).record or {}
        report(1.0)
        return record

    # A user's agent or channel need not be safe among threads.
    ours = [
        job for job in jobs if job.case.scenario.channel_model.is_formula and not isinstance(job, GivenJob)
    ]
    helpers = ThreadPoolExecutor(max(1, usable_cores() - 1), initializer=watch, initargs=(abandoned,))
    # One thread for BLAS gives the same sums on every machine size.
    with threadpool_limits(1):
        try:
            started = {job.key: helpers.submit(run, job) for job in ours}
            records = {}
            # The user's agents come first, so that a mistake shows at once. Then this thread helps out, from
            # the last scenario on, so that it seldom waits for a solve.
            places = {job.case.name: place for place, job in enumerate(jobs)}
            for job in sorted(jobs, key=lambda job: (not isinstance(job, GivenJob), -places[job.case.name])):
                if job.key not in started or started[job.key].cancel():
                    records[job.key] = run(job)
            return records | {key: future.result() for key, future in started.items() if key not in records}
        finally:
            abandoned.set()
            helpers.shutdown(cancel_futures=True)
