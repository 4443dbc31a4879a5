"""The cells of a comparison table, the same for every output format."""

import math
from typing import Any, NamedTuple

from ..evaluation.scores import Comparison, Row, decimals, has_scale, overall, written
from ..evaluation.statistics import Estimate
from ..families import family_of

_OPTIONAL = ("p99", "dropped", "system outage", "failed sends")


class Sheet(NamedTuple):
    header: list[str]
    rows: list[list[str]]


def _number(value: float | None, digits: int) -> str:
    return "-" if value is None else written(value, digits)


def _interval(estimate: Estimate, digits: int, sign: str = "") -> str:
    value, low, high = (written(x, digits, sign) for x in (estimate.value, estimate.low, estimate.high))
    return f"{value} [{low}, {high}]"


def _sheet(rows: list[dict[str, str]]) -> Sheet:
    return Sheet(list(rows[0]), [list(row.values()) for row in rows])


def has_curves(comparison: Comparison) -> bool:
    return any("curve" in row.runs[0] for row in comparison.rows)


def _steps(row: Row) -> str:
    if row.steps_to_99 is not None:
        return f"{row.steps_to_99:,.0f}"
    if any(run.get("start_kept") for run in row.runs):
        return "start kept"
    return "not reached" if "curve" in row.runs[0] else "-"


def _percent(row: Row) -> str:
    return _number(row.percent_of_ceiling, 2) + ("!" if row.above_ceiling else "")


def _mean_delay(row: Row) -> str:
    interval = (row.intervals or {}).get("mean_delay")
    half = (
        "" if interval is None else f" ± {math.ceil(10 * (interval.high - interval.value) - 1e-6) / 10:.1f}"
    )
    return _number(row.mean_delay, 1) + half


def _probability(value: float, limit: float | None = None) -> str:
    """One that was never seen is given by its upper `limit`."""
    if not value:
        return f"<{limit:.1e}" if limit else "0"
    return f"{value:.1%}" if value >= 0.01 else f"{value:.1e}"


def _figure(mean: Estimate) -> str:
    return f"{mean.value:#.4g}" if mean.value or mean.low or not mean.high else _probability(0.0, mean.high)


def _limited(name: str, limits: Any) -> str:
    least, most = limits if isinstance(limits, list) else (None, limits)
    return ("" if least is None else f"{least:g} ≤ ") + name + ("" if most is None else f" ≤ {most:g}")


def _share(row: Row, name: str) -> str:
    value, interval = getattr(row, name), (row.intervals or {}).get(name)
    return "-" if value is None else _probability(value, interval.high if interval else None)


def _system_outage(outage: Estimate | None) -> str:
    if outage is None:
        return "-"
    ends = f" [{_probability(outage.low)}, {_probability(outage.high)}]" if outage.value else ""
    return _probability(outage.value, outage.high) + ends


def scores(comparison: Comparison) -> Sheet:
    """The main table. Agents are ranked by reward, which without a price or weights is the sum-rate."""
    digits = decimals(comparison)

    def cells(row: Row) -> dict[str, str]:
        found = {"agent": row.agent}
        if comparison.priced or row.sum_rate is None:
            found["reward [95%]"] = _interval(row.reward, digits)
            found |= {"sum-rate": _number(row.sum_rate.value, 3)} if row.sum_rate else {}
        else:
            found["sum-rate [95%]"] = _interval(row.sum_rate, digits)
        if has_scale(comparison):
            found[f"% of {comparison.ceiling_kind}"] = _percent(row)
        elif row.gap_to_ceiling:
            found[f"gap to {comparison.ceiling_kind}"] = _number(row.gap_to_ceiling.value, digits)
        if row.figures is not None:
            limits = comparison.scenario.get("constraints", {})
            for name in dict.fromkeys([*limits, *row.figures]):
                mark = "!" if name in row.violations else ""
                found[_limited(f"mean {name}", limits.get(name))] = _figure(row.figures[name]) + mark
            return found
        return found | {
            "× kkt": _number(row.ratio_to_kkt, 3),
            "× fixed": _number(row.ratio_to_fixed, 3),
            "0→2": _number(row.rate_0_to_2, digits - 1),
            "2→0": _number(row.rate_2_to_0, digits - 1),
            "delay": _mean_delay(row),
            "p95": _number(row.p95_delay, 0),
            "p99": _number(row.delay_percentile(99) if row.delays else None, 0),
            "dropped": _share(row, "dropped_share"),
            "system outage": _system_outage(row.system_outage),
            "failed sends": _share(row, "outage_share"),
        }

    rows = [cells(row) for row in comparison.lines]
    unused = [name for name in _OPTIONAL if all(row.get(name) == "-" for row in rows)]
    return _sheet([{name: cell for name, cell in row.items() if name not in unused} for row in rows])


