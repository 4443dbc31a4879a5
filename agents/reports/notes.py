"""What a reader needs beside a table: the horizon, the computed values, and anything that looks wrong."""

from ..evaluation.scores import (
    LITTLE_TOLERANCE,
    Comparison,
    decimals,
    has_scale,
    has_settled,
    percent_of_best_rule,
    written,
)
from ..families import family_of

_NOTICEABLE = 0.02  # of the ceiling
_FAR_BEHIND = 3  # percent
_UNITS = "Rates in bit/s/Hz; the mean delay, with its 95% interval, and its percentiles in slots."


def notes(comparison: Comparison) -> list[str]:
    units = [_UNITS] if comparison.has_rates else []
    return [
        _runs(comparison),
        *units,
        *headlines(comparison),
        *family_of(comparison.scenario).background(comparison),
    ]


def headlines(comparison: Comparison) -> list[str]:
    """The notes that change how to read the table."""
    return [
        *(_no_ceiling(comparison) if comparison.ceiling is None else _ceiling(comparison)),
        *_constraints(comparison),
        *_trace(comparison),
        *family_of(comparison.scenario).headlines(comparison),
        *_cautions(comparison),
        *_brought(comparison),
        *_kept_starts(comparison),
        *_behind(comparison),
    ]


def _runs(comparison: Comparison) -> str:
    protocol = comparison.protocol
    if protocol.exact:
        samples = f"{protocol.replicas} × {protocol.slots:,} samples of the capacities in each state"
        return f"Long-run means of each agent's Markov chain, from {samples}, test seed {protocol.seed}."
    start = f"after {protocol.warmup:,} of warm-up" if protocol.warmup else "from empty buffers"
    runs = f"{protocol.replicas} replicas of {protocol.slots:,} slots"
    if protocol.is_one_pass:
        runs = f"One pass over {protocol.slots:,} held-out rows of the trace, in {protocol.blocks} blocks,"
    return f"{runs} {start}, test seed {protocol.seed}."


def _no_ceiling(comparison: Comparison) -> list[str]:
    if comparison.wrappers is not None:
        return [
            "The environment was played by its own reset and step, with its episodes and its reward, so "
            "there is no ceiling and no optimal. The baselines see the raw observations, and are made for "
            "the settings in the title, which a reset gave."
        ]
    reason = comparison.references.why_no_optimum or comparison.skipped.get("optimal")
    return [f"There is no optimum, and so no percent: {reason or 'the solver did not converge'}."]


def _ceiling(comparison: Comparison) -> list[str]:
    known, digits = comparison.references, decimals(comparison)
    it = "100%" if has_scale(comparison) else "The ceiling"
    found = family_of(comparison.scenario).about_ceiling(comparison, it)
    if not found:
        capped = " for a part of the buffer" if known.optimum_truncated else ""
        optimum = " ± ".join(written(each or 0.0, digits) for each in (known.optimum, known.optimum_error))
        found = [f"{it} is the solver's optimum{capped}, {optimum}."]
        if comparison.ceiling != known.optimum:
            found = [f"{it} is optimal on these fades. The solver's optimum is {optimum}."]
    if not known.optimum_converged:
        shortfall = "and is not the ceiling" if known.optimum is None else "by up to that error"
        found.append(f"The solver did not converge, so its policy may fall short {shortfall}.")
    if not has_scale(comparison):
        found.append(f"{_why_no_scale(comparison)}, so the table gives the gap and no percentage.")
    return found


def _trace(comparison: Comparison) -> list[str]:
    if (memory := comparison.references.trace_memory) is not None:
        return [
            f"The trace is too short for its correlation time of about {memory:,.0f} rows, "
            "so other rows of this channel could give quite other scores."
        ]
    if not comparison.protocol.is_one_pass:
        return []
    return [
        f"Intervals cover only the sampling noise within the {comparison.protocol.slots:,} held-out rows, "
        "and no slower change of the links."
    ]


def _constraints(comparison: Comparison) -> list[str]:
    broken = [f"{row.agent} ({', '.join(row.violations)})" for row in comparison.rows if row.violations]
    if not broken:
        return []
    prices = [
        f"{abs(price):.3g} for each unit of {name}"
        for name, price in (comparison.references.multipliers or {}).items()
    ]
    charged = f"charge {' and '.join(prices)} beyond the limit"
    rule = f"They rank last, and percents and gaps {charged}" if prices else "They rank last"
    if comparison.ceiling_kind == "optimum":
        rule = f"Ranks, percents and gaps {charged}"
    return [f"! These break a constraint: {', '.join(broken)}. {rule}."]


def _why_no_scale(comparison: Comparison) -> str:
    if comparison.references.bound_ignores_price:
        return "That bound leaves out some or all of the delay price"
    if (comparison.ceiling or 0) < -(comparison.references.optimum_error or 0):
        cause = ", as waiting costs more than the delivered bits earn" if comparison.has_rates else ""
        return f"The ceiling is negative{cause}"
    return "The ceiling is within its error of zero"


def _brought(comparison: Comparison) -> list[str]:
    visitors = [row for row in comparison.rows if row.trained_on]
    found = [f"{row.agent} was trained on another scenario: {row.trained_on}." for row in visitors]
    elsewhere = family_of(comparison.scenario).baselines
    skipped = comparison.skipped.items()
    found += [f"{agent} does not apply: {reason}." for agent, reason in skipped if agent not in elsewhere]
    if weak := [row.agent for row in comparison.rows if row.below_random]:
        found.append(
            f"Significantly below random: {', '.join(weak)}. The usual causes are a normalisation that "
            "was lost (pass the SB3 model with its VecNormalize), another wrapper that is not applied, "
            "training on other settings, or too little training."
        )
    return found


def _kept_starts(comparison: Comparison) -> list[str]:
    return [
        f"The warm start was kept for {row.agent}, as no learned weights did better on validation fades. "
        "Any gain comes from features that were fitted to this scenario."
        for row in comparison.rows
        if any(run.get("start_kept") for run in row.runs)
    ]


def _behind(comparison: Comparison) -> list[str]:
    found, best = [], comparison.best_hand_made
    for row in comparison.rows if best and not comparison[best].violations else ():
        if "seed" in row.runs[0] and (lead := row.vs_best_hand_made) and lead.verdict == "worse":
            shortfall = 100 - percent_of_best_rule(comparison, lead.value)
            if shortfall > _FAR_BEHIND:
                found.append(
                    f"{row.agent} is {shortfall:.1f}% behind the hand-made rule {best}. "
                    f"Train it {'on this scenario' if row.trained_on else 'longer'}, or use that rule."
                )
    return found


def _cautions(comparison: Comparison) -> list[str]:
    rows = comparison.lines
    unsteady = [row.agent for row in rows if not has_settled(row)]
    allowance = comparison.protocol.warm_up_allowance
    allowed = f"count up to {allowance:.1%} of a score" if allowance else "do not count"
    least = 0.0 if allowance else _NOTICEABLE * abs(comparison.ceiling or 0)
    cautions = {
        f"Delay is over {LITTLE_TOLERANCE:.0%} off Little's law, and has not settled": unsteady,
        f"Bits stored in the warm-up {allowed}. Left out, per slot": [
            f"{row.agent} {row.uncounted:.2g}" for row in rows if row.uncounted > least
        ],
        "! Significantly above the ceiling": [row.agent for row in rows if row.above_ceiling],
    }
    return [f"{text}: {', '.join(agents)}." for text, agents in cautions.items() if agents]
