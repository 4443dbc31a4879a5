"""Score agents in a user's environment as it is, where no ceiling is known."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium as gym

from twr_gym import Scenario

from ..baselines.registry import unchecked_agent
from ..evaluation.bounds import References
from ..evaluation.ranking import Findings, Run, rank
from ..evaluation.scores import Comparison
from ..learning.onnx.runtime import OnnxAgent
from ..scenarios.layers import has_own_reset, left_out, time_limits, wrappers_of
from ..scenarios.lookup import scored_part, training_part
from ..simulation.agent import BaseAgent
from ..simulation.calling import seeded
from ..simulation.measurement import measure
from ..simulation.protocol import LONG_HORIZON, Protocol
from ..simulation.stepping import stepped
from ..theory.unlimited.dual import fixed_schedule, solve_unlimited
from .experiment import Experiment
from .jobs import BaselineJob, GivenJob, ReferencesJob
from .own_env import Trial

# Python steps an environment a hundred times as slowly as compiled code.
_REPLICAS = 32
_SETTLED = 1000  # observations, after which running statistics move little


def compare(
    env: gym.Env[Any, Any], trial: Trial, experiment: Experiment, show: Callable[[float], None]
) -> Comparison:
    """The experiment has the environment's scenario alone. `show` is called with the finished share."""
    (name,), scenario = experiment.scenarios, trial.scenario
    jobs, scored = _sized(experiment, env, scenario).jobs(), scored_part(scenario)
    known = References(
        solve_unlimited(scored).bound, fixed_schedule(scored)[1], offered_load=scenario.offered_load
    )
    facts = next(job for job in jobs if isinstance(job, ReferencesJob))
    skipped = facts.skipped | {"optimal": "the optimum of the plain environment need not be this one's"}
    findings, protocol = Findings(known, skipped, facts.brought, facts.knows), facts.case.protocol
    # The user's agents come first, so that a mistake shows at once.
    players: list[BaselineJob | GivenJob] = [job for job in jobs if isinstance(job, GivenJob)]
    players += [job for job in jobs if isinstance(job, BaselineJob) and job.names != ("optimal",)]
    for done, job in enumerate(players):
        with seeded(protocol.seed):
            if isinstance(job, GivenJob):
                agent = job.build(scenario)
            else:
                agent = unchecked_agent(job.names[-1], training_part(scenario))
        sees_raw = isinstance(agent, BaseAgent) or (isinstance(agent, OnnxAgent) and agent.is_ours)
        if isinstance(job, GivenJob) and not trial.is_raw:
            _warn_of_what_it_sees(job.names[-1], sees_raw, env)

        def report(share: float, done: int = done) -> None:
            show((done + share) / len(players))

        with seeded(protocol.seed, agent):
            chunks = stepped(agent, sees_raw, env, scenario, protocol)
            run = Run(measure(agent, scenario, protocol, report, chunks), {})
        findings.runs.setdefault(job.names[-1], []).append(run)
    return rank(name, scenario, protocol, findings, wrappers=left_out(env))


def _sized(experiment: Experiment, env: gym.Env[Any, Any], scenario: Scenario) -> Experiment:
    """Where episodes stay, a run has whole ones, or it would overweigh their starts."""
    usual = Protocol.for_test(scenario, experiment.slots)
    slots, limits = experiment.slots, [limit._max_episode_steps for limit in time_limits(env)]
    if (
        has_own_reset(env)
        and limits
        and min(limits) <= max(usual.slots, LONG_HORIZON)
        and not usual.is_one_pass
    ):
        slots = min(limits) * math.ceil(usual.slots / min(limits))
    replicas = min(max(usual.replicas, 2), _REPLICAS) if experiment.replicas is None else experiment.replicas
    return replace(experiment, slots=slots, replicas=replicas)


def _warn_of_what_it_sees(name: str, sees_raw: bool, env: gym.Env[Any, Any]) -> None:
    if sees_raw:
        warnings.warn(
            f"{name} is an agent of ours, and so sees the observations of the unwrapped environment, and not "
            f"those of {env}. To give it those, pass its predict",
            stacklevel=5,
        )
        return
    for layer in wrappers_of(env):
        if isinstance(layer, gym.wrappers.NormalizeObservation) and layer.obs_rms.count < _SETTLED:
            warnings.warn(
                f"NormalizeObservation has seen {layer.obs_rms.count:.0f} observations, so {name} does "
                "not meet the statistics that it trained with; pass the environment that it trained on",
                stacklevel=5,
            )
