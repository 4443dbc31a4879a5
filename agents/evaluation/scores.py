"""The figures of a comparison, and each agent's standing over several, as plain records."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..simulation.protocol import Protocol
from .bounds import References
from .statistics import Estimate

FORMAT, FORMAT_VERSION = "twr-gym results", 5


@dataclass(frozen=True)
class Row:
    """One agent in one scenario, over all its training seeds. Rates are in bit/s/Hz, delays in slots."""

    agent: str
    reward: Estimate
    reward_iqm: Estimate
    sum_rate: Estimate
    rate_0_to_2: float
    rate_2_to_0: float
    mean_delay: float | None
    p95_delay: float | None
    little_delay: float | None
    percent_of_ceiling: float | None
    gap_to_ceiling: Estimate
    ratio_to_kkt: float | None
    ratio_to_fixed: float | None
    vs_kkt: Estimate | None
    vs_best_hand_made: Estimate | None
    # Per run: its mean reward and, for an agent that we trained, its seed, and its curve if trained here.
    runs: list[dict[str, Any]]
    # Bits per slot that were delivered but not counted, because the warm-up had stored them.
    uncounted: float = 0.0
    # Whether the score is significantly above the ceiling, which no agent can be in the long run.
    above_ceiling: bool = False
    # The share of slots with an outage if there is a rate table, and of the traffic that was dropped.
    outage_share: float | None = None
    dropped_share: float | None = None
    # The median over the seeds of the first checkpoint with 99% of the optimum.
    steps_to_99: float | None = None
    # For an agent that the user brought: whether it is significantly worse than `random`, and the scenario
    # that it trained on, if that is known and is not this one.
    below_random: bool = False
    trained_on: str | None = None
    # Whether it was given the channel's statistics, or trained or tuned on them. None if that is not known.
    told: bool | None = None


def learning_curve(run: dict[str, Any]) -> list[tuple[float, float]]:
    """Steps and rewards on the scale of the test fades, so that a curve agrees with the tables.

    The kept checkpoint stands at its test reward. Each other one lies as far from it as on validation fades.
    """
    if "curve" not in run:
        return []
    return [(steps, reward + run["reward"] - run["validation_reward"]) for steps, reward in run["curve"]]


@dataclass(frozen=True)
class Comparison(Mapping[str, Row]):
    """All agents in one scenario, best first. `ceiling_kind` is "optimum" or "bound"."""

    name: str
    description: str
    scenario: dict[str, Any]
    protocol: Protocol
    references: References
    ceiling: float
    ceiling_kind: str
    best_hand_made: str | None
    rows: list[Row]
    skipped: dict[str, str]
    frontier: list[dict[str, float]]

    def __getitem__(self, agent: str) -> Row:
        for row in self.rows:
            if row.agent == agent:
                return row
        raise KeyError(f"no agent {agent!r}; there are {', '.join(self)}")

    def __iter__(self) -> Iterator[str]:
        return (row.agent for row in self.rows)

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def title(self) -> str:
        return self.name if self.name == self.description else f"{self.name}: {self.description}"

    @property
    def priced(self) -> bool:
        """Whether the reward differs from the sum-rate."""
        return bool(self.scenario["delay_price"]) or self.scenario.get("weights", [1, 1]) != [1, 1]

    @property
    def validation_ceiling(self) -> float:
        """For users' own plots of the stored curves: the optimum on their fades, or else the ceiling."""
        return self.references.validation_optimum or self.ceiling

    @property
    def unconstrained(self) -> bool:
        """Whether the queues neither limit nor cost anything."""
        settings = self.scenario
        return settings["buffer_size"] is None and not (settings["delay_price"] or settings.get("traffic"))

    @property
    def optimal_is_kkt(self) -> bool:
        """Whether the two are one policy, which tables show as one line."""
        return self.unconstrained and not self.scenario["csi_delay"] and self.ceiling_kind == "optimum"


def percent_of_best_rule(comparison: Comparison, lead: float) -> float:
    """100 plus a `lead` in reward over the best hand-made rule, in percent of that rule's reward.

    A price can bring a reward to zero or below, so its size counts, and as no less than a tenth of what
    the links could deliver.
    """
    assert comparison.best_hand_made is not None
    best, known = comparison[comparison.best_hand_made].reward.value, comparison.references
    deliverable = min(known.kkt_unlimited, known.offered_load or known.kkt_unlimited)
    return 100 + 100 * lead / max(abs(best), deliverable / 10, 1e-6)


@dataclass(frozen=True)
class Scores:
    """What `results.json` holds: one comparison per scenario, and how they came about."""

    comparisons: list[Comparison]
    failures: dict[str, str]
    command: str
    versions: dict[str, str]


@dataclass(frozen=True)
class Overall:
    """An agent's `mean` and `worst` percent of the ceiling, over the `scenarios` in which it has one.

    `told` is whether it was given the channel's statistics, and None if that is not known.
    `above_ceiling` is whether any of its rows is flagged so.
    """

    mean: Estimate
    worst: float
    scenarios: int
    told: bool | None
    above_ceiling: bool = False


def overall(comparisons: list[Comparison]) -> dict[str, Overall]:
    """By agent, best first."""
    found: dict[str, list[tuple[Row, float]]] = {}
    for comparison in comparisons:
        for row in comparison.rows:
            if row.percent_of_ceiling is not None:
                found.setdefault(row.agent, []).append((row, comparison.ceiling))
    standings = {agent: _standing(rows) for agent, rows in found.items()}
    return dict(sorted(standings.items(), key=lambda item: -item[1].mean.value))


def _standing(rows: list[tuple[Row, float]]) -> Overall:
    percents = np.array([row.percent_of_ceiling for row, _ in rows])
    # One seed makes the fades of all scenarios, so their errors need not cancel.
    halves = [(row.gap_to_ceiling.high - row.gap_to_ceiling.value) / ceiling for row, ceiling in rows]
    half = 100 * float(np.mean(halves))
    mean, told = float(percents.mean()), {row.told for row, _ in rows}
    return Overall(
        Estimate(mean, mean - half, mean + half),
        float(percents.min()),
        len(rows),
        True if True in told else None if None in told else False,
        any(row.above_ceiling for row, _ in rows),
    )
