"""Turn the measurements of one scenario into its ranked rows."""

from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

from twr_gym.interface import Model, limits_of

from ..families import family_of
from ..scoring.measurement import Measurement
from ..scoring.protocol import Protocol
from . import delays, statistics
from .bounds import References
from .scores import UNCONVERGED, Comparison, Row, learning_curve
from .statistics import AgainstOptimum, Estimate

_ROUNDING = 1e-9
_SHORTEST_RUN = 1000
_SHORTFALL = 3e-3
_SLACK = 0.01  # of a limit. A grid or a learner meets one no more closely
_BEYOND_CHANCE = 2  # half-widths of a 95% interval, as a table holds many agents against its ceiling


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
    knows: dict[str, bool | None] = field(default_factory=dict)
    runs: dict[str, list[Run]] = field(default_factory=dict)
    frontier: list[dict[str, float]] = field(default_factory=list)

    def renamed(self, old: str, new: str) -> "Findings":
        runs = {new if agent == old else agent: each for agent, each in self.runs.items()}
        return replace(self, runs=runs, knows=self.knows | {new: self.knows.get(old)})


def rank(
    name: str, scenario: Model, protocol: Protocol, findings: Findings, wrappers: list[str] | None = None
) -> Comparison:
    """`wrappers` is a list if the agents played a user's environment, which has no ceiling."""
    if findings.references and not findings.references.optimum_converged:
        findings = findings.renamed("optimal", UNCONVERGED)
    known = findings.references
    assert known is not None
    kind = (
        "optimum" if known.optimum is not None else "bound" if known.bounds and wrappers is None else "none"
    )
    ranker = _Ranker(scenario, protocol, findings, has_ceiling=kind != "none")
    if above := ranker.above_ceiling():
        best = max(ranker.scores[agent].mean() for agent in above)
        reason = (
            f"{' and '.join(above)} earned up to {best:.5g}, significantly above the {kind} of "
            f"{ranker.ceiling:.5g}, which is therefore withdrawn. The run may be too short for the long-run "
            "mean, or the solver may have missed a narrow window of reward"
        )
        known = replace(known, optimum=None, optimum_error=None, multipliers=None, why_no_optimum=reason)
        findings, kind = replace(findings, references=known).renamed("optimal", UNCONVERGED), "none"
        ranker = _Ranker(scenario, protocol, findings, has_ceiling=False)
    above = [UNCONVERGED if agent == "optimal" else agent for agent in above]
    rows = [ranker.row(agent, agent in above) for agent in findings.runs]
    if ranker.widening > 1:
        rows = [_widened(row, ranker.widening) for row in rows]
    return Comparison(
        name=name,
        description=scenario.describe(),
        scenario=scenario.to_dict(),
        protocol=protocol,
        references=ranker.references,
        ceiling=None if kind == "none" else ranker.ceiling,
        ceiling_kind=kind,
        best_hand_made=ranker.best_hand_made,
        rows=sorted(rows, key=lambda row: ranker.standing(row.agent), reverse=True),
        skipped=findings.skipped,
        frontier=findings.frontier,
        wrappers=wrappers,
    )


def _widened(row: Row, factor: float) -> Row:
    """A rate, a share or a delay stays at zero or above."""
    wider: dict[str, Any] = {
        name: x.widened(factor) for name, x in vars(row).items() if isinstance(x, Estimate)
    }
    wider |= {name: wider[name].at_least(0.0) for name in ("sum_rate", "system_outage") if name in wider}
    for name, least in {"intervals": 0.0, "figures": -np.inf}.items():
        named = getattr(row, name)
        wider[name] = named and {key: each.widened(factor).at_least(least) for key, each in named.items()}
    return replace(row, **wider)


def ceiling_error(references: References, ceiling: float, protocol: Protocol) -> float:
    """The solver's error, plus three slots: on steady links no sampling error covers a run's ends."""
    return (references.optimum_error or 0.0) + 3 * abs(ceiling) / max(protocol.slots, _SHORTEST_RUN)


