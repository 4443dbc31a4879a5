"""The figures of a comparison, and each agent's standing over several, as plain records."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from twr_gym import checks
from twr_gym.checks import InputError

from ..families import family_of
from ..scoring.protocol import Protocol
from .bounds import References
from .delays import Delays
from .statistics import Estimate

FORMAT, FORMAT_VERSION = "twr-gym results", 8
# The row of `optimal` where its solve has not converged, or an agent has passed its value.
UNCONVERGED = "value-iteration"
LITTLE_TOLERANCE = 0.05
_MOST_DECIMALS = 8
# The numbers of a `Row` that can be drawn, each with the label of its axis.
COLUMNS = {
    "reward": "reward per slot",
    "reward_iqm": "reward per slot, interquartile mean",
    "sum_rate": "sum-rate (bit/s/Hz)",
    "rate_0_to_2": "rate 0→2 (bit/s/Hz)",
    "rate_2_to_0": "rate 2→0 (bit/s/Hz)",
    "mean_delay": "mean delay (slots)",
    "p95_delay": "95th percentile of the delay (slots)",
    "little_delay": "mean delay by Little's law (slots)",
    "percent_of_ceiling": "share of the optimum or bound (%)",
    "gap_to_ceiling": "gap to the optimum or bound",
    "ratio_to_kkt": "reward over that of kkt",
    "ratio_to_fixed": "reward over that of fixed",
    "vs_kkt": "lead over kkt",
    "vs_best_hand_made": "lead over the best hand-made rule",
    "system_outage": "system outage probability",
    "outage_share": "share of slots with a failed send",
    "dropped_share": "share of the bits that are dropped",
    "steps_to_99": "training steps to 99%",
}


@dataclass(frozen=True)
class Row:
    """One agent in one scenario, over all its training seeds.

    Rates are in bit/s/Hz, and delays in slots. A figure that does not apply is None, as the relay's
    rates and delays are for a system model.

    Attributes:
        agent: Its name.
        reward: The mean reward per slot, as an `Estimate`. Without a price or weights it is the sum-rate.
        reward_iqm: The interquartile mean of that over the seeds.
        sum_rate: The bits delivered per slot, in both directions.
        rate_0_to_2: The part of that from U0 to U2.
        rate_2_to_0: The part from U2 to U0.
        mean_delay: The mean delay of a delivered bit.
        p95_delay: Its 95th percentile.
        little_delay: The mean delay by Little's law, as a check.
        percent_of_ceiling: The reward in percent of the optimum or bound. Here and in the gap and the leads,
            it is less the multiplier times any excess over a limit.
        gap_to_ceiling: That ceiling less the reward.
        ratio_to_kkt: The reward over that of the paper's threshold policy.
        ratio_to_fixed: The reward over that of the paper's fixed schedule.
        vs_kkt: The paired lead in reward over `kkt`, as an `Estimate`.
        vs_best_hand_made: The same over the best hand-made rule.
        runs: For each run its mean reward; for our agents the seed too, and the curve if it trained here.
        uncounted: Bits per slot that were delivered but not counted, because the warm-up had stored them.
        above_ceiling: Whether the score is significantly above the ceiling, which is then withdrawn.
        outage_share: With a rate table, the share of slots in which a send fails on its link.
        dropped_share: With traffic, the share of the arriving bits that was dropped.
        steps_to_99: The median over the seeds of the first checkpoint with 99% of the ceiling.
        below_random: Whether an agent of yours is significantly worse than `random`.
        trained_on: The scenario that an agent of yours trained on, if that is known and is another.
        told: Whether it knows the channel's statistics: it was given them, or trained or tuned on them.
        figures: For a system model, the mean of each of its figures and levels, as an `Estimate` by name.
        system_outage: With a rate table, an `Estimate` of the share of slots in which no bit with a weight
            moves, although one waits. If that was never seen, `high` is an upper limit.
        intervals: An `Estimate` by name for the fields that are plain numbers, such as `mean_delay`.
        delays: The distribution that `delay_percentile` and `late_share` read.
        violations: The names of the constraints that it breaks significantly, and by over 1%.
    """

    agent: str
    reward: Estimate
    reward_iqm: Estimate
    sum_rate: Estimate | None
    rate_0_to_2: float | None
    rate_2_to_0: float | None
    mean_delay: float | None
    p95_delay: float | None
    little_delay: float | None
    percent_of_ceiling: float | None
    gap_to_ceiling: Estimate | None
    ratio_to_kkt: float | None
    ratio_to_fixed: float | None
    vs_kkt: Estimate | None
    vs_best_hand_made: Estimate | None
    runs: list[dict[str, Any]]
    uncounted: float = 0.0
    above_ceiling: bool = False
    outage_share: float | None = None
    dropped_share: float | None = None
    steps_to_99: float | None = None
    below_random: bool = False
    trained_on: str | None = None
    told: bool | None = None
    figures: dict[str, Estimate] | None = None
    system_outage: Estimate | None = None
    intervals: dict[str, Estimate] | None = None
    delays: Delays | None = field(default=None, repr=False)
    violations: list[str] = field(default_factory=list)

    def delay_percentile(self, q: float) -> float | None:
        """A percentile of the delivered bits' delay, over all seeds. Above 500 slots it is good to 1%.

        Args:
            q: From 0 to 100.

        Returns:
            The least delay in slots that q percent of those bits keep to, or None if none was delivered.

        Raises:
            ValueError: If the row holds no distribution.
        """
        return self.distribution().percentile(checks.number("q", q, 0, 100))

    def late_share(self, d: float) -> Estimate:
        """The share of the bits that are dropped, or delivered after more than `d` slots.

        A bit that still waits as a run ends counts only if it can no longer be on time.

        Args:
            d: The deadline in slots.

        Returns:
            An `Estimate`. If no bit was late, its `high` is an upper limit.

        Raises:
            ValueError: If the row holds no distribution.
        """
        return self.distribution().late_share(checks.number("the deadline d", d, 0, 1e18))

    def distribution(self) -> Delays:
        if self.delays:
            return self.delays
        reason = "no bit entered, or its environment lost some"
        if self.figures is not None:
            reason = "a system model has no bits to follow; return a figure from its slot"
        elif self.intervals is None:
            reason = "these results hold none; score the agent again"
        raise InputError(f"{self.agent} has no distribution of its delay: {reason}")


def has_settled(row: Row) -> bool:
    """While the queues grow, the delivered bits' delay differs from that by Little's law."""
    return (
        not (row.mean_delay and row.little_delay)
        or abs(row.mean_delay / row.little_delay - 1) <= LITTLE_TOLERANCE
    )


def learning_curve(run: dict[str, Any]) -> list[tuple[float, float]]:
    """Steps and rewards on the scale of the test fades, so that a curve agrees with the tables.

    The kept checkpoint stands at its test reward. Each other one lies as far from it as on validation fades.
    """
    if "curve" not in run:
        return []
    return [
        (steps, reward + run.get("score", run["reward"]) - run["validation_reward"])
        for steps, reward in run["curve"]
    ]


@dataclass(frozen=True)
class Comparison(Mapping[str, Row]):
    """All agents in one scenario, as a mapping from their names to their rows.

    Attributes:
        name: The scenario's id, or else its description.
        description: Its settings in one line.
        scenario: Its settings, as `Scenario.to_dict` or `SystemModel.to_dict` gives them.
        protocol: The `replicas`, `slots`, `warmup` and `seed` of the scoring.
        references: The computed optimum and upper bounds.
        ceiling: The reward per slot that counts as 100%, or None: through wrappers, for a system model
            without an optimum, and where an agent has passed it.
        ceiling_kind: `"optimum"`, `"bound"` where no optimum is known, or `"none"`.
        best_hand_made: The name of the hand-made rule with the highest reward.
        rows: One `Row` for each agent, best first.
        skipped: For each agent that does not apply, the reason.
        frontier: In a benchmark, the sum-rate and delay of `optimal` at several delay prices.
        wrappers: If the env was played as given, those of its wrappers that could change a score; else None.
    """

    name: str
    description: str
    scenario: dict[str, Any]
    protocol: Protocol
    references: References
    ceiling: float | None
    ceiling_kind: str
    best_hand_made: str | None
    rows: list[Row]
    skipped: dict[str, str]
    frontier: list[dict[str, float]]
    wrappers: list[str] | None = None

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
    def lines(self) -> list[Row]:
        """The rows to show. Where `optimal` is a rule under another name, it is left out."""
        is_twin = family_of(self.scenario).shows_twin(self)
        return [row for row in self.rows if row.agent != "optimal" or not is_twin]

    @property
    def has_rates(self) -> bool:
        """Whether its rows count bits, and so have rates and delays."""
        return any(row.sum_rate for row in self.rows)

    @property
    def priced(self) -> bool:
        """Whether the reward may differ from a sum-rate."""
        is_weighted = self.scenario.get("weights", [1, 1]) != [1, 1]
        return bool(not self.has_rates or self.wrappers or self.scenario.get("delay_price") or is_weighted)

    @property
    def title(self) -> str:
        title = self.name if self.description in self.name else f"{self.name}: {self.description}"
        return f"{title}, through {', '.join(self.wrappers)}" if self.wrappers else title


def has_scale(comparison: Comparison) -> bool:
    """Whether the ceiling is far enough from zero to take a percentage of it."""
    return any(row.percent_of_ceiling is not None for row in comparison.rows)


def decimals(comparison: Comparison) -> int:
    if not comparison.has_rates:  # its reward has any size
        best = comparison.rows[0].reward
        size = abs(comparison.ceiling or comparison.references.optimum or best.value or best.low) or 1.0
        return max(3 - math.floor(math.log10(size)), 4)
    return 4 if not has_scale(comparison) or abs(comparison.ceiling or 0) >= 0.1 else 6


def written(value: float, digits: int, sign: str = "") -> str:
    """With so many `decimals`, or an exponent in place of very many."""
    return f"{value:{sign}.3e}" if digits > _MOST_DECIMALS else f"{value:{sign}.{digits}f}"


def percent_of_best_rule(comparison: Comparison, lead: float) -> float:
    """100 plus a `lead` in reward over the best hand-made rule, in percent of that rule's reward.

    A price can bring a reward to zero or below, so its size counts, and as no less than a tenth of what
    the links could deliver.
    """
    assert comparison.best_hand_made is not None
    best, known = comparison[comparison.best_hand_made].reward.value, comparison.references
    deliverable = min(known.kkt_unlimited or 0.0, known.offered_load or np.inf)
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
    """An agent's percent of the ceiling over several scenarios.

    Attributes:
        mean: The mean percent.
        worst: The lowest one.
        scenarios: The number of scenarios in which it has a percent.
        told: Whether it knows the channel's statistics in any of them, or None if we cannot tell.
        above_ceiling: Whether any of its rows is flagged so.
    """

    mean: Estimate
    worst: float
    scenarios: int
    told: bool | None
    above_ceiling: bool = False


def overall(comparisons: list[Comparison]) -> dict[str, Overall]:
    """By agent, best first. Means over fewer scenarios do not compare, and come after the others."""
    found: dict[str, list[tuple[Row, float]]] = {}
    for comparison in comparisons:
        for row in comparison.rows:
            if row.percent_of_ceiling is not None and comparison.ceiling:
                found.setdefault(row.agent, []).append((row, comparison.ceiling))
    standings = {agent: _standing(rows) for agent, rows in found.items()}
    return dict(sorted(standings.items(), key=lambda item: (-item[1].scenarios, -item[1].mean.value)))


def _standing(rows: list[tuple[Row, float]]) -> Overall:
    percents = np.array([row.percent_of_ceiling for row, _ in rows])
    # One seed makes the fades of all scenarios, so their errors need not cancel.
    halves = [(gap.high - gap.value) / ceiling for row, ceiling in rows if (gap := row.gap_to_ceiling)]
    half = 100 * float(np.mean(halves))
    mean, told = float(percents.mean()), {row.told for row, _ in rows}
    return Overall(
        Estimate(mean, mean - half, mean + half),
        float(percents.min()),
        len(rows),
        True if True in told else None if None in told else False,
        any(row.above_ceiling for row, _ in rows),
    )
