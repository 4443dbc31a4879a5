"""The optimum as users ask for it: under a scenario's price, or under a limit on the mean delay."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
from scipy.optimize import brentq

from twr_gym import Scenario, checks
from twr_gym.checks import InputError
from twr_gym.interface import Model
from twr_gym.system.player import warn_if_slow

from ..scenarios.caching import channels_held_still
from ..scenarios.lookup import as_model
from ..scenarios.seeds import Stream
from ..simulation.measurement import measure
from ..simulation.protocol import Protocol
from .methods import plan, why_unsupported
from .optimum import Optimum, checked_optimum, why_no_optimum
from .unlimited.dual import solve_unlimited

# The search starts at the price that takes this share of the reward at the delay that is asked for.
_LEAST_PRICE = 1e-3
_PRICE_PRECISION = 0.005
_PROTOCOL = Protocol.for_analysis(Stream.SOLVER_CHECK, 64, 16_000, 4000)


def solve_optimal(scenario: object, *, max_delay: float | None = None) -> Optimum:
    """Compute the best mean reward of any causal policy.

    Args:
        scenario: A named id, a `Scenario`, a `SystemModel` or an environment.
        max_delay: With endless data, a limit in slots on the mean delay, in place of the scenario's price.
            The value is then the highest rate, by its weights, and `delay_price` is the price at which
            `optimal` reaches it.

    Returns:
        The `Optimum`.

    Raises:
        ValueError: If no solver covers the scenario, the solve does not converge, or no policy meets
            `max_delay`, with the reason.

    Example:
        >>> from twr_agents import theory
        >>> round(theory.solve_optimal("TwoWayRelayFinite-v0").value, 2)
        2.18
    """
    scenario = as_model(scenario)
    warn_if_slow(scenario)
    with channels_held_still():
        if max_delay is not None:
            if not isinstance(scenario, Scenario):
                raise InputError(
                    f"max_delay={max_delay!r} is for the relay; in a system model, let the slot pay a price"
                )
            return _within_delay(scenario, checks.number("max_delay", max_delay, 0, 1000))
        return _converged(scenario)


def _converged(model: Model) -> Optimum:
    if reason := why_no_optimum(model):
        raise InputError(f"optimal does not apply: {reason}")
    return checked_optimum(model)


def _within_delay(scenario: Scenario, max_delay: float) -> Optimum:
    """By Little's law a backlog B and a rate R have the delay B/R. At the price p no policy has more than
    g = w·R − p·B, and so none within the limit D has a w·R above g/(1 − p·D/w). The lowest price whose policy
    keeps to the limit reaches that, unless only a random mix of two policies does.
    """
    weight = max(scenario.weights)
    if scenario.traffic:
        raise InputError(
            f"max_delay={max_delay:g} needs endless data, as with traffic the load sets the rate; "
            "`twr plot load` draws the least delay against the load"
        )
    if 0 < min(scenario.weights) < weight:
        raise InputError(f"max_delay needs equal weights, or one of them 0, got {scenario.weights}")
    highest = weight / max(max_delay, 1.0)  # at this price no policy with a longer delay earns anything
    if reason := why_unsupported(replace(scenario, delay_price=highest)):
        raise InputError(f"optimal does not apply: {reason}")
    found: dict[float, tuple[float, float]] = {}

    @cache
    def excess(log_price: float) -> float:
        priced = replace(scenario, delay_price=math.exp(log_price))
        scores = measure(plan(priced).solution.agent, priced, _PROTOCOL)
        rate, delay = float(np.mean(scores.rate_0_to_2) + np.mean(scores.rate_2_to_0)), scores.little_delay
        if delay is None:
            return -1.0
        found[priced.delay_price] = delay, delay * rate
        return (delay - max_delay) / (delay + max_delay + 1e-9)

    low, high = math.log(_LEAST_PRICE * highest), math.log(highest)
    if excess(low) > 0 > excess(high):
        brentq(excess, low, high, xtol=_PRICE_PRECISION)
    if not (prices := [price for price, (delay, _) in found.items() if delay <= max_delay]):
        delays = [delay for delay, _ in found.values()]
        shortest = f"the shortest found is {min(delays):.3g}" if delays else "no bit is delivered"
        raise InputError(
            f"no policy that delivers bits was found to meet max_delay={max_delay:g}; {shortest}"
        )
    priced = replace(scenario, delay_price=min(prices))
    optimum, paid = _converged(priced), priced.delay_price * found[priced.delay_price][1]
    kept = max(1 - priced.delay_price * max_delay / weight, 1e-9)
    most = min(optimum.value / kept, solve_unlimited(scenario).bound)
    return replace(
        optimum,
        value=optimum.value + paid,
        simulated=(optimum.simulated or 0.0) + paid,
        refinement=max(optimum.refinement, most - optimum.value - paid),
    )
