"""The agents that need no training."""

import inspect
from typing import Any

from twr_gym import Scenario, _checks

from .._agent import Agent
from .._scenarios import as_scenario
from ..theory import optimum
from .blind import FixedAgent, RandomAgent
from .greedy import BackpressureAgent, KKTAgent, KKTAwareAgent, OptimalAgent

__all__ = ["make_agent"]

BASELINES: dict[str, Any] = {
    "optimal": OptimalAgent,
    "kkt": KKTAgent,
    "kkt-aware": KKTAwareAgent,
    "backpressure": BackpressureAgent,
    "fixed": FixedAgent,
    "random": RandomAgent,
}
HAND_MADE = tuple(name for name in BASELINES if name != "optimal")


def obstacle(name: str, scenario: Scenario) -> str | None:
    """Why a baseline does not apply to a scenario, if it does not."""
    if name == "optimal":
        return optimum.obstacle(scenario)
    if name == "backpressure" and scenario.buffer_size is None:
        return "it weighs by Q/size, which needs finite buffers"
    return None


def make_agent(name: str, scenario: Any, **options: Any) -> Agent:
    """A baseline for an environment, a `Scenario` or a named id.

    `random` and `kkt` take `seed` (`kkt` draws only to split ties). `fixed` takes `period`.
    """
    _checks.one_of("agent", name, BASELINES)
    scenario = as_scenario(scenario)
    if reason := obstacle(name, scenario):
        raise ValueError(f"{name} does not apply: {reason}")
    if name == "optimal" and scenario.buffer_size is None and not scenario.delay_price:
        name = "kkt"
    allowed = list(inspect.signature(BASELINES[name]).parameters)[1:]
    _checks.known_keys(f"{name} option", options, allowed or ["(none)"])
    return BASELINES[name](scenario, **options)
