"""Input checks whose messages name the value and what is allowed."""

from collections.abc import Collection, Iterable, Sequence
from numbers import Integral, Real
from typing import Any, TypeGuard

import numpy as np


class InputError(ValueError):
    """A refusal of what the user gave. Any other exception is a fault of ours, or of the user's own code."""


def number(name: str, value: object, low: float, high: float, unit: str = "") -> float:
    """Return `value` as a float if it lies in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= float(value) <= high:
        raise InputError(f"{name} must be a number from {low:g} to {high:g}{unit}, got {value!r}")
    return float(value)


def integer(name: str, value: object, low: int, high: int) -> int:
    """Return `value` as an int if it is whole and lies in [low, high]."""
    if isinstance(value, bool) or not isinstance(value, Integral) or not low <= int(value) <= high:
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, got {value!r}")
    return int(value)


def is_sequence(value: object) -> TypeGuard[Sequence[Any]]:
    """A list in any form, such as a tuple, a 1-D array or Hydra's `ListConfig`. A text is none."""
    if isinstance(value, np.ndarray):
        return value.ndim == 1
    return isinstance(value, Sequence) and not isinstance(value, str | bytes | bytearray)


def one_of(name: str, value: object, allowed: Collection[object]) -> None:
    """Refuse a value that is not among `allowed`."""
    if value not in list(allowed):
        raise InputError(f"unknown {name} {value!r}; choose from {', '.join(map(str, allowed))}")


def known_keys(name: str, keys: Iterable[str], allowed: Collection[str]) -> None:
    """Refuse the first misspelt key."""
    for key in keys:
        one_of(name, key, allowed)
