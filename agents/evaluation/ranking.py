"""Turn the measurements of one scenario into its ranked rows."""

from dataclasses import asdict, dataclass, field
from typing import Any, NamedTuple

import numpy as np

from twr_gym import Scenario
from twr_gym.scenario import describe

from ..baselines import HAND_MADE, optimal_is_kkt
from ..simulation.measurement import Measurement
from ..simulation.protocol import Protocol
from . import statistics
from .references import References
from .scores import Comparison, Row, learning_curve
from .statistics import AgainstOptimum, Estimate

_ROUNDING = 1e-9
_SHORTEST_RUN = 1000


class Run(NamedTuple):
    """A measurement, with the seed and learning curve if we trained the agent."""

    measurement: Measurement
    training: dict[str, Any]


@dataclass
class Findings:
    """What the jobs of one scenario have found so far."""

    references: References | None = None
    skipped: dict[str, str] = field(default_factory=dict)
    brought: dict[str, str | None] = field(default_factory=dict)
    told: dict[str, bool | None] = field(default_factory=dict)
    runs: dict[str, list[Run]] = field(default_factory=dict)
    frontier: list[dict[str, float]] = field(default_factory=list)


class _Yardstick(NamedTuple):
    """What every row is held against. `ceiling` is a number, or has one for each unit."""

    rewards: dict[str, np.ndarray]
    ceiling: np.ndarray | float
    error: float
    least_reward: float
    ignores_price: bool
    best_hand_made: str | None
    optimal_agents: tuple[str, ...]
    brought: dict[str, str | None]
    told: dict[str, bool | None]


def rank(name: str, scenario: Scenario, protocol: Protocol, findings: Findings) -> Comparison:
    references, runs = findings.references, findings.runs
    assert references is not None
    rewards = {agent: _stack(its_runs, "reward") for agent, its_runs in runs.items()}
    best = max(
        (a for a in HAND_MADE if a in runs and a not in findings.brought),
        key=lambda agent: rewards[agent].mean(),
        default=None,
    )
    ceiling: np.ndarray | float = references.bound if references.optimum is None else references.optimum
    # Against `optimal` on the same fades, the luck of the fades cancels. Where the buffers have not settled,
    # a run of `optimal` understates the optimum, and the computed value is the ceiling.
    solved = references.optimum is not None
    if solved and "optimal" in runs and protocol.settled and not references.optimum_truncated:
        ceiling = rewards["optimal"]
    elif references.paired and (solved or np.mean(references.paired) == references.bound):
        ceiling = np.array(references.paired)
    optimal_agents = ("optimal", "kkt") if optimal_is_kkt(scenario) else ("optimal",) * solved
    yardstick = _Yardstick(
        rewards,
        ceiling,
        ceiling_error(references, float(np.mean(ceiling)), protocol),
        -np.inf if scenario.delay_price else 0.0,
        references.bound_ignores_price,
        best,
        optimal_agents,
        findings.brought,
        findings.told,
    )
    rows = [_row(agent, its_runs, yardstick) for agent, its_runs in runs.items()]
    return Comparison(
        name=name,
        description=describe(scenario),
        scenario=scenario.to_dict(),
        protocol=protocol,
        references=references,
        ceiling=float(np.mean(ceiling)),
        ceiling_kind="bound" if references.optimum is None else "optimum",
        best_hand_made=best,
        rows=sorted(rows, key=lambda row: -row.reward.value),
        skipped=findings.skipped,
        frontier=findings.frontier,
    )


def ceiling_error(references: References, ceiling: float, protocol: Protocol) -> float:
    """The solver's error, plus three slots: on steady links no sampling error covers a run's ends."""
    return (references.optimum_error or 0.0) + 3 * abs(ceiling) / max(protocol.slots, _SHORTEST_RUN)


def _row(agent: str, runs: list[Run], yardstick: _Yardstick) -> Row:
    rewards, ceiling = yardstick.rewards, yardstick.ceiling
    reward = rewards[agent]
    rate_0_to_2, rate_2_to_0 = _stack(runs, "rate_0_to_2"), _stack(runs, "rate_2_to_0")

    def ratio(other: str) -> float | None:
        """None unless the other agent's reward is clearly above zero."""
        if other not in rewards or statistics.mean(rewards[other]).low <= _ROUNDING:
            return None
        return float(reward.mean() / rewards[other].mean())

    def average(field: str) -> float | None:
        values = [value for run in runs if (value := getattr(run.measurement, field)) is not None]
        return float(np.mean(values)) if values else None

    gap, vs_random = statistics.mean(ceiling - reward), _difference(agent, "random", yardstick)
    has_scale = np.mean(ceiling) > yardstick.error + _ROUNDING and not yardstick.ignores_price
    records = [run.training | {"reward": float(np.mean(run.measurement.reward))} for run in runs]
    return Row(
        agent=agent,
        reward=statistics.mean(reward).at_least(yardstick.least_reward),
        reward_iqm=statistics.interquartile_mean(reward).at_least(yardstick.least_reward),
        sum_rate=statistics.mean(rate_0_to_2 + rate_2_to_0).at_least(0.0),
        rate_0_to_2=float(rate_0_to_2.mean()),
        rate_2_to_0=float(rate_2_to_0.mean()),
        mean_delay=average("mean_delay"),
        p95_delay=average("p95_delay"),
        little_delay=average("little_delay"),
        percent_of_ceiling=float(100 * (reward.mean() / np.mean(ceiling))) if has_scale else None,
        gap_to_ceiling=gap,
        ratio_to_kkt=ratio("kkt"),
        ratio_to_fixed=ratio("fixed"),
        vs_kkt=_difference(agent, "kkt", yardstick),
        vs_best_hand_made=_difference(agent, yardstick.best_hand_made, yardstick),
        runs=records,
        uncounted=average("uncounted") or 0.0,
        outage_share=average("outage_share"),
        dropped_share=average("dropped_share"),
        steps_to_99=_steps_to(0.99 * float(np.mean(ceiling)), records) if has_scale else None,
        above_ceiling=gap.high < -yardstick.error - _ROUNDING,
        below_random=agent in yardstick.brought and vs_random is not None and vs_random.verdict == "worse",
        trained_on=yardstick.brought.get(agent),
        told=yardstick.told.get(agent),
    )


def _steps_to(reward: float, runs: list[dict[str, Any]]) -> float | None:
    """None unless most runs get there."""
    firsts = [
        min((steps for steps, earned in learning_curve(run) if earned >= reward), default=np.inf)
        for run in runs
    ]
    median = float(np.median(firsts))
    return median if median < np.inf else None


def _difference(agent: str, other: str | None, yardstick: _Yardstick) -> Estimate | None:
    if other is None or other == agent or other not in yardstick.rewards:
        return None
    difference = statistics.mean(yardstick.rewards[agent] - yardstick.rewards[other])
    if other in yardstick.optimal_agents:
        return AgainstOptimum(**asdict(difference), ruled_out="better")
    if agent in yardstick.optimal_agents:
        return AgainstOptimum(**asdict(difference), ruled_out="worse")
    return difference


def _stack(runs: list[Run], field: str) -> np.ndarray:
    return np.array([getattr(run.measurement, field) for run in runs])
