"""The names that release 0.4 gave the hooks of `ChannelModel`. They act as they did, with a warning."""

import warnings
from typing import Any

_NEW_NAMES = {
    "law": "distribution",
    "chance_to_carry": "success_probability",
    "wanders": "has_shadowing",
    "memory_slots": "fading_time_constant",
}


class RenamedHooks:
    """Each class gets both names for a hook that it defines, so that `super()` works under either."""

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        for old, new in _NEW_NAMES.items():
            # A plain mixin may bring the hook too.
            homes = [kind for kind in cls.__mro__ if old in vars(kind) or new in vars(kind)]
            own = vars(homes[0]) if homes else {}
            if old in own and new not in own:
                _warn(old)
                setattr(cls, new, own[old])
            elif new in own and old not in own:
                setattr(cls, old, _OldName(old, own[new]))


class _OldName:
    def __init__(self, name: str, hook: Any) -> None:
        self._name, self._hook = name, hook

    def __get__(self, channel: object, kind: type | None = None) -> Any:
        if channel is not None:
            _warn(self._name)
        return self._hook.__get__(channel, kind) if hasattr(self._hook, "__get__") else self._hook


def _warn(old: str) -> None:
    warnings.warn(f"a channel's {old} is now called {_NEW_NAMES[old]}", DeprecationWarning, stacklevel=3)
