"""The paper's policy for links whose statistics are not given.

A bit in Q0 is worth a = −λ, and one in Q2 b = −μ. In each slot both take a step against the subgradient of
the dual: the imbalance that the paper's policy would cause on these capacities, were the buffers unlimited.
As in `drift`, the worth then falls with a buffer's level, which keeps it off its ends. All amounts are in
running mean capacities, so one set of constants serves every scenario.
"""

import math
from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.compiler import compilable
from twr_gym.model import observation, slot
from twr_gym.model.observation import Layout
from twr_gym.model.slot import RELAY, U0, U2, Links

from ..simulation import running
from ..simulation.agent import Agent, Policy, Turn, best_action
from ..simulation.running import MEAN, STEP, TINY, VARIANCE
from ..theory.kkt import margins, offers, relay_weights
from . import drift
from .drift import Drift, Worth
from .outlook import Outlook, outlook_of

# A direction's memory is the statistics of the link that fills its buffer, and then its worth less ½.
_WORTH = running.SIZE
_DIRECTION = running.SIZE + 1


class Constants(NamedTuple):
    """From `benchmarks/tune_adaptive.py`. `_worth` shows what the later ones do."""

    window: float = 86.4  # slots of the running means
    step: float = 0.011  # of λ and μ
    widest: float = 49.9  # the most of a buffer that is used, in mean capacities of the stronger link
    fall: float = 0.362
    fall_by_room: float = 0.512
    fall_by_balance: float = 0.385
    fall_by_spread: float = 0.109
    fall_by_persistence: float = 0.0552
    pivot: float = 0.437
    pivot_by_worth: float = -0.462
    pivot_by_room: float = -0.0729
    shrink: float = 0.505
    lift: float = 0.195


class _Adaptive(NamedTuple):
    outlook: Outlook
    constants: Constants


@compilable
def _learn_worths(constants: Constants, own0: np.ndarray, own2: np.ndarray, links: Links) -> None:
    """Early steps are long, as for a plain mean."""
    user0, user2 = margins(relay_weights(0.5 - own0[_WORTH], 0.5 - own2[_WORTH]), offers(links))
    action = best_action(user0, 0.0, user2)
    surplus0 = links.c0 * (action == U0) - links.c2 * (action == RELAY)
    surplus2 = links.c2 * (action == U2) - links.c0 * (action == RELAY)
    step = (
        constants.step * math.sqrt(constants.window / own0[running.SLOTS]) / (own0[MEAN] + own2[MEAN] + TINY)
    )
    own0[_WORTH] = min(max(own0[_WORTH] - step * surplus0, -0.5), 0.5)
    own2[_WORTH] = min(max(own2[_WORTH] - step * surplus2, -0.5), 0.5)


@compilable
def _worth(constants: Constants, size: float, own: np.ndarray, other: np.ndarray) -> Worth:
    """The worth of the buffer that the link `own` fills: its learned one at the pivot, falling over the span.

    A tight buffer needs a steep fall, and there the learned worth counts for less.
    """
    fill, drain = own[MEAN] + TINY, other[MEAN] + TINY
    span = min(size, constants.widest * max(fill, drain))
    tightness = (fill + drain) / span
    variance = own[VARIANCE] / fill**2 + other[VARIANCE] / drain**2 + 1e-3
    freshness = (own[STEP] / fill**2 + other[STEP] / drain**2 + 1e-3) / variance  # 1 for independent slots
    fall = constants.fall * math.exp(
        constants.fall_by_room * math.log(tightness)
        + constants.fall_by_balance * (fill - drain) / (fill + drain)
        + constants.fall_by_spread * math.log(variance)
        - constants.fall_by_persistence * math.log(freshness)
    )
    squeeze = tightness / (1 + tightness)
    pivot = constants.pivot + constants.pivot_by_worth * own[_WORTH] + constants.pivot_by_room * squeeze
    learned = 0.5 + own[_WORTH] * (1 - constants.shrink * squeeze) + constants.lift * squeeze
    return Worth(learned + fall * pivot, fall / span)


@compilable
def _decide(adaptive: _Adaptive, turn: Turn) -> None:
    outlook, constants = adaptive
    rules, idle = outlook.rules, Worth(0.0, 0.0)
    for row in range(len(turn.actions)):
        state = observation.read(turn.layout, turn.observations, row)
        own0, own2 = turn.memory[row, :_DIRECTION], turn.memory[row, _DIRECTION:]
        running.observe(own0, state.links.c0, constants.window)
        running.observe(own2, state.links.c2, constants.window)
        _learn_worths(constants, own0, own2, state.links)
        worth0, worth2 = _worth(constants, rules.size, own0, own2), _worth(constants, rules.size, own2, own0)
        weighing = Drift(outlook, worth0, worth2, idle, idle)
        scores = drift.scores(weighing, state, slot.moves(rules, state), Links(1.0, 1.0, 1.0))
        turn.actions[row] = best_action(*scores)


class AdaptiveAgent(Agent):
    policy = Policy(_decide)
    memory_size = 2 * _DIRECTION
    measures_links = True

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(Layout.of(scenario), _Adaptive(outlook_of(scenario), Constants()))
