"""The slot over a batch of relays, compiled.

Capacities are one slot of `Fades`, as (rows, envs). Levels are (queues, envs): Q0 and Q2, and with traffic
S0 and S2. A ledger (entries, envs) takes what a slot moved, in the rows named below; it ends after `REWARD`
where there is neither a rate table nor traffic.
"""

import numpy as np

from ..compiler import Kernel, compilable
from ..scenario import Scenario
from . import observation, slot
from .slot import ENDLESS, IDLE, U2, Links, Move, Queues, Rules, Sequel, Sources, State

ENTRY_NAMES = (*Move._fields[:5], "reward", *Sequel._fields[:5])
ADMITTED0, ADMITTED2, DELIVERED0, DELIVERED2, BLOCKED, REWARD = range(6)
OUTAGE, ARRIVED0, ARRIVED2, DROPPED0, DROPPED2 = range(6, 11)
FLAGS = (BLOCKED, OUTAGE)


def ledger_entries(scenario: Scenario) -> int:
    return len(ENTRY_NAMES) if scenario.rates or scenario.traffic else REWARD + 1


def info_rows(scenario: Scenario) -> dict[str, int]:
    """The keys of `info`, each with its row of the ledger."""
    rows = list(range(REWARD))
    if scenario.rates:
        rows.append(OUTAGE)
    if scenario.traffic:
        rows += [ARRIVED0, ARRIVED2, DROPPED0, DROPPED2]
    return {ENTRY_NAMES[row]: row for row in rows}


def blank_info(scenario: Scenario) -> dict[str, float | bool]:
    return {key: False if row in FLAGS else 0.0 for key, row in info_rows(scenario).items()}


def empty_levels(scenario: Scenario, num_envs: int) -> np.ndarray:
    return np.zeros((4 if scenario.traffic else 2, num_envs))


@compilable
def links_at(capacities: np.ndarray, env: int) -> Links:
    """Arrivals add two rows, so an odd number of rows means a direct link."""
    return Links(capacities[0, env], capacities[1, env], capacities[2, env] if len(capacities) % 2 else 0.0)


@compilable
def state_at(capacities: np.ndarray, levels: np.ndarray, env: int) -> State:
    sources = Sources(levels[2, env], levels[3, env]) if len(levels) > 2 else ENDLESS
    return State(links_at(capacities, env), Queues(levels[0, env], levels[1, env]), sources)


@compilable
def _record(move: Move, reward: float, env: int, levels: np.ndarray, ledger: np.ndarray) -> None:
    levels[0, env], levels[1, env] = move.q0, move.q2
    ledger[ADMITTED0, env], ledger[ADMITTED2, env] = move.admitted_0_to_2, move.admitted_2_to_0
    ledger[DELIVERED0, env], ledger[DELIVERED2, env] = move.delivered_0_to_2, move.delivered_2_to_0
    ledger[BLOCKED, env], ledger[REWARD, env] = move.blocked, reward


@compilable
def advance(
    rules: Rules,
    capacities: np.ndarray,
    levels: np.ndarray,
    actions: np.ndarray,
    ledger: np.ndarray,
    group: np.ndarray,
) -> None:
    """Play one slot in every relay: update `levels`, and fill `ledger`. `group` is room from `new_group`."""
    if len(ledger) > OUTAGE:
        _advance_in_full(rules, capacities, levels, actions, ledger)
        return
    # Taking the relays in the order of their actions lets the processor predict the slot's branches.
    action, waiting = U2, len(actions)
    while waiting and action >= IDLE:
        size = 0
        for index in range(len(actions)):
            group[np.uint32(size)] = index
            size += actions[index] == action
        for place in range(size):
            env = group[place]
            move = slot.play(rules, links_at(capacities, env), Queues(levels[0, env], levels[1, env]), action)
            _record(move, slot.reward(rules, move, 0.0), env, levels, ledger)
        action, waiting = action - 1, waiting - size


@compilable
def _advance_in_full(
    rules: Rules, capacities: np.ndarray, levels: np.ndarray, actions: np.ndarray, ledger: np.ndarray
) -> None:
    traffic = len(levels) > 2
    for env in range(len(actions)):
        packets = (
            (capacities[-2, env], capacities[-1, env]) if traffic and actions[env] != IDLE else (0.0, 0.0)
        )
        move, sequel = slot.play_in_full(rules, state_at(capacities, levels, env), int(actions[env]), packets)
        _record(move, sequel.reward, env, levels, ledger)
        ledger[OUTAGE, env] = sequel.outage
        ledger[ARRIVED0, env], ledger[ARRIVED2, env] = sequel.arrived_0_to_2, sequel.arrived_2_to_0
        ledger[DROPPED0, env], ledger[DROPPED2, env] = sequel.dropped_0_to_2, sequel.dropped_2_to_0
        if traffic:
            levels[2, env], levels[3, env] = sequel.sources


def new_group(num_envs: int) -> np.ndarray:
    return np.empty(num_envs + 1, dtype=np.uint32)


@compilable
def observe(capacities: np.ndarray, levels: np.ndarray, observations: np.ndarray) -> None:
    for env in range(len(observations)):
        observation.write(observations, env, state_at(capacities, levels, env))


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
        mask = slot.can_send(rules, state_at(capacities, levels, env))
        allowed[env, 0], allowed[env, 1], allowed[env, 2] = mask


def admissions(rules: Rules, capacities: np.ndarray) -> np.ndarray:
    """The bits (2, envs) that an empty Q0 and an empty Q2 would take."""
    bits = np.empty((2, capacities.shape[1]))
    _fill_admissions(rules, np.ascontiguousarray(capacities), bits)
    return bits


@Kernel
def _fill_admissions(rules: Rules, capacities: np.ndarray, bits: np.ndarray) -> None:
    for env in range(bits.shape[1]):
        moved = slot.moves(rules, State(links_at(capacities, env), Queues(0.0, 0.0), ENDLESS))
        bits[0, env], bits[1, env] = moved.in0, moved.in2
