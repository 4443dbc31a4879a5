"""The baselines by name, and where each applies."""

import copy
import inspect
from collections.abc import Callable, Mapping
from typing import Any

from twr_gym import Scenario, SystemModel, checks
from twr_gym.checks import InputError
from twr_gym.interface import Model
from twr_gym.system.player import warn_if_slow

from ..learning.storage import GENERALIST, SHIPPED, load
from ..scenarios.caching import channels_held_still
from ..scenarios.lookup import UNSEEN, as_model, rules_in
from ..simulation.agent import Agent, BaseAgent
from ..theory import bracket, methods, optimum
from ..theory.unlimited.prediction import solve_predicted
from . import recall, systems
from .adaptive import AdaptiveAgent
from .blind import FixedAgent, RandomAgent
from .drift import DriftAgent
from .link_success import success_model_of
from .thresholds import BackpressureAgent, KKTAgent, KKTAwareAgent, kkt_agent


def _optimal(scenario: Scenario) -> BaseAgent:
    if methods.is_unconstrained(scenario):
        return KKTAgent(scenario, *solve_predicted(scenario), seed=0)
    return copy.copy(methods.plan(scenario).solution.agent)  # the solved one is shared


def _generalist(scenario: Scenario) -> BaseAgent:
    return load(SHIPPED / GENERALIST).under(scenario)


BASELINES: dict[str, Callable[..., BaseAgent]] = {
    "optimal": _optimal,
    "planner": bracket.planner,
    "kkt": kkt_agent,
    "kkt-aware": KKTAwareAgent,
    "backpressure": BackpressureAgent,
    "drift": DriftAgent,
    "recall": recall.RecallAgent,
    "adaptive": AdaptiveAgent,
    "generalist": _generalist,
    "fixed": FixedAgent,
    "random": RandomAgent,
}
SUMMARIES = {
    "optimal": "the policy with the best long-run reward, computed from the model",
    "planner": "greedy on a fitted value function, where the optimum cannot be computed",
    "kkt": "the paper's policy: two thresholds on C0/C2, from the Karush-Kuhn-Tucker conditions",
    "kkt-aware": "the paper's weights, on the bits that the buffers really let move",
    "backpressure": "max-weight scheduling on the queues' levels",
    "drift": "Lyapunov drift-plus-penalty, tuned for the scenario",
    "recall": "drift with a forecast of links that it sees late",
    "adaptive": "the paper's policy, with its multipliers learned online",
    "generalist": "one shipped network for links of unknown statistics",
    "fixed": "the paper's reference schedule, which ignores the links' state",
    "random": "picks a sender uniformly",
}
NAMES = tuple(BASELINES | systems.BASELINES)
HAND_MADE = tuple(name for name in NAMES if name not in ("optimal", "planner", "generalist"))
# These measure the links as they run. Of a scenario they read only the rules of a slot.
ONLINE = ("adaptive", "generalist")
IN_EVERY_TABLE = tuple(name for name in BASELINES if name not in ("planner", "recall", *ONLINE))
_PAPERS_SETTINGS = ("snr0_db", "snr2_db", "channel", "buffer_size", "overflow")


def baselines_of(model: Model) -> Mapping[str, Callable[..., BaseAgent]]:
    return BASELINES if isinstance(model, Scenario) else systems.BASELINES


def why_unsupported(name: str, scenario: Model) -> str | None:
    """Why a baseline does not apply to a scenario, if it does not."""
    if name == "optimal":
        return methods.why_unsupported(scenario)
    if name not in (known := baselines_of(scenario)):
        return f"the baselines here are {', '.join(known)}"
    if isinstance(scenario, SystemModel):
        return None
    if name == "planner":
        return bracket.why_unsupported(scenario)
    if name == "recall":
        return recall.why_unsupported(scenario)
    if name in ONLINE:
        beyond = [key for key in scenario.differences(Scenario()) if key not in _PAPERS_SETTINGS]
        return f"it covers only the paper's model, without {' or '.join(beyond)}" if beyond else None
    if name == "backpressure" and scenario.buffer_size is None and not scenario.traffic:
        return "it weighs by Q/size, which needs finite buffers"
    return None


def belonging_to(scenario: Model) -> list[str]:
    """The baselines that a table shows unasked, or else says why not."""
    if isinstance(scenario, SystemModel):
        return list(systems.BASELINES)
    channel = scenario.channel_model
    has_unknown_links = channel.has_shadowing or channel.held_out() is not None or scenario in UNSEEN
    wanted = {"recall": recall.can_gain(scenario)} | dict.fromkeys(ONLINE, has_unknown_links)
    wanted["planner"] = not bracket.why_unsupported(scenario) and bool(methods.why_unsupported(scenario))
    return [name for name in BASELINES if name in IN_EVERY_TABLE or wanted[name]]


def knows_statistics(name: str, scenario: Model) -> bool:
    """Whether a baseline uses the channel's statistics."""
    if name == "backpressure" and isinstance(scenario, Scenario):
        return success_model_of(scenario).is_known
    return name not in (*ONLINE, "greedy", "random")


def optimal_is_kkt(scenario: Model) -> bool:
    return (
        isinstance(scenario, Scenario)
        and methods.is_unconstrained(scenario)
        and scenario.has_perfect_csi
        and not methods.why_unsupported(scenario)
    )


def make_agent(name: str, scenario: object, **options: Any) -> BaseAgent:
    """Make a baseline: an agent that needs no training.

    Args:
        name: `"optimal"`, `"planner"`, `"kkt"`, `"kkt-aware"`, `"backpressure"`, `"drift"`, `"recall"`,
            `"adaptive"`, `"generalist"`, `"fixed"` or `"random"`. A system model has `"optimal"`, `"greedy"`
            and `"random"`.
        scenario: A named id, a `Scenario`, a `SystemModel` or an environment.
        **options: `seed` for `random`, and for `kkt`, which draws only to split ties; by default 0. `period`
            for `fixed`: the slots of a cycle of three long phases, in place of interleaving.

    Returns:
        An agent with SB3's `predict`, on raw observations.

    Raises:
        ValueError: If the baseline is unknown or does not apply, with the reason. `optimal` does not if
            its solve has not converged.

    Example:
        >>> import twr_agents
        >>> kkt = twr_agents.make_agent("kkt", "TwoWayRelay-v0")
        >>> kkt.predict([[6.0, 1.0, 5.0, 5.0], [3.0, 3.0, 5.0, 5.0]])[0].tolist()  # U0, then the relay
        [0, 1]
    """
    scenario = as_model(scenario)
    warn_if_slow(scenario)
    with channels_held_still():
        if name == "optimal" and (reason := optimum.why_no_optimum(scenario)):
            raise InputError(f"optimal does not apply: {reason}")
        return unchecked_agent(name, scenario, **options)


def unchecked_agent(name: str, scenario: Model, **options: Any) -> BaseAgent:
    """As `make_agent`, without the simulation that tells whether `optimal` has converged."""
    checks.one_of("agent", name, known := baselines_of(scenario))
    if reason := why_unsupported(name, scenario):
        raise InputError(f"{name} does not apply: {reason}")
    if name == "optimal" and optimal_is_kkt(scenario):
        name = "kkt"
    allowed = list(inspect.signature(known[name]).parameters)[1:]
    checks.known_keys(f"{name} option", options, allowed or ["(none)"])
    agent = known[name](scenario, **options)
    if isinstance(agent, Agent) and name not in ("generalist", "fixed", "random"):
        agent.held_rules = rules_in(scenario.to_dict())
    return agent
