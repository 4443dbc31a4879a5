"""Change an environment's settings after it was made, wholly or not at all."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..checks import InputError
from ..model.observation import observation_space
from ..scenario import SETTING_NAMES, Scenario


def check_change(old: Scenario, new: Scenario) -> None:
    if not isinstance(new, Scenario):
        raise InputError(f"scenario must be a twr_gym.Scenario, got {new!r:.80}")
    same_space = np.array_equal(observation_space(old).high, observation_space(new).high)
    if not same_space or bool(old.rates) != bool(new.rates):
        changes = {name: getattr(new, name) for name in new.differences(old)}
        raise InputError(
            f"{changes} would change the observation space or the info, which are fixed: the sizes of "
            "buffers and queues must stay, and so must whether there is a direct link, a rate table or "
            "traffic. Make a new environment"
        )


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
    """`scenario` and each setting can be read and assigned. A change holds from the next slot."""

    _scenario: Scenario

    @property
    def scenario(self) -> Scenario:
        return self._scenario

    @scenario.setter
    def scenario(self, scenario: Scenario) -> None:
        check_change(self._scenario, scenario)
        self._follow(scenario)
        self._scenario = scenario

    @abstractmethod
    def _follow(self, scenario: Scenario) -> None:
        """Take up a new scenario with the same spaces. If this raises, nothing may have changed."""

    def _change(self, settings: Mapping[str, Any]) -> None:
        if settings:
            self.scenario = Scenario.from_dict({**vars(self._scenario), **settings})


def _setting(name: str) -> property:
    return property(lambda env: getattr(env.scenario, name), lambda env, value: env._change({name: value}))


for _name in SETTING_NAMES:
    setattr(Configurable, _name, _setting(_name))
