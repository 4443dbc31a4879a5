"""What a solved policy earns in the real model, with mean capacities and arrivals as control variates."""

import math
from typing import Any, NamedTuple

import numpy as np

from twr_gym.channels.fading_distribution import quadrature
from twr_gym.interface import REWARD, Model, staying

from .._progress import report
from ..scenarios.capacities import capacity_distribution
from ..scenarios.effort import is_quick
from ..scenarios.seeds import Stream
from ..scoring.measurement import measure
from ..scoring.protocol import MAX_WARMUP, Protocol, settling_slots
from ..scoring.rollout import Replicas, blocks
from .agents import GreedyAgent, UniformAgent
from .chain import EDGES
from .planner import Plan

_STANDARD_ERRORS = 3
_PRECISION = 1.2e-3  # a simulation goes on until its margin is below this share of the scale
# The replicas, and their slots: at the first look, at most if the reward is the solved one, and else.
_QUICK, _SLOW = (512, 1024, 8192, 32_768), (96, 512, 512, 2048)
# Fewer replicas play where a read takes many weights or a choice many ways, and where levels settle slowly.
_WEIGHTS, _WAYS, _FEWEST = 2**15, 2**14, 48
_PLAYS = 6e7  # are enough, even if they leave more noise


class Simulated(NamedTuple):
    """The mean reward with a margin for its `noise`, over so many `slots`, and the levels at the end."""

    reward: float
    noise: float
    slots: int
    levels: np.ndarray


def simulated_reward(plan: Plan) -> Simulated:
    """From the start, on fades that no agent is scored on. Any excess over a limit pays its price.

    How long the levels take to settle is only estimated. So the run doubles, and its first quarter never
    counts. A problem that `may_cycle` is credited with the rise of its solved values, which
    takes out where in a cycle the run begins and ends.
    """
    problem, model, worth = plan.problem, plan.problem.model, np.zeros(1)
    count, due, enough, most = _QUICK if is_quick(model) else _SLOW
    longer = 2 ** round(math.log2(np.clip(4 * settling_slots(model) / due, 1, most / due)))
    affordable = min(
        _WEIGHTS / plan.solution.grid.widest, _WAYS / plan.solution.actions / problem.survey.slots.ways
    )
    count, due = max(min(count // longer, int(affordable)), _FEWEST), due * longer
    plays = count * plan.solution.actions * problem.survey.slots.ways
    enough, most, earlier = max(min(enough, int(_PLAYS / plays)), due), max(most, 2 * due), math.inf
    replicas, means = (
        Replicas(plan.solution.agent, model, count),
        [*_exact_means(model), *problem.mean_arrivals],
    )
    precision, parts = _PRECISION * plan.scale, []
    for block in blocks(model, Protocol.for_analysis(Stream.SOLVER_CHECK, count, most)):
        _, ledger, levels, _ = replicas.play(block)
        ledger[:, REWARD] -= _charge(plan, ledger.swapaxes(0, 1))
        if problem.may_cycle:
            places = np.vstack([levels, block.fades.seen[-1]])[: len(plan.solution.grid.axes)].T
            before, worth = worth, plan.solution.grid.read(plan.solution.values, staying(places))
            ledger[-1, REWARD] += worth - before
        luck = [block.fades.seen] if model.channel_model.is_formula else []
        luck.append(block.fades.arrivals[:, : len(problem.mean_arrivals)])
        parts.append(np.vstack([each.mean(axis=0) for each in (ledger[:, REWARD], *luck)]))
        played = block.first + len(ledger)
        report(played / due)
        if played >= due:
            earned, noise = _controlled_mean(np.mean(parts[(len(parts) + 2) // 4 :], axis=0), means)
            agrees = abs(earned - plan.value) <= noise + max(precision, plan.refinement)
            if (agrees or abs(earned - earlier) <= noise / 2) and (noise <= precision or played >= enough):
                break
            due, earlier = 2 * due, earned
    return Simulated(earned, noise, count * played, levels.T)


def _charge(plan: Plan, entries: Any) -> Any:
    """For the `entries` of a ledger. With it, no policy earns more than the optimum under the constraints."""
    priced = zip(plan.problem.limits, plan.solution.prices, strict=True)
    return sum(price * limit.excess(entries[limit.entry]) for limit, price in priced)


def best_rule(plan: Plan) -> tuple[float, str]:
    """The least that `greedy` or `random` earns after the warm-up of a score, and which does."""
    model = plan.problem.model
    protocol = Protocol.for_analysis(Stream.SOLVER_CHECK, 32, 1024, min(settling_slots(model), MAX_WARMUP))
    rules = {"random": UniformAgent(model), "greedy": GreedyAgent(model.player())}
    found = [(-math.inf, "random")]
    for name, agent in rules.items() if is_quick(model) else ():
        run = measure(agent, model, protocol)
        rewards = np.array(run.reward) - _charge(plan, np.array([run.reward, *(run.figures or {}).values()]))
        found.append((rewards.mean() - _STANDARD_ERRORS * rewards.std() / math.sqrt(len(rewards)), name))
    return max(found)


def _exact_means(model: Model) -> list[float]:
    """Of each link's capacity, or none where only samples of the channel are known."""
    if not model.channel_model.is_formula:
        return []
    distribution, (shares, parts) = capacity_distribution(model), quadrature(EDGES[:-1], EDGES[1:])
    return [
        float(np.diff(EDGES) @ distribution.quantiles(link, shares) @ parts) for link in range(model.links)
    ]


def _controlled_mean(runs: np.ndarray, means: list[float]) -> tuple[float, float]:
    """The mean, and a margin for its noise. A column of `runs` has a mean reward and mean capacities."""
    rewards, *capacities = runs
    terms = np.column_stack([np.ones_like(rewards), *map(np.subtract, capacities, means)])
    fit = np.linalg.lstsq(terms, rewards, rcond=None)[0]
    noise = _STANDARD_ERRORS * (rewards - terms @ fit).std(ddof=len(fit)) / math.sqrt(len(rewards))
    return float(fit[0]), float(noise)
