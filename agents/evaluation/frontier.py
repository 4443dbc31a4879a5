"""The trade between sum-rate and delay that `optimal` makes as the price of delay varies."""

from dataclasses import replace

import numpy as np

from twr_gym import Scenario

from ..baselines import make_agent, obstacle
from ..simulation.measurement import measure
from ..simulation.protocol import Protocol

PRICES = (0.0, 0.001, 0.005, 0.015, 0.05, 0.1, 0.2, 0.4)


def frontier(scenario: Scenario, protocol: Protocol) -> list[dict[str, float]]:
    """One point per price, on the fades of `protocol`."""
    points = []
    for price in sorted({*PRICES, scenario.delay_price}):
        priced = replace(scenario, delay_price=price)
        if obstacle("optimal", priced):  # a low price can let the queues outgrow the solver
            continue
        result = measure(make_agent("optimal", priced), priced, protocol)
        if result.mean_delay is not None:
            sum_rate = float(np.mean(result.rate_0_to_2) + np.mean(result.rate_2_to_0))
            points.append({"price": price, "sum_rate": sum_rate, "mean_delay": result.mean_delay})
    return points
