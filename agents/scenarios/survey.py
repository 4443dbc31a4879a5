"""What random play shows of a model: how far its levels move, and in how many ways its luck falls."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from twr_gym import SystemModel
from twr_gym.system.model import Level, levels_of
from twr_gym.system.player import Outcomes, TooManyWays, player_of, random_walk

from .caching import cached
from .seeds import Stream, analysis_rng

_SLOTS, _STATES = 256, 256
_FIRST_STATES, _WAYS = 4, 4e6  # the first few tell how many states give about so many ways
_QUICK_WAYS = 512  # of all actions in a slot
DRAWS = 32  # stand in for ways that are too many to follow


class Moves(NamedTuple):
    """The `changes` of one level other than 0, where they end, and how often each comes in a slot."""

    top: float
    changes: np.ndarray
    ends: np.ndarray
    weights: np.ndarray

    @property
    def usual(self) -> float:
        """The mean rise or the mean fall, whichever is less."""
        sides = [side for side in (self.changes > 0, self.changes < 0) if side.any()]
        means = [np.average(np.abs(self.changes[side]), weights=self.weights[side]) for side in sides]
        return float(min(means, default=self.top))

    @property
    def rise(self) -> float:
        """The sum of its rises in a slot."""
        return float(self.weights @ np.maximum(self.changes, 0))


class Survey(NamedTuple):
    """Plays of every action from some `levels` and `capacities`, and the ways of the arrivals after them.

    `usual_reward` is the size of the best action's, so that a penalty on a forbidden one does not count.
    With a reason for `too_many_ways`, the ways are drawn ones.
    """

    levels: np.ndarray
    capacities: np.ndarray
    slots: Outcomes
    arrival_ways: float
    moves: list[Moves]
    usual_reward: float
    too_many_ways: str | None = None


@cached
def survey(system: SystemModel) -> Survey:
    player, rng = player_of(system), analysis_rng(Stream.SURVEY)
    plays = random_walk(player, rng, _SLOTS)
    picks = rng.choice(len(plays.actions), _STATES, replace=False)
    levels, capacities = plays.levels.T[picks], plays.capacities.T[picks]

    def of_first(states: int, draws: int = 0) -> Survey:
        play, arrive = partial(player.outcomes, draws=draws), partial(player.arrivals, draws=draws)
        return surveyed(play, [arrive], levels_of(system), levels[:states], capacities[:states], rng)

    try:
        few = levels[:_FIRST_STATES]
        ways = len(player.outcomes(few, capacities[: len(few)]).levels) + len(player.arrivals(few).levels)
        return of_first(max(int(len(few) * _WAYS / ways), len(few)))
    except TooManyWays as error:
        return of_first(_STATES, DRAWS)._replace(too_many_ways=str(error))


def is_quick(system: SystemModel) -> bool:
    """Whether an agent that plays every action to choose one can be simulated at the usual length."""
    found = survey(system)
    is_small = len(found.slots.levels) <= _QUICK_WAYS * len(found.levels) and not found.too_many_ways
    return player_of(system).is_compiled and is_small


def surveyed(
    play: Callable[[np.ndarray, np.ndarray], Outcomes],
    arrivals: Sequence[Callable[[np.ndarray], Outcomes]],
    kinds: Sequence[Level],
    levels: np.ndarray,
    capacities: np.ndarray,
    rng: np.random.Generator,
) -> Survey:
    slots = play(levels, capacities)
    left = rng.choice(slots.levels, len(levels), p=slots.probabilities / slots.probabilities.sum())
    arrived = [arrive(left) for arrive in arrivals]
    ends = np.vstack([each.levels for each in (slots, *arrived)])
    changes = ends - np.vstack([slots.by_way(levels), *(each.by_way(left) for each in arrived)])
    weights = np.concatenate([each.probabilities / len(each.rewards) for each in (slots, *arrived)])
    moves = [
        Moves(level.top, change[moved], end[moved], weights[moved])
        for level, change, end in zip(kinds, changes.T, ends.T, strict=True)
        for moved in [np.abs(change) > 1e-12 * level.top]
    ]
    best = slots.rewards.reshape(len(levels), -1).max(axis=1)
    earned = np.abs(np.concatenate([best, *(each.rewards for each in arrived)]))
    usual_reward = float(np.median(earned[earned > 0])) if earned.any() else 1e-6
    return Survey(levels, capacities, slots, sum(each.ways for each in arrived), moves, usual_reward)


def drawn(outcomes: Outcomes, rng: np.random.Generator) -> np.ndarray:
    """The levels of one way of each case."""
    cases = np.arange(len(outcomes.rewards))
    ways = np.searchsorted(np.cumsum(outcomes.probabilities), cases + rng.random(len(cases)))
    return outcomes.levels[np.clip(ways, outcomes.starts[:-1], outcomes.starts[1:] - 1)]
