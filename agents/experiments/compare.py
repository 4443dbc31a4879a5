"""Score agents beside the baselines in one call."""

from collections.abc import Mapping
from typing import Any

from .._scenarios import as_scenario
from ..evaluation.results import Results
from . import given, jobs
from .experiment import Experiment, collect, named


def evaluate(
    scenario: Any, agents: Any = (), *, slots: int | None = None, replicas: int | None = None, seed: int = 0
) -> Results:
    """Score `agents` and every baseline that applies on the same fades, in this process.

    `scenario` is a named id, a `Scenario` or an environment. `agents` is one agent, a list, or a dict by
    name. Each is a folder, "pretrained:ID", "module:factory", or an object whose `predict` takes a batch
    of raw observations, as an SB3 model's does. `seed` picks the test fades.
    """
    if isinstance(agents, Mapping):
        brought = {str(name): given.resolve(source) for name, source in agents.items()}
    else:
        brought = given.resolve_all(agents if isinstance(agents, list | tuple) else [agents])
    experiment = Experiment(
        named([as_scenario(scenario)]), given=brought, slots=slots, replicas=replicas, test_seed=seed
    )
    todo = experiment.jobs()
    # A mistake in the user's agent should show before the baselines have run.
    outcomes = {job.key: jobs.run(job) for job in sorted(todo, key=lambda job: job.kind != "given")}
    records = {key: outcome.record for key, outcome in outcomes.items() if outcome.record}
    return collect(todo, records, {}, f"twr_agents.evaluate(..., {slots=}, {replicas=}, {seed=})")
