"""Where the relay's grids end, and what the room past those ends could add."""

from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from twr_gym import Scenario
from twr_gym.model.slot import Sources

from ...scenarios.caching import cached
from ...scenarios.capacities import mean_capacities, typical_capacity
from ..unlimited.dual import solve_unlimited
from .free_buffers import free_buffer_bound
from .planner import Plan, Planner, visited
from .relay import RelayProblem, sizes_of
from .relay_agent import OptimalAgent

# In packets or the weaker link's mean capacities: the longest grids, and a user's queue that counts as long.
_LONGEST_BUFFER, _LONGEST_QUEUE, _LONG_QUEUE = 64, 512, 30
# A policy is at a grid's end if more than the first share of its levels is past the second of the grid.
_OFTEN, _EDGE = 1e-3, 0.75
_MARGIN = 4  # a priced grid is so many times as long as the levels that a rough policy meets
_NEARLY_ALL = 4e-3
_USABLE = 0.05  # the span, in scales, of a solve whose values of very long queues are of use


def tops_of(scenario: Scenario) -> np.ndarray:
    """Where each queue's grid ends at the furthest."""
    strong, unit = typical_capacity(scenario), _unit(scenario)
    # A buffer must take what a strong link sends, however slowly the weak one drains it.
    longest = [max(_LONGEST_BUFFER * unit, 4 * strong), _LONGEST_QUEUE * unit]
    tops = np.repeat(longest, 2) if scenario.traffic else _LONGEST_BUFFER * strong
    return np.minimum(sizes_of(scenario), tops)


def plan(scenario: Scenario) -> Plan:
    found = _fitted(scenario) or Planner(RelayProblem(scenario, tops_of(scenario))).plan()
    sizes = sizes_of(scenario)
    most, is_cut = scenario.offered_load or np.inf, _tops(found) < sizes
    found, agent = found._replace(value=min(found.value, most)), cast(OptimalAgent, found.solution.agent)
    ends = [points[smooth - 1] for points, smooth in found.solution.grid.axes[: len(sizes)]]  # of any cubics
    ends[2:] = map(min, ends[2:], np.multiply(2, agent.parameters.longest))
    agent.cuts = tuple(np.where(ends < sizes, ends, np.inf).tolist())
    agent.solve_up_to = partial(_agent_up_to, scenario)
    # Without a price more room always helps, wherever this policy goes.
    if not is_cut.any() or (scenario.delay_price and not (is_cut & _reached(found, _tops(found))).any()):
        return found
    most = min(most, solve_unlimited(scenario).bound)
    if scenario.traffic and not is_cut[-1] and most - found.value > _NEARLY_ALL * found.scale:
        most = min(most, free_buffer_bound(replace(scenario, delay_price=0.0), found))
    return found._replace(truncation=max(most - found.value, 0.0))


def outgrows(found: Plan) -> bool:
    """Whether a user's queue gets to the end of a grid that is cut short, and that matters."""
    return found.truncation > _NEARLY_ALL * found.scale and bool(_reached(found, _tops(found))[2:].any())


def reaches_edge(levels: np.ndarray, top: float) -> bool:
    return bool(np.mean(levels > _EDGE * top) > _OFTEN)


def _fitted(scenario: Scenario) -> Plan | None:
    """With traffic, a price and long queues: the plan of grids that end well past where the policy goes.

    Their values stay small, which the iteration needs. They may be longer than a user's real queue, as a wide
    last cell misjudges a full one, and its policy can get stuck there. None if the policy nears either end.
    """
    tops, load = tops_of(scenario), scenario.offered_load
    if not (load and scenario.delay_price and tops[-1] > _LONG_QUEUE * _unit(scenario)):
        return None
    if load >= solve_unlimited(scenario).bound:
        return None
    met = np.quantile(Planner(RelayProblem(scenario, tops)).roughly_visited(), 1 - _OFTEN, axis=1)
    relay = met[:2].sum() if scenario.shared_buffer else met[:2].max()
    wanted = _MARGIN * np.repeat([relay + typical_capacity(scenario), met[2:].max() + _unit(scenario)], 2)
    fitted = np.minimum(wanted, tops * [1, 1, 2, 2])
    found = Planner(RelayProblem(scenario, fitted)).plan()
    if fitted[-1] != sizes_of(scenario)[-1]:
        # Its last cells promise drops that do not happen, and a queue that strays there would be starved.
        agent, users = cast(OptimalAgent, found.solution.agent), found.solution.grid.axes[2:4]
        agent.parameters = agent.parameters._replace(longest=Sources(*(float(x.points[-3]) for x in users)))
    ends = np.minimum(fitted, sizes_of(scenario) / _EDGE * 0.95)
    return None if (_reached(found, ends) & (fitted != tops)).any() else found


def _unit(scenario: Scenario) -> float:
    return max(mean_capacities(scenario)[0], scenario.traffic.packet if scenario.traffic else 0.0)


def _tops(found: Plan) -> np.ndarray:
    return np.array([level.top for level in found.problem.levels])


def _reached(found: Plan, tops: np.ndarray) -> np.ndarray:
    """For each queue, whether the policy gets near its top."""
    return np.array(list(map(reaches_edge, visited(found.problem, found.solution), tops)))


@cached
def _agent_up_to(scenario: Scenario, reach: float) -> OptimalAgent | None:
    tops = np.minimum(sizes_of(scenario), np.maximum(tops_of(scenario), reach))
    found = Planner(RelayProblem(scenario, tops), reach).plan()
    return cast(OptimalAgent, found.solution.agent) if found.solution.span <= _USABLE * found.scale else None