class _Ranker:
    """What every row of a scenario is held against."""

    def __init__(self, scenario: Model, protocol: Protocol, findings: Findings, has_ceiling: bool) -> None:
        assert findings.references is not None
        self._findings, self.references, self._has_ceiling = findings, findings.references, has_ceiling
        self._rewards = {agent: _stack(runs, "reward") for agent, runs in findings.runs.items()}
        family = family_of(scenario)
        hand_made = [name for name, each in family.baselines.items() if each.is_hand_made]
        rules = [agent for agent in hand_made if agent in findings.runs and agent not in findings.brought]
        self._limits, self.widening = (
            limits_of(scenario),
            protocol.widening(scenario.channel_model.held_out()),
        )
        self.scores = {agent: self._charged(agent) for agent in findings.runs}
        self._ceilings = self._ceiling_by_unit(scenario, protocol) if has_ceiling else 0.0
        self.ceiling = float(np.mean(self._ceilings))
        self._error = ceiling_error(self.references, self.ceiling, protocol) + _ROUNDING
        self._least_reward = family.least_reward(scenario) if has_ceiling else -np.inf
        # How many independent chances a run gives a rare event, which lasts as long as a fade.
        self._slots = protocol.replicas * protocol.slots
        self._fade_slots = _slots_of_a_fade(scenario)
        self._ranges = [run.measurement.ranges for runs in findings.runs.values() for run in runs]
        self.best_hand_made = max(rules, key=self.standing, default=None)
        self._optimal_agents = [] if self.references.optimum is None else ["optimal"]
        if has_ceiling and (twin := family.twin_of_optimal(scenario)):
            self._optimal_agents = ["optimal", twin]

    def _charged(self, agent: str, credits_slack: bool = False) -> np.ndarray:
        """Its rewards less the multiplier times each excess. No policy has more of that than the optimum."""
        scores, multipliers = self._rewards[agent], self.references.multipliers
        for limit in self._limits if multipliers else ():
            excess = limit.excess(
                np.array([(run.measurement.figures or {})[limit.name] for run in self._findings.runs[agent]])
            )
            counts = credits_slack | (excess.mean(axis=1, keepdims=True) > 0)
            scores = scores - max(limit.sign * (multipliers or {})[limit.name], 0.0) * counts * excess
        return scores

    def _violations(self, agent: str) -> list[str]:
        """A bound of 0 has a slack only if the figure takes both signs, as one for a mean delay does."""
        figures, broken = self._figures(self._findings.runs[agent]) or {}, []
        for limit in self._limits:
            met = np.array([each[limit.entry] if each else [0.0] for each in self._ranges])
            mean, size = (
                figures[limit.name].widened(self.widening),
                abs(limit.bound) or max(min(-met.min(), met.max()), 0.0),
            )
            if min(limit.excess(mean.low), limit.excess(mean.high)) > _SLACK * size + _ROUNDING:
                broken.append(limit.name)
        return broken

    def standing(self, agent: str) -> tuple[bool, float]:
        """Only an optimum's multipliers charge fully. Else those that keep the constraints come first."""
        is_fair = self.references.optimum is not None or not (self._limits and self._violations(agent))
        return is_fair, float(self.scores[agent].mean())

    def _ceiling_by_unit(self, scenario: Model, protocol: Protocol) -> np.ndarray | float:
        """Against `optimal` on the same fades, their sampling noise cancels.

        Where the buffers have not settled, its run understates the optimum, and the computed value serves.
        """
        known, solved = self.references, self.references.optimum is not None
        is_played = solved and "optimal" in self._rewards and not known.optimum_truncated
        if is_played and self._has_settled(scenario, protocol):
            return self._charged("optimal", credits_slack=True)
        if known.optimum is not None:
            return np.array(known.paired) if known.paired else known.optimum
        tightest = known.bounds[0]
        return np.array(tightest.by_replica) if tightest.by_replica else tightest.value

    def _has_settled(self, scenario: Model, protocol: Protocol) -> bool:
        if (has_settled := family_of(scenario).has_settled(scenario, protocol)) is not None:
            return has_settled
        # A run that falls short must not flatter the others.
        run, optimum = (
            statistics.mean(self._charged("optimal", credits_slack=True)),
            self.references.optimum or 0.0,
        )
        below, above = _SHORTFALL * abs(optimum), self.references.optimum_error or 0.0
        noise = run.high - run.low
        return -below - noise <= run.value - optimum <= above + noise

    def above_ceiling(self) -> list[str]:
        """The agents that pass it beyond its error and chance. A run of `optimal` may set it too low."""
        error = self._error + max((self.references.optimum or -np.inf) - self.ceiling, 0.0)
        gaps = {agent: statistics.mean(self._ceilings - each) for agent, each in self.scores.items()}
        return [
            agent
            for agent, gap in gaps.items()
            if self._has_ceiling and gap.value + _BEYOND_CHANCE * (gap.high - gap.value) < -error
        ]

    def reward_of(self, agent: str) -> Estimate:
        return self._mean(self._rewards[agent], 0, (-1.0, 1.0)).at_least(self._least_reward)

    def _mean(self, scores: np.ndarray, entry: int, unseen: tuple[float, float]) -> Estimate:
        """Of a system's reward or figure. Its range in a slot is what any agent met, or else `unseen`."""
        if not all(self._ranges):
            return statistics.mean(scores)
        met = np.array(self._ranges)[:, entry]
        least, most, trials = min(met.min(), 0.0), max(met.max(), 0.0), self._slots / self._fade_slots
        if met.min() < met.max():
            least, most = met.min(), met.max()
        elif not met.any():
            limit = statistics.share(scores, np.ones(scores.shape), trials).high
            return Estimate(0.0, unseen[0] * limit, unseen[1] * limit)
        return statistics.bounded_mean(scores, float(least), float(most), trials)

    def _figures(self, runs: list[Run]) -> dict[str, Estimate] | None:
        found = [run.measurement.figures for run in runs if run.measurement.figures is not None]
        if not found:
            return None
        return {
            name: self._mean(np.array([each[name] for each in found]), entry, (0.0, 1.0))
            for entry, name in enumerate(found[0], 1)
        }

    def row(self, agent: str, is_above_ceiling: bool) -> Row:
        runs, score, brought = self._findings.runs[agent], self.scores[agent], self._findings.brought
        gap, vs_random = statistics.mean(self._ceilings - score), self._difference(agent, "random")
        has_scale = (
            self._has_ceiling and self.ceiling > self._error and not self.references.bound_ignores_price
        )
        records = [run.training | {"reward": float(np.mean(run.measurement.reward))} for run in runs]
        for record, charged in zip(records if self._limits else (), score, strict=False):
            record["score"] = float(charged.mean())
        mean_delay = _average(runs, "mean_delay")
        trials = self._slots / max(self._fade_slots, mean_delay or 0.0)  # late bits come in bursts too
        distribution, intervals = delays.pooled([run.measurement for run in runs], trials)
        intervals |= self._intervals(agent)
        percent = float(100 * (score.mean() / self.ceiling)) if has_scale else None
        if percent is not None:
            half = 100 * (gap.high - gap.value) / self.ceiling
            intervals["percent_of_ceiling"] = Estimate(percent, percent - half, percent + half)
        values = {name: estimate.value for name, estimate in intervals.items()}
        return Row(
            agent=agent,
            reward=self.reward_of(agent),
            reward_iqm=statistics.interquartile_mean(self._rewards[agent]).at_least(self._least_reward),
            sum_rate=_sum_rate(runs),
            rate_0_to_2=values.get("rate_0_to_2"),
            rate_2_to_0=values.get("rate_2_to_0"),
            mean_delay=mean_delay,
            p95_delay=_average(runs, "p95_delay"),
            little_delay=_average(runs, "little_delay"),
            percent_of_ceiling=percent,
            gap_to_ceiling=gap if self._has_ceiling else None,
            ratio_to_kkt=values.get("ratio_to_kkt"),
            ratio_to_fixed=values.get("ratio_to_fixed"),
            vs_kkt=self._difference(agent, "kkt"),
            vs_best_hand_made=self._difference(agent, self.best_hand_made),
            runs=records,
            uncounted=_average(runs, "uncounted") or 0.0,
            outage_share=values.get("outage_share"),
            dropped_share=values.get("dropped_share"),
            steps_to_99=_steps_to(0.99 * self.ceiling, records) if has_scale else None,
            above_ceiling=is_above_ceiling,
            below_random=agent in brought
            and vs_random is not None
            and vs_random.verdict == "worse"
            and not self._violations("random"),
            trained_on=brought.get(agent),
            told=self._findings.knows.get(agent),
            figures=self._figures(runs),
            system_outage=self._share(runs, "system_outage", "slots"),
            intervals=intervals,
            delays=distribution,
            violations=self._violations(agent),
        )

    def _intervals(self, agent: str) -> dict[str, Estimate]:
        runs = self._findings.runs[agent]
        found = {
            "ratio_to_kkt": self._ratio(agent, "kkt"),
            "ratio_to_fixed": self._ratio(agent, "fixed"),
            "outage_share": self._share(runs, "outage", "slots"),
            "dropped_share": self._share(runs, "dropped", "arrived"),
        }
        for name in ("rate_0_to_2", "rate_2_to_0") if runs[0].measurement.rate_0_to_2 else ():
            found[name] = statistics.mean(_stack(runs, name)).at_least(0.0)
        return {name: estimate for name, estimate in found.items() if estimate}

    def _share(self, runs: list[Run], part: str, whole: str) -> Estimate | None:
        counts = [run.measurement.counts for run in runs]
        if not all(part in each for each in counts):
            return None
        parts, wholes = (np.array([each[name] for each in counts]) for name in (part, whole))
        return statistics.share(parts, wholes, self._slots / self._fade_slots)

    def _ratio(self, agent: str, other: str) -> Estimate | None:
        """None unless the other agent's reward is clearly above zero."""
        if other not in self._rewards or statistics.mean(self._rewards[other]).low <= _ROUNDING:
            return None
        return statistics.ratio(self._rewards[agent], self._rewards[other])

    def _difference(self, agent: str, other: str | None) -> Estimate | None:
        if other is None or other == agent or other not in self._rewards:
            return None
        difference = statistics.mean(self.scores[agent] - self.scores[other])
        if other in self._optimal_agents:
            return AgainstOptimum(**asdict(difference), ruled_out="better")
        if agent in self._optimal_agents:
            return AgainstOptimum(**asdict(difference), ruled_out="worse")
        return difference


