"""A job is one self-contained piece of an experiment. It needs no disk, so any process can run it."""

from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any, Literal

from threadpoolctl import threadpool_limits

from twr_gym import Scenario

from .._scenarios import split
from ..baselines import make_agent
from ..evaluation.frontier import frontier
from ..evaluation.measurement import measure
from ..evaluation.protocol import Protocol
from ..evaluation.references import references
from ..learning.network import LearnedAgent

# Takes the finished share of a job; returns False to stop it.
Progress = Callable[[float], bool]


@dataclass(frozen=True)
class Job:
    """`key` names the job in a store, and `agent` is the row of the table that it adds to."""

    key: str
    kind: Literal["train", "baseline", "given", "references", "frontier"]
    scenario_name: str
    scenario: Scenario
    protocol: Protocol
    agent: str = ""
    seed: int = 0
    settings: dict[str, Any] = field(default_factory=dict)
    tensorboard: Path | None = None
    build: Callable[[Scenario], Any] | None = None
    skipped: dict[str, str] = field(default_factory=dict)  # agents that do not apply here, and why


@dataclass(frozen=True)
class Outcome:
    """JSON values for a finished job, or why it failed. A stopped training job has only its agent."""

    record: dict[str, Any] | None = None
    trained: LearnedAgent | None = None
    error: str | None = None


def baseline(name: str, scenario: Scenario) -> Any:
    """A baseline that, like a learner, has seen only the training part of a trace."""
    return make_agent(name, split(scenario)[0])


def run(job: Job, progress: Progress | None = None) -> Outcome:
    # One thread gives the same sums on every machine size, and leaves the other cores to other jobs.
    with threadpool_limits(1):
        if job.kind == "references":
            return Outcome(asdict(references(job.scenario)))
        if job.kind == "frontier":
            return Outcome({"points": frontier(job.scenario, job.protocol)})
        if job.kind == "train":
            return _train(job, progress)
        agent = job.build(job.scenario) if job.build else baseline(job.agent, job.scenario)
        return Outcome({"measurement": asdict(measure(agent, job.scenario, job.protocol)), "training": {}})


def run_guarded(job: Job, progress: Progress | None = None) -> Outcome:
    """As `run`, but a failure becomes an outcome, so that the other jobs go on."""
    try:
        return run(job, progress)
    except (Exception, SystemExit) as error:
        return Outcome(error=f"{type(error).__name__}: {error}")


def _train(job: Job, progress: Progress | None) -> Outcome:
    from ..learning.training import train  # loads torch

    agent = train(
        job.scenario, job.agent, seed=job.seed, tensorboard=job.tensorboard, progress=progress, **job.settings
    )
    if agent.info["interrupted"]:
        return Outcome(trained=agent)
    # Timings stay in agent.json: results must be equal from run to run.
    training = {
        "seed": job.seed,
        "validation_reward": agent.info["validation_reward"],
        "curve": [[point["steps"], point["reward"]] for point in agent.info["curve"]],
    }
    return Outcome(
        {"measurement": asdict(measure(agent, job.scenario, job.protocol)), "training": training}, agent
    )
