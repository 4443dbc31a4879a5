"""Score agents in a user's environment as it is, where no ceiling is known."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import gymnasium as gym

from ..baselines.registry import unchecked_agent
from ..evaluation.bounds import References
from ..evaluation.ranking import Findings, Run, rank
from ..evaluation.scores import Comparison
from ..learning.onnx.runtime import OnnxAgent
from ..scenarios.layers import left_out
from ..scenarios.lookup import as_scenario, scored_part, training_part
from ..simulation.agent import BaseAgent
from ..simulation.calling import seeded
from ..simulation.measurement import measure
from ..simulation.protocol import Protocol
from ..simulation.stepping import stepped
from ..theory.unlimited.dual import fixed_schedule, solve_unlimited
from .experiment import Experiment
from .jobs import BaselineJob, GivenJob, ReferencesJob

# Python steps an environment a hundred times as slowly as compiled code.
_REPLICAS = 32


def compare(env: gym.Env[Any, Any], experiment: Experiment, show: Callable[[float], None]) -> Comparison:
    """The experiment has the environment's scenario alone. `show` is called with the finished share."""
    ((name, model),) = experiment.scenarios.items()
    scenario = as_scenario(model)
    if experiment.replicas is None:
        experiment = replace(
            experiment, replicas=min(max(Protocol.for_test(scenario).replicas, 2), _REPLICAS)
        )
    jobs, scored = experiment.jobs(), scored_part(scenario)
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

        def report(share: float, done: int = done) -> None:
            show((done + share) / len(players))

        with seeded(protocol.seed, agent):
            chunks = stepped(agent, sees_raw, env, scenario, protocol)
            findings.runs[job.names[-1]] = [Run(measure(agent, scenario, protocol, report, chunks), {})]
    return rank(name, scenario, protocol, findings, wrappers=left_out(env))
