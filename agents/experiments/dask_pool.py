"""Run jobs on a Dask cluster. Jobs and outcomes travel over its connections; no disk is shared."""

import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import cloudpickle

from twr_gym.checks import InputError

from .._files import package_versions
from .jobs import Job, Outcome, run_guarded

_CONNECT_SECONDS = 15


@contextmanager
def connect(address: str) -> Iterator[Any]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask, the extra [dask]: pip install distributed") from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler at {address!r}; expected tcp://HOST:PORT ({error})") from None
    with client:
        yield client


def run_on_cluster(jobs: list[Job], on_outcome: Callable[[Job, Outcome], None], client: Any) -> None:
    """Dask itself hands the jobs of a lost worker to another."""
    from distributed import as_completed

    run_id, versions = uuid.uuid4().hex, package_versions()
    # As bytes: a worker that fails to unpickle a task does not tell the scheduler, which then waits for ever.
    futures = {
        client.submit(_run_alike, cloudpickle.dumps(job), versions, key=f"{job.key}-{run_id}"): job
        for job in jobs
    }
    for future in as_completed(list(futures), loop=client.loop):
        try:
            outcome = future.result()
        except Exception as error:  # it cannot be unpickled, killed several workers, or the scheduler is gone
            outcome = Outcome(error=f"{type(error).__name__}: {error}")
        on_outcome(futures.pop(future), outcome)
        future.release()


def _run_alike(job: bytes, versions: dict[str, str]) -> Outcome:
    """Refuse to mix in figures from other package versions than the ones that the results name."""
    for name, found in package_versions().items():
        if name != "python" and found.split("+")[0] != versions[name].split("+")[0]:
            return Outcome(error=f"the worker has {name} {found}, but the command runs with {versions[name]}")
    return run_guarded(cloudpickle.loads(job))
