"""The computed values that a scenario's scores are held against."""

from dataclasses import dataclass, replace

import numpy as np

from twr_gym import Scenario
from twr_gym.model.fades import DIRECT, Fades
from twr_gym.model.slot import rules_of, weighted

from ..scenarios.laws import channel_law, sample_usable
from ..scenarios.parts import scored_part
from ..simulation.protocol import Protocol
from ..simulation.rollout import blocks, scored_scenario
from ..theory.clairvoyant import admissions, best_schedule
from ..theory.late_csi import better_informed_optimum, forecast_bound
from ..theory.optimum import checked_optimum, has_usable_optimum, obstacle
from ..theory.unlimited import DualSolution, fixed_schedule, flows, largest_score, solve_unlimited
from . import statistics

# The number of windows and the slots in each. Where the bound is the ceiling, it is worth more work.
_WINDOWS_IF_SOLVED, _WINDOWS_IF_NEEDED = (10, 120), (32, 1000)
_TRACE_WINDOW, _LONGEST_WHOLE_TRACE = 2000, 64_000


@dataclass(frozen=True)
class References:
    """Mean rewards per slot. `optimum` is None where the solver does not apply.

    `fitting_share` is the share of a user's transmissions that fit into an empty buffer, for the worse user.
    """

    kkt_unlimited: float
    fixed_unlimited: float
    optimum: float | None
    optimum_error: float | None
    optimum_truncated: bool
    clairvoyant: float | None
    optimum_converged: bool = True
    fitting_share: float | None = None
    offered_load: float | None = None  # by its weights, with traffic
    validation_optimum: float | None = None  # only in results of format 2
    # Under stale CSI: the optimum with fresher CSI, and that with unlimited buffers and CSI one slot late.
    better_informed: float | None = None
    forecast_bound: float | None = None
    bound_ignores_price: bool = False
    trace_memory: float | None = None  # in rows, where a trace is too short for it

    @property
    def bound(self) -> float:
        """The lowest of the upper bounds."""
        bounds = (
            self.kkt_unlimited,
            self.clairvoyant,
            self.offered_load,
            self.better_informed,
            self.forecast_bound,
        )
        return min(bound for bound in bounds if bound is not None)


def references(scenario: Scenario, protocol: Protocol) -> References:
    scored = scored_part(scenario)
    dual = solve_unlimited(scored)
    known = References(
        kkt_unlimited=dual.bound,
        fixed_unlimited=fixed_schedule(scored)[1],
        optimum=None,
        optimum_error=None,
        optimum_truncated=False,
        clairvoyant=None,
        fitting_share=None if scenario.buffer_size is None else _fitting_share(scored),
        offered_load=scenario.offered_load,
    )
    if not obstacle(scored):
        if has_usable_optimum(scored):
            return _with_optimum(known, scored, dual)
        known = replace(known, optimum_converged=False)
    if protocol.is_one_pass:
        known = _on_the_scored_rows(known, scenario, protocol, dual)
    else:
        informed = better_informed_optimum(scored)
        windows = _WINDOWS_IF_NEEDED if informed is None else _WINDOWS_IF_SOLVED
        known = replace(known, better_informed=informed, forecast_bound=forecast_bound(scored))
        known = replace(known, clairvoyant=_sampled_clairvoyant(scored, dual, *windows))
    # The linear program takes traffic as endless data, so it misses the price of the users' queues.
    pricing = known.better_informed, None if scenario.traffic else known.clairvoyant
    return replace(known, bound_ignores_price=bool(scenario.delay_price) and known.bound not in pricing)


def _with_optimum(known: References, scenario: Scenario, dual: DualSolution) -> References:
    optimum = checked_optimum(scenario)
    clairvoyant = _sampled_clairvoyant(scenario, dual, *_WINDOWS_IF_SOLVED)
    return replace(
        known,
        optimum=optimum.value,
        optimum_error=optimum.error,
        optimum_truncated=bool(optimum.truncation),
        optimum_converged=optimum.converged,
        # A few short windows can miss every rare chance.
        clairvoyant=None if clairvoyant is None else max(clairvoyant, optimum.value),
    )


