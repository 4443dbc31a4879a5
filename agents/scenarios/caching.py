"""Keep what was computed for a scenario."""

import functools
import os
import threading
from collections.abc import Callable, Hashable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import replace
from typing import TypeVar, cast

from twr_gym.interface import Model

from .running_code import FORGETTERS, note_patches

_KEPT = 12
_F = TypeVar("_F", bound=Callable[..., object])
_HELD: ContextVar[dict[Hashable, tuple[Model, object]] | None] = ContextVar("held", default=None)


@contextmanager
def channels_held_still() -> Iterator[None]:
    """A user's channel or uncompiled slot may change between our calls, so results last only inside this."""
    held = _HELD.get()
    token = _HELD.set({} if held is None else held)
    try:
        yield
    finally:
        _HELD.reset(token)


def cached(compute: _F) -> _F:
    """Keep the last few results of a function whose first argument is a model.

    A second thread that wants the same one waits for the first.
    """

    @functools.lru_cache(_KEPT)
    def kept(snapshot: Hashable, *args: Hashable) -> object:
        note_patches()
        return compute(*args)

    FORGETTERS.append(kept.cache_clear)
    lock_for = functools.lru_cache(_KEPT)(lambda *args: threading.Lock())
    if hasattr(os, "register_at_fork"):  # the thread that holds a lock does not live on in a forked child
        os.register_at_fork(after_in_child=lock_for.cache_clear)

    @functools.wraps(compute)
    def look_up(scenario: Model, *args: Hashable) -> object:
        player, held = scenario.player(), _HELD.get()
        lasts = scenario.channel_model.is_formula and player.has_compiled
        # The object may be unhashable. Keeping its scenario keeps its id from being used again.
        key = (held or not lasts) and (
            compute,
            id(scenario.channel),
            replace(scenario, channel=None),
            player.snapshot,
            args,
        )
        if held and key in held:
            return held[key][1]
        if lasts:
            with lock_for(scenario, *args):
                return kept(player.snapshot, scenario, *args)
        found = compute(scenario, *args)
        if held is not None:
            held[key] = scenario, found
        return found

    return cast(_F, look_up)
