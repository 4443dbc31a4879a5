"""Let one thread stop long work on another."""

import threading
from concurrent.futures import CancelledError

_WATCHED = threading.local()


def watch(event: threading.Event) -> None:
    """From now on, `checkpoint` ends the calling thread's work once `event` is set."""
    _WATCHED.event = event


def checkpoint() -> None:
    if hasattr(_WATCHED, "event") and _WATCHED.event.is_set():
        raise CancelledError
