"""Scenarios × agents × seeds: the jobs that they make, and the results that come of those."""

import re
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

from twr_gym import Scenario
from twr_gym._registry import SETTINGS

from .._files import package_versions
from .._scenarios import describe, split, stream_seed
from ..baselines import BASELINES, obstacle
from ..evaluation.measurement import Measurement
from ..evaluation.protocol import Protocol
from ..evaluation.ranking import Run, rank
from ..evaluation.references import References
from ..evaluation.results import Results
from .given import GivenAgent
from .jobs import Job

MAX_JOBS = 20_000


@dataclass(frozen=True)
class Experiment:
    """Every baseline that applies always takes part. `algorithms` maps each to its full settings."""

    scenarios: dict[str, Scenario]
    algorithms: dict[str, dict[str, Any]] = field(default_factory=dict)
    seeds: tuple[int, ...] = (0,)
    given: dict[str, GivenAgent] = field(default_factory=dict)
    slots: int | None = None
    replicas: int | None = None
    test_seed: int = 0
    frontiers: bool = False
    tensorboard: Path | None = None

    def jobs(self) -> list[Job]:
        """All jobs, each checked as far as can be without running it. The long ones come first."""
        per_scenario = len(self.algorithms) * len(self.seeds) + len(self.given) + len(BASELINES) + 2
        check_job_count(len(self.scenarios) * per_scenario)
        for seed in self.seeds:
            stream_seed("training", seed)
        for agent, given in self.given.items():
            given.check(agent, self.scenarios.values())
            if agent in BASELINES or agent in self.algorithms:
                raise ValueError(f"the name {agent!r} is taken by one of our agents; choose another")
        jobs = [job for name, scenario in self.scenarios.items() for job in self._jobs_of(name, scenario)]
        if len({job.key for job in jobs}) < len(jobs):
            raise ValueError(
                f"scenario names must differ in more than case or signs, got {list(self.scenarios)}"
            )
        return sorted(jobs, key=lambda job: job.kind != "train")

    def _jobs_of(self, name: str, scenario: Scenario) -> list[Job]:
        protocol = Protocol.for_test(split(scenario)[1], self.slots, self.replicas, self.test_seed)
        stem = re.sub(r"[^a-z0-9.-]+", "_", name.lower()).strip("_.")
        reasons = {agent: obstacle(agent, scenario) for agent in BASELINES}
        reasons |= {agent: given.obstacle(scenario) for agent, given in self.given.items()}
        skipped = {agent: reason for agent, reason in reasons.items() if reason}
        base = Job(f"references_{stem}", "references", name, scenario, protocol, skipped=skipped)
        jobs = [base]
        if self.frontiers and "optimal" not in skipped:
            jobs.append(replace(base, key=f"frontier_{stem}", kind="frontier"))
        for agent in BASELINES:
            if agent not in skipped:
                jobs.append(replace(base, key=f"{agent}_{stem}", kind="baseline", agent=agent))
        for index, (agent, given) in enumerate(self.given.items()):
            if agent not in skipped:
                key = f"given{index}_{stem}"
                jobs.append(replace(base, key=key, kind="given", agent=agent, build=given.build))
        for algo, settings in self.algorithms.items():
            for seed in self.seeds:
                key = f"{algo}_{stem}_seed{seed}"
                log = self.tensorboard and self.tensorboard / key
                jobs.append(
                    replace(
                        base, key=key, kind="train", agent=algo, seed=seed, settings=settings, tensorboard=log
                    )
                )
        return jobs

    def check_learners(self) -> None:
        """Build each model once, so that a bad hyperparameter stops the run before it starts."""
        for algo, settings in self.algorithms.items():
            from ..learning.training import check  # loads torch

            check(next(iter(self.scenarios.values())), algo, settings, self.tensorboard is not None)

    def identity(self, jobs: list[Job]) -> dict[str, Any]:
        """Everything that the figures of `jobs`, this experiment's own, depend on, as JSON values."""
        return {
            "scenarios": {name: scenario.to_dict() for name, scenario in self.scenarios.items()},
            "algorithms": self.algorithms,
            "seeds": list(self.seeds),
            "agents": [[name, given.fingerprint] for name, given in self.given.items()],
            "protocols": {j.scenario_name: asdict(j.protocol) for j in jobs if j.kind == "references"},
            "frontiers": self.frontiers,
            "versions": package_versions(),
        }


def check_job_count(count: int) -> None:
    if count > MAX_JOBS:
        raise ValueError(f"this grid makes at least {count:,} jobs; the limit is {MAX_JOBS:,}")


def named(scenarios: list[Scenario]) -> dict[str, Scenario]:
    """Name scenarios by their id if they have one, and otherwise by their settings."""
    ids = [(Scenario.from_dict(settings), env_id) for env_id, settings in SETTINGS.items()]
    names: dict[str, Scenario] = {}
    for scenario in scenarios:
        name = next((env_id for known, env_id in ids if known == scenario), describe(scenario))
        while names.setdefault(name, scenario) != scenario:
            name += " again"
    return names


def collect(
    jobs: list[Job], records: dict[str, dict[str, Any]], failures: dict[str, str], command: str
) -> Results:
    """The results of those jobs that have a record, in an order that does not depend on when they ended."""
    by_scenario: dict[str, list[Job]] = {}
    for job in jobs:
        done = by_scenario.setdefault(job.scenario_name, [])
        if job.key in records:
            done.append(job)
    comparisons = []
    for name, done in by_scenario.items():
        runs: dict[str, list[Run]] = {}
        references, frontier = None, []
        for job in done:
            record = records[job.key]
            if job.kind == "references":
                references = References(**record)
            elif job.kind == "frontier":
                frontier = record["points"]
            else:
                runs.setdefault(job.agent, []).append(
                    Run(Measurement(**record["measurement"]), record["training"])
                )
        if references and runs:
            job = done[0]
            comparisons.append(
                rank(name, job.scenario, job.protocol, references, runs, frontier, job.skipped)
            )
    return Results(comparisons, dict(sorted(failures.items())), command, package_versions())