def _on_the_scored_rows(
    known: References, scenario: Scenario, protocol: Protocol, dual: DualSolution
) -> References:
    """Bounds from the very fades and arrivals of a trace's one pass, so that luck cannot beat them."""
    scored = [
        block.fades for block in blocks(scored_scenario(scenario, protocol), protocol) if block.first >= 0
    ]
    fades = Fades(*(np.concatenate(values)[..., 0] for values in zip(*scored, strict=True)))
    held_out = scenario.channel_model.held_out()
    assert held_out is not None
    known = replace(
        known,
        kkt_unlimited=_dual_value(scenario, dual, fades.links),
        trace_memory=held_out.memory if protocol.is_too_short_for(held_out) else None,
    )
    if scenario.traffic:
        load = scenario.traffic.packet * fades.arrivals.mean(axis=0) @ scenario.weights
        known = replace(known, offered_load=float(load))
    if scenario.buffer_size is None or protocol.slots > _LONGEST_WHOLE_TRACE:
        return replace(
            known, clairvoyant=_sampled_clairvoyant(scored_part(scenario), dual, *_WINDOWS_IF_NEEDED)
        )
    windows = np.array_split(fades.links, -(-protocol.slots // _TRACE_WINDOW))
    total = sum(len(window) * _clairvoyant(scenario, dual, window) for window in windows)
    return replace(known, clairvoyant=total / protocol.slots)


def _fitting_share(scenario: Scenario) -> float:
    capacities, rules = np.hstack(list(sample_usable(scenario, 2, 4096))), rules_of(scenario)
    moved = flows(capacities)
    offering = (np.array([moved.in0, moved.in2]) > 0).sum(axis=1)
    blocked = offering - (admissions(rules, capacities.T) > 0).sum(axis=1)
    return float(1 - (blocked / np.maximum(offering, 1)).max())


def _dual_value(scenario: Scenario, dual: DualSolution, window: np.ndarray) -> float:
    return float(largest_score(dual.weights, weighted(rules_of(scenario), flows(window.T))).mean())


def _clairvoyant(scenario: Scenario, dual: DualSolution, window: np.ndarray) -> float:
    worth = np.array(scenario.weights) * [1 - dual.weights.relay0, 1 - dual.weights.relay2]
    try:
        return best_schedule(rules_of(scenario), window, False, worth)
    except RuntimeError:  # the program was not solved, and the dual is no less than its value
        return _dual_value(scenario, dual, window)


def _luck(scenario: Scenario, dual: DualSolution, windows: np.ndarray) -> np.ndarray:
    """How far each window (a row) is above the known means of values that its bound follows.

    One is the dual. Where the means wander no multipliers suit all windows, so the weaker link is another.
    """
    found = [np.array([_dual_value(scenario, dual, window) for window in windows]) - dual.bound]
    if scenario.channel_model.wanders:
        capacities, weights = channel_law(scenario).points()
        weaker = windows[..., :DIRECT].min(axis=2).mean(axis=1) - capacities[:DIRECT].min(axis=0) @ weights
        found.append(2 * max(scenario.weights) * weaker)
    return np.column_stack(found)


def _sampled_clairvoyant(scenario: Scenario, dual: DualSolution, count: int, slots: int) -> float | None:
    """The upper end of the 95% interval of the bound over sampled windows."""
    if scenario.buffer_size is None:
        return None
    if scenario.channel_model.wanders:  # a window is little more than one draw of the shadow
        count, slots = 4 * count, slots // 4
    windows = np.moveaxis(sample_usable(scenario, slots, count, seed=1), 2, 0)
    bounds = np.array([_clairvoyant(scenario, dual, window) for window in windows])
    luck = _luck(scenario, dual, windows)
    luck = luck[:, luck.std(axis=0) > 1e-9]
    slopes = np.linalg.lstsq(luck - luck.mean(axis=0), bounds - bounds.mean(), rcond=1e-6)[0]
    bounds -= luck @ np.clip(slopes, 0, 1)
    return statistics.mean(bounds[None]).high
