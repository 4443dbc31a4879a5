"""Play an agent in copies of a user's environment, by their own `reset` and `step`."""

import copy
import random
from collections.abc import Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector.utils import concatenate, create_empty_array

from twr_gym import Scenario, TwoWayRelayEnv
from twr_gym.checks import InputError
from twr_gym.model import batch
from twr_gym.model.observation import Layout

from .._cancel import checkpoint
from ..scenarios.layers import has_own_reset, time_limits
from ..scenarios.lookup import scored_part
from ..scenarios.seeds import stream_seed
from .calling import EpisodeCaller, is_instance
from .protocol import Protocol
from .rollout import Chunk

_CHUNK_SLOTS = 250


def copied(value: Any, seed: int | None, kept: tuple[object, ...] = ()) -> Any:
    """A deep copy, in which the `kept` objects stay themselves. A seed reaches each of its generators."""
    memo: dict[int, Any] = {id(each): each for each in kept}
    try:
        twin = copy.deepcopy(value, memo)
    except Exception as error:  # from any object that a user's wrapper holds
        raise InputError(
            f"through_wrappers plays deep copies of your environment, which cannot be copied ({error!r}); "
            "leave out wrappers that hold a file or a lock, such as a Monitor with a log"
        ) from None
    seeds = random.Random(seed)
    for part in memo.values() if seed is not None else ():
        if isinstance(part, np.random.Generator):
            part.bit_generator.state = type(part.bit_generator)(seeds.getrandbits(64)).state
        elif isinstance(part, np.random.RandomState | random.Random | gym.Space):
            part.seed(seeds.getrandbits(32))
        elif is_instance(part, "torch", "Generator"):
            part.manual_seed(seeds.getrandbits(32))
    return twin


class Replica:
    """One environment, with a tap on the unwrapped one that counts its slots and keeps its last `info`."""

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        assert isinstance(env.unwrapped, TwoWayRelayEnv)
        self.env, self.relay, self._infos = env, env.unwrapped, list[dict[str, Any]]()
        self._entries, step = itemgetter(*batch.info_rows(self.relay.rules)), self.relay.step

        def tapped(action: Any) -> Any:
            result = step(action)
            self._infos.append(result[4])
            return result

        vars(self.relay)["step"] = tapped

    def raw(self) -> np.ndarray:
        return TwoWayRelayEnv.observation(self.relay)

    def step(self, action: int) -> tuple[Any, Any, bool, tuple[float, ...]]:
        """The observation, the reward, whether the episode ends, and the entries of the outermost `info`."""
        self._infos.clear()
        observation, reward, terminated, truncated, info = self.env.step(action)
        if len(self._infos) != 1:
            raise InputError(
                f"through_wrappers counts one slot for each step, got {len(self._infos)} in a copy of "
                f"{self.env}; let a wrapper step self.env once, and your agent repeat its action"
            )
        try:
            return observation, reward, terminated or truncated, self._entries(self._infos[0] | info)
        except KeyError as error:
            raise InputError(
                f"the info of {type(self.relay).__name__}.step must keep the entry {error}"
            ) from None


def stepped(
    agent: object, sees_raw: bool, env: gym.Env[Any, Any], scenario: Scenario, protocol: Protocol
) -> Iterator[Chunk]:
    """As `rollout`. A chunk ends wherever an episode does."""
    count, first_seed = protocol.replicas, stream_seed(protocol.purpose, protocol.seed) << 32
    replicas = [Replica(copied(env, first_seed + index)) for index in range(count)]
    for replica in (
        () if has_own_reset(env) else replicas
    ):  # nothing counts on episodes, so it is one long run
        for limit in time_limits(replica.env):
            limit._max_episode_steps = 2**62

    def reset(replica: Replica, slot: int, seed: int | None = None) -> Any:
        if protocol.is_one_pass:  # a trace goes on from that row
            channel = scored_part(scenario, scenario.csi_delay - slot).channel
            replica.relay.scenario = replace(replica.relay.scenario, channel=channel)
        return replica.env.reset(seed=seed)[0]

    def masks() -> np.ndarray:
        return np.array([replica.env.get_wrapper_attr("action_masks")() for replica in replicas])

    first, call, starts = -protocol.warmup, EpisodeCaller(agent), np.ones(count, bool)
    seen = [reset(replica, first, first_seed + index) for index, replica in enumerate(replicas)]
    rules, steps = replicas[0].relay.rules, list[tuple[Any, ...]]()
    for played in range(first + 1, protocol.slots + 1):
        rows = (
            np.array([each.raw() for each in replicas]) if sees_raw else _batch(env.observation_space, seen)
        )
        actions = call(rows, masks, starts).tolist()
        steps += [replica.step(action) for replica, action in zip(replicas, actions, strict=True)]
        seen, _, ends, _ = map(list, zip(*steps[-count:], strict=True))
        starts = np.array(ends, bool)
        if any(ends) or played % _CHUNK_SLOTS == 0 or played == protocol.slots:
            checkpoint()
            levels, raw = batch.empty_levels(rules, count), np.array([each.raw() for each in replicas])
            for name, column in zip(
                batch.LEVELS.names or (), Layout.of(scenario).level_columns, strict=False
            ):
                levels[name] = raw[:, column]
            yield Chunk(first, _ledger(rules, steps, count), levels, starts)
            first, steps = played, []
            for index in np.flatnonzero(starts) if played < protocol.slots else ():
                seen[index] = reset(replicas[index], played)


def _batch(space: gym.Space[Any], observations: list[Any]) -> Any:
    if isinstance(observations[0], np.ndarray):
        return np.array(observations)
    empty: Any = create_empty_array(space, len(observations))
    return concatenate(space, observations, empty)


def _ledger(rules: Any, steps: list[tuple[Any, ...]], replicas: int) -> np.ndarray:
    _, rewards, _, entries = zip(*steps, strict=True)
    ledger = np.zeros((len(steps), batch.ledger_entries(rules)))
    ledger[:, list(batch.info_rows(rules).values())] = entries
    ledger[:, batch.REWARD] = np.ravel(np.array(rewards, dtype=np.float64))
    if not np.isfinite(ledger[:, batch.REWARD]).all():
        raise InputError(
            f"rewards must be finite, got {next(each for each in rewards if not np.isfinite(each))}"
        )
    return ledger.reshape(-1, replicas, ledger.shape[1]).transpose(0, 2, 1)
