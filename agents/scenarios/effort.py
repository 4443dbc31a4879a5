"""How many plays of a model's slot it takes our agents to choose one action."""

import math
from typing import NamedTuple

from twr_gym.interface import Model, levels_of

from .survey import survey

_QUICK_WAYS = 512  # of all actions in a slot
_USUAL_STEPS = 32  # of an action's real part, or of a hidden level that is a number
_QUICK_BELIEF, MOST_BELIEF_WORK = 200, 8000
_CELLS, _FEWEST_CELLS, _STATES = 48, 12, 256  # of one link in a belief, and of all
_UPDATE = 1 / 16  # of a play: Bayes' rule for one way
_TABULATED_WAYS = 5e6


class Belief(NamedTuple):
    """`planner` cuts the `links` that are not seen fresh into `cells`, and has so much `work` in a slot.

    If it `is_tabulated`, all its plays are made once.
    """

    links: list[int]
    cells: int
    is_tabulated: bool
    work: float

    @classmethod
    def of(cls, model: Model) -> "Belief":
        found, kinds, actions = survey(model), levels_of(model), model.allowed_actions().count(_USUAL_STEPS)
        links = [link for link in range(model.links) if model.csi_delay or link not in model.visible_links]
        hidden = math.prod(
            each.top + 1 if each.is_whole else _USUAL_STEPS for each in kinds if each.name in model.hidden
        )
        sights = math.prod(kinds[i].top + 1 if kinds[i].is_whole else math.inf for i in model.visible_levels)
        ways, root = hidden * found.slots.ways * found.arrival_ways, 1 / max(len(links), 1)
        most = min(max(_STATES**root, 2), _CELLS)
        if model.player().steps.size and not model.channel_model.dependence():
            most = model.player().steps.size + 1
        is_tabulated = (
            len(links) == model.links and sights * ways * actions * most ** len(links) <= _TABULATED_WAYS
        )
        work = ways * (_UPDATE + (0 if is_tabulated else actions))
        cells = int(min(max((_QUICK_BELIEF / work) ** root, _FEWEST_CELLS), most))
        return cls(links, cells, is_tabulated, work * cells ** len(links))


def is_quick(model: Model) -> bool:
    """Whether an agent that plays every action to choose one can be simulated at the usual length."""
    if model.is_built_in:
        return True
    found = survey(model)
    if found.too_many_ways or found.slots.ways * model.allowed_actions().count(_USUAL_STEPS) > _QUICK_WAYS:
        return False
    has_slow_planner = model.has_hidden_state and _QUICK_BELIEF < Belief.of(model).work <= MOST_BELIEF_WORK
    return model.player().is_compiled and not has_slow_planner
