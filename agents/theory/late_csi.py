"""Upper bounds under stale CSI, which hold for agents with any memory.

The buffers' movement shows the last true capacity of each link that was used, so an agent with memory knows
more than it sees. It knows no more than one whose CSI is a slot late, and that one no more than one with
fresh CSI. A rate table breaks this chain: there the delay also sets the rates, which no agent controls.
"""

from dataclasses import replace

from twr_gym import Scenario

from .optimum import is_unconstrained, obstacle, plan
from .prediction import solve_predicted


def better_informed_optimum(scenario: Scenario) -> float | None:
    """The upper end of the optimum with the latest fresher CSI that the solver can follow."""
    for delay in () if scenario.rates else (1, 0):
        fresher = replace(scenario, csi_delay=delay)
        if delay < scenario.csi_delay and not is_unconstrained(fresher) and not obstacle(fresher):
            found = plan(fresher)
            if not found.truncation:
                return found.value + abs(found.correction) + found.solution.span / 2
    return None


def forecast_bound(scenario: Scenario) -> float | None:
    """The optimum with CSI one slot late, unlimited buffers, endless data and no price."""
    if not scenario.csi_delay or (scenario.rates and scenario.csi_delay > 1):
        return None
    relaxed = replace(scenario, csi_delay=1, buffer_size=None, traffic=None, delay_price=0.0)
    return None if obstacle(relaxed) else solve_predicted(relaxed)[0].bound
