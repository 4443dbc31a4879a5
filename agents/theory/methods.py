"""Which method gives a model its optimum: a formula, the solver, or none."""

from dataclasses import fields

from twr_gym import Scenario, SystemModel
from twr_gym.interface import Model
from twr_gym.model.slot import rules_of

from ..scenarios.caching import cached
from ..scenarios.capacities import typical_capacity
from ..scenarios.survey import survey
from .assumptions import check_reward
from .mdp import relay_plan
from .mdp.grids import Grids
from .mdp.planner import Plan, Planner
from .mdp.relay import RelayProblem, sizes_of
from .mdp.system import SystemProblem

# The settings that both methods cover, as far as `why_unsupported` says. Any other must be off.
_COVERED = (
    "snr0_db", "snr2_db", "direct_snr_db", "channel", "csi_delay", "rates", "rate_backoff", "buffer_size",
    "overflow", "shared_buffer", "traffic", "weights", "delay_price",
)  # fmt: skip
_LARGEST_MARKOV_SIZE = 24  # in mean capacities of the stronger link


def is_unconstrained(scenario: Scenario) -> bool:
    """Whether the queues neither limit nor cost anything. Then a formula serves, and else the solver."""
    return scenario.buffer_size is None and not (scenario.delay_price or scenario.traffic)


def needs_channel_state(scenario: Scenario) -> bool:
    return not scenario.has_perfect_csi or bool(scenario.channel_model.dependence())


def why_unsupported(model: Model) -> str | None:
    """Why the optimum cannot be computed, if it cannot."""
    if isinstance(model, SystemModel):
        # Of independent slots no reading, however old, tells anything.
        return (model.channel_model.dependence() and _why_not_markov(model)) or _why_too_large(model)
    check_reward(rules_of(model))  # here, as every solve passes it and none is cached before
    if model.csi_error_db:
        return "the CSI has errors, and the solver needs it exact"
    for setting in fields(Scenario):
        if setting.name not in _COVERED and getattr(model, setting.name) != setting.default:
            return f"no method covers the setting {setting.name}"
    return _why_no_formula(model) if is_unconstrained(model) else _why_not_solved(model)


def _why_not_markov(model: Model) -> str | None:
    channel = model.channel_model
    if channel.rayleigh_correlation is None:
        cause = channel.dependence() or "the channel that the agent sees is stale"
        return f"{cause}, and the solver follows only Gauss-Markov Rayleigh fading"
    if model.csi_delay > 1:
        return (
            "the CSI is stale by more than one slot, so an agent that remembers how its queues moved knows "
            "more than it sees, and no optimum is known"
        )
    return None


def _why_no_formula(scenario: Scenario) -> str | None:
    channel = scenario.channel_model
    if scenario.has_perfect_csi and (channel.is_formula or not channel.dependence()):
        return None
    if channel.rayleigh_correlation is not None and scenario.has_direct_link:
        return "with unlimited buffers and stale CSI, the formula covers no direct link"
    # Of independent slots nothing can be remembered that tells about the present one.
    return None if channel.rayleigh_correlation == 0 else _why_not_markov(scenario)


def _why_not_solved(scenario: Scenario) -> str | None:
    if needs_channel_state(scenario):
        largest = _LARGEST_MARKOV_SIZE * typical_capacity(scenario)
        if reason := _why_not_markov(scenario):
            return reason
        if scenario.traffic and scenario.has_direct_link:
            return "with traffic, correlated or stale fading on three links makes the state too large"
        if not (scenario.delay_price or scenario.traffic) and sizes_of(scenario)[0] > largest:
            return (
                f"with correlated or stale fading, buffers above {largest:.3g} bits make the state too large"
            )
        if reason := _why_too_large(scenario):
            return reason
    return _why_too_long(scenario) if scenario.traffic else None


@cached
def _why_too_large(model: Model) -> str | None:
    if isinstance(model, SystemModel):
        return survey(model).too_many_ways or Grids(SystemProblem(model)).why_too_large()
    return Grids(RelayProblem(model, relay_plan.tops_of(model))).why_too_large()


def _why_too_long(scenario: Scenario) -> str | None:
    """Only a long queue needs a solve to tell."""
    longest = relay_plan.tops_of(scenario)[-1]
    if longest < sizes_of(scenario)[-1] and relay_plan.outgrows(plan(scenario)):
        return f"the users' queues grow past {longest:.3g} bits, which is further than the solver follows"
    return None


@cached
def plan(model: Model) -> Plan:
    """The solution of a model that the solver supports."""
    return relay_plan.plan(model) if isinstance(model, Scenario) else Planner(SystemProblem(model)).plan()
