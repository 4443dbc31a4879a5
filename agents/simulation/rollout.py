"""Play any agent on the fades that a vector env with the protocol's seed would meet."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.model import batch
from twr_gym.model.fades import Fades, FadeSource, batch_generator
from twr_gym.model.observation import observation_size
from twr_gym.model.slot import rules_of

from .._scenarios import stream_seed
from .agent import Agent
from .driver import Driver
from .protocol import Protocol


class Block(NamedTuple):
    """Fades from slot `first` on. The slots of the warm-up count from −warmup to −1."""

    first: int
    fades: Fades


class Chunk(NamedTuple):
    """A block played out: its ledgers (slots, entries, replicas), and the levels at its end."""

    first: int
    ledger: np.ndarray
    levels: np.ndarray


def blocks(scenario: Scenario, protocol: Protocol, joined: int = 1) -> Iterator[Block]:
    """The protocol's fades in pieces, so that memory does not grow with the horizon.

    `joined` makes the pieces that many times as long as a vector env's.
    """
    rng = batch_generator(np.random.default_rng(stream_seed(protocol.purpose, protocol.seed)))
    source = FadeSource(scenario, rng, protocol.replicas)
    length = joined * source.block_slots
    for first in range(-protocol.warmup, protocol.slots, length):
        fades = source.draw(length)
        end = min(first + length, protocol.slots)
        for begin, stop in ((first, min(end, 0)), (max(first, 0), end)):
            if begin < stop:
                yield Block(begin, fades.part(begin - first, stop - first))


class Relays:
    """A batch of relays that start empty, with one agent at their controls."""

    def __init__(self, agent: object, scenario: Scenario, replicas: int) -> None:
        self._rules = rules_of(scenario)
        self._levels = batch.empty_levels(scenario, replicas)
        self._entries, self._group = batch.ledger_entries(scenario), batch.new_group(replicas)
        self._observations = np.empty((replicas, observation_size(scenario)), dtype=np.float32)
        self._slots_played = 0
        fits = isinstance(agent, Agent) and agent.observation_size == observation_size(scenario)
        self._actor = agent if isinstance(agent, Agent) and fits and agent.rolls_compiled else Driver(agent)

    def play(self, block: Block) -> Chunk:
        fades, actor = block.fades, self._actor
        slots, replicas = len(fades.true), len(self._observations)
        ledger = np.empty((slots, self._entries, replicas))
        if isinstance(actor, Agent):
            cues = actor.cues(self._slots_played, slots, replicas)
            actor.policy.roll(
                self._rules,
                actor.parameters,
                *fades,
                cues,
                self._levels,
                self._observations,
                ledger,
                self._group,
            )
        else:
            for true, seen, row in zip(*fades, ledger, strict=True):
                observations = np.empty_like(self._observations)  # the agent may keep or change them
                batch.fill_observations.run(seen, self._levels, observations)
                actions = actor(observations, partial(batch.masks, self._rules, seen, self._levels))
                batch.step.run(self._rules, true, self._levels, actions, row, self._group)
        self._slots_played += slots
        return Chunk(block.first, ledger, self._levels.copy())


def rollout(agent: object, scenario: Scenario, protocol: Protocol) -> Iterator[Chunk]:
    return map(Relays(agent, scenario, protocol.replicas).play, blocks(scenario, protocol))


def replica_rewards(chunks: Iterable[Chunk], protocol: Protocol) -> np.ndarray:
    """Each replica's mean reward per scored slot."""
    total = np.zeros(protocol.replicas)
    for chunk in chunks:
        if chunk.first >= 0:
            total += np.einsum("sr->r", chunk.ledger[:, batch.REWARD])
    return total / protocol.slots


def mean_reward(agent: object, scenario: Scenario, protocol: Protocol | None = None) -> float:
    """The mean reward per slot, by default on the validation fades."""
    protocol = protocol or Protocol.for_validation(scenario)
    return float(replica_rewards(rollout(agent, scenario, protocol), protocol).mean())
