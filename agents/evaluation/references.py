"""The computed values that a scenario's scores are held against."""

from dataclasses import dataclass

import numpy as np

from twr_gym import Scenario, TraceChannel
from twr_gym._fades import FadeSource

from .._scenarios import split, stream_seed
from ..theory import clairvoyant_bound, solve_optimal
from ..theory.law import trace_capacities
from ..theory.optimum import obstacle
from ..theory.unlimited import fixed_schedule, solve_unlimited
from . import statistics

_WINDOW_SLOTS = 2000
# Correlated fades vary more from window to window.
_WINDOWS_IF_SOLVED, _WINDOWS_IF_NEEDED = 8, 32


@dataclass(frozen=True)
class References:
    """Mean rewards per slot. `optimum` is None where the solver does not apply."""

    kkt_unlimited: float
    fixed_unlimited: float
    optimum: float | None
    optimum_error: float | None
    optimum_truncated: bool
    clairvoyant: float | None

    @property
    def bound(self) -> float:
        """The lower of the two upper bounds."""
        return min(self.kkt_unlimited, np.inf if self.clairvoyant is None else self.clairvoyant)


def references(scenario: Scenario) -> References:
    scenario = split(scenario)[1]
    optimum = None if obstacle(scenario) else solve_optimal(scenario)
    return References(
        kkt_unlimited=solve_unlimited(scenario).bound,
        fixed_unlimited=fixed_schedule(scenario)[1],
        optimum=optimum.value if optimum else None,
        optimum_error=optimum.error if optimum else None,
        optimum_truncated=bool(optimum and optimum.truncation),
        clairvoyant=_clairvoyant(scenario, _WINDOWS_IF_SOLVED if optimum else _WINDOWS_IF_NEEDED),
    )


def _clairvoyant(scenario: Scenario, windows: int) -> float | None:
    """The upper end of the 95% interval of the bound over sampled windows."""
    if scenario.buffer_size is None:
        return None
    trace = scenario.channel
    if isinstance(trace, TraceChannel) and scenario.links == 2 and len(trace) <= windows * _WINDOW_SLOTS:
        # The windows tile whole loops of the trace, so there is no sampling error.
        loops = np.tile(trace_capacities(trace).T, (max(1, _WINDOW_SLOTS // len(trace)), 1))
        parts = np.array_split(loops, -(-len(loops) // _WINDOW_SLOTS))
        total = sum(len(part) * clairvoyant_bound(scenario, part, start_empty=False) for part in parts)
        return total / len(loops)
    rng = np.random.default_rng(stream_seed("law", 1))
    fades = FadeSource(scenario, rng, windows).draw(_WINDOW_SLOTS)[0]
    bounds = [clairvoyant_bound(scenario, fades[..., i], start_empty=False) for i in range(windows)]
    return statistics.mean(np.array([bounds])).high
