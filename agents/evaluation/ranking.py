"""Turn the measurements of one scenario into its ranked rows."""

from typing import Any, NamedTuple

import numpy as np

from twr_gym import Scenario

from .._scenarios import describe
from ..baselines import HAND_MADE
from . import statistics
from .measurement import Measurement
from .protocol import Protocol
from .references import References
from .results import Comparison, Row


class Run(NamedTuple):
    """A measurement, with the seed and learning curve if we trained the agent."""

    measurement: Measurement
    training: dict[str, Any]


def rank(
    name: str,
    scenario: Scenario,
    protocol: Protocol,
    references: References,
    runs: dict[str, list[Run]],
    frontier: list[dict[str, float]],
    skipped: dict[str, str],
) -> Comparison:
    rewards = {agent: _stack(its_runs, "reward") for agent, its_runs in runs.items()}
    best = max((a for a in HAND_MADE if a in runs), key=lambda agent: rewards[agent].mean(), default=None)
    ceiling: Any = references.bound if references.optimum is None else references.optimum
    # Against `optimal` on the same fades, the luck of the fades cancels. Where the buffers have not settled,
    # a run of `optimal` understates the optimum, and the computed value is the ceiling.
    if "optimal" in runs and protocol.settled and not references.optimum_truncated:
        ceiling = rewards["optimal"]
    rows = [_row(agent, its_runs, rewards, ceiling, best) for agent, its_runs in runs.items()]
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
        skipped=skipped,
        frontier=frontier,
    )


def _row(agent: str, runs: list[Run], rewards: dict[str, np.ndarray], ceiling: Any, best: str | None) -> Row:
    reward = rewards[agent]
    rate_0_to_2, rate_2_to_0 = _stack(runs, "rate_0_to_2"), _stack(runs, "rate_2_to_0")

    def ratio(other: Any) -> float | None:
        return float(reward.mean() / np.mean(other)) if other is not None and np.mean(other) > 0 else None

    def difference(other: str | None) -> statistics.Estimate | None:
        return statistics.mean(reward - rewards[other]) if other != agent and other in rewards else None

    def delay(field: str) -> float | None:
        values = [value for run in runs if (value := getattr(run.measurement, field)) is not None]
        return float(np.mean(values)) if values else None

    share = ratio(ceiling)
    return Row(
        agent=agent,
        reward=statistics.mean(reward),
        reward_iqm=statistics.interquartile_mean(reward),
        sum_rate=statistics.mean(rate_0_to_2 + rate_2_to_0),
        rate_0_to_2=float(rate_0_to_2.mean()),
        rate_2_to_0=float(rate_2_to_0.mean()),
        mean_delay=delay("mean_delay"),
        p95_delay=delay("p95_delay"),
        little_delay=delay("little_delay"),
        percent_of_ceiling=None if share is None else 100 * share,
        gap_to_ceiling=statistics.mean(ceiling - reward),
        ratio_to_kkt=ratio(rewards.get("kkt")),
        ratio_to_fixed=ratio(rewards.get("fixed")),
        vs_kkt=difference("kkt"),
        vs_best_hand_made=difference(best),
        runs=[run.training | {"reward": float(np.mean(run.measurement.reward))} for run in runs],
    )


def _stack(runs: list[Run], field: str) -> np.ndarray:
    return np.array([getattr(run.measurement, field) for run in runs])
