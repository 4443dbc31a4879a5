"""Run jobs in worker processes on this machine.

`concurrent.futures` will not do: there one crashed worker fails every waiting job, and a running job can
neither report progress nor be asked to stop.
"""

import multiprocessing
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import islice
from multiprocessing.connection import Connection, wait

from twr_gym.compiler import kernel

from .._cancel import handling
from .jobs import Job, Outcome, TrainingJob, run_guarded

_REPORT_SECONDS = 0.2
_LOOK_AHEAD = 16  # jobs for each worker
_MOST_ON_WINDOWS = 61  # pipes that it can wait for at once


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class LocalPool:
    """Up to `size` workers, which start on first need and stay from one `run` to the next."""

    def __init__(self, size: int) -> None:
        self.size = min(size, _MOST_ON_WINDOWS) if os.name == "nt" else size
        self._idle: list[_Worker] = []
        self._busy: dict[object, _Worker] = {}

    def close(self) -> None:
        for worker in (*self._idle, *self._busy.values()):
            worker.end()

    def run(
        self,
        jobs: Sequence[Job],
        on_outcome: Callable[[Job, Outcome], None],
        on_progress: Callable[[Job, float], None],
    ) -> None:
        """On Ctrl-C or SIGTERM, training jobs hand in their agents as they are; then KeyboardInterrupt."""
        queue = deque(jobs)
        with _deferred_interrupt() as interrupted:
            while self._busy or (queue and not interrupted.is_set()):
                while queue and len(self._busy) < self.size and not interrupted.is_set():
                    worker = self._idle.pop() if self._idle else _Worker()
                    worker.start(self._take(queue))
                    self._busy[worker.pipe] = worker
                for pipe in wait([worker.pipe for worker in self._busy.values()], timeout=_REPORT_SECONDS):
                    worker = self._busy[pipe]
                    message = worker.receive()
                    if message is None:
                        kernel.announce()
                        continue
                    if not isinstance(message, Outcome):
                        on_progress(worker.job, message)
                        continue
                    if not (message.error and interrupted.is_set()):
                        on_outcome(worker.job, message)
                    del self._busy[pipe]
                    if worker.alive:
                        self._idle.append(worker)
                    else:
                        worker.end()
                if interrupted.is_set():
                    self._busy = {pipe: worker for pipe, worker in self._busy.items() if worker.wind_down()}
        if interrupted.is_set():
            raise KeyboardInterrupt

    def _take(self, queue: deque[Job]) -> Job:
        """A worker keeps what it has solved, so it prefers a scenario that no other is scoring."""
        taken = {each.job.case.name for each in self._busy.values() if not isinstance(each.job, TrainingJob)}
        near = enumerate(islice(queue, _LOOK_AHEAD * self.size))
        place = next((place for place, job in near if job.case.name not in taken), 0)
        job = queue[place]
        del queue[place]
        return job


@contextmanager
def _deferred_interrupt() -> Iterator[threading.Event]:
    """The first Ctrl-C only sets a flag, so that no message is cut in half. The second acts at once.

    SIGTERM only ever sets the flag, as a scheduler may send it both to the command and to its group.
    """
    flag = threading.Event()

    def note(*_: object) -> None:
        flag.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    with handling(signal.SIGINT, note), handling(signal.SIGTERM, note):
        yield flag


class _Worker:
    job: Job

    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self.pipe, far_end = context.Pipe()
        self._process = context.Process(target=_serve, args=(far_end,))
        # A child inherits "ignore", so Ctrl-C cannot break it while it is still importing.
        with handling(signal.SIGINT, signal.SIG_IGN):
            self._process.start()
        far_end.close()
        self.alive = True
        self._training = self._told_to_stop = False

    def start(self, job: Job) -> None:
        self.job, self._training = job, False
        self._send(job)

    def receive(self) -> Outcome | float | None:
        """A job's outcome or its finished share, or None when the worker starts to compile."""
        try:
            message = self.pipe.recv()
        except (EOFError, OSError):
            self._process.join()
            self.alive = False
            return Outcome(error=f"the worker died with exit code {self._process.exitcode}")
        if message is not None:
            self._training = isinstance(self.job, TrainingJob) and not isinstance(message, Outcome)
        return message

    def wind_down(self) -> bool:
        """Ask a worker that is training to stop, and end any other. Returns whether to wait for it."""
        if not self._training:
            self.end()
        elif not self._told_to_stop:
            self._told_to_stop = True
            self._send(None)
        return self._training

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self.pipe.close()

    def _send(self, message: Job | None) -> None:
        with suppress(OSError):  # a dead worker shows at the next receive
            self.pipe.send(message)


def _serve(pipe: Connection) -> None:
    for number in signal.SIGINT, signal.SIGTERM:  # the command decides how a job ends
        signal.signal(number, signal.SIG_IGN)
    threading.Thread(target=_exit_with_parent, daemon=True).start()

    def leave_to_the_command(notice: object) -> bool:
        pipe.send(None)
        return False

    kernel.LOGGER.addFilter(leave_to_the_command)
    next_report = 0.0

    def progress(share: float) -> bool:
        nonlocal next_report
        if time.monotonic() < next_report:
            return True
        next_report = time.monotonic() + _REPORT_SECONDS
        pipe.send(share)
        return not pipe.poll()

    with suppress(EOFError, OSError):
        while job := pipe.recv():
            next_report = 0.0
            pipe.send(run_guarded(job, progress))


def _exit_with_parent() -> None:
    """A killed command must leave no worker behind."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
