"""Score agents beside the baselines in one call."""

import threading
import warnings
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import Any

from gymnasium import Env
from threadpoolctl import threadpool_limits

from twr_gym import checks
from twr_gym.checks import InputError
from twr_gym.interface import Model, warn_if_slow

from .._cancel import watch
from .._files import package_versions
from .._progress import Bar
from ..evaluation.scores import Comparison
from ..learning.pipeline import Pipeline
from ..results import Results
from ..scenarios.caching import channels_held_still
from ..scenarios.lookup import as_list, layers_of, opened, plain_model
from ..scoring.agent import BaseAgent
from ..scoring.calling import is_sb3_model
from . import given, own_env, wrapped
from .cache import Record
from .experiment import Experiment, collect, named
from .jobs import GivenJob, Job
from .local_pool import usable_cores


def evaluate(
    scenario: object,
    agents: Any = (),
    *,
    slots: int | None = None,
    replicas: int | None = None,
    seed: int = 0,
    progress: bool | None = None,
    through_wrappers: bool | None = None,
    exact: bool = False,
) -> Results:
    """Score agents and every baseline that applies on the same fades, in this process.

    The baselines' scores and the bounds come from the result cache if an earlier call computed them.

    Args:
        scenario: A named id, a `Scenario`, a `SystemModel`, an environment, or a list of these. An agent
            starts each scenario of a list as a new copy, and does not know which it is.
        agents: One agent, a list, or a dict by name; by default only the baselines play. Each is an SB3
            model, a folder, an `.onnx` file, a baseline's name, `"pretrained:ID"`, `"sb3:PATH"` or
            `"module:factory"`. Or it is a function, a torch module or an object with `predict` that gives one
            action, or each action's score, for each row of a batch of raw observations. A list in place of
            one agent is its training seeds, as in `{"mine": [a, b, c]}`.
        slots: The scored slots of each replica. By default 4,000 or more, and 100,000 with unlimited buffers.
        replicas: The number of independent runs. By default up to 256, and 16 with unlimited buffers.
        seed: Picks the test fades, from 0 to 2³² − 1.
        progress: Whether to show a progress bar. By default one shows in a terminal or a notebook.
        through_wrappers: Whether to play copies of an environment by its own `reset` and `step`, with its
            episodes, observations and rewards, and by default with up to 32 replicas. There is then no
            ceiling, and the baselines see the raw observations. By default that is done if a wrapper or an
            overridden method could change a score. False scores the plain model.
        exact: Score each agent from its Markov chain, which resolves events of any rarity. It needs agents
            without a memory, and a system model with whole levels, thresholds and independent slots. `slots`
            is then the samples of the capacities for each state, and there are 4 `replicas` of those.

    Returns:
        `Results`: each agent's row, with its percent of the optimum or bound.

    Raises:
        ValueError: For a bad scenario or size, or an agent that does not fit or gives no valid action.

    Example:
        >>> import twr_agents
        >>> agents = {"mine": "pretrained:TwoWayRelayFinite-v0"}
        >>> results = twr_agents.evaluate("TwoWayRelayFinite-v0", agents, replicas=16)
        >>> round(results["mine"].percent_of_ceiling), results["mine"].vs_kkt.verdict
        (100, 'better')
    """
    sources = list(
        agents.values() if isinstance(agents, Mapping) else agents if checks.is_sequence(agents) else [agents]
    )
    is_one = len(as_list(scenario)) == 1
    option = "" if through_wrappers is None else f", {through_wrappers=}"
    option += ", exact=True" if exact else ""
    call = f"twr_agents.evaluate(..., {slots=}, {replicas=}, {seed=}{option})"

    def experiment(scenarios: dict[str, Model], env: Env | None = None) -> Experiment:
        if isinstance(agents, Mapping):
            brought = {str(name): given.resolve(source, env) for name, source in agents.items()}
        else:
            brought = given.resolve_all(sources, env)
        brought = {name: agent if is_one else agent.afresh() for name, agent in brought.items()}
        asked = () if isinstance(agents, Mapping) else given.baselines_among(sources)
        return Experiment(
            scenarios, given=brought, slots=slots, replicas=replicas, test_seed=seed, exact=exact, asked=asked
        )

    # These agents bring their own preprocessing.
    prepared = all(
        isinstance(each, str | Path | BaseAgent | Pipeline) or is_sb3_model(each)
        for source in sources
        for each in given.seeds_in(source)
    )
    applied = {"VecNormalize", "VecFrameStack"} if prepared else set()

    def is_played_as_given(source: object) -> bool:
        plain_model(source)  # it refuses what is no model of ours, and a batch of mixed ones
        return not applied.issuperset(layers_of(source)) if through_wrappers is None else through_wrappers

    comparisons: list[Comparison] = []
    chosen = [
        each if through_wrappers and isinstance(each, str) else opened(each) for each in as_list(scenario)
    ]
    for as_given, group in groupby(chosen, lambda each: is_played_as_given(opened(each))):
        with Bar("scoring", progress) as bar, channels_held_still():
            if as_given and exact:
                raise InputError(
                    "exact=True cannot follow wrappers; through_wrappers=False scores the plain model"
                )
            if as_given:
                comparisons += _through_wrappers(list(group), experiment, bar.show)
                continue
            warn_if_slow(*(models := list(map(plain_model, group))))
            jobs = experiment(named(models)).jobs()
            records = {job.key: record for job in jobs if (record := job.cached_record())}
            records |= run_here([job for job in jobs if job.key not in records], bar.show)
            comparisons += collect(jobs, records, {}, call).comparisons
    for index, each in enumerate(comparisons):
        while each.name in [earlier.name for earlier in comparisons[:index]]:
            each = comparisons[index] = replace(each, name=f"{each.name} again")
    return _with_reasons(Results(comparisons, {}, call, package_versions()), sources)


