"""The baselines by name, and where each applies. A model's family lists them."""

import copy
import inspect
from collections.abc import Callable
from typing import Any, NamedTuple

from twr_gym import checks
from twr_gym.checks import InputError
from twr_gym.interface import Model, warn_if_slow

from .families import families, family_of
from .scenarios.caching import channels_held_still
from .scenarios.lookup import as_model, rules_in
from .scoring.agent import BaseAgent
from .solver.agents import UniformAgent, greedy_agent
from .solver.belief import BeliefAgent, why_no_planner
from .solver.optimum import plan, why_no_optimum


def _always(model: Any) -> bool:
    return True


def never(model: Any) -> bool:
    return False


class Baseline(NamedTuple):
    """`make` takes the model and any options. The other functions take the model.

    Without `is_shown` it stands in every table of its family, and no agent of a user's may take its name.
    One that `holds_rules` plays by those of the model that it was made for.
    """

    make: Callable[..., BaseAgent]
    summary: str
    why_not: Callable[[Any], str | None] = lambda model: None
    is_shown: Callable[[Any], bool] | None = None
    knows_statistics: Callable[[Any], bool] = _always
    is_hand_made: bool = True
    holds_rules: bool = True


def _solved(model: Model) -> BaseAgent:
    return copy.copy(plan(model).solution.agent)  # the plan's is shared


def why_not_seen(model: Model) -> str | None:
    return "it needs the hidden state" if model.has_hidden_state else None


# These serve any model.
GENERAL = {
    "optimal": Baseline(
        _solved,
        "the policy with the best long-run reward, computed from the model",
        lambda model: family_of(model).why_not_solved(model),
        is_hand_made=False,
    ),
    "planner": Baseline(
        BeliefAgent,
        "keeps the Bayesian belief over the hidden state, and takes the action that is best on average",
        why_no_planner,
        lambda model: model.has_hidden_state,
        is_hand_made=False,
    ),
    "greedy": Baseline(
        greedy_agent,
        "the best expected reward of the present slot",
        why_not_seen,
        is_shown=_always,
        knows_statistics=never,
    ),
    "random": Baseline(UniformAgent, "picks an action uniformly", knows_statistics=never, holds_rules=False),
}


def baseline_names() -> list[str]:
    """Of all families."""
    return list(dict.fromkeys(name for family in families() for name in family.baselines))


def is_reserved(name: str) -> bool:
    return any(name in each.baselines and not each.baselines[name].is_shown for each in families())


def why_not_applicable(name: str, model: Model) -> str | None:
    known = family_of(model).baselines
    return known[name].why_not(model) if name in known else f"the baselines here are {', '.join(known)}"


def belonging_to(model: Model) -> list[str]:
    """The baselines that a table shows unasked, or else says why not."""
    return [name for name, each in family_of(model).baselines.items() if (each.is_shown or _always)(model)]


def knows_statistics(name: str, model: Model) -> bool:
    """Whether a baseline uses the channel's statistics."""
    known = family_of(model).baselines
    return name in known and known[name].knows_statistics(model)


def make_agent(name: str, scenario: object, **options: Any) -> BaseAgent:
    """Make a baseline: an agent that needs no training.

    Args:
        name: `"optimal"`, `"planner"`, `"kkt"`, `"kkt-aware"`, `"backpressure"`, `"drift"`, `"recall"`,
            `"adaptive"`, `"generalist"`, `"greedy"`, `"fixed"` or `"random"`. A system model has
            `"optimal"`, `"greedy"` and `"random"`, or with a hidden state `"planner"` and `"random"`.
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
        if name == "optimal" and (reason := why_no_optimum(scenario)):
            raise InputError(f"optimal does not apply: {reason}")
        return unchecked_agent(name, scenario, **options)


def unchecked_agent(name: str, model: Model, **options: Any) -> BaseAgent:
    """As `make_agent`, without the simulation that tells whether `optimal` has converged."""
    family = family_of(model)
    checks.one_of("agent", name, family.baselines)
    if reason := why_not_applicable(name, model):
        raise InputError(f"{name} does not apply: {reason}")
    baseline = family.baselines[(name == "optimal" and family.twin_of_optimal(model)) or name]
    allowed = list(inspect.signature(baseline.make).parameters)[1:]
    checks.known_keys(f"{name} option", options, allowed or ["(none)"])
    agent = baseline.make(model, **options)
    if baseline.holds_rules:
        agent.held_rules = rules_in(model.to_dict())
    return agent
