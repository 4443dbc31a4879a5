"""The computed values that a scenario's scores are held against."""

from dataclasses import dataclass

import numpy as np

from twr_gym import Scenario
from twr_gym.model import batch
from twr_gym.model.fades import usable_rates
from twr_gym.model.slot import rules_of

from .._scenarios import sample_usable, scored_part
from ..simulation.protocol import Protocol, settling_slots
from ..simulation.rollout import mean_reward
from ..theory import clairvoyant_bound
from ..theory.clairvoyant import best_schedule
from ..theory.optimum import checked_optimum, is_unconstrained, obstacle
from ..theory.refinement import plan
from ..theory.unlimited import DualSolution, Flows, fixed_schedule, largest_score, solve_unlimited
from . import statistics

# The number of windows and the slots in each. Where the bound is the ceiling, it is worth more work.
_WINDOWS_IF_SOLVED, _WINDOWS_IF_NEEDED = (10, 120), (32, 1000)
_TRACE_WINDOW, _LONGEST_WHOLE_TRACE = 2000, 64_000


@dataclass(frozen=True)
class References:
    """Mean rewards per slot. `optimum` is None where the solver does not apply.

    `fitting_share` is the share of slots in which some user's transmission fits into an empty buffer.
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
    validation_optimum: float | None = None  # what `optimal` earns on the fades of the learning curves

    @property
    def bound(self) -> float:
        """The lowest of the upper bounds."""
        return min(
            bound for bound in (self.kkt_unlimited, self.clairvoyant, self.offered_load) if bound is not None
        )


def references(scenario: Scenario) -> References:
    scenario = scored_part(scenario)
    optimum = None if obstacle(scenario) else checked_optimum(scenario)
    dual = solve_unlimited(scenario)
    clairvoyant = _clairvoyant(scenario, dual, *(_WINDOWS_IF_SOLVED if optimum else _WINDOWS_IF_NEEDED))
    if optimum and clairvoyant is not None:
        clairvoyant = max(clairvoyant, optimum.value)  # a few short windows can miss every rare chance
    return References(
        kkt_unlimited=dual.bound,
        fixed_unlimited=fixed_schedule(scenario)[1],
        optimum=optimum.value if optimum else None,
        optimum_error=optimum.error if optimum else None,
        optimum_truncated=bool(optimum and optimum.truncation),
        clairvoyant=clairvoyant,
        optimum_converged=not optimum or optimum.converged,
        fitting_share=None if scenario.buffer_size is None else _fitting_share(scenario),
        validation_optimum=_on_validation_fades(scenario) if optimum and not optimum.truncation else None,
        offered_load=scenario.traffic and float(np.dot(scenario.weights, scenario.traffic.load)),
    )


def _on_validation_fades(scenario: Scenario) -> float | None:
    """None where those runs are too short for the optimal policy to settle."""
    protocol = Protocol.for_validation(scenario)
    if is_unconstrained(scenario) or (
        settling_slots(scenario) > 2 * protocol.warmup and not scenario.delay_price
    ):
        return None
    return mean_reward(plan(scenario).solution.agent, scenario, protocol)


def _fitting_share(scenario: Scenario) -> float:
    capacities = sample_usable(scenario, 16, 4096)
    return float(batch.admissions(rules_of(scenario), np.hstack(list(capacities))).any(axis=0).mean())


def _clairvoyant(scenario: Scenario, dual: DualSolution, windows: int, slots: int) -> float | None:
    """The upper end of the 95% interval of the bound over sampled windows."""
    if scenario.buffer_size is None:
        return None
    loop = scenario.channel_model.loop()
    if loop is not None and not scenario.has_direct_link and loop.shape[1] <= _LONGEST_WHOLE_TRACE:
        # The windows tile whole loops of the trace, so there is no sampling error.
        loop = usable_rates(rules_of(scenario), loop, np.roll(loop, scenario.csi_delay, axis=1))
        loops = np.tile(loop.T, (max(1, _TRACE_WINDOW // loop.shape[1]), 1))
        parts = np.array_split(loops, -(-len(loops) // _TRACE_WINDOW))
        total = sum(len(part) * clairvoyant_bound(scenario, part, start_empty=False) for part in parts)
        return total / len(loops)
    fades = sample_usable(scenario, slots, windows, seed=1)
    worth = np.array(scenario.weights) * [1 - dual.weights.relay0, 1 - dual.weights.relay2]
    bounds = np.array(
        [best_schedule(rules_of(scenario), window, False, worth) for window in np.moveaxis(fades, 2, 0)]
    )
    # The dual's mean is known, so its value in a window tells how lucky that window is.
    luck = (
        np.array(
            [
                largest_score(dual.weights, Flows.of(window).options(rules_of(scenario))).mean()
                for window in fades.T
            ]
        )
        - dual.bound
    )
    if luck.std() > 1e-9:
        bounds -= luck * np.clip(np.polyfit(luck, bounds, 1)[0], 0, 1)
    return statistics.mean(bounds[None]).high
