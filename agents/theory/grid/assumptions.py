"""What the solvers assume of the slot in order to be fast, checked by playing it.

A rule that breaks one of these must stop the solver, which would otherwise give a wrong optimum.
"""

from collections.abc import Iterator

import numpy as np

from twr_gym.model import slot
from twr_gym.model.slot import ENDLESS, IDLE, RELAY, U0, U2, Links, Move, Queues, Rules, Sources, State

_SAMPLES = 12


def check_links_act_apart(rules: Rules) -> None:
    """A user's slot depends on its own link and Cd. A broadcast is two halves, one for each buffer."""
    for state in _states(rules):
        c0, c2, cd = state.links
        for action, own in ((U0, Links(c0, 0.0, cd)), (U2, Links(0.0, c2, cd))):
            alone = slot.transmit(rules, state._replace(links=own), action)
            _require(alone, slot.transmit(rules, state, action), "a user's slot needs only its own links")
        both = slot.transmit(rules, state, RELAY)
        half0, half2, neither = (
            slot.play(rules, links, state.queues, RELAY) for links in ((0, c2, 0), (c0, 0, 0), (0, 0, 0))
        )
        _require(
            (both.q0, both.q2, _earned(rules, both) + _earned(rules, neither)),
            (half0.q0, half2.q2, _earned(rules, half0) + _earned(rules, half2)),
            "the two halves of a broadcast add",
        )


def check_slot_is_its_parts(rules: Rules) -> None:
    """A slot is `transmit` and `left_over`, and then arrivals that do not depend on them."""
    for state in _states(rules):
        for action in (U0, RELAY, U2):
            move = slot.transmit(rules, state, action)
            left = slot.left_over(rules, state.sources, move)
            waiting = State(Links(0.0, 0.0, 0.0), Queues(0.0, 0.0), left)
            whole = slot.play_in_full(rules, state, action, (1.0, 2.0))
            arrivals = slot.play_in_full(rules, waiting, IDLE, (1.0, 2.0))
            _require(
                (*whole.move, *whole.sources, whole.reward),
                (*move, *arrivals.sources, _earned(rules, move) + arrivals.reward),
                "a slot is a transmission and then the arrivals",
            )


def check_reward(rules: Rules) -> None:
    """The dual and the linear programs restate the reward, and the solvers size their grids by them."""
    for state in _states(rules):
        for move in (slot.transmit(rules, state, action) for action in (U0, RELAY, U2)):
            delivered = rules.weight0 * move.delivered_0_to_2 + rules.weight2 * move.delivered_2_to_0
            _require(
                (slot.reward(rules, move, state.links.c0),),
                (delivered - rules.price * (move.q0 + move.q2 + state.links.c0),),
                "the reward is the delivered bits by their weights, less the price of the waiting ones",
            )


def check_users_leave_the_other_buffer(rules: Rules) -> None:
    for state in _states(rules):
        others = slot.transmit(rules, state, U2).q0, slot.transmit(rules, state, U0).q2
        _require(others, state.queues, "a user's slot leaves the other buffer as it is")


def check_buffers_act_apart(rules: Rules) -> None:
    """What a slot does to one buffer does not depend on the other, except where a user fills a shared one."""
    for links, (q0, q2), _ in _states(rules):
        for action in (RELAY,) if rules.shared else (U0, RELAY, U2):
            both, only0, only2, neither = (
                slot.play(rules, links, queues, action) for queues in ((q0, q2), (q0, 0), (0, q2), (0, 0))
            )
            _require(
                (both.q0, both.q2, _earned(rules, both) + _earned(rules, neither)),
                (only0.q0, only2.q2, _earned(rules, only0) + _earned(rules, only2)),
                "a slot treats each buffer by itself",
            )


def _states(rules: Rules) -> Iterator[State]:
    scale = min(rules.size, 10.0) / 2
    for c0, c2, cd, q0, q2, s0, s2 in np.random.default_rng(0).random((_SAMPLES, 7)).tolist():
        yield State(
            Links(2 * scale * c0, 2 * scale * c2, scale * cd * rules.has_direct_link),
            Queues(scale * q0, scale * q2),
            Sources(rules.queue * s0, rules.queue * s2) if rules.has_traffic else ENDLESS,
        )


def _earned(rules: Rules, move: Move) -> float:
    return slot.reward(rules, move, 0.0)


def _require(found: tuple[float, ...], expected: tuple[float, ...], assumption: str) -> None:
    if not np.allclose(found, expected, rtol=1e-9, atol=1e-9):
        raise NotImplementedError(f"the solver assumes that {assumption}, and these rules break that")
