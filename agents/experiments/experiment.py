"""Scenarios × agents × seeds: the jobs that they make, and the results that come of those."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from twr_gym import Scenario
from twr_gym.checks import InputError
from twr_gym.interface import AnyModel, Model
from twr_gym.registry import SETTINGS

from .._files import file_name, package_versions
from ..baselines import baseline_names, belonging_to, is_reserved, knows_statistics, why_not_applicable
from ..evaluation.exact import exact_protocol
from ..evaluation.ranking import Findings, rank
from ..families import family_of
from ..learning.warm_start import WarmStart
from ..results import Results
from ..scenarios.seeds import stream_seed
from ..scoring.protocol import Protocol
from .cache import Record
from .given import GivenAgent
from .jobs import BaselineJob, Case, FrontierJob, GivenJob, Job, ReferencesJob, TrainingJob

MAX_JOBS = 20_000


@dataclass(frozen=True)
class Experiment:
    """A scenario's own baselines always take part, and those `asked` for. `algorithms` has all settings."""

    scenarios: Mapping[str, Model]
    algorithms: dict[str, dict[str, Any]] = field(default_factory=dict)
    seeds: tuple[int, ...] = (0,)
    given: dict[str, GivenAgent] = field(default_factory=dict)
    slots: int | None = None
    replicas: int | None = None
    test_seed: int = 0
    exact: bool = False
    frontiers: bool = False
    tensorboard: Path | None = None
    asked: tuple[str, ...] = ()
    start: WarmStart | None = None  # of every training

    def jobs(self) -> list[Job]:
        """All jobs, each checked as far as can be without running it. The long ones come first."""
        brought = sum(len(given.seeds) for given in self.given.values())
        per_scenario = len(self.algorithms) * len(self.seeds) + brought + len(baseline_names()) + 1
        check_job_count(len(self.scenarios) * per_scenario)
        for seed in self.seeds:
            stream_seed("training", seed)
        if self.start:
            self.start.check(self.scenarios.values())
        for agent, given in self.given.items():
            given.check(agent, self.scenarios.values())
            if agent in self.algorithms or is_reserved(agent):
                raise InputError(f"the name {agent!r} is taken by one of our agents; choose another")
        jobs = [job for name, scenario in self.scenarios.items() for job in self._jobs_of(name, scenario)]
        if len({job.key for job in jobs}) < len(jobs):
            names = list(self.scenarios)
            raise InputError(f"scenario names must differ in more than case or signs, got {names}")
        return sorted(jobs, key=lambda job: not isinstance(job, TrainingJob))

    def _jobs_of(self, name: str, scenario: Model) -> list[Job]:
        protocol = (exact_protocol if self.exact else Protocol.for_test)(
            scenario, self.slots, self.replicas, self.test_seed
        )
        stem = file_name(name.lower())
        # A baseline that is not in every table leaves its name to a user's agent.
        wanted = dict.fromkeys([*belonging_to(scenario), *self.asked])
        ours = [agent for agent in wanted if agent not in self.given]
        reasons = {agent: why_not_applicable(agent, scenario) for agent in ours}
        reasons |= {agent: given.why_unsupported(scenario) for agent, given in self.given.items()}
        if self.exact and "planner" in ours:
            reasons["planner"] = reasons["planner"] or "it has a memory, and so no exact score"
        skipped = {agent: reason for agent, reason in reasons.items() if reason}
        case = Case(name, scenario, protocol)
        brought = {agent: given.other_home(scenario) for agent, given in self.given.items()}
        knows: dict[str, bool | None] = {agent: knows_statistics(agent, scenario) for agent in ours}
        knows |= {agent: given.knows_statistics(scenario) for agent, given in self.given.items()}
        knows |= dict.fromkeys(self.algorithms, True)
        jobs: list[Job] = [ReferencesJob(f"references_{stem}", case, skipped, brought, knows)]
        # With traffic the load sets the rate, so the frontier says little, and its solves are long.
        if self.frontiers and "optimal" not in skipped and not getattr(scenario, "traffic", None):
            jobs.append(FrontierJob(f"frontier_{stem}", case))
        baselines: list[tuple[str, ...]] = [(agent,) for agent in ours if agent not in skipped]
        if twin := family_of(scenario).twin_of_optimal(scenario):
            twins = "optimal", twin
            baselines = [twins, *(names for names in baselines if names[0] not in twins)]
        jobs += [BaselineJob(f"{names[-1]}_{stem}", case, names) for names in baselines]
        for index, (agent, given) in enumerate(self.given.items()):
            for seed, each in enumerate(() if agent in skipped else given.seeds):
                key = f"given{index}_{stem}" + f"_seed{seed}" * bool(seed)
                jobs.append(GivenJob(key, case, (agent,), each.build, bool(each.baseline)))
        for algo, settings in self.algorithms.items():
            for seed in self.seeds:
                key = f"{algo}_{stem}_seed{seed}"
                log = self.tensorboard and self.tensorboard / key
                jobs.append(TrainingJob(key, case, (algo,), seed, settings, log, self.start))
        return jobs

    def identity(self, jobs: list[Job]) -> dict[str, Any]:
        """Everything that the figures of `jobs`, this experiment's own, depend on, as JSON values."""
        return {
            "scenarios": {name: scenario.to_dict() for name, scenario in self.scenarios.items()},
            "algorithms": self.algorithms,
            "seeds": list(self.seeds),
            "agents": [[name, given.fingerprint] for name, given in self.given.items()],
            "baselines": list(self.asked),
            "protocols": {job.case.name: asdict(job.case.protocol) for job in jobs},
            "frontiers": self.frontiers,
            "versions": package_versions(),
        }


def check_job_count(count: int) -> None:
    if count > MAX_JOBS:
        raise InputError(f"this grid makes at least {count:,} jobs; the limit is {MAX_JOBS:,}")


def named(scenarios: list[AnyModel]) -> dict[str, AnyModel]:
    """Name scenarios by their id, and systems by their name, or else by their settings."""
    ids = [(Scenario.from_dict(settings), env_id) for env_id, settings in SETTINGS.items()]
    names: dict[str, AnyModel] = {}
    for scenario in scenarios:
        name = next((env_id for known, env_id in ids if known == scenario), scenario.describe())
        if scenario.name:
            is_alone = [each.name for each in scenarios].count(scenario.name) == 1
            name = scenario.name if is_alone else f"{scenario.name}: {name}"
        while names.setdefault(name, scenario) != scenario:
            name += " again"
    return names


def collect(jobs: list[Job], records: dict[str, Record], failures: dict[str, str], command: str) -> Results:
    """The results of those jobs that have a record, in an order that does not depend on when they ended."""
    cases = {job.case.name: job.case for job in jobs}
    findings = {name: Findings() for name in cases}
    for job in jobs:
        if job.key in records:
            job.add_to(findings[job.case.name], records[job.key])
    comparisons = [
        rank(*cases[name], found) for name, found in findings.items() if found.references and found.runs
    ]
    return Results(comparisons, dict(sorted(failures.items())), command, package_versions())
