"""The rules of one slot, equations (1)-(3) of the paper.

The single env calls these functions as they are. Numba compiles the same ones into the vector env, the
rollouts and the solver, so they take only numbers and named tuples.

Direction 0 is U0's data on its way to U2. It waits in Q0, and leaves the relay over link 2. Direction 2 is
the reverse.
"""

import math
from typing import NamedTuple

from ..compiler import compilable
from ..scenario import Scenario

__all__ = [
    "RELAY",
    "U0",
    "U2",
    "Links",
    "Move",
    "Options",
    "Queues",
    "Rules",
    "can_send",
    "offers",
    "options",
    "play",
    "reward",
    "rules_of",
]

U0, RELAY, U2 = 0, 1, 2
IDLE = -1  # no agent may choose it; a vector env spends a step so on a reset

# Room below this share of the size is rounding error from filling the buffer to the brim.
_FULL = 1e-12


class Rules(NamedTuple):
    """What a slot needs of a scenario. `size` is inf for unlimited buffers."""

    size: float
    shared: bool
    clip: bool
    price: float


class Links(NamedTuple):
    """The capacities C0, C2 and Cd in bit/s/Hz. Cd is 0 without a direct link."""

    c0: float
    c2: float
    cd: float


class Queues(NamedTuple):
    """The bits Q0 and Q2 that wait at the relay."""

    q0: float
    q2: float


class Move(NamedTuple):
    """The bits that an action moves, and the queues after it."""

    admitted_0_to_2: float
    admitted_2_to_0: float
    delivered_0_to_2: float
    delivered_2_to_0: float
    blocked: bool
    q0: float
    q2: float


class Options(NamedTuple):
    """Bits into Q0 if U0 sends, into Q2 if U2 sends, and out of Q0 and Q2 if the relay does."""

    in0: float
    in2: float
    out0: float
    out2: float


def rules_of(scenario: Scenario) -> Rules:
    return Rules(
        size=scenario.buffer_size or math.inf,
        shared=scenario.shared_buffer,
        clip=scenario.overflow == "clip",
        price=scenario.delay_price,
    )


@compilable
def _offered(capacity: float, direct: float) -> float:
    """What a user offers to its buffer: max(Cl − Cd, 0)."""
    return capacity - direct if capacity > direct else 0.0


@compilable
def _stored(rules: Rules, offer: float, own: float, other: float) -> float:
    """What a buffer at level `own` takes of an offer, under the overflow rule."""
    level = own + other if rules.shared else own
    if not rules.clip:
        return offer * (level + offer <= rules.size)  # a branch here would be mispredicted often
    room = rules.size - level
    return min(offer, room) if room >= _FULL * rules.size else 0.0


@compilable
def _forwarded(capacity: float, level: float) -> float:
    """What a broadcast takes from a buffer: min(Cl, Q)."""
    return capacity if capacity < level else level


@compilable
def play(rules: Rules, links: tuple[float, ...], queues: tuple[float, ...], action: int) -> Move:
    """Let one node send.

    `links` and `queues` are `Links` and `Queues`, or plain tuples in their order, which Python makes faster.
    """
    c0, c2, cd = links
    q0, q2 = queues
    if action == U0:
        offer = _offered(c0, cd)
        stored = _stored(rules, offer, q0, q2)
        return Move(stored + cd, 0.0, cd, 0.0, (offer > 0) & (stored == 0), q0 + stored, q2)
    if action == U2:
        offer = _offered(c2, cd)
        stored = _stored(rules, offer, q2, q0)
        return Move(0.0, stored + cd, 0.0, cd, (offer > 0) & (stored == 0), q0, q2 + stored)
    if action == RELAY:
        out0, out2 = _forwarded(c2, q0), _forwarded(c0, q2)
        return Move(0.0, 0.0, out0, out2, False, q0 - out0, q2 - out2)
    return Move(0.0, 0.0, 0.0, 0.0, False, q0, q2)


@compilable
def reward(rules: Rules, move: Move) -> float:
    """Delivered bits, less the price of what is buffered after the slot."""
    return move.delivered_0_to_2 + move.delivered_2_to_0 - rules.price * (move.q0 + move.q2)


@compilable
def offers(links: Links) -> Options:
    """What each action would move if the buffers were neither full nor empty."""
    return Options(_offered(links.c0, links.cd), _offered(links.c2, links.cd), links.c2, links.c0)


@compilable
def options(rules: Rules, links: Links, queues: Queues) -> Options:
    """What each action would really move into and out of the buffers."""
    offer = offers(links)
    in0 = _stored(rules, offer.in0, queues.q0, queues.q2)
    in2 = _stored(rules, offer.in2, queues.q2, queues.q0)
    return Options(in0, in2, _forwarded(offer.out0, queues.q0), _forwarded(offer.out2, queues.q2))


@compilable
def can_send(rules: Rules, links: Links, queues: Queues) -> tuple[bool, bool, bool]:
    """The action mask: False for a user that would move no bit."""
    moved = options(rules, links, queues)
    return moved.in0 + links.cd > 0, True, moved.in2 + links.cd > 0
