"""What the greedy agent reads from each variant of `markov`. Tables end in the axes (Q0, Q2, C0, C2)."""

from typing import NamedTuple

import numpy as np

from twr_gym.compiler import compilable
from twr_gym.model import slot
from twr_gym.model.slot import Links, Rules, State

from ..grid.greedy import VALUATIONS, Situation, Valuation
from ..grid.interpolation import Grid, blend, blend_four, land, locate


class FreshValues(NamedTuple):
    """`ahead` is E V(Q, next C). `nodes0` and `nodes2` are the mean capacities of each link's cells."""

    rules: Rules
    grid: Grid
    nodes0: np.ndarray
    nodes2: np.ndarray
    ahead: np.ndarray


class StaleValues(NamedTuple):
    """`by_action` is E [r + V(Q', C)] for each action, given the seen C."""

    grid: Grid
    nodes0: np.ndarray
    nodes2: np.ndarray
    by_action: np.ndarray


class OutageValues(NamedTuple):
    """Both tables start with the axes (link 0 works, link 2 works).

    `probabilities` is the probability of that result, and `ahead` the part of E V(Q, C) that comes with it.
    They jump from cell to cell with the rate, so cells are looked up by their `edges` and not interpolated.
    """

    rules: Rules
    grid: Grid
    edges0: np.ndarray
    edges2: np.ndarray
    probabilities: np.ndarray
    ahead: np.ndarray


@compilable
def _situate_fresh(values: FreshValues, seen: State) -> Situation:
    at0, at2 = locate(values.nodes0, seen.links.c0), locate(values.nodes2, seen.links.c2)
    return Situation(slot.planned(values.rules, seen), at0, at2)


@compilable
def _fresh_value(values: FreshValues, here: Situation, action: int) -> float:
    reward, at0, at2 = land(values.rules, values.grid, here.state.links, here.state.queues, action)
    return reward + blend_four(values.ahead, at0, at2, here.link0, here.link2)


@compilable
def _situate_stale(values: StaleValues, seen: State) -> Situation:
    return Situation(seen, locate(values.nodes0, seen.links.c0), locate(values.nodes2, seen.links.c2))


@compilable
def _stale_value(values: StaleValues, here: Situation, action: int) -> float:
    q0, q2 = here.state.queues
    at0, at2 = locate(values.grid.levels0, q0), locate(values.grid.levels2, q2)
    return blend_four(values.by_action[action], at0, at2, here.link0, here.link2)


@compilable
def _situate_outage(values: OutageValues, seen: State) -> Situation:
    c0, c2, _ = seen.links
    sent = Links(slot.sent_rate(values.rules, c0), slot.sent_rate(values.rules, c2), 0.0)
    state = State(sent, seen.queues, seen.sources)
    return Situation(state, locate(values.edges0, c0), locate(values.edges2, c2))


@compilable
def _outage_value(values: OutageValues, here: Situation, action: int) -> float:
    rules, grid, (sent, queues, _) = values.rules, values.grid, here.state
    cell0, cell2, value = here.link0.below, here.link2.below, 0.0
    for works0 in range(2):
        for works2 in range(2):
            links = Links(sent.c0 * works0, sent.c2 * works2, 0.0)
            reward, at0, at2 = land(rules, grid, links, queues, action)
            value += values.probabilities[works0, works2, cell0, cell2] * reward
            value += blend(values.ahead[works0, works2, :, :, cell0, cell2], at0, at2)
    return value


VALUATIONS[FreshValues] = Valuation(_situate_fresh, _fresh_value)
VALUATIONS[StaleValues] = Valuation(_situate_stale, _stale_value)
VALUATIONS[OutageValues] = Valuation(_situate_outage, _outage_value)
