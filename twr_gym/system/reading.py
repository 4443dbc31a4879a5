"""Play a slot once for each state of the links that it reads, and not for every point of the channel.

Most actions read one or two links. The slot gets a stand-in for each capacity, which notes when it is used.
The values of the links that were used are then taken depth first, as the ways of the luck are.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..checks import InputError
from ..interface import Outcomes, TooManyWays
from . import chance
from .chance import GOLDEN, MAX_WAYS, PROBABILITY, Chance
from .rules import Rules, typed


class _Unread:
    """It acts as its `value`, and adds its `link` to those that were `read`."""

    __slots__ = "link", "read", "value"
    __class__ = float  # type: ignore[assignment]  # for isinstance

    def __init__(self, link: int, value: float, read: list[int]) -> None:
        self.link, self.value, self.read = link, value, read


def _method(function: Callable[..., Any]) -> Callable[..., Any]:
    def method(self: _Unread, *others: Any) -> Any:
        if self.link not in self.read:
            self.read.append(self.link)
        return function(self.value, *others)

    return method


def _reflected(function: Callable[[Any, Any], Any]) -> Callable[..., Any]:
    return _method(lambda value, other: function(other, value))


_ARITHMETIC = "add", "sub", "mul", "truediv", "floordiv", "mod", "pow"
for _name in _ARITHMETIC:
    setattr(_Unread, f"__r{_name}__", _reflected(getattr(operator, _name)))
for _name in (*_ARITHMETIC, "lt", "le", "gt", "ge", "eq", "ne", "neg", "pos", "abs"):
    setattr(_Unread, f"__{_name}__", _method(getattr(operator, _name)))
for _function in (float, int, bool, hash, round, format, repr, math.floor, math.ceil, math.trunc):
    setattr(_Unread, f"__{_function.__name__}__", _method(_function))


def distinct_outcomes(
    rules: Rules, choices: Sequence[Any], levels: np.ndarray, values: Sequence[list[float]]
) -> tuple[Outcomes, list[bytes]]:
    """See `Player.distinct_outcomes`."""
    read, digits = list[int](), bytearray(len(values))
    unread = [_Unread(link, each[0], read) for link, each in enumerate(values)]
    given: list[Any] = list(unread)
    luck = Chance(rules.blank_luck(chance.SIZE))
    starts, probabilities, ends, numbers, keys = [0], list[float](), list[float](), list[float](), []
    for row in levels.tolist():
        held, key = typed(row, rules.levels), bytearray()
        for action in choices:
            while True:
                chance.start(luck.luck, GOLDEN, True)
                while True:
                    try:
                        after, reward, figures = rules.call(held, tuple(given), action, luck)
                    except InputError:  # plain numbers have the result, or the error
                        chance.rewind(luck.luck)
                        after, reward, figures = rules.call(held, tuple(map(float, given)), action, luck)
                    probabilities.append(luck.luck[PROBABILITY])
                    ends += after
                    numbers += reward, *figures
                    if len(probabilities) - starts[-1] > MAX_WAYS or chance.is_too_deep(luck.luck):
                        raise TooManyWays(rules.too_many_ways(held, given, action))
                    if not chance.next_way(luck.luck):
                        break
                starts.append(len(probabilities))
                for link in read:
                    if not digits[link]:
                        digits[link], given[link] = 1, values[link][0]
                key += digits
                while read and digits[link := read[-1]] == len(values[link]):
                    digits[link], given[link] = 0, unread[read.pop()]
                if not read:
                    break
                given[link] = values[link][digits[link]]
                digits[link] += 1
        keys.append(bytes(key))
    shares, count = np.array(probabilities), len(probabilities)
    means = np.add.reduceat(np.reshape(numbers, (count, -1)) * shares[:, None], starts[:-1])
    after_ways = np.array(ends, float).reshape(count, len(rules.levels))
    return Outcomes(means[:, 0], np.array(starts), shares, after_ways, means[:, 1:]), keys