def _with_reasons(results: Results, sources: list[object]) -> Results:
    """Warn of a baseline that was asked for, and is in no table."""
    for name in given.baselines_among(sources):
        if all(name in each.skipped for each in results.comparisons):
            warnings.warn(f"{name} is left out: {results.comparisons[0].skipped[name]}", stacklevel=3)
    return results


def _through_wrappers(
    sources: list[object], experiment: Callable[..., Experiment], show: Callable[[float], None]
) -> list[Comparison]:
    comparisons: list[Comparison] = []
    with threadpool_limits(1):
        for own in list(map(own_env.checked, sources)):
            chosen = experiment(named([own.model]), own.env)
            comparisons.append(
                wrapped.compare(own, chosen, lambda share: show((len(comparisons) + share) / len(sources)))
            )
    return comparisons


def run_here(jobs: list[Job], show: Callable[[float], None]) -> dict[str, Record]:
    """`show` is called with the finished share of the work. Compiled loops let other threads run."""
    shares = dict.fromkeys((job.key for job in jobs), 0.0)
    abandoned, showing = threading.Event(), threading.Lock()

    def run(job: Job) -> Record:
        def report(share: float) -> None:
            with showing:
                shares[job.key] = share
                show(sum(shares.values()) / len(jobs))

        record = job.run(report).record or {}
        report(1.0)
        return record

    # A user's agent, channel or slot need not be safe among threads.
    built_in = [job for job in jobs if job.case.scenario.is_built_in]
    on_models = [job for job in built_in if job.case.scenario.channel_model.is_formula]
    ours = [job for job in on_models if not isinstance(job, GivenJob)]
    helpers = ThreadPoolExecutor(max(1, usable_cores() - 1), initializer=watch, initargs=(abandoned,))
    # One thread for BLAS gives the same sums on every machine size.
    with threadpool_limits(1):
        try:
            started = {job.key: helpers.submit(run, job) for job in ours}
            records = {}
            # The user's agents come first, so that a mistake shows at once. Then this thread helps out, from
            # the last scenario on, so that it seldom waits for a solve.
            places = {job.case.name: place for place, job in enumerate(jobs)}
            for job in sorted(jobs, key=lambda job: (not isinstance(job, GivenJob), -places[job.case.name])):
                if job.key not in started or started[job.key].cancel():
                    records[job.key] = run(job)
            return records | {key: future.result() for key, future in started.items() if key not in records}
        finally:
            abandoned.set()
            helpers.shutdown(cancel_futures=True)
