"""What a queue-aware baseline expects of a slot."""

from typing import NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.compiler import compilable
from twr_gym.model import slot
from twr_gym.model.fades import DIRECT, LINK0, LINK2
from twr_gym.model.slot import Links, Options, Rules, State

from ..theory.grid.interpolation import read_off

_POINTS = np.geomspace(1e-3, 32, 500)


class Outlook(NamedTuple):
    """`chance[link]` holds the chance that a transmission works after each of the `seen` capacities.

    Unless it `foresees` outages, the observation is taken at face value.
    """

    rules: Rules
    foresees: bool
    seen: np.ndarray
    chance: np.ndarray


def outlook_of(scenario: Scenario) -> Outlook:
    rules = slot.observed_rules(scenario)
    face_value = Outlook(rules, False, np.zeros(0), np.zeros((3, 0)))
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
    return Outlook(rules, True, seen, chance)


@compilable
def look(outlook: Outlook, state: State) -> tuple[Options, Links]:
    """What each action moves if its links work, and each link's chance to work."""
    rules, foresees, seen, chance = outlook
    (c0, c2, cd), odds = state.links, Links(1.0, 1.0, 1.0)
    if foresees:
        odds = Links(
            read_off(seen, chance[LINK0], c0),
            read_off(seen, chance[LINK2], c2),
            read_off(seen, chance[DIRECT], cd),
        )
    # A link that works has room for its rate, even if less was seen.
    least = rules.rates[0] if foresees else 0.0
    links = Links(
        slot.usable(rules, max(c0, least), c0),
        slot.usable(rules, max(c2, least), c2),
        slot.usable(rules, max(cd, least), cd) * rules.has_direct_link,
    )
    return slot.moves(rules, State(links, state.queues, state.sources)), odds


@compilable
def on_average(moved: Options, odds: Links) -> Options:
    in0, in2, out0, out2, direct0, direct2 = moved
    return Options(
        in0 * odds.c0, in2 * odds.c2, out0 * odds.c2, out2 * odds.c0, direct0 * odds.cd, direct2 * odds.cd
    )
