"""What can be computed without simulation: the paper's solution, the optimum and upper bounds."""

from typing import TYPE_CHECKING

import lazy_loader

from twr_gym import checks
from twr_gym.interface import warn_if_slow

from .families import family_of
from .scenarios.caching import channels_held_still
from .scenarios.lookup import as_model
from .solver.optimum import Optimum, converged_optimum
from .solver.problem import needs_compiling

if TYPE_CHECKING:
    from .relay.bounds.clairvoyant import clairvoyant_bound
    from .relay.unlimited.compress_forward import compress_forward_bound
    from .relay.unlimited.kkt import KKTSolution, fixed_sum_rate, solve_kkt

# The relay's take longer to import than a small system takes to solve.
_OF_THE_RELAY = {
    "relay.bounds.clairvoyant": ["clairvoyant_bound"],
    "relay.unlimited.compress_forward": ["compress_forward_bound"],
    "relay.unlimited.kkt": ["KKTSolution", "fixed_sum_rate", "solve_kkt"],
}
__getattr__ = lazy_loader.attach("twr_agents", submod_attrs=_OF_THE_RELAY)[0]
__all__ = [
    "KKTSolution",
    "Optimum",
    "clairvoyant_bound",
    "compress_forward_bound",
    "fixed_sum_rate",
    "solve_kkt",
    "solve_optimal",
]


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
    with channels_held_still():
        if needs_compiling(scenario):
            warn_if_slow(scenario)
        if max_delay is not None:
            return family_of(scenario).within_delay(scenario, checks.number("max_delay", max_delay, 0, 1000))
        return converged_optimum(scenario)
