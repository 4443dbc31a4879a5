"""The only luck of a system's slot. An env draws it, and the solver follows every way that it can fall.

Both play the same code on `luck`, a row of numbers. A way is a trail of bits, one for each Bernoulli draw,
and the ways are taken depth first. Each side of a draw gets a way, however rare it is. A way that has become
negligible branches no further, and draws at random. An env starts with one of probability 0.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ..compiler import allocating, compilable
from ..compiler.kernel import with_methods

KEY, FOLLOWS, PROBABILITY, _STATE1, _STATE2, _DEPTH, _LENGTH, REFUSAL, REFUSED, TRAIL = range(10)
GOLDEN = 0.6180339887498949  # its multiples give evenly spread keys
MAX_WAYS, _MAX_DEPTH = 100_000, 4096
SIZE = TRAIL + _MAX_DEPTH
_NEGLIGIBLE = 1e-12
_MAX_MEAN = 500.0  # exp(−mean) must not underflow
_SUM_ROUNDING = 1e-6
_BAD_PROBABILITY, _BAD_MEAN, _BAD_SHARE, _BAD_SUM = range(1, 5)
REFUSALS = {
    _BAD_PROBABILITY: "gave chance.bernoulli the probability {:.17g}, which must be from 0 to 1",
    _BAD_MEAN: f"gave chance.poisson the mean {{:.17g}}, which must be from 0 to {_MAX_MEAN:g}",
    _BAD_SHARE: "gave chance.choice the probability {:.17g}, which must be from 0 to 1",
    _BAD_SUM: "gave chance.choice probabilities whose sum is {:.17g}, which must be 1",
}
# L'Ecuyer's combined generator (Commun. ACM 31, 1988) fits Python's integers and compiled ones alike.
_FACTOR1, _MODULUS1, _FACTOR2, _MODULUS2 = 40_014, 2_147_483_563, 40_692, 2_147_483_399


@with_methods
class Chance(NamedTuple):
    """What a slot gets as `chance`."""

    luck: Any

    def bernoulli(self, p: float) -> bool:
        """True with the probability `p`."""
        return _bernoulli(self.luck, p)

    def poisson(self, mean: float) -> int:
        """A Poisson count."""
        return _poisson(self.luck, mean)

    def choice(self, probabilities: Any) -> int:
        """An index into a tuple, list or array of probabilities, such as a row of a Markov chain."""
        return _choice(self.luck, probabilities)


@compilable
def start(luck: Any, key: float, follows: bool) -> None:
    """Before a play. The `key`, from 0 to 1, seeds its draws."""
    luck[KEY], luck[FOLLOWS], luck[_LENGTH] = key, follows, 0
    rewind(luck)


def start_along(luck: Any, key: float, trail: Any) -> None:
    """Before a play of the way whose first draws fall as the `trail` says."""
    start(luck, key, True)
    luck[TRAIL : TRAIL + len(trail)], luck[_LENGTH] = trail, len(trail)


@compilable
def is_too_deep(luck: Any) -> bool:
    """Whether the way had more draws than a trail holds."""
    return luck[_DEPTH] == _MAX_DEPTH


@compilable
def rewind(luck: Any) -> None:
    """So that the same way can be played again."""
    luck[PROBABILITY], luck[_STATE1], luck[_DEPTH], luck[REFUSAL] = luck[FOLLOWS], 0, 0, 0


@compilable
def next_way(luck: Any) -> bool:
    """Turn to the next way. False if that was the last."""
    length = int(luck[_LENGTH])
    while length and luck[TRAIL + length - 1]:
        length -= 1
    if length:
        luck[TRAIL + length - 1], luck[_LENGTH] = 1, length
        rewind(luck)
    return length > 0


@compilable
def _refuse(luck: Any, refusal: int, value: float) -> None:
    luck[REFUSAL], luck[REFUSED] = refusal, value
    raise ValueError("chance refuses this draw")


@compilable
def _uniform(luck: Any) -> float:
    state1, state2 = int(luck[_STATE1]), int(luck[_STATE2])
    if not state1:
        seed = int(luck[KEY] * 2.0**53)
        state1, state2 = 1 + seed % (_MODULUS1 - 1), 1 + seed % (_MODULUS2 - 1)
    state1, state2 = _FACTOR1 * state1 % _MODULUS1, _FACTOR2 * state2 % _MODULUS2
    luck[_STATE1], luck[_STATE2] = state1, state2
    return ((state1 - state2) % (_MODULUS1 - 1) + 0.5) / (_MODULUS1 - 1)


@compilable
def _bernoulli(luck: Any, p: float) -> bool:
    if not 0 <= p <= 1:
        _refuse(luck, _BAD_PROBABILITY, p)
    if luck[PROBABILITY] < _NEGLIGIBLE or p == 0 or p == 1 or is_too_deep(luck):
        return bool(_uniform(luck) < p)
    depth = int(luck[_DEPTH])
    if depth == luck[_LENGTH]:
        luck[TRAIL + depth], luck[_LENGTH] = 0, depth + 1
    happens = bool(luck[TRAIL + depth])
    luck[_DEPTH] = depth + 1
    luck[PROBABILITY] *= p if happens else 1 - p
    return happens


@compilable
def _poisson(luck: Any, mean: float) -> int:
    """A run of Bernoulli draws: whether the count is this one, given that it is no lower."""
    if not 0 <= mean <= _MAX_MEAN:
        _refuse(luck, _BAD_MEAN, mean)
    count, exactly, at_least = 0, math.exp(-mean), 1.0
    while at_least > max(exactly, _NEGLIGIBLE) and not _bernoulli(luck, exactly / at_least):
        count += 1
        exactly, at_least = exactly * mean / count, at_least - exactly
    return count


@allocating
def _choice(luck: Any, given: Any) -> int:
    """A run of Bernoulli draws from the end: whether the index is this one, given that it is no higher."""
    probabilities = np.array(given) if isinstance(given, tuple) else np.asarray(given)
    for p in probabilities:
        if not 0 <= p <= 1 + _SUM_ROUNDING:
            _refuse(luck, _BAD_SHARE, p)
    if abs(probabilities.sum() - 1) > _SUM_ROUNDING:
        _refuse(luck, _BAD_SUM, probabilities.sum())
    index, at_most = len(probabilities) - 1, np.cumsum(probabilities)
    while index and not _bernoulli(luck, probabilities[index] / at_most[index]):
        index -= 1
    return index
