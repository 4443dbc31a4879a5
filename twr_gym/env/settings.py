"""Change an environment's settings after it was made, wholly or not at all."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from ..checks import InputError
from ..interface import Model, levels_of
from ..scenario import SETTING_NAMES, Scenario
from ..system.model import SystemModel


def check_change(old: Model, new: Model) -> None:
    if not isinstance(new, Model) or new.env_id != old.env_id:
        raise InputError(f"{old.keyword} must be a twr_gym.{type(old).__name__}, got {new!r:.80}")
    if _fixed(old) != _fixed(new):
        changes = {name: getattr(new, name) for name in new.differences(old)}
        raise InputError(
            f"{changes} would change the observation space, the actions or the info, which are fixed: the "
            "sizes of buffers, queues and other levels must stay, and so must the number of links, what "
            "is hidden, and whether there is a rate table or traffic. Make a new environment"
        )


def _fixed(model: Model) -> tuple[object, ...]:
    tops = [level.top for level in levels_of(model)]
    return tops, model.links, model.visible_links, model.visible_levels, model.figures, model.actions


def known_options(
    options: Mapping[str, Any] | None, settings: Collection[str], others: Collection[str] = ()
) -> dict[str, Any]:
    """The `settings` in the options of a reset."""
    options = options or {}
    for name in options:
        if name not in settings and name not in others:
            known = ", ".join([*others, *settings]) or "none"
            raise InputError(
                f"unknown reset option {name!r}; the options are {known}. "
                "A wrapper with options of its own must take them out before it passes the rest on"
            )
    return {name: value for name, value in options.items() if name in settings}


class Configurable(ABC):
    """An environment whose model can be read and assigned. A change holds from the next slot."""

    _played: Any

    @property
    def played_model(self) -> Any:
        return self._played

    @played_model.setter
    def played_model(self, model: Model) -> None:
        check_change(self._played, model)
        self._follow(model)
        self._played = model

    @abstractmethod
    def _follow(self, model: Any) -> None:
        """Take up a new model with the same spaces. If this raises, nothing may have changed."""

    def _change(self, settings: Mapping[str, Any]) -> None:
        if settings:
            self.played_model = replace(self._played, **settings)


class OfRelay(Configurable):
    """The model is its `scenario`, and each setting is an attribute too."""

    scenario: Scenario = vars(Configurable)["played_model"]


class OfSystem(Configurable):
    system: SystemModel = vars(Configurable)["played_model"]


def _setting(name: str) -> property:
    return property(lambda env: getattr(env.scenario, name), lambda env, value: env._change({name: value}))


for _name in SETTING_NAMES:
    setattr(OfRelay, _name, _setting(_name))
