"""A progress bar for terminals and notebooks."""

import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Self

from tqdm import tqdm

from twr_gym.checks import InputError
from twr_gym.compiler import kernel

_FORMAT = "{desc} {percentage:3.0f}%|{bar}| {elapsed}<{remaining}"
_LISTENER: ContextVar[Callable[[float], object] | None] = ContextVar("listener", default=None)


class _Tqdm(tqdm):
    monitor_interval = 0  # no thread of ours is left behind in the user's process


class Bar(logging.Filter):
    """Shows on standard error if `wanted`, or with None where someone watches. False silences all we say.

    While it is open, it prints the compiler's notice above itself.
    """

    def __init__(self, title: str, wanted: bool | None) -> None:
        if wanted not in (None, True, False):
            raise InputError(f"progress must be True, False or None, got {wanted!r}")
        super().__init__()
        self._silent = wanted is False
        self.visible = _is_watched() if wanted is None else wanted
        self._bar = None
        if self.visible:
            self._bar = _Tqdm(desc=title, total=1.0, leave=False, bar_format=_FORMAT, miniters=0)

    def __enter__(self) -> Self:
        kernel.LOGGER.addFilter(self)
        return self

    def __exit__(self, *_: object) -> None:
        kernel.LOGGER.removeFilter(self)
        if self._bar is not None:
            self._bar.close()

    def filter(self, record: logging.LogRecord) -> bool:
        if self.visible:
            self.say(record.getMessage())
        return not (self.visible or self._silent)

    def show(self, share: float, title: str | None = None) -> None:
        if self._bar is not None:
            if title is not None:
                self._bar.set_description_str(title, refresh=False)
            self._bar.update(min(share, 1.0) - self._bar.n)

    def say(self, text: str) -> None:
        _Tqdm.write(text, file=sys.stderr)


@contextmanager
def reporting_to(listener: Callable[[float], object]) -> Iterator[None]:
    token = _LISTENER.set(listener)
    try:
        yield
    finally:
        _LISTENER.reset(token)


def report(share: float) -> None:
    """Work that lies deep below any bar tells how far it is with its present part."""
    if listener := _LISTENER.get():
        listener(min(share, 1.0))


def _is_watched() -> bool:
    in_notebook = type(sys.stderr).__module__.startswith(("ipykernel", "google.colab"))
    return in_notebook or (hasattr(sys.stderr, "isatty") and sys.stderr.isatty())
