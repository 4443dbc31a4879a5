"""Agents that a user brings: an object, a saved folder, a pretrained name or `module:factory`."""

import hashlib
import os
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

import cloudpickle
import gymnasium as gym

from twr_gym import Scenario
from twr_gym.model.observation import observation_size

from .._scenarios import training_part
from ..baselines import BASELINES
from ..learning.agent import LearnedAgent
from ..learning.storage import PRETRAINED_PREFIX, load

_FACTORY = re.compile(r"[A-Za-z_][\w.]*:[A-Za-z_]\w*")


@dataclass(frozen=True)
class GivenAgent:
    """`build` makes the agent for a scenario. `fingerprint` changes when the agent does."""

    build: Callable[[Scenario], Any]
    fingerprint: str = ""
    saved: LearnedAgent | None = None

    def obstacle(self, scenario: Scenario) -> str | None:
        """Why the agent cannot act in a scenario, as far as can be told without running it."""
        if self.saved and self.saved.observation_size != observation_size(scenario):
            return f"it was trained {'without' if scenario.has_direct_link else 'with'} a direct link"
        return None

    def check(self, name: str, scenarios: Iterable[Scenario]) -> None:
        """Refuse an agent that fits none of the scenarios."""
        reasons = [self.obstacle(scenario) for scenario in scenarios]
        if all(reasons):
            raise ValueError(f"{name} does not apply: {reasons[0]}")


def resolve(source: Any) -> GivenAgent:
    if isinstance(source, str | Path):
        text = str(source)
        if text.startswith(PRETRAINED_PREFIX) or Path(text).exists():
            source = load(text)
        elif _FACTORY.fullmatch(text):
            return _from_factory(text)
        else:
            raise ValueError(
                f"unknown agent {text!r}; give one of {', '.join(BASELINES)}, an agent folder, "
                f"{PRETRAINED_PREFIX}ID or module:factory"
            )
    if isinstance(source, LearnedAgent):
        return GivenAgent(partial(_itself, source), source.fingerprint(), source)
    if not callable(getattr(source, "predict", None)):
        raise ValueError(f"an agent needs a predict(observation) method, got {source!r:.80}")
    return GivenAgent(partial(_itself, source))


def resolve_all(sources: Iterable[Any]) -> dict[str, GivenAgent]:
    """The agents among `sources` that are not baselines, each under a name of its own."""
    given: dict[str, GivenAgent] = {}
    for source in sources:
        if not (isinstance(source, str) and source in BASELINES):
            agent = resolve(source)
            stem = name = _name(source, agent)
            copies = 1
            while name in given or name in BASELINES:
                copies += 1
                name = f"{stem} ({copies})"
            given[name] = agent
    return given


def _name(source: Any, agent: GivenAgent) -> str:
    if not isinstance(source, str | Path):
        return str(agent.saved.info.get("algorithm", "agent")) if agent.saved else type(source).__name__
    if str(source).startswith(PRETRAINED_PREFIX):
        return "pretrained"
    return Path(source).absolute().name if agent.saved else str(source)


def _itself(agent: Any, scenario: Scenario) -> Any:
    return agent


def _from_factory(text: str) -> GivenAgent:
    """Import the user's module here, and send its code by value: workers need not see this disk."""
    module_name, attribute = text.split(":")
    sys.path.insert(0, os.getcwd())
    try:
        module = import_module(module_name)
    except Exception as error:
        raise ValueError(f"cannot import {module_name!r} for agent {text!r}: {error!r}") from None
    finally:
        sys.path.remove(os.getcwd())
    factory = getattr(module, attribute, None)
    if not callable(factory):
        raise ValueError(f"agent {text!r}: module {module_name!r} has no function or class {attribute!r}")
    files = sorted(_local_modules() | {module}, key=lambda local: local.__name__)
    digest = hashlib.sha256()
    for local in files:
        cloudpickle.register_pickle_by_value(local)
        digest.update(Path(local.__file__).read_bytes() if local.__file__ else b"")
    try:
        return GivenAgent(partial(_call_factory, cloudpickle.dumps(factory)), digest.hexdigest())
    except Exception as error:
        raise ValueError(f"agent {text!r} cannot be sent to a worker: {error!r}") from None
    finally:
        for local in files:
            cloudpickle.unregister_pickle_by_value(local)


def _local_modules() -> set[Any]:
    """The user's own modules: those found in the working folder, which workers cannot import."""
    here = Path.cwd()
    return {
        module
        for name, module in list(sys.modules.items())
        if (top := name.split(".")[0]) not in ("twr_gym", "twr_agents")
        and isinstance(file := vars(module).get("__file__") if hasattr(module, "__dict__") else None, str)
        and (Path(file) == here / f"{top}.py" or Path(file).is_relative_to(here / top))
    }


def _call_factory(pickled: bytes, scenario: Scenario) -> Any:
    return cloudpickle.loads(pickled)(gym.make("TwoWayRelay-v0", **vars(training_part(scenario))))