def verdict(difference: Estimate | None, digits: int, interval: bool = False) -> str:
    if difference is None:
        return "-"
    word = difference.verdict
    if word == "undecided" and difference.low * difference.high > 0:  # one side is optimal in the long run
        word = f"{'ahead' if difference.value > 0 else 'behind'} in this run only"
    figure = _interval(difference, digits, "+") if interval else written(difference.value, digits, "+")
    return f"{figure} {word}"


def differences(comparison: Comparison) -> Sheet:
    """Statistics over seeds, and paired differences in reward."""
    digits = decimals(comparison)
    best = comparison.best_hand_made
    has_iqm = any(row.reward_iqm != row.reward for row in comparison.rows)  # it takes four seeds to differ
    return _sheet(
        [
            {
                "agent": row.agent,
                "runs": str(len(row.runs)),
                **({"IQM [95%]": _interval(row.reward_iqm, digits)} if has_iqm else {}),
                **(
                    {f"gap to {comparison.ceiling_kind}": _interval(gap, digits)}
                    if (gap := row.gap_to_ceiling)
                    else {}
                ),
                **({"steps to 99%": _steps(row)} if has_curves(comparison) else {}),
                **({"vs kkt": verdict(row.vs_kkt, digits, interval=True)} if "kkt" in comparison else {}),
            }
            | ({f"vs {best}": verdict(row.vs_best_hand_made, digits, interval=True)} if best else {})
            for row in comparison.lines
        ]
    )


def baselines(comparisons: list[Comparison]) -> dict[str, str]:
    """What each baseline in these tables does."""
    shown = {row.agent for each in comparisons for row in each.lines}
    known = {
        name: baseline
        for each in comparisons
        for name, baseline in family_of(each.scenario).baselines.items()
    }
    return {name: baseline.summary for name, baseline in known.items() if name in shown}


def summary(comparisons: list[Comparison]) -> dict[str, Sheet]:
    """The tables that span the scenarios, by their titles."""
    if all(each.ceiling is None for each in comparisons):
        return {}
    sheets = {"Percent of the optimum or bound": leaderboard(comparisons)}
    found = {agent: standing for agent, standing in overall(comparisons).items() if agent != "optimal"}
    standings = [
        {
            "agent": agent,
            "knows the statistics": {True: "yes", False: "no", None: "-"}[standing.told],
            "scenarios": str(standing.scenarios),
            "mean [95%]": _interval(standing.mean, 2) + "!" * standing.above_ceiling,
            "worst": _number(standing.worst, 2),
        }
        for agent, standing in found.items()
    ]
    if len(comparisons) > 1 and standings:
        flag = " (! includes a score above its ceiling)" * any(each.above_ceiling for each in found.values())
        sheets["Mean and worst percent over the scenarios" + flag] = _sheet(standings)
    return sheets


def leaderboard(comparisons: list[Comparison]) -> Sheet:
    """Each agent's share of the optimum or bound, one line per scenario."""
    shares = [{row.agent: row.percent_of_ceiling for row in each.rows} for each in comparisons]
    ranked = dict.fromkeys([*overall(comparisons), *(agent for share in shares for agent in share)])
    agents = [agent for agent in ranked if agent != "optimal"]
    return Sheet(
        ["scenario", "100% is", *agents],
        [
            [each.name, f"{each.ceiling_kind} {_number(each.ceiling, decimals(each))}"]
            + [_percent(each[agent]) if agent in share else "-" for agent in agents]
            for each, share in zip(comparisons, shares, strict=True)
        ],
    )
