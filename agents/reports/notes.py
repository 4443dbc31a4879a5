"""What a reader needs beside a table: the horizon, the computed values, and anything that looks wrong."""

from ..baselines.registry import BASELINES, ONLINE
from ..evaluation.scores import LITTLE_TOLERANCE, Comparison, has_settled, percent_of_best_rule
from .tables import decimals, has_scale

_NEARLY_ALL = 0.99
_NOTICEABLE = 0.02  # of the ceiling
_FAR_BEHIND = 3  # percent


def notes(comparison: Comparison) -> list[str]:
    if comparison.is_system:
        return [_runs(comparison), *headlines(comparison)]
    units = "Rates in bit/s/Hz; the mean delay, with its 95% interval, and its percentiles in slots."
    return [_runs(comparison), units, *headlines(comparison), *_background(comparison)]


def headlines(comparison: Comparison) -> list[str]:
    """The notes that change how to read the table."""
    found = _no_ceiling(comparison) if comparison.ceiling is None else _ceiling(comparison)
    if not comparison.is_system:
        found += _trace(comparison) + _blocking(comparison) + _why_low(comparison)
    return [
        *found,
        *_who_knows_statistics(comparison),
        *_cautions(comparison),
        *_brought(comparison),
        *_kept_starts(comparison),
        *_behind(comparison),
    ]


def _runs(comparison: Comparison) -> str:
    protocol = comparison.protocol
    start = f"after {protocol.warmup:,} of warm-up" if protocol.warmup else "from empty buffers"
    runs = f"{protocol.replicas} replicas of {protocol.slots:,} slots"
    if protocol.is_one_pass:
        runs = f"One pass over {protocol.slots:,} held-out rows of the trace, in {protocol.blocks} blocks,"
    return f"{runs} {start}, test seed {protocol.seed}."


def _background(comparison: Comparison) -> list[str]:
    known, digits, first = comparison.references, decimals(comparison), comparison.rows[0]
    theory = f"kkt {known.kkt_unlimited:.{digits}f}, fixed {known.fixed_unlimited:.{digits}f}"
    found = [] if comparison.ceiling is None else [f"Theory with unlimited buffers: {theory}."]
    if known.offered_load is not None:
        found.append(f"Delay counts from arrival. The offered load is {known.offered_load:.{digits}f}.")
    # That bound assumes endless data and fresh CSI, so above the bounds that do not it says nothing.
    above = [bound for bound in known.bounds if bound.name not in ("kkt_unlimited", "bracket")]
    if above and above[0].name == "clairvoyant" and above[0].value > (comparison.ceiling or 0):
        found.append(f"Clairvoyant bound: {known.clairvoyant:.{digits}f}; no causal policy need reach it.")
    if known.optimum is None and known.bounds[0].name in ("better_informed", "forecast_bound"):
        found.append("The bound holds for agents with memory, as none knows more than one with better CSI.")
    for rule, ratio in (("kkt", first.ratio_to_kkt), ("fixed", first.ratio_to_fixed)):
        if ratio is None:
            found.append(f"There is no ratio to {rule}, whose reward is not clearly above zero.")
    skipped = comparison.skipped.items()
    return found + [f"{agent} does not apply: {reason}." for agent, reason in skipped if agent in BASELINES]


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
    value = f"{comparison.ceiling:.{digits}f}"
    if known.optimum is None:
        found = [f"{it} is an upper bound, {value}{_about_the_bound(comparison)}"]
    elif comparison.unconstrained:
        where = " on these fades" if known.paired else ""
        policy = "kkt" if comparison.optimal_is_kkt else "Its policy"
        found = [
            f"{it} is the optimum{where}, {value}. {policy} reaches that only in an endless run. It ends "
            "this one with bits in the buffers, so a rule with shorter queues can be ahead of it."
        ]
    else:
        capped = " for a part of the buffer" if known.optimum_truncated else ""
        optimum = f"{known.optimum:.{digits}f} ± {known.optimum_error:.{digits}f}"
        found = [f"{it} is the solver's optimum{capped}, {optimum}."]
        if comparison.ceiling != known.optimum:
            found = [f"{it} is optimal on these fades. The solver's optimum is {optimum}."]
    if not comparison.is_system and _foresees_outages(comparison):
        found.append(
            "This bound foresees outages, which no agent can, so its percents do not compare with those "
            "under another CSI delay or error."
        )
    if not known.optimum_converged:
        shortfall = "and is not the ceiling" if known.optimum is None else "by up to that error"
        found.append(f"The solver did not converge, so its policy may fall short {shortfall}.")
    if not has_scale(comparison):
        found.append(f"{_why_no_scale(comparison)}, so the table gives the gap and no percentage.")
    return found


