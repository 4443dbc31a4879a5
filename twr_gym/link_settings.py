"""The settings that hold several numbers: rate tables, weights and traffic."""

from collections.abc import Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from . import checks
from .channels.base import MAX_CAPACITY
from .checks import InputError

# 3GPP TS 38.214, table 5.2.2.1-2 (64QAM): the spectral efficiency of each CQI index, in bit/s/Hz.
CQI = (
    0.1523, 0.2344, 0.3770, 0.6016, 0.8770, 1.1758, 1.4766, 1.9141, 2.4063, 2.7305, 3.3223, 3.9023, 4.5234,
    5.1152, 5.5547,
)  # fmt: skip
MAX_RATES = 32
MAX_QUEUE = 1e6
_MAX_PACKETS = 1e4  # that arrive in a slot, on average


class Traffic(NamedTuple):
    """Poisson arrivals: `load` bits per slot for U0 and U2, in packets of `packet`, into `queue` bits."""

    load: tuple[float, float]
    packet: float
    queue: float


def checked_rates(rates: Any) -> tuple[float, ...] | None:
    if rates is None:
        return None
    if isinstance(rates, str) and rates.lower() == "cqi":
        return CQI
    return checked_rising("rate", rates, "'cqi' or ")


def checked_rising(noun: str, values: Any, other_forms: str = "") -> tuple[float, ...]:
    """A table of rates or thresholds."""
    if not checks.is_sequence(values) or not 1 <= len(values) <= MAX_RATES:
        raise InputError(
            f"{noun}s must be {other_forms}a list of 1 to {MAX_RATES} {noun}s such as [1, 2, 4], "
            f"got {values!r:.80}"
        )
    table = tuple(checks.number(f"a {noun}", value, 1e-3, MAX_CAPACITY, " bit/s/Hz") for value in values)
    if any(low >= high for low, high in pairwise(table)):
        raise InputError(f"{noun}s must rise, with no repeats, got {list(table)}")
    return table


def _pair(name: str, values: Any, high: float, unit: str = "") -> tuple[float, float]:
    if not checks.is_sequence(values) or len(values) != 2:
        raise InputError(f"{name} must be two numbers, for U0's data and U2's, got {values!r:.80}")
    first, second = (checks.number(f"each of {name}", value, 0, high, unit) for value in values)
    if not first and not second:
        raise InputError(f"{name} must not both be 0, got {values!r}")
    return first, second


def checked_weights(weights: object) -> tuple[float, float]:
    return _pair("weights", weights, 100)


def checked_traffic(traffic: Any) -> Traffic | None:
    if traffic is None:
        return None
    settings = traffic._asdict() if isinstance(traffic, Traffic) else traffic
    keys = settings if isinstance(settings, Mapping) else ()
    checks.known_keys("traffic key", keys, Traffic._fields)
    if "load" not in keys or "queue" not in keys:
        raise InputError(
            "traffic must be a dict with load and queue, "
            f"such as {{'load': 0.8, 'packet': 1, 'queue': 12}}, got {traffic!r:.80}"
        )
    packet = checks.number("the traffic's packet", settings.get("packet", 1), 1e-3, MAX_QUEUE, " bits")
    queue = checks.number(
        "the traffic's queue", settings["queue"], packet, MAX_QUEUE, " bits (a packet or more)"
    )
    load = settings["load"] if checks.is_sequence(settings["load"]) else [settings["load"]] * 2
    return Traffic(_pair("the traffic's loads", load, _MAX_PACKETS * packet, " bits per slot"), packet, queue)
