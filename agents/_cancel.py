"""Let a signal, or one thread, stop long work."""

import signal
import threading
from collections.abc import Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager
from typing import Any

_WATCHED = threading.local()


def watch(event: threading.Event) -> None:
    """From now on, `checkpoint` ends the calling thread's work once `event` is set."""
    _WATCHED.event = event


def checkpoint() -> None:
    if hasattr(_WATCHED, "event") and _WATCHED.event.is_set():
        raise CancelledError


@contextmanager
def handling(number: signal.Signals, handler: Any) -> Iterator[None]:
    """Only the main thread gets signals, so on another this does nothing."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, previous)
