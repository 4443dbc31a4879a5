"""Play an agent in copies of a user's environment, by their own `reset` and `step`."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from itertools import pairwise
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
from ..scenarios.layers import wrappers_of
from ..scenarios.seeds import stream_seed
from .calling import EpisodeCaller
from .protocol import Protocol
from .rollout import Chunk, scored_scenario

_CHUNK_SLOTS = 250


class _Replica:
    """A copy of the environment, with a tap on the unwrapped one for its observations and its bits."""

    def __init__(self, env: gym.Env[Any, Any], scenario: Scenario, raw: np.ndarray, moves: list[Any]) -> None:
        """Each slot's raw observation goes to `raw`, and the entries of its `info` to the end of `moves`."""
        self.env, relay = copied(env)
        if relay.scenario.channel_model.held_out():
            relay.scenario = replace(relay.scenario, channel=scenario.channel)
        for layer in wrappers_of(self.env):
            if isinstance(layer, gym.wrappers.TimeLimit):  # a score is that of one long run
                layer._max_episode_steps = 2**62
        step, entries = relay.step, itemgetter(*batch.info_rows(relay.rules))
        is_ours = getattr(step, "__func__", None) is TwoWayRelayEnv.step

        def tapped(action: Any) -> Any:
            result = step(action)
            raw[...] = result[0] if is_ours else TwoWayRelayEnv.observation(relay)
            try:
                moves.extend(entries(result[4]))
            except KeyError as error:
                raise InputError(
                    f"the info of {type(relay).__name__}.step must keep the entry {error}"
                ) from None
            return result

        self.relay, self._raw, self._moves, vars(relay)["step"] = relay, raw, moves, tapped

    def reset(self, seed: int | None = None) -> Any:
        """A wrapper may take steps of its own here, which are no part of the run."""
        recorded = len(self._moves)
        observation, _ = self.env.reset(seed=seed)
        del self._moves[recorded:]
        self._raw[:] = TwoWayRelayEnv.observation(self.relay)
        return observation


def copied(env: gym.Env[Any, Any]) -> tuple[gym.Env[Any, Any], TwoWayRelayEnv]:
    """A deep copy, and its unwrapped environment."""
    try:
        twin = copy.deepcopy(env)
    except Exception as error:  # from any object that a user's wrapper holds
        raise InputError(
            f"through_wrappers plays deep copies of {env}, which cannot be copied ({error!r}); leave out "
            "wrappers that hold a file or a lock, such as a Monitor with a log"
        ) from None
    relay = twin.unwrapped
    assert isinstance(relay, TwoWayRelayEnv)
    return twin, relay


def stepped(
    agent: object, sees_raw: bool, env: gym.Env[Any, Any], scenario: Scenario, protocol: Protocol
) -> Iterator[Chunk]:
    """As `rollout`. The rewards are the wrapped environment's, and the bits the unwrapped one's."""
    count, layout, moves = protocol.replicas, Layout.of(scenario), list[Any]()
    raw, scored = np.empty((count, layout.size), np.float32), scored_scenario(scenario, protocol)
    replicas = [_Replica(env, scored, row, moves) for row in raw]
    first_seed = stream_seed(protocol.purpose, protocol.seed) << 32
    seen = [replica.reset(first_seed + index) for index, replica in enumerate(replicas)]
    steps, rules = [replica.env.step for replica in replicas], replicas[0].relay.rules
    call, starts = EpisodeCaller(agent), np.ones(count, bool)

    def masks() -> np.ndarray:
        return np.array([replica.env.get_wrapper_attr("action_masks")() for replica in replicas])

    edges = [
        *range(-protocol.warmup, 0, _CHUNK_SLOTS),
        *range(0, protocol.slots, _CHUNK_SLOTS),
        protocol.slots,
    ]
    for first, end in pairwise(edges):
        checkpoint()
        rewards = []
        for _ in range(first, end):
            actions = call(raw.copy() if sees_raw else _batch(env.observation_space, seen), masks, starts)
            starts = np.zeros(count, bool)
            for index, action in enumerate(actions.tolist()):
                seen[index], reward, terminated, truncated, _ = steps[index](action)
                rewards.append(reward)
                if terminated or truncated:
                    seen[index], starts[index] = replicas[index].reset(), True
        levels = batch.empty_levels(rules, count)
        for name, column in zip(batch.LEVELS.names or (), layout.level_columns, strict=False):
            levels[name] = raw[:, column]
        yield Chunk(first, _ledger(rules, moves, rewards, count), levels)
        moves.clear()


def _batch(space: gym.Space[Any], observations: list[Any]) -> Any:
    if isinstance(observations[0], np.ndarray):
        return np.array(observations)
    empty: Any = create_empty_array(space, len(observations))
    return concatenate(space, observations, empty)


def _ledger(rules: Any, moves: list[Any], rewards: list[Any], replicas: int) -> np.ndarray:
    rows = list(batch.info_rows(rules).values())
    if (slots := len(moves) // len(rows)) != len(rewards):
        raise InputError(
            f"through_wrappers counts one slot for each step, got {slots:,} slots in {len(rewards):,} steps; "
            "let your agent repeat its action, and not a wrapper"
        )
    ledger = np.zeros((len(rewards), batch.ledger_entries(rules)))
    ledger[:, rows] = np.fromiter(moves, float, len(moves)).reshape(slots, -1)
    ledger[:, batch.REWARD] = np.ravel(np.array(rewards, dtype=np.float64))
    if not np.isfinite(ledger[:, batch.REWARD]).all():
        raise InputError(
            f"rewards must be finite, got {next(each for each in rewards if not np.isfinite(each))}"
        )
    return ledger.reshape(-1, replicas, ledger.shape[1]).transpose(0, 2, 1)
