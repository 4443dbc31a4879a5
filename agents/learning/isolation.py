"""Keep SB3 from changing the process's global settings."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager

import torch
from threadpoolctl import threadpool_limits

from ..simulation.randomness import seeded

# SB3 draws from global generators, so two runs in one process must not overlap.
_ONE_AT_A_TIME = threading.RLock()


@contextmanager
def isolated() -> Iterator[None]:
    """One thread, for repeatable sums and fair sharing of cores; global settings are put back after."""
    with _ONE_AT_A_TIME, seeded(0):
        threads = torch.get_num_threads()
        try:
            with threadpool_limits(1):
                torch.set_num_threads(1)
                yield
        finally:
            torch.set_num_threads(threads)
