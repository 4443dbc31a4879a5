"""A bracket for any fading model: what a fitted policy earns, and that plus its distance from the best.

That gap is the information relaxation of Brown, Smith and Sun (Operations Research 58, 2010). A schedule that
knows the whole path pays the penalty V(Q', X') − E[V(Q', X') | X] in each slot, where X is the channel's
state. No causal policy loses by that on average, so the best such schedule bounds them all, for any W. The
policy meets the same penalties on the same path, so that the path's sampling noise cancels.
"""

from dataclasses import replace
from typing import cast

import numpy as np
from scipy.special import ndtri, stdtrit

from twr_gym import Scenario
from twr_gym.channels.fading import Fading, Hidden
from twr_gym.model.fades import usable_rates, with_error
from twr_gym.model.observation import Layout
from twr_gym.model.slot import observed_rules

from ..._cancel import checkpoint
from ...scenarios.caching import cached
from ...scenarios.seeds import Stream, analysis_rng
from ...simulation.agent import Agent
from ...simulation.protocol import Protocol
from ..grid.interpolation import blend, locate
from . import hindsight
from .fitting import InformedRelays, Paths, fit, paths
from .forecasting import ForecastingPlanner
from .passes import Workspace, add_values, surpluses
from .value_function import PlannerAgent, ValueFunction, features, fit_estimator

_WINDOWS, _WARM_UP, _SLOTS, _BRANCHES = 16, 4000, 750, 32
_SOBOL_BITS = 30
# Sizes that keep the arrays small: slots of all replicas, and slots with all their branches.
_PIECE, _BRANCHED_PIECE = 2**16, 8


def _why_no_ceiling(scenario: Scenario) -> str | None:
    if not scenario.channel_model.is_formula:
        return "it needs a built-in fading model"
    if scenario.buffer_size is None and (scenario.traffic or not scenario.delay_price):
        return "it needs finite buffers, or a delay price and endless data"
    return None


def why_unsupported(scenario: Scenario) -> str | None:
    """Why `planner` does not apply, if it does not."""
    if scenario.traffic:
        return "it needs endless data"
    if not (scenario.has_perfect_csi or scenario.channel_model.is_predictable):
        return "it needs exact and fresh CSI, or Jakes fading"
    return _why_no_ceiling(scenario)


def planner(scenario: Scenario) -> Agent:
    value_fn = fit(scenario).fine._replace(rules=observed_rules(scenario))
    if scenario.channel_model.is_predictable:
        return ForecastingPlanner(scenario, value_fn)
    return PlannerAgent(Layout.of(scenario), value_fn, fit_estimator(scenario))


def ceiling(scenario: Scenario, protocol: Protocol) -> np.ndarray | None:
    """The upper end for each of the protocol's replicas, on its fades. None where there is no bracket.

    The policy is shown the links as they act and their shadows, so this holds under imperfect CSI too. The
    state of Jakes fading is too large for a penalty, so there it is the bound in `hindsight`.
    """
    if _why_no_ceiling(scenario):
        return None
    relaxed = scenario
    if scenario.traffic:  # a user may then send less than its link carries, which cannot help in these rules
        relaxed = replace(scenario, traffic=None, overflow="clip", shared_buffer=False, delay_price=0.0)
    if scenario.channel_model.is_predictable:
        return hindsight.bound(scenario, relaxed, protocol)
    fitted = fit(relaxed)
    if not fitted.is_whole:
        return None
    runs = [InformedRelays(relaxed, value_fn, protocol.replicas) for value_fn in (fitted.coarse, fitted.fine)]
    warm_up, scored = (_pieces(slots, protocol.replicas) for slots in (protocol.warmup, protocol.slots))
    earned, start = np.zeros((len(runs), protocol.replicas)), runs[-1].levels
    for index, piece in enumerate(paths(scenario, protocol, warm_up + scored)):
        rewards = [relays.play(piece) for relays in runs]
        if index < len(warm_up):
            start = runs[-1].levels
        else:
            earned += rewards
    worse, better = sorted(earned / protocol.slots, key=np.mean)
    # The gap is that of a grid. No other grid is taken to add more than these two differ by.
    refinement = np.mean(better - worse)
    # Buffers that have not settled are still filling.
    stored = max(float(np.mean(scenario.weights @ (runs[-1].levels - start))), 0.0) / protocol.slots
    return better + refinement + stored + _gap(relaxed)


