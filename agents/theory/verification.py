"""What a solved policy earns in the real environment, on fades that no agent is scored on."""

import math

import numpy as np

from twr_gym import Scenario

from ..scenarios.laws import capacity_law
from ..simulation.protocol import MAX_WARMUP, Protocol, settling_slots
from ..simulation.rollout import Relays, blocks, replica_rewards
from .solution import Solution

_REPLICAS = 64
_SLOTS, _MOST_SLOTS = 12_000, 120_000
_FIRST_SEED = 100
# The runs go on until this many standard errors are below this share of the value.
_STANDARD_ERRORS, _PRECISION = 3, 1.2e-3
_CUT_SHARES = 1 / (1 + np.exp(-np.linspace(-14, 14, 100)))


def simulated_reward(scenario: Scenario, solution: Solution) -> tuple[float, float]:
    """The mean reward, and a margin for the luck of the fades.

    Where the links' mean capacities are known exactly, a regression on them takes out most of that luck.
    """
    warmup = min(settling_slots(scenario), MAX_WARMUP)
    slots, runs, means = max(_SLOTS, 4 * warmup), [], _exact_means(scenario)
    for run in range(math.ceil(_MOST_SLOTS / slots)):
        runs.append(_run(scenario, solution, Protocol(_REPLICAS, slots, warmup, _FIRST_SEED + run, "law")))
        rewards, *capacities = np.hstack(runs)
        terms = np.column_stack(
            [np.ones_like(rewards), *(seen - mean for seen, mean in zip(capacities, means, strict=False))]
        )
        fit = np.linalg.lstsq(terms, rewards, rcond=None)[0]
        noise = _STANDARD_ERRORS * (rewards - terms @ fit).std(ddof=len(fit)) / math.sqrt(len(rewards))
        if noise <= _PRECISION * abs(solution.gain):
            break
    return float(fit[0]), float(noise)


def _exact_means(scenario: Scenario) -> list[float]:
    if not scenario.channel_model.is_formula:
        return []
    law = capacity_law(scenario)
    cuts = [law.quantiles(link, _CUT_SHARES) for link in range(scenario.links)]
    nodes, probability = law.cells(cuts)
    return [float((np.moveaxis(probability, link, -1) @ nodes[link]).sum()) for link in range(scenario.links)]


def _run(scenario: Scenario, solution: Solution, protocol: Protocol) -> np.ndarray:
    """For each replica, its mean reward and then its links' mean capacities."""
    relays = Relays(solution.agent, scenario, protocol.replicas)
    means = np.zeros((1 + scenario.links, protocol.replicas))
    for block in blocks(scenario, protocol):
        means[0] += replica_rewards([relays.play(block)], protocol)
        if block.first >= 0:
            means[1:] += block.fades.seen.sum(axis=0) / protocol.slots
    return means
