"""Where a `Scenario` and a `SystemModel` meet: all that code for both may ask of either.

Beside these, both have `links`, `mean_snr`, `channel`, `channel_model`, `csi_delay` and `to_dict`.
"""

from typing import TypeVar

import numpy as np
from gymnasium.spaces import Box

from . import scenario
from .model import observation
from .model.actions import SENDERS, Actions
from .model.batch import Batch, Relays
from .model.fades import FadeSource, LinkSource
from .scenario import Scenario
from .system import SystemModel, batch
from .system import model as system
from .system.fades import SystemFades

Model = Scenario | SystemModel
AnyModel = TypeVar("AnyModel", bound=Model)


def describe(model: Model) -> str:
    return scenario.describe(model) if isinstance(model, Scenario) else system.describe(model)


def observation_space(model: Model) -> Box:
    if isinstance(model, Scenario):
        return observation.observation_space(model)
    return system.observation_space(model)


def actions_of(model: Model) -> Actions:
    return SENDERS if isinstance(model, Scenario) else batch.actions_of(model)


def fades_of(model: Model, rng: np.random.Generator, num_envs: int) -> LinkSource:
    if isinstance(model, Scenario):
        return FadeSource(model, rng, num_envs)
    return SystemFades(model, rng, num_envs)


def batch_of(model: Model, num_envs: int) -> Batch:
    return Relays(model, num_envs) if isinstance(model, Scenario) else batch.Systems(model, num_envs)
