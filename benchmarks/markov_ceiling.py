"""How much any policy can gain on the two ids with correlated fading: python benchmarks/markov_ceiling.py

The power of a Gauss-Markov Rayleigh fade is itself a Markov process, so the last seen capacities and the
buffer levels are a complete state. This quantises that state and runs relative value iteration. It is an
estimate, not a bound: compare the two resolutions.
"""

from dataclasses import replace

import numpy as np

import twr_agents
from twr_agents._scenarios import as_scenario, sample_capacities
from twr_agents.evaluation.protocol import Protocol
from twr_agents.evaluation.simulation import mean_reward
from twr_gym import Scenario
from twr_gym._dynamics import Dynamics

_TOP_CAPACITY = 6.4


def best_reward(scenario: Scenario, cells: int, bins: int) -> float:
    capacities = sample_capacities(replace(scenario, csi_delay=0), 1000, 20_000)[:, 0]
    state = np.minimum((capacities * (bins / _TOP_CAPACITY)).astype(int), bins - 1)
    nodes = (np.bincount(state.ravel(), capacities.ravel()) / np.bincount(state.ravel()))[:, None]
    counts = np.bincount((state[:-1] * bins + state[1:]).ravel(), minlength=bins**2).reshape(bins, bins)
    fading = (counts / counts.sum(axis=1, keepdims=True)).astype(np.float32)

    dynamics = Dynamics(scenario)
    levels = np.linspace(0, dynamics.size, cells + 1)
    admitted, _, forwarded, _ = dynamics.options(nodes, nodes, 0.0, levels, levels)
    fill, drain = (
        np.maximum(0, 1 - np.abs(after[..., None] - levels) / levels[1]).astype(np.float32)
        for after in (levels + admitted, levels - forwarded)
    )
    # Axes: C0, C2, Q0, Q2. Both links have the same law in these scenarios.
    reward = (forwarded[None, :, :, None] + forwarded[:, None, None, :]).astype(np.float32)

    def over_next_fade(values: np.ndarray) -> np.ndarray:
        return (fading @ (fading @ values.reshape(bins, -1)).reshape(bins, bins, -1)).reshape(values.shape)

    values = np.zeros_like(reward)
    for _ in range(1000):
        after = values if scenario.csi_delay else over_next_fade(values)
        options = [
            fill[:, None] @ after,
            reward + drain[None] @ after @ drain[:, None].swapaxes(2, 3),
            after @ fill[None].swapaxes(2, 3),
        ]
        if scenario.csi_delay:
            options = [over_next_fade(option) for option in options]
        gain = np.maximum.reduce(options) - values
        if np.ptp(gain) < 2e-4:
            return float(gain.max())
        values += 0.8 * (gain - gain.flat[0])
    raise RuntimeError("value iteration did not converge")


if __name__ == "__main__":
    for env_id in ("TwoWayRelayCorrelated-v0", "TwoWayRelayStaleCSI-v0"):
        scenario = as_scenario(env_id)
        agent = twr_agents.make_agent("backpressure", scenario)
        baseline = mean_reward(agent, scenario, Protocol(4096, 25_000, 500, 1, "validation"))
        for cells, bins in ((50, 16), (100, 32)):
            best = best_reward(scenario, cells, bins)
            print(
                f"{env_id}, {cells} buffer cells, {bins} channel bins: best {best:.4f}, "
                f"backpressure {baseline:.4f}, gain {best / baseline - 1:.2%}",
                flush=True,
            )
