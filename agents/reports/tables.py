"""The cells and notes of a comparison table, the same for every output format."""

from typing import NamedTuple

from ..evaluation.results import Comparison, Row
from ..evaluation.statistics import Estimate

_LITTLE_TOLERANCE = 0.05


class Table(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def _digits(comparison: Comparison) -> int:
    return 4 if abs(comparison.ceiling) >= 0.1 else 6


def _number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:.{digits}f}"


def _interval(estimate: Estimate, digits: int, sign: str = "") -> str:
    value, low, high = (f"{x:{sign}.{digits}f}" for x in (estimate.value, estimate.low, estimate.high))
    return f"{value} [{low}, {high}]"


def _table(rows: list[dict[str, str]]) -> Table:
    return Table(list(rows[0]), [list(row.values()) for row in rows])


def scores(comparison: Comparison) -> Table:
    """The main table. The agents are ranked by reward, which without a delay price is the sum-rate."""
    digits = _digits(comparison)

    def cells(row: Row) -> dict[str, str]:
        headline = {"sum-rate [95%]": _interval(row.sum_rate, digits)}
        if comparison.priced:
            headline = {
                "reward [95%]": _interval(row.reward, digits),
                "sum-rate": _number(row.sum_rate.value, 3),
            }
        return {
            "agent": row.agent,
            **headline,
            f"% of {comparison.ceiling_kind}": _number(row.percent_of_ceiling, 2),
            "× kkt": _number(row.ratio_to_kkt, 3),
            "× fixed": _number(row.ratio_to_fixed, 3),
            "0→2": _number(row.rate_0_to_2, digits - 1),
            "2→0": _number(row.rate_2_to_0, digits - 1),
            "delay": _number(row.mean_delay, 1),
            "p95": _number(row.p95_delay, 0),
        }

    return _table([cells(row) for row in comparison.rows])


def differences(comparison: Comparison) -> Table:
    """Statistics over seeds, and paired differences in reward."""
    digits = _digits(comparison)

    def paired(estimate: Estimate | None) -> str:
        return "-" if estimate is None else f"{_interval(estimate, digits, '+')} {estimate.verdict}"

    best = comparison.best_hand_made
    return _table(
        [
            {
                "agent": row.agent,
                "runs": str(len(row.runs)),
                "IQM [95%]": _interval(row.reward_iqm, digits),
                f"gap to {comparison.ceiling_kind}": _interval(row.gap_to_ceiling, digits),
                "vs kkt": paired(row.vs_kkt),
            }
            | ({f"vs {best}": paired(row.vs_best_hand_made)} if best else {})
            for row in comparison.rows
        ]
    )


def leaderboard(comparisons: list[Comparison]) -> Table:
    """Each agent's share of the optimum or bound, one line per scenario."""
    shares = [{row.agent: row.percent_of_ceiling for row in each.rows} for each in comparisons]
    agents = list(dict.fromkeys(agent for share in shares for agent in share if agent != "optimal"))
    agents.sort(key=lambda a: -sum(s.get(a) or 0 for s in shares) / sum(a in s for s in shares))
    return Table(
        ["scenario", "100% is", *agents],
        [
            [each.name, f"{each.ceiling_kind} {each.ceiling:.{_digits(each)}f}"]
            + [_number(share.get(agent), 2) for agent in agents]
            for each, share in zip(comparisons, shares, strict=True)
        ],
    )


def notes(comparison: Comparison) -> list[str]:
    """What a reader needs beside the table: the horizon, the computed values, and what was left out."""
    protocol, known, digits = comparison.protocol, comparison.references, _digits(comparison)
    start = f"after {protocol.warmup:,} of warm-up" if protocol.warmup else "from empty buffers"
    lines = [
        f"{protocol.replicas} replicas of {protocol.slots:,} slots {start}, test seed {protocol.seed}. "
        "Rates in bit/s/Hz; mean delay and its 95th percentile in slots.",
        f"Theory with unlimited buffers: kkt {known.kkt_unlimited:.{digits}f}, "
        f"fixed {known.fixed_unlimited:.{digits}f}.",
    ]
    if comparison.scenario["channel"]["kind"] == "trace":
        lines.append("Scored on the held-out end of the trace; intervals are across blocks of its rows.")
    if known.optimum is None:
        lines.append(f"100% is an upper bound, {comparison.ceiling:.{digits}f}, that no policy need reach.")
    elif known.optimum_error:
        basis = "this value" if comparison.ceiling == known.optimum else "its policy, optimal, on these fades"
        capped = " (for a part of the buffer only)" if known.optimum_truncated else ""
        lines.append(
            f"Solver's optimum{capped}: {known.optimum:.{digits}f} ± {known.optimum_error:.{digits}f}. "
            f"100% is {basis}."
        )
    else:
        lines.append(f"100% is the theoretical optimum, {known.optimum:.{digits}f}.")
        lines.append(
            "Here optimal is kkt, which nears 100% only as the horizon grows: bits stay in the buffers."
        )
    if known.clairvoyant is not None:
        lines.append(f"Clairvoyant bound: {known.clairvoyant:.{digits}f}; no causal policy need reach it.")
    lines += [f"{agent} does not apply: {reason}." for agent, reason in comparison.skipped.items()]
    unsteady = [
        row.agent
        for row in comparison.rows
        if row.mean_delay
        and row.little_delay
        and abs(row.mean_delay / row.little_delay - 1) > _LITTLE_TOLERANCE
    ]
    if unsteady:
        lines.append(
            f"Mean delay is over {_LITTLE_TOLERANCE:.0%} off Little's law, so the queues had not settled, "
            f"for: {', '.join(unsteady)}."
        )
    return lines
