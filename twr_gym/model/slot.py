"""The rules of one slot, equations (1)-(3) of the paper.

The single env calls these functions as they are. Numba compiles the same ones into the vector env, the
rollouts and the solver, so they take only numbers and named tuples.

Direction 0 is U0's data on its way to U2. It waits in Q0, and leaves the relay over link 2. Direction 2 is
the reverse.
"""

import math
from typing import NamedTuple

import numpy as np

from ..compiler import compilable
from ..scenario import Scenario

__all__ = [
    "ENDLESS",
    "RELAY",
    "U0",
    "U2",
    "Links",
    "Move",
    "Options",
    "Queues",
    "Rules",
    "Sequel",
    "Sources",
    "State",
    "can_send",
    "options",
    "planned",
    "play",
    "play_in_full",
    "reward",
    "rules_of",
    "usable",
]

U0, RELAY, U2 = 0, 1, 2
IDLE = -1  # no agent may choose it; a vector env spends a step so on a reset

# Room below this share of the size is rounding error from filling the buffer to the brim.
_FULL = 1e-12
# A capacity this little below a rate counts as that rate; it covers the rounding of a float32 observation.
_SLACK = 1 + 2e-7


class Rules(NamedTuple):
    """What a slot needs of a scenario. `size` is inf for unlimited buffers.

    `rates` is empty where links run at capacity. `packet` and `queue` are 0 without traffic.
    """

    size: float
    shared: bool
    clip: bool
    price: float
    weight0: float
    weight2: float
    rates: np.ndarray
    backoff: float
    packet: float
    queue: float


class Links(NamedTuple):
    """The capacities C0, C2 and Cd in bit/s/Hz. Cd is 0 without a direct link."""

    c0: float
    c2: float
    cd: float


class Queues(NamedTuple):
    """The bits Q0 and Q2 that wait at the relay."""

    q0: float
    q2: float


class Sources(NamedTuple):
    """The bits S0 and S2 that wait at the users."""

    s0: float
    s2: float


ENDLESS = Sources(math.inf, math.inf)


class State(NamedTuple):
    """A slot as an agent sees it."""

    links: Links
    queues: Queues
    sources: Sources


class Move(NamedTuple):
    """The bits that an action moves, and the queues after it."""

    admitted_0_to_2: float
    admitted_2_to_0: float
    delivered_0_to_2: float
    delivered_2_to_0: float
    blocked: bool
    q0: float
    q2: float


class Sequel(NamedTuple):
    """What a slot with a rate table or traffic adds to its `Move`. Arrived bits include the dropped ones."""

    outage: bool
    arrived_0_to_2: float
    arrived_2_to_0: float
    dropped_0_to_2: float
    dropped_2_to_0: float
    reward: float
    sources: Sources


class Options(NamedTuple):
    """Bits into Q0 if U0 sends, into Q2 if U2 sends, and out of Q0 and Q2 if the relay does.

    `direct0` and `direct2` are what U0 and U2 would deliver over the direct link.
    """

    in0: float
    in2: float
    out0: float
    out2: float
    direct0: float
    direct2: float


