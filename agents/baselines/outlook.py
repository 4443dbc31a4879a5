"""What a queue-aware baseline expects of a slot."""

from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.compiler import compilable
from twr_gym.model import observation, slot
from twr_gym.model.slot import Links, Options, Rules, State

from ..theory.grid import read_off

_POINTS = np.geomspace(1e-3, 32, 500)


class Outlook(NamedTuple):
    """`chance[link]` holds the chance that a transmission works after each of the `seen` capacities.

    It has no columns where the observation is taken at face value.
    """

    rules: Rules
    seen: np.ndarray
    chance: np.ndarray


def outlook_of(scenario: Scenario) -> Outlook:
    rules = slot.rules_of(scenario)
    face_value = Outlook(rules, np.zeros(0), np.zeros((3, 0)))
    if not (scenario.rates and scenario.csi_delay):
        return face_value
    # The chance jumps where the rate does, so there are points on both sides of each step.
    steps = slot.rate_steps(rules)
    seen = np.unique(np.r_[0, _POINTS, steps * (1 - 1e-9), steps * (1 + 1e-9)])
    sent = np.array([slot.sent_rate(rules, capacity) for capacity in seen])
    chance = np.ones((3, len(seen)))
    for link, mean in enumerate(scenario.mean_snr):
        odds = scenario.channel_model.chance_to_carry(mean, seen, sent, scenario.csi_delay)
        if odds is None:
            return face_value
        chance[link] = odds
    return Outlook(rules, seen, chance)


@compilable
def look(outlook: Outlook, observations: np.ndarray, row: int) -> tuple[State, Options, Links]:
    """The state, what each action moves if its links work, and each link's chance to work."""
    rules, seen, chance = outlook
    state = observation.read(observations, row)
    c0, c2, cd = state.links
    if not len(seen):
        return state, slot.options(rules, state), Links(1.0, 1.0, 1.0)
    direct = slot.sent_rate(rules, cd) if observation.has_direct_link(observations) else 0.0
    links = Links(slot.sent_rate(rules, c0), slot.sent_rate(rules, c2), direct)
    odds = Links(read_off(seen, chance[0], c0), read_off(seen, chance[1], c2), read_off(seen, chance[2], cd))
    return state, slot.moves(rules, State(links, state.queues, state.sources)), odds


@compilable
def on_average(moved: Options, odds: Links) -> Options:
    in0, in2, out0, out2, direct0, direct2 = moved
    return Options(
        in0 * odds.c0, in2 * odds.c2, out0 * odds.c2, out2 * odds.c0, direct0 * odds.cd, direct2 * odds.cd
    )
