"""What random play shows of a model: how far its levels move, and in how many ways its luck falls."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from twr_gym.actions import Level
from twr_gym.interface import REWARD, Limit, Model, Outcomes, TooManyWays, levels_of, limits_of

from .caching import cached
from .seeds import Stream, analysis_rng

_WALKERS, _SLOTS, _STATES = 16, 256, 256
_FIRST_STATES, _WAYS = 4, 4e6  # the first few tell how many states give about so many ways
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

    @property
    def reward_size(self) -> float:
        """Of any action, as a limit may force one that only costs."""
        sizes = np.abs(self.slots.rewards[self.slots.rewards != 0])
        return max(self.usual_reward, float(np.median(sizes)) if sizes.size else 0.0)


@cached
def survey(model: Model) -> Survey:
    player, kinds, rng = model.player(), levels_of(model), analysis_rng(Stream.SURVEY)
    batch, fades, met = model.batch(_WALKERS), model.fades(rng, _WALKERS).draw(_SLOTS), []
    for at in range(_SLOTS):
        met.append(batch.levels.copy())
        actions = batch.actions.sample(rng, _WALKERS)
        batch.advance(fades, at, actions, np.empty((batch.entries, _WALKERS)))
    picks = rng.choice(_WALKERS * _SLOTS, _STATES, replace=False)
    levels, capacities = np.hstack(met).T[picks], np.hstack(list(fades.links)).T[picks]
    try:
        few = levels[:_FIRST_STATES]
        played = player.outcomes(few, capacities[: len(few)]), *(arrive(few) for arrive in player.arrivals)
        states = max(int(len(few) * _WAYS / sum(len(each.levels) for each in played)), len(few))
        return surveyed(player.outcomes, player.arrivals, kinds, levels[:states], capacities[:states], rng)
    except TooManyWays as error:
        play, *arrivals = (partial(each, draws=DRAWS) for each in (player.outcomes, *player.arrivals))
        return surveyed(play, arrivals, kinds, levels, capacities, rng)._replace(too_many_ways=str(error))


def excesses(limits: Sequence[Limit], levels: np.ndarray, outcomes: Outcomes) -> np.ndarray:
    """(limits, cases), for the rows of `levels` that were played. A level counts as its slot begins."""
    found, figures = np.empty((len(limits), len(outcomes.rewards))), outcomes.figures.shape[1]
    for row, limit in zip(found, limits, strict=True):
        column = limit.entry - REWARD - 1
        values = outcomes.figures[:, column] if column < figures else levels[:, column - figures]
        row[:] = limit.excess(values).repeat(len(row) // len(values))
    return found


def limit_units(model: Model) -> np.ndarray:
    """What the excess over each limit is held against: its bound, or for one of 0 its usual size."""
    if not (limits := limits_of(model)):
        return np.empty(0)
    found = survey(model)
    usual = np.abs(excesses(limits, found.levels, found.slots)).mean(axis=1)
    return np.array([abs(limit.bound) or size or 1.0 for limit, size in zip(limits, usual, strict=True)])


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
