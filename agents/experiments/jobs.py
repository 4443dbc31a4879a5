"""A job is one self-contained piece of an experiment. It needs no disk, so any process can run it."""

import traceback
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from twr_gym.checks import InputError
from twr_gym.interface import Model, Unsolvable

from .._progress import reporting_to
from ..baselines import make_agent, unchecked_agent
from ..evaluation.bounds import References
from ..evaluation.exact import HasMemory
from ..evaluation.ranking import Findings, Run
from ..families import family_of
from ..learning.agent import LearnedAgent
from ..learning.warm_start import WarmStart
from ..relay.figures.region import frontier
from ..scenarios.caching import channels_held_still
from ..scenarios.lookup import as_scenario, training_part
from ..scoring.agent import BaseAgent
from ..scoring.calling import seeded
from ..scoring.measurement import Measurement, measure
from ..scoring.protocol import Protocol
from . import cache
from .cache import Record

# Takes the finished share of a job. It may return False to stop training.
Progress = Callable[[float], bool | None]


class Case(NamedTuple):
    """A scenario under its name, and how agents are scored in it."""

    name: str
    scenario: Model
    protocol: Protocol


@dataclass(frozen=True)
class Outcome:
    """The record of a finished job, or why it failed. A stopped training job has only its agent."""

    record: Record | None = None
    trained: LearnedAgent | None = None
    error: str | None = None
    traceback: str = ""
    refused: bool = False  # the error is an `InputError`


@dataclass(frozen=True)
class Job(ABC):
    """`key` names the job in a store."""

    key: str
    case: Case

    @property
    def label(self) -> str:
        """The job in a user's words."""
        return f"{self._subject()} on {self.case.name}"

    def _subject(self) -> str:
        return "the ceiling"

    def _task(self) -> tuple[object, ...] | None:
        """All that the record depends on beside the scenario, or None if it is never to be cached."""
        return None

    def cached_record(self) -> Record | None:
        task = self._task()
        return None if task is None else cache.look_up(self.case.scenario, task)

    def run(self, progress: Progress) -> Outcome:
        """The process that does the work also caches it, as the record comes from its code and machine."""
        outcome, task = self.work(progress), self._task()
        if task and outcome.record:
            cache.keep(self.case.scenario, task, outcome.record)
        return outcome

    @abstractmethod
    def work(self, progress: Progress) -> Outcome: ...

    @abstractmethod
    def add_to(self, findings: Findings, record: Record) -> None: ...


@dataclass(frozen=True)
class ReferencesJob(Job):
    skipped: dict[str, str]  # agents that do not apply here, and why
    brought: dict[str, str | None]  # the user's agents, each with any other scenario that it trained on
    knows: dict[str, bool | None]  # see `Row`

    def _task(self) -> tuple[object, ...]:
        return "references", self.case.protocol

    def work(self, progress: Progress) -> Outcome:
        _, model, protocol = self.case
        with reporting_to(progress):
            known = family_of(model).references(model, protocol)
        if (held_out := model.channel_model.held_out()) and protocol.widening(held_out) > 1:
            known = replace(known, trace_memory=held_out.correlation_time)
        return Outcome(asdict(known))

    def add_to(self, findings: Findings, record: Record) -> None:
        findings.references = References(**record)
        findings.skipped, findings.brought, findings.knows = self.skipped, self.brought, self.knows


@dataclass(frozen=True)
class FrontierJob(Job):
    def _subject(self) -> str:
        return "rate against delay"

    def _task(self) -> tuple[object, ...]:
        return "frontier", self.case.protocol

    def work(self, progress: Progress) -> Outcome:
        return Outcome({"points": frontier(as_scenario(self.case.scenario), self.case.protocol)})

    def add_to(self, findings: Findings, record: Record) -> None:
        findings.frontier = record["points"]


