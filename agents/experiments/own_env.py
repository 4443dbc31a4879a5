"""Whether copies of a user's environment can stand for it, as a short trial of them shows."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import gymnasium as gym
import numpy as np
from gymnasium.utils.env_checker import data_equivalence

from twr_gym import Scenario, SystemModel, TwoWayRelayEnv
from twr_gym.checks import InputError
from twr_gym.env.system import SystemEnv
from twr_gym.model.slot import rules_of
from twr_gym.scenario import describe

from ..scenarios.layers import wrappers_of
from ..scenarios.lookup import made
from ..simulation.calling import is_instance, seeded
from ..simulation.stepping import Replica, copied

_TRIAL_SLOTS = 300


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
    for layer in wrappers_of(env):
        # While it updates its scale, each agent's rewards would have another.
        scales = isinstance(layer, gym.wrappers.NormalizeReward) and layer.update_running_mean
        if scales or is_instance(layer, "twr_agents.learning.recipe.envs", "Recipe"):
            raise InputError(
                f"the rewards of {type(layer).__name__} are for learning only, and are no score, got {env}; "
                "pass a new environment without it. An SB3 model brings the features of a Recipe along"
            )
    return env


class Trial(NamedTuple):
    """The `scenario` after a reset, which may bring options, and whether the observations are raw."""

    scenario: Scenario
    is_raw: bool


def tried(env: gym.Env[Any, Any]) -> Trial:
    """Two copies and the environment itself play the same seed and actions."""
    with _on_a_copy_of_its_state(env):
        twins = [Replica(copied(env, None)) for _ in range(3)]
        try:
            plays = [_play(twin) for twin in twins[:2]]
        except InputError:
            raise
        except Exception as error:  # if the environment itself fails too, that is the error to show
            plays = [[repr(error)]] * 2
        own = _play(Replica(env))
    repeats = data_equivalence(plays[0], plays[1], exact=True)
    if repeats and not data_equivalence(plays[0], own, exact=True):
        raise InputError(
            f"through_wrappers plays deep copies of {env}, but a copy does not play as the original does. "
            "Either a function in it reads the original, as a lambda that names the environment does, and "
            "should be a wrapper class that uses self.env; or copying loses a setting, as EzPickle does"
        )
    for twin, seed in zip(twins, (0, 0, 1), strict=True):
        twin.env.reset(seed=seed)
    first, again, other = (twin.relay.np_random.random() for twin in twins)
    if first != again or first == other:
        raise InputError(
            f"the reset of {env} must pass its seed on, so that each replica has fades of its own and all "
            "agents meet the same ones"
        )
    if not repeats:
        warnings.warn(
            f"two copies of {env} play one seed differently, so they share some state in a closure or a "
            "global. If that is a generator, the scores hold but do not repeat; keep anything else in a "
            "wrapper's self",
            stacklevel=4,
        )
    _warn_of_other_settings(env, [twin.relay for twin in twins])
    return Trial(twins[0].relay.scenario, all(data_equivalence(seen, raw) for seen, raw, *_ in own))


def _play(replica: Replica) -> list[Any]:
    with seeded(0):
        replica.env.reset(seed=0)
        found = []
        for action in np.random.default_rng(0).integers(3, size=_TRIAL_SLOTS).tolist():
            observation, reward, ends, entries = replica.step(action)
            found.append((copy.deepcopy(observation), replica.raw(), repr(reward), entries))
            if ends:
                replica.env.reset()
    return found


@contextmanager
def _on_a_copy_of_its_state(env: gym.Env[Any, Any]) -> Iterator[None]:
    """The environment can be played, and is then as it was."""
    layers = tuple(wrappers_of(env))
    states = [vars(layer) for layer in layers]
    try:
        for layer, state in zip(layers, copied(states, 0, kept=layers), strict=True):
            layer.__dict__ = state
        yield
    finally:
        for layer, state in zip(layers, states, strict=True):
            layer.__dict__ = state


def _warn_of_other_settings(env: gym.Env[Any, Any], relays: list[TwoWayRelayEnv]) -> None:
    scenario, played = relays[0].scenario, relays[0].rules._asdict()
    if any(relay.scenario.to_dict() != scenario.to_dict() for relay in relays):
        warnings.warn(
            f"each reset of {env} brings other settings; the table's title and the baselines' tuning are "
            f"those of one draw: {describe(scenario)}",
            stacklevel=5,
        )
    stated = rules_of(scenario)._asdict()
    if changed := [name for name in stated if not np.array_equal(stated[name], played[name])]:
        warnings.warn(
            f"{env} is played with another {' and '.join(changed)} than its settings say; if that is the "
            "virtual cap of a Recipe that has wrapped it, pass a new environment",
            stacklevel=5,
        )