def _about_the_bound(comparison: Comparison) -> str:
    """The end of the sentence that gives its value."""
    tightest = comparison.references.bounds[0]
    counts_queues = comparison.scenario.get("traffic") and not comparison.references.bound_ignores_price
    if counts_queues and comparison.scenario["delay_price"] and tightest.name != "better_informed":
        return ". It is loose: its schedule knows all fades and arrivals, and may split a slot."
    if comparison.protocol.is_one_pass:
        looser = "" if comparison.scenario["buffer_size"] is None else " Smaller buffers make it looser."
        return f", that no policy need reach.{looser}"
    what = ", that no policy need reach."
    if tightest.by_replica and tightest.name == "clairvoyant":
        what = ": the best schedule that knows the future of these fades."
    elif tightest.by_replica and "planner" in comparison:
        what = ", on these fades."
    return what + (" The optimum lies between it and planner." if "planner" in comparison else "")


def _foresees_outages(comparison: Comparison) -> bool:
    known, settings = comparison.references, comparison.scenario
    is_imperfect = settings["csi_delay"] or settings.get("csi_error_db")
    sees_links = known.optimum is None and known.bounds[0].name not in ("forecast_bound", "offered_load")
    return bool(settings.get("rates") and is_imperfect and sees_links)


def _trace(comparison: Comparison) -> list[str]:
    known, rows, size = comparison.references, comparison.protocol.slots, comparison.scenario["buffer_size"]
    if not comparison.protocol.is_one_pass:
        return []
    found = [
        f"Intervals cover only the sampling noise within the {rows:,} held-out rows, and no slower change of "
        "the links."
    ]
    if known.trace_memory is not None:
        found = [
            f"The trace is too short for its correlation time of about {known.trace_memory:,.0f} rows, "
            "so other rows of this channel could give quite other scores."
        ]
    if comparison.unconstrained:
        found.append("With unlimited buffers a short or slow trace says little. Set --buffer-size.")
    elif size and rows * (known.kkt_unlimited or 0) < size * max(comparison.scenario.get("weights", [1])):
        found.append(f"So few rows cannot fill and empty a buffer of {size:g} bits once, and rank nothing.")
    return found


def _why_no_scale(comparison: Comparison) -> str:
    if comparison.references.bound_ignores_price:
        return "That bound leaves out some or all of the delay price"
    if (comparison.ceiling or 0) < -(comparison.references.optimum_error or 0):
        cause = "" if comparison.is_system else ", as waiting costs more than the delivered bits earn"
        return f"The ceiling is negative{cause}"
    return "The ceiling is within its error of zero"


def _blocking(comparison: Comparison) -> list[str]:
    """Where some sends do not fit even into an empty buffer, a higher SNR blocks more and can earn less."""
    fitting, settings = comparison.references.fitting_share, comparison.scenario
    if fitting is None or fitting >= _NEARLY_ALL or settings["overflow"] != "block":
        return []
    how_many = f"Only {100 * fitting:.2g}% of the transmissions fit" if fitting else "No transmission fits"
    # With traffic a user that holds little sends little, which may fit.
    rate = " at full rate" if settings.get("traffic") else ""
    return [
        f"{how_many} into an empty buffer on the stronger link{rate}: it carries more than the buffer's "
        f"{settings['buffer_size']:g} bits, and what does not fit is blocked. "
        'Raise buffer_size, or set overflow="clip".'
    ]


def _why_low(comparison: Comparison) -> list[str]:
    settings = comparison.scenario
    delivering = [row.agent for row in comparison.rows if row.sum_rate and row.sum_rate.value]
    if (comparison.references.kkt_unlimited or 0) < 1e-6:
        remedy = " Lower the first of the rates, or raise the SNR." if settings.get("rates") else ""
        return [f"Scores are zero because a link to the relay never carries anything.{remedy}"]
    if (
        settings["delay_price"]
        and "optimal" in comparison
        and "optimal" not in delivering
        and comparison.references.fitting_share != 0
    ):
        return [
            f"At a delay price of {settings['delay_price']:g}, a bit costs more to hold than it earns, "
            "so the best policy sends nothing."
        ]
    if not delivering and not _blocking(comparison):
        return [
            "No bit was delivered: a bit needs two slots, and a broadcast that a link can carry. "
            "Try more slots."
        ]
    return []


def _who_knows_statistics(comparison: Comparison) -> list[str]:
    """Only where agents compete that must find the statistics out."""
    if not any(row.agent in ONLINE and row.told is False for row in comparison.rows):
        return []
    told = [row.agent for row in comparison.lines if row.told]
    return [f"These know the channel's statistics: {', '.join(told)}."]


def _brought(comparison: Comparison) -> list[str]:
    visitors = [row for row in comparison.rows if row.trained_on]
    found = [f"{row.agent} was trained on another scenario: {row.trained_on}." for row in visitors]
    elsewhere = ("optimal",) if comparison.is_system else BASELINES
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
    found = []
    for row in comparison.rows:
        if "seed" in row.runs[0] and (lead := row.vs_best_hand_made) and lead.verdict == "worse":
            shortfall = 100 - percent_of_best_rule(comparison, lead.value)
            if shortfall > _FAR_BEHIND:
                found.append(
                    f"{row.agent} is {shortfall:.1f}% behind the hand-made rule {comparison.best_hand_made}. "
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
