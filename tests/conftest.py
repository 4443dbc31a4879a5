import errno
import os
from dataclasses import replace

# Before NumPy loads: the test processes share the cores.
os.environ["OMP_NUM_THREADS"] = "1"
# Also for the processes that tests start. A test of the result cache turns it on, in a folder of its own.
os.environ["TWR_NO_CACHE"] = "1"
# Or else each of those processes would parse all our source again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

import pytest
from hypothesis import HealthCheck, settings

import twr_agents
from helpers import AWKWARD, Spy
from twr_agents.experiments import wrapped
from twr_agents.experiments.jobs import run_guarded
from twr_agents.experiments.local_pool import LocalPool
from twr_agents.relay.baselines import drift
from twr_agents.relay.figures import paper
from twr_agents.scoring.protocol import Protocol
from twr_gym import Scenario

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def full_disk(monkeypatch):
    def refuse(_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(os, "fsync", refuse)


@pytest.fixture
def untuned_drift(monkeypatch):
    """For tests that need a table, and assert nothing of `drift` in it. Tuning is much of an evaluation."""

    def untuned(scenario):
        return drift.Drift(
            drift.success_model_of(scenario), drift.QueueValue(0.7, 0.02), drift.QueueValue(0.7, 0.02)
        )

    monkeypatch.setattr(drift, "tuned", untuned)


@pytest.fixture
def brief(monkeypatch):
    """For tests that need no fine score: an eighth of the default replicas, and no worker processes.

    So a command's jobs share what this process has imported and solved.
    """
    for_test, for_validation = Protocol.for_test, Protocol.for_validation

    def fewer(protocol):
        return replace(protocol, replicas=max(protocol.replicas // 8, min(protocol.replicas, 2)))

    def test(scenario, slots=None, replicas=None, seed=0):
        protocol = for_test(scenario, slots, replicas, seed)
        return protocol if replicas else fewer(protocol)

    def run(pool, jobs, on_outcome, on_progress):
        for job in jobs:
            on_outcome(job, run_guarded(job))

    monkeypatch.setattr(Protocol, "for_test", test)
    monkeypatch.setattr(Protocol, "for_validation", lambda scenario: fewer(for_validation(scenario)))
    monkeypatch.setattr(wrapped, "_REPLICAS", 4)
    monkeypatch.setattr(LocalPool, "run", run)


@pytest.fixture
def short_paper(monkeypatch):
    """`twr paper` solves one point of each curve."""
    for name, values in (("BUFFER_SIZES", (10,)), ("TOTAL_SIZES", (20,)), ("DIRECT_DB", (0,))):
        monkeypatch.setattr(paper, name, values)


@pytest.fixture(scope="session")
def agent():
    return twr_agents.train("TwoWayRelayFinite-v0", "ppo", steps=150_000)


@pytest.fixture(scope="session")
def results():
    scenario = Scenario(buffer_size=10)
    agents = {"copy": twr_agents.make_agent("kkt", scenario), AWKWARD: Spy()}
    return twr_agents.evaluate(scenario, agents, slots=2000, replicas=32)
