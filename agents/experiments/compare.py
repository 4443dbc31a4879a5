"""Score agents beside the baselines in one call."""

from collections.abc import Mapping
from typing import Any

from .._progress import Bar
from .._scenarios import as_scenario
from ..results import Results
from . import given
from .experiment import Experiment, collect, named
from .threads import run_here


def evaluate(
    scenario: object,
    agents: Any = (),
    *,
    slots: int | None = None,
    replicas: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
) -> Results:
    """Score `agents` and every baseline that applies on the same fades, in this process.

    `scenario` is a named id, a `Scenario` or an environment. `agents` is one agent, a list, or a dict by
    name. Each is a folder, "pretrained:ID", "module:factory", or an object whose `predict` takes a batch
    of raw observations, as an SB3 model's does. `seed` picks the test fades. A progress bar shows in a
    terminal or a notebook; `progress=False` silences it, and True shows it anywhere.
    """
    if isinstance(agents, Mapping):
        brought = {str(name): given.resolve(source) for name, source in agents.items()}
    else:
        brought = given.resolve_all(agents if isinstance(agents, list | tuple) else [agents])
    experiment = Experiment(
        named([as_scenario(scenario)]), given=brought, slots=slots, replicas=replicas, test_seed=seed
    )
    todo = experiment.jobs()
    with Bar("scoring", progress) as bar:
        records = run_here(todo, bar.show)
    return collect(todo, records, {}, f"twr_agents.evaluate(..., {slots=}, {replicas=}, {seed=})")