def rules_of(scenario: Scenario) -> Rules:
    return Rules(
        size=scenario.buffer_size or math.inf,
        shared=scenario.shared_buffer,
        clip=scenario.overflow == "clip",
        price=scenario.delay_price,
        weight0=scenario.weights[0],
        weight2=scenario.weights[1],
        rates=np.array(scenario.rates or (), dtype=np.float64),
        backoff=scenario.rate_backoff,
        packet=scenario.traffic.packet if scenario.traffic else 0.0,
        queue=scenario.traffic.queue if scenario.traffic else 0.0,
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
    """Let one node send over `links`, which carry what `usable` and `supplied` leave of the capacities.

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
def reward(rules: Rules, move: Move, waiting: float) -> float:
    """Delivered bits by their weights, less the price of what is buffered or `waiting` at the users."""
    delivered = rules.weight0 * move.delivered_0_to_2 + rules.weight2 * move.delivered_2_to_0
    return delivered - rules.price * (move.q0 + move.q2 + waiting)


@compilable
def sent_rate(rules: Rules, seen: float) -> float:
    """The largest listed rate up to the seen capacity less the back-off, or else the lowest."""
    index = 0
    for higher in range(1, len(rules.rates)):
        index += rules.rates[higher] + rules.backoff <= seen * _SLACK
    return rules.rates[index]


@compilable
def usable(rules: Rules, true: float, seen: float) -> float:
    """The capacity that a link acts with: its own, or with a rate table the rate sent, and 0 in an outage."""
    if not len(rules.rates):
        return true
    rate = sent_rate(rules, seen)
    return rate * (rate <= true * _SLACK)


def rate_steps(rules: Rules) -> np.ndarray:
    """The capacities at which `usable` jumps if the seen capacity is the true one."""
    return np.r_[rules.rates[:1], rules.rates[1:] + rules.backoff] / _SLACK


@compilable
def in_outage(state: State, action: int) -> bool:
    """Whether a link to or from the relay had bits to carry, and no usable rate."""
    (c0, c2, _), (q0, q2), (s0, s2) = state
    if action == RELAY:
        return (c2 == 0 and q0 > 0) or (c0 == 0 and q2 > 0)
    return (action == U0 and c0 == 0 and s0 > 0) or (action == U2 and c2 == 0 and s2 > 0)


@compilable
def supplied(links: Links, sources: Sources, action: int) -> Links:
    """A user sends no more than it has, and what goes over the direct link goes first."""
    if action == U0:
        return Links(min(links.c0, sources.s0), links.c2, min(links.cd, sources.s0))
    if action == U2:
        return Links(links.c0, min(links.c2, sources.s2), min(links.cd, sources.s2))
    return links


@compilable
def left_over(sources: Sources, move: Move) -> Sources:
    """What was not taken stays with its user."""
    return Sources(max(sources.s0 - move.admitted_0_to_2, 0.0), max(sources.s2 - move.admitted_2_to_0, 0.0))


@compilable
def arrive(rules: Rules, level: float, packets: float) -> tuple[float, float]:
    """A user's queue after its arrivals, and the bits dropped: whole packets that do not fit."""
    kept = min(packets, (rules.queue * (1 + _FULL) - level) // rules.packet)
    return min(level + kept * rules.packet, rules.queue), (packets - kept) * rules.packet


@compilable
def play_in_full(
    rules: Rules, state: State, action: int, packets: tuple[float, float]
) -> tuple[Move, Sequel]:
    """A slot with a rate table or traffic: the transmission, and then the arrival of `packets`."""
    move = play(rules, supplied(state.links, state.sources, action), state.queues, action)
    outage = len(rules.rates) > 0 and in_outage(state, action)
    if not rules.queue:
        return move, Sequel(outage, 0.0, 0.0, 0.0, 0.0, reward(rules, move, 0.0), state.sources)
    s0, s2 = left_over(state.sources, move)
    (s0, dropped0), (s2, dropped2) = arrive(rules, s0, packets[0]), arrive(rules, s2, packets[1])
    arrived0, arrived2 = packets[0] * rules.packet, packets[1] * rules.packet
    return move, Sequel(
        outage, arrived0, arrived2, dropped0, dropped2, reward(rules, move, s0 + s2), Sources(s0, s2)
    )


@compilable
def planned(rules: Rules, state: State) -> State:
    """The state with the links as they would act if the seen capacities were the true ones."""
    c0, c2, cd = state.links
    return State(
        Links(usable(rules, c0, c0), usable(rules, c2, c2), usable(rules, cd, cd)),
        state.queues,
        state.sources,
    )


@compilable
def offers(links: Links, sources: Sources) -> Options:
    """What each action would move if the buffers were neither full nor empty."""
    c0, _, direct0 = supplied(links, sources, U0)
    _, c2, direct2 = supplied(links, sources, U2)
    return Options(_offered(c0, direct0), _offered(c2, direct2), links.c2, links.c0, direct0, direct2)


@compilable
def moves(rules: Rules, state: State) -> Options:
    """What each action would really move over these links."""
    offer, (q0, q2) = offers(state.links, state.sources), state.queues
    in0, in2 = _stored(rules, offer.in0, q0, q2), _stored(rules, offer.in2, q2, q0)
    return Options(
        in0, in2, _forwarded(offer.out0, q0), _forwarded(offer.out2, q2), offer.direct0, offer.direct2
    )


@compilable
def options(rules: Rules, state: State) -> Options:
    """What each action would move if the seen capacities were the true ones."""
    return moves(rules, planned(rules, state))


@compilable
def weighted(rules: Rules, moved: Options) -> Options:
    """Bits in units of reward. Arrays may stand for the numbers."""
    in0, in2, out0, out2, direct0, direct2 = moved
    w0, w2 = rules.weight0, rules.weight2
    return Options(w0 * in0, w2 * in2, w0 * out0, w2 * out2, w0 * direct0, w2 * direct2)


@compilable
def can_send(rules: Rules, state: State) -> tuple[bool, bool, bool]:
    """The action mask: False for a user that would move no bit."""
    moved = options(rules, state)
    return moved.in0 + moved.direct0 > 0, True, moved.in2 + moved.direct2 > 0
