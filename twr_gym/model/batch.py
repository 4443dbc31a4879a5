"""The slot over a batch of relays, compiled.

Capacities are arrays (links, envs) and levels (queues, envs). A ledger (entries, envs) takes what a slot
moved, in the rows named below.
"""

import numpy as np

from ..compiler import Kernel, allocating, compilable
from . import observation, slot
from .slot import IDLE, U2, Links, Queues, Rules

# The keys of `info` that count bits. They are the ledger's first rows.
BIT_KEYS = ("admitted_0_to_2", "admitted_2_to_0", "delivered_0_to_2", "delivered_2_to_0")
INFO_KEYS = (*BIT_KEYS, "blocked")
ADMITTED0, ADMITTED2, DELIVERED0, DELIVERED2, BLOCKED, REWARD = range(6)
ENTRIES = REWARD + 1


def empty_levels(num_envs: int) -> np.ndarray:
    return np.zeros((len(Queues._fields), num_envs))


@compilable
def links_at(capacities: np.ndarray, env: int) -> Links:
    return Links(capacities[0, env], capacities[1, env], capacities[2, env] if len(capacities) > 2 else 0.0)


@compilable
def queues_at(levels: np.ndarray, env: int) -> Queues:
    return Queues(levels[0, env], levels[1, env])


@allocating
def advance(
    rules: Rules, capacities: np.ndarray, levels: np.ndarray, actions: np.ndarray, ledger: np.ndarray
) -> None:
    """Play one slot in every relay: update `levels`, and fill `ledger`."""
    _advance_in_groups(
        rules, capacities, levels, actions, ledger, np.empty(len(actions) + 1, dtype=np.uint32)
    )


@compilable
def _advance_in_groups(
    rules: Rules,
    capacities: np.ndarray,
    levels: np.ndarray,
    actions: np.ndarray,
    ledger: np.ndarray,
    group: np.ndarray,
) -> None:
    """Take the relays in the order of their actions, so that the processor predicts the slot's branches."""
    action, waiting = U2, len(actions)
    while waiting and action >= IDLE:
        size = 0
        for index in range(len(actions)):
            group[np.uint32(size)] = index
            size += actions[index] == action
        for place in range(size):
            env = group[place]
            move = slot.play(rules, links_at(capacities, env), queues_at(levels, env), action)
            levels[0, env], levels[1, env] = move.q0, move.q2
            ledger[ADMITTED0, env] = move.admitted_0_to_2
            ledger[ADMITTED2, env] = move.admitted_2_to_0
            ledger[DELIVERED0, env] = move.delivered_0_to_2
            ledger[DELIVERED2, env] = move.delivered_2_to_0
            ledger[BLOCKED, env] = move.blocked
            ledger[REWARD, env] = slot.reward(rules, move)
        action, waiting = action - 1, waiting - size


@compilable
def observe(capacities: np.ndarray, levels: np.ndarray, observations: np.ndarray) -> None:
    for env in range(len(observations)):
        observation.write(observations, env, links_at(capacities, env), queues_at(levels, env))


step = Kernel(advance)
fill_observations = Kernel(observe)


def masks(rules: Rules, capacities: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """Bools of shape (envs, 3), False for a user that can send nothing."""
    allowed = np.empty((levels.shape[1], 3), dtype=bool)
    _fill_masks(rules, capacities, levels, allowed)
    return allowed


@Kernel
def _fill_masks(rules: Rules, capacities: np.ndarray, levels: np.ndarray, allowed: np.ndarray) -> None:
    for env in range(len(allowed)):
        mask = slot.can_send(rules, links_at(capacities, env), queues_at(levels, env))
        allowed[env, 0], allowed[env, 1], allowed[env, 2] = mask


def admissions(rules: Rules, capacities: np.ndarray) -> np.ndarray:
    """The bits (2, envs) that an empty Q0 and an empty Q2 would take."""
    bits = np.empty((2, capacities.shape[1]))
    _fill_admissions(rules, np.ascontiguousarray(capacities), bits)
    return bits


@Kernel
def _fill_admissions(rules: Rules, capacities: np.ndarray, bits: np.ndarray) -> None:
    for env in range(bits.shape[1]):
        moved = slot.options(rules, links_at(capacities, env), Queues(0.0, 0.0))
        bits[0, env], bits[1, env] = moved.in0, moved.in2