@dataclass(frozen=True)
class _AgentJob(Job):
    names: tuple[str, ...]  # the rows of the table that it adds to

    def _subject(self) -> str:
        return " = ".join(self.names)

    def add_to(self, findings: Findings, record: Record) -> None:
        run = Run(Measurement(**record["measurement"]), record["training"])
        for name in self.names:
            findings.runs.setdefault(name, []).append(run)

    def _score(self, agent: object, progress: Progress | None, training: Record | None = None) -> Record:
        measurement = measure(agent, self.case.scenario, self.case.protocol, progress)
        ours = {"seed": agent.info.get("seed")} if isinstance(agent, LearnedAgent) else {}
        return {"measurement": vars(measurement), "training": ours | (training or {})}


@dataclass(frozen=True)
class BaselineJob(_AgentJob):
    def _task(self) -> tuple[object, ...]:
        return "baseline", self.names[0], self.case.protocol

    def work(self, progress: Progress) -> Outcome:
        try:
            agent = unchecked_agent(self.names[0], training_part(self.case.scenario))
        except Unsolvable:  # the references say so, as they do of a solve that has not converged
            return Outcome({"measurement": None})
        try:
            return Outcome(self._score(agent, progress))
        except HasMemory:  # a mix that takes turns has no exact score
            return Outcome({"measurement": None})

    def add_to(self, findings: Findings, record: Record) -> None:
        if record["measurement"]:
            super().add_to(findings, record)


@dataclass(frozen=True)
class GivenJob(_AgentJob):
    build: Callable[[Model], object]
    is_baseline: bool = False  # under a name of the user's

    def work(self, progress: Progress) -> Outcome:
        with seeded(self.case.protocol.seed):
            agent = self.build(self.case.scenario)
        with seeded(self.case.protocol.seed, agent):
            return Outcome(self._score(agent, progress))


@dataclass(frozen=True)
class TrainingJob(_AgentJob):
    seed: int
    settings: dict[str, Any]
    tensorboard: Path | None
    start: WarmStart | None

    def _subject(self) -> str:
        return f"{self.names[0]} (seed {self.seed})"

    def work(self, progress: Progress) -> Outcome:
        from ..learning.training.trainer import train  # loads torch

        agent = train(
            self.case.scenario,
            self.names[0],
            seed=self.seed,
            tensorboard=self.tensorboard,
            progress=progress,
            start=self.start,
            **self.settings,
        )
        if agent.info["interrupted"]:
            return Outcome(trained=agent)
        # Timings stay in agent.json: results must be equal from run to run.
        training = {
            "validation_reward": agent.info["validation_reward"],
            "curve": [[point["steps"], point["reward"]] for point in agent.info["curve"]],
        }
        if self.start:
            training |= {key: agent.info[key] for key in ("start_kept", "steps_before_learning")}
        return Outcome(self._score(agent, None, training), agent)


@dataclass(frozen=True)
class CheckJob(Job):
    """Builds each model once, so that a bad hyperparameter stops a run before it starts.

    A worker does it, because it needs torch anyway and the command itself does not.
    """

    algorithms: dict[str, dict[str, Any]]
    tensorboard: bool
    start: WarmStart | None

    def work(self, progress: Progress) -> Outcome:
        from ..learning.training.trainer import check  # loads torch

        for algo, settings in self.algorithms.items():
            check(self.case.scenario, algo, settings, self.tensorboard, self.start)
        return Outcome()

    def add_to(self, findings: Findings, record: Record) -> None:
        """It finds nothing."""


def baseline(name: str, scenario: Model) -> BaseAgent:
    """A baseline that, like a learner, has seen only the training part of a trace."""
    return make_agent(name, training_part(scenario))


def run_guarded(job: Job, progress: Progress = lambda share: None) -> Outcome:
    """Run a job in a worker. A failure becomes an outcome, so that the other jobs go on."""
    try:
        # One thread gives the same sums on every machine size, and leaves the other cores to other jobs.
        with threadpool_limits(1), channels_held_still():
            return job.run(progress)
    except (Exception, SystemExit) as error:
        refused = isinstance(error, InputError)
        message = str(error) if refused else f"{type(error).__name__}: {error}"
        return Outcome(error=message, traceback=traceback.format_exc(), refused=refused)
