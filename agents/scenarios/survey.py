"""What random play shows of a system: how far its levels move, and in how many ways its luck falls."""

from typing import NamedTuple

import numpy as np

from twr_gym import SystemModel
from twr_gym.system.model import levels_of
from twr_gym.system.player import Outcomes, player_of, random_walk

from .caching import cached
from .seeds import Stream, analysis_rng

_SLOTS, _STATES = 256, 256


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
    """Plays of every action from some `levels` and `capacities`, and of the arrivals after them.

    `usual_reward` is the size of the best action's, so that a penalty on a forbidden one does not count.
    """

    levels: np.ndarray
    capacities: np.ndarray
    slots: Outcomes
    arrivals: Outcomes
    moves: list[Moves]
    usual_reward: float


@cached
def survey(system: SystemModel) -> Survey:
    player, rng = player_of(system), analysis_rng(Stream.SURVEY)
    plays = random_walk(player, rng, _SLOTS)
    picks = rng.choice(len(plays.actions), _STATES, replace=False)
    levels, capacities = plays.levels.T[picks], plays.capacities.T[picks]
    slots = player.outcomes(levels, capacities)
    left = rng.choice(slots.levels, _STATES, p=slots.probabilities / slots.probabilities.sum())
    arrivals = player.arrivals(left)
    ends = np.vstack([slots.levels, arrivals.levels])
    changes = ends - np.vstack([slots.by_way(levels), arrivals.by_way(left)])
    weights = np.concatenate([each.probabilities / len(each.rewards) for each in (slots, arrivals)])
    moves = [
        Moves(level.top, change[moved], end[moved], weights[moved])
        for level, change, end in zip(levels_of(system), changes.T, ends.T, strict=True)
        for moved in [np.abs(change) > 1e-12 * level.top]
    ]
    earned = np.abs(np.r_[slots.rewards.reshape(_STATES, -1).max(axis=1), arrivals.rewards])
    usual_reward = float(np.median(earned[earned > 0])) if earned.any() else 1e-6
    return Survey(levels, capacities, slots, arrivals, moves, usual_reward)
