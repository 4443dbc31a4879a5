"""The agents that need no training."""

import inspect
from collections.abc import Callable
from typing import Any

from twr_gym import Scenario, checks
from twr_gym.checks import InputError

from ..scenarios.lookup import as_scenario
from ..simulation.agent import Agent
from ..theory import optimum
from ..theory.prediction import solve_predicted
from . import recall
from .blind import FixedAgent, RandomAgent
from .drift import DriftAgent
from .thresholds import BackpressureAgent, KKTAgent, KKTAwareAgent, kkt_agent

__all__ = ["make_agent"]


def _optimal(scenario: Scenario) -> Agent:
    if optimum.is_unconstrained(scenario):
        return KKTAgent(scenario, *solve_predicted(scenario), seed=0)
    return optimum.plan(scenario).solution.agent


BASELINES: dict[str, Callable[..., Agent]] = {
    "optimal": _optimal,
    "kkt": kkt_agent,
    "kkt-aware": KKTAwareAgent,
    "backpressure": BackpressureAgent,
    "drift": DriftAgent,
    "recall": recall.RecallAgent,
    "fixed": FixedAgent,
    "random": RandomAgent,
}
HAND_MADE = tuple(name for name in BASELINES if name != "optimal")


def obstacle(name: str, scenario: Scenario) -> str | None:
    """Why a baseline does not apply to a scenario, if it does not."""
    if name == "optimal":
        return optimum.obstacle(scenario)
    if name == "recall":
        return recall.obstacle(scenario)
    if name == "backpressure" and scenario.buffer_size is None and not scenario.traffic:
        return "it weighs by Q/size, which needs finite buffers"
    return None


def belonging_to(scenario: Scenario) -> list[str]:
    """The baselines that a table shows, or else says why not."""
    return [name for name in BASELINES if name != "recall" or scenario.csi_delay > 1]


def optimal_is_kkt(scenario: Scenario) -> bool:
    return optimum.is_unconstrained(scenario) and not scenario.csi_delay and not optimum.obstacle(scenario)


def make_agent(name: str, scenario: object, **options: Any) -> Agent:
    """A baseline for an environment, a `Scenario` or a named id.

    `random` and `kkt` take `seed` (`kkt` draws only to split ties). `fixed` takes `period`.
    """
    checks.one_of("agent", name, BASELINES)
    scenario = as_scenario(scenario)
    if reason := obstacle(name, scenario):
        raise InputError(f"{name} does not apply: {reason}")
    if name == "optimal" and optimal_is_kkt(scenario):
        name = "kkt"
    allowed = list(inspect.signature(BASELINES[name]).parameters)[1:]
    checks.known_keys(f"{name} option", options, allowed or ["(none)"])
    return BASELINES[name](scenario, **options)