def _pieces(slots: int, replicas: int) -> list[int]:
    length = max(_PIECE // replicas, 1)
    return [min(length, slots - first) for first in range(0, slots, length)]


@cached
def _gap(scenario: Scenario) -> float:
    """The upper end of its 95% interval.

    The policy starts a window where it stands. The schedule picks its start, up to twice the levels that
    the policy ever visits: W is too rough further out.
    """
    _, value_fn, highest, _ = fit(scenario)
    reach = tuple(slice(np.searchsorted(*each) + 1) for each in zip(value_fn.grid, 2 * highest, strict=True))
    warm_up, piece = paths(
        scenario, Protocol.for_analysis(Stream.GAP_WINDOWS, _WINDOWS, _SLOTS), [_WARM_UP, _SLOTS + 1]
    )
    relays = InformedRelays(scenario, value_fn, _WINDOWS)
    relays.play(warm_up)
    workspace, rng = (
        Workspace.of(value_fn.rules, value_fn.grid),
        analysis_rng(Stream.GAP_BRANCHES),
    )
    gaps = np.empty(_WINDOWS)
    for window in range(_WINDOWS):
        checkpoint()
        path = np.ascontiguousarray(piece.fades.links[:-1, :, window])
        expected = _expected(value_fn, workspace, *_branches(scenario, value_fn, piece, window, rng))
        schedule, policy = surplus = np.zeros((2, *value_fn.grid.shape))
        surpluses(workspace, path, value_fn.tables(value_fn.basis(piece.z[:-1, window])), expected, surplus)
        start = map(locate, value_fn.grid, relays.levels[:, window])
        gaps[window] = (schedule[reach].max() - blend(policy, *start)) / _SLOTS
    return float(gaps.mean() + stdtrit(_WINDOWS - 1, 0.975) * gaps.std(ddof=1) / np.sqrt(_WINDOWS))


def _branches(
    scenario: Scenario, value_fn: ValueFunction, piece: Paths, window: int, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The links and z of slots that could follow each of a window's, with the axes (slots, branches, any).

    They come from Sobol points with a random digital shift. Their noise can only loosen the bound.
    """
    from scipy.stats import qmc  # slow to import, and the paper's case does without it

    points = (qmc.Sobol(3 * scenario.links, scramble=False).random(_BRANCHES) * 2**_SOBOL_BITS).astype(int)
    shifts = rng.integers(2**_SOBOL_BITS, size=(3, _SLOTS, scenario.links, 1))
    shares = ((points.T.reshape(3, 1, scenario.links, _BRANCHES) ^ shifts) + 0.5) / 2**_SOBOL_BITS
    scatter, shadow = (None if part is None else part[:-1, :, window, None] for part in piece.hidden[:2])
    channel = cast(Fading, scenario.channel)
    snr, hidden = channel.branch(Hidden(scatter, shadow), scenario.mean_snr, ndtri(shares))
    links = np.log2(1 + snr)
    if scenario.rates:
        seen = piece.fades.seen[1:, :, window, None] if scenario.csi_delay else links
        if scenario.csi_error_db and not scenario.csi_delay:
            seen = with_error(links, rng.normal(0, scenario.csi_error_db, links.shape))
        links = usable_rates(value_fn.rules, links, np.broadcast_to(seen, links.shape))
    return np.ascontiguousarray(links.swapaxes(1, 2)), features(scenario, hidden, snr.shape)


def _expected(value_fn: ValueFunction, workspace: Workspace, links: np.ndarray, z: np.ndarray) -> np.ndarray:
    """For each slot, the mean V over its branches."""
    total = np.zeros((_SLOTS, *value_fn.grid.shape))
    for first in range(0, _SLOTS, _BRANCHED_PIECE):
        part = slice(first, first + _BRANCHED_PIECE)
        add_values(workspace, links[part], value_fn.tables(value_fn.basis(z[part])), total[part])
    return total / _BRANCHES
