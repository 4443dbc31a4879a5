"""Whether copies of a user's environment can stand for it, as a short trial of them shows."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NoReturn

import gymnasium as gym
import numpy as np

from twr_gym import Scenario, SystemModel, TwoWayRelayEnv
from twr_gym.checks import InputError
from twr_gym.env.system import SystemEnv
from twr_gym.model.slot import rules_of
from twr_gym.scenario import describe

from ..scenarios.layers import wrappers_of
from ..scenarios.lookup import made
from ..simulation.calling import is_instance
from ..simulation.stepping import copied

_TRIAL_ACTIONS = (0, 2, 1) * 10


def as_env(source: object) -> gym.Env[Any, Any]:
    if isinstance(source, Scenario):
        return TwoWayRelayEnv(**vars(source))
    env = made(source) if isinstance(source, str) else source
    if isinstance(getattr(env, "unwrapped", env), SystemModel | SystemEnv):
        raise InputError(
            f"through_wrappers is for the relay, got {env!r:.80}; write what the wrappers do into the "
            "system's slot, which keeps the optimum"
        )
    if not (isinstance(env, gym.Env) and isinstance(env.unwrapped, TwoWayRelayEnv)):
        raise InputError(
            f"through_wrappers plays copies of a single twr-gym environment, got {env!r:.80}; of a vector "
            "environment, pass one that is wrapped as its own are"
        )
    if env.action_space != gym.spaces.Discrete(3):
        raise InputError(
            f"through_wrappers needs the actions Discrete(3), as the baselines do, got {env.action_space}"
        )
    if any(is_instance(layer, "twr_agents.learning.recipe.envs", "Recipe") for layer in wrappers_of(env)):
        raise InputError(
            f"the rewards of Recipe are for learning only, and are no score, got {env}; pass a new "
            "environment without it, as an SB3 model brings its features along"
        )
    return env


def scenario_of(env: gym.Env[Any, Any]) -> Scenario:
    """After a reset, which may bring options."""
    relays = [_tried(env, seed) for seed in (0, 0, 1)]
    first, again, other = (relay.np_random.random() for relay in relays)
    if first != again or first == other:
        raise InputError(
            f"the reset of {env} must pass its seed on, so that each replica has fades of its own and all "
            "agents meet the same ones"
        )
    scenario, played = relays[0].scenario, relays[0].rules._asdict()
    if any(relay.scenario.to_dict() != scenario.to_dict() for relay in relays):
        warnings.warn(
            f"each reset of {env} brings other settings; the table's title and the baselines' tuning are "
            f"those of one draw: {describe(scenario)}",
            stacklevel=4,
        )
    stated = rules_of(scenario)._asdict()
    if changed := [name for name in stated if not np.array_equal(stated[name], played[name])]:
        warnings.warn(
            f"{env} is played with another {' and '.join(changed)} than its settings say; if that is the "
            "virtual cap of a Recipe that has wrapped it, pass a new environment",
            stacklevel=4,
        )
    return scenario


def _tried(env: gym.Env[Any, Any], seed: int) -> TwoWayRelayEnv:
    """The unwrapped environment of a copy that has played some slots, and has then been reset."""
    twin, relay = copied(env)
    with _out_of_reach(env):
        twin.reset(seed=seed)
        for action in _TRIAL_ACTIONS:
            if any(twin.step(action)[2:4]):
                twin.reset()
        twin.reset(seed=seed)
    return relay


@contextmanager
def _out_of_reach(env: gym.Env[Any, Any]) -> Iterator[None]:
    """A deep copy shares its functions with the original, and through them may read one that stands still."""

    def refuse(_: object, name: str) -> NoReturn:
        raise InputError(
            f"through_wrappers plays copies of your environment, but a function in them uses {name!r} of the "
            "original, as a lambda that names the environment does; write a wrapper class that uses self.env"
        )

    layers = [(layer, type(layer)) for layer in wrappers_of(env)]
    try:
        for layer, kind in layers:
            layer.__class__ = type(kind.__name__, (kind,), {"__slots__": (), "__getattribute__": refuse})
        yield
    finally:
        for layer, kind in layers:
            layer.__class__ = kind
