"""`module:factory`: import the user's module here, and send its code by value, so workers need no disk."""

import hashlib
import os
import sys
from importlib import import_module
from pathlib import Path
from types import ModuleType
from typing import NamedTuple

import cloudpickle
import gymnasium as gym

from twr_gym import Scenario
from twr_gym.checks import InputError

from ..scenarios.lookup import training_part


class Factory(NamedTuple):
    pickled: bytes
    folder: str
    fingerprint: str

    def __call__(self, scenario: Scenario) -> object:
        # The code may import its siblings late, or unpickle their classes. Where the folder is, it can.
        if self.folder not in sys.path and os.path.isdir(self.folder):
            sys.path.insert(0, self.folder)
        return cloudpickle.loads(self.pickled)(gym.make("TwoWayRelay-v0", **vars(training_part(scenario))))


def load_factory(text: str) -> Factory:
    module_name, attribute = text.split(":")
    sys.path.insert(0, os.getcwd())
    try:
        module = import_module(module_name)
    except Exception as error:
        raise InputError(f"cannot import {module_name!r} for agent {text!r}: {error!r}") from None
    finally:
        sys.path.remove(os.getcwd())
    factory = getattr(module, attribute, None)
    if not callable(factory):
        raise InputError(f"agent {text!r}: module {module_name!r} has no function or class {attribute!r}")
    files = sorted(_local_modules() | {module}, key=lambda local: local.__name__)
    digest = hashlib.sha256()
    for local in files:
        cloudpickle.register_pickle_by_value(local)
        digest.update(Path(local.__file__).read_bytes() if local.__file__ else b"")
    try:
        return Factory(cloudpickle.dumps(factory), os.getcwd(), digest.hexdigest())
    except Exception as error:
        raise InputError(f"agent {text!r} cannot be sent to a worker: {error!r}") from None
    finally:
        for local in files:
            cloudpickle.unregister_pickle_by_value(local)


def _local_modules() -> set[ModuleType]:
    """The user's own modules: those found in the working folder, which workers cannot import."""
    here = Path.cwd()
    return {
        module
        for name, module in list(sys.modules.items())
        if (top := name.split(".")[0]) not in ("twr_gym", "twr_agents")
        and isinstance(file := vars(module).get("__file__") if hasattr(module, "__dict__") else None, str)
        and (Path(file) == here / f"{top}.py" or Path(file).is_relative_to(here / top))
    }
