"""Play any agent on the fades that a vector env with the protocol's seed would meet."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.model import batch
from twr_gym.model.fades import Fades, FadeSource, batch_generator
from twr_gym.model.observation import Layout
from twr_gym.model.slot import rules_of

from .._cancel import checkpoint
from ..scenarios.lookup import scored_part
from ..scenarios.seeds import stream_seed
from .agent import Agent, PolicyIO
from .calling import EpisodeCaller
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


def fade_source(scenario: Scenario, protocol: Protocol) -> FadeSource:
    rng = batch_generator(np.random.default_rng(stream_seed(protocol.purpose, protocol.seed)))
    return FadeSource(scenario, rng, protocol.replicas)


def blocks(scenario: Scenario, protocol: Protocol, joined: int = 1) -> Iterator[Block]:
    """The protocol's fades in pieces, so that memory does not grow with the horizon.

    `joined` makes the pieces that many times as long as a vector env's.
    """
    source = fade_source(scenario, protocol)
    length = joined * source.block_slots
    for first in range(-protocol.warmup, protocol.slots, length):
        checkpoint()
        fades = source.draw(length)
        end = min(first + length, protocol.slots)
        for begin, stop in ((first, min(end, 0)), (max(first, 0), end)):
            if begin < stop:
                yield Block(begin, fades.part(begin - first, stop - first))


class Relays:
    """A batch of relays that start empty, with one agent at their controls."""

    def __init__(self, agent: object, scenario: Scenario, replicas: int) -> None:
        self._rules, self._layout = rules_of(scenario), Layout.of(scenario)
        self._advance, self._group = batch.advance_for(self._rules), batch.new_group(replicas)
        self._levels = batch.empty_levels(self._rules, replicas)
        self._play: Callable[[Fades, np.ndarray], None]
        if isinstance(agent, Agent) and agent.layout == self._layout and agent.rolls_compiled:
            self._play = partial(self._roll, agent, np.zeros((replicas, agent.memory_size)))
        else:
            self._play = partial(self._call, EpisodeCaller(agent))

    def play(self, block: Block) -> Chunk:
        ledger = np.empty((len(block.fades.links), batch.ledger_entries(self._rules), len(self._levels)))
        self._play(block.fades, ledger)
        return Chunk(block.first, ledger, self._levels.copy())

    def _roll(self, agent: Agent, memory: np.ndarray, fades: Fades, ledger: np.ndarray) -> None:
        side_inputs, actions = agent.side_inputs(len(ledger), len(memory)), np.empty(len(memory), np.int64)
        io = PolicyIO(self._layout, self._new_observations(), side_inputs, memory, actions)
        roll = agent.policy.rolls[self._advance]
        roll(self._rules, agent.parameters, io, fades, (self._levels, ledger, self._group))

    def _call(self, caller: EpisodeCaller, fades: Fades, ledger: np.ndarray) -> None:
        rules, levels, step = self._rules, self._levels, batch.STEPS[self._advance]
        for at, entries in enumerate(ledger):
            observations = self._new_observations()  # the agent may keep or change them
            batch.fill_observations.run(*self._layout, fades.seen, at, levels, observations)
            actions = caller(observations, partial(batch.masks, rules, fades.seen, at, levels))
            step.run(rules, fades.links, fades.arrivals, at, levels, actions, entries, self._group)

    def _new_observations(self) -> np.ndarray:
        return np.empty((len(self._levels), self._layout.size), dtype=np.float32)


def scored_scenario(scenario: Scenario, protocol: Protocol) -> Scenario:
    """The scenario whose fades reach the first scored slot as the warm-up ends."""
    return scored_part(scenario, protocol.warmup + scenario.csi_delay)


def rollout(agent: object, scenario: Scenario, protocol: Protocol) -> Iterator[Chunk]:
    return map(Relays(agent, scenario, protocol.replicas).play, blocks(scenario, protocol))


def rewards_of(
    agents: Sequence[object], scenario: Scenario, protocol: Protocol, fades: Iterable[Block] | None = None
) -> np.ndarray:
    """Mean rewards (agents, replicas) per scored slot. All agents play the protocol's `fades` together."""
    players = [Relays(agent, scenario, protocol.replicas) for agent in agents]
    totals = np.zeros((len(agents), protocol.replicas))
    for block in fades or blocks(scenario, protocol):
        for total, relays in zip(totals, players, strict=True):
            ledger = relays.play(block).ledger
            if block.first >= 0:
                total += np.einsum("sr->r", ledger[:, batch.REWARD])
    return totals / protocol.slots


def mean_reward(agent: object, scenario: Scenario, protocol: Protocol | None = None) -> float:
    """The mean reward per slot, by default on the validation fades."""
    return float(rewards_of([agent], scenario, protocol or Protocol.for_validation(scenario)).mean())