def _slots_of_a_fade(scenario: Model) -> float:
    channel = scenario.channel_model
    if held_out := channel.held_out():
        return held_out.correlation_time
    return max(channel.fading_time_constant, channel.to_dict().get("shadowing_slots", 1.0))


def _steps_to(reward: float, runs: list[dict[str, Any]]) -> float | None:
    """None unless most runs get there.

    One that kept its warm start did not, and one that began there took 0.
    """

    def first(run: dict[str, Any]) -> float:
        if run.get("start_kept"):
            return np.inf
        steps = min((steps for steps, earned in learning_curve(run) if earned >= reward), default=np.inf)
        return 0 if steps <= run.get("steps_before_learning", 0) else steps

    median = float(np.median(list(map(first, runs))))
    return median if median < np.inf else None


def _sum_rate(runs: list[Run]) -> Estimate | None:
    if not runs[0].measurement.rate_0_to_2:
        return None
    return statistics.mean(_stack(runs, "rate_0_to_2") + _stack(runs, "rate_2_to_0")).at_least(0.0)


def _average(runs: list[Run], field: str) -> float | None:
    values = [value for run in runs if (value := getattr(run.measurement, field)) is not None]
    return float(np.mean(values)) if np.size(values) else None


def _stack(runs: list[Run], field: str) -> np.ndarray:
    return np.array([getattr(run.measurement, field) for run in runs])
