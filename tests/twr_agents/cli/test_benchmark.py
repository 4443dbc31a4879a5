"""The benchmark as a user runs it: whole, killed and resumed, with failing jobs, and on Dask."""

import json
import subprocess
import sys

import pytest

import twr_agents
from helpers import TWR, wait_for
from twr_agents.cli import main
from twr_agents.experiments.dask_pool import run_on_cluster

pytestmark = pytest.mark.xdist_group("benchmark")
GRID = """
algorithms = ["ppo"]
seeds = 3
steps = 8192
slots = 200
replicas = 8
frontiers = false

[[scenarios]]
buffer_size = 5
"""
AGENTS = """
import os
import numpy as np
from my_rule import choose

class Mine:
    def __init__(self, env):
        assert env.unwrapped.scenario.buffer_size == 5
    def predict(self, observations, **_):
        return choose(observations), None

def raises(env):
    raise RuntimeError("no luck")

def crashes(env):
    os._exit(7)
"""
RULE = "import numpy as np\ndef choose(o):\n    return np.where(o[:, 2] > 0, 1, 0)\n"
COMMAND = [*TWR, "benchmark", "grid.toml", "--agent", "my_agents:Mine", "--workers", "1"]


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    home = tmp_path_factory.mktemp("home")
    for name, text in {"grid.toml": GRID, "my_agents.py": AGENTS, "my_rule.py": RULE}.items():
        (home / name).write_text(text)
    return home


def run(home, *flags):
    return subprocess.run([*COMMAND, *flags], cwd=home, capture_output=True, text=True, timeout=280)


@pytest.fixture(scope="module")
def uninterrupted(home):
    done = run(home, "--out", "whole", "--export-best", "best")
    assert done.returncode == 0, done.stderr
    return twr_agents.load_results(home / "whole")


def _address(client, name):
    return next(
        address for address, info in client.scheduler_info()["workers"].items() if info["name"] == name
    )


@pytest.mark.slow
def test_seeds_the_users_agent_and_the_export(home, uninterrupted):
    runs = uninterrupted["ppo"].runs
    assert [each["seed"] for each in runs] == [0, 1, 2] and len({each["reward"] for each in runs}) == 3
    assert uninterrupted["my_agents:Mine"].rate_0_to_2 > 0 == uninterrupted["my_agents:Mine"].rate_2_to_0
    (best,) = (home / "best").iterdir()
    assert twr_agents.load(best).info["seed"] == max(runs, key=lambda each: each["validation_reward"])["seed"]
    page = (home / "whole" / "report.html").read_text()
    assert all(
        part in page for part in ("twr benchmark grid.toml", "Learning curves", "Policy maps", "torch")
    )


@pytest.mark.slow
def test_a_killed_run_resumes_to_the_same_results(home, uninterrupted):
    jobs = home / "killed" / "jobs"
    process = subprocess.Popen([*COMMAND, "--out", "killed"], cwd=home, stderr=subprocess.PIPE)
    wait_for(lambda: list(jobs.glob("*.json")), "the first job")
    process.kill()
    process.communicate(timeout=60)  # returns only when the orphaned worker has gone too
    stored = {path: path.stat().st_mtime_ns for path in jobs.glob("*.json")}
    assert run(home, "--out", "killed").returncode == 0
    assert len(stored) < len(list(jobs.glob("*.json")))
    assert all(path.stat().st_mtime_ns == stamp for path, stamp in stored.items())
    assert twr_agents.load_results(home / "killed").comparisons == uninterrupted.comparisons


@pytest.mark.slow
def test_changed_settings_are_never_mixed_in(home, uninterrupted):
    done = run(home, "--out", "whole", "--steps", "40000")
    assert done.returncode == 2 and "algorithms ppo steps was 8192, is now 40000" in done.stderr
    (home / "my_rule.py").write_text(RULE + "# edited\n")
    done = run(home, "--out", "whole")
    (home / "my_rule.py").write_text(RULE)
    assert done.returncode == 2 and "agents was" in done.stderr
    assert twr_agents.load_results(home / "whole") == uninterrupted


@pytest.mark.slow
def test_failed_jobs_are_reported_and_lose_nothing_else(home, uninterrupted):
    done = run(home, "--out", "faulty", "--no-training", "--agent", "my_agents:raises", "my_agents:crashes")
    assert done.returncode == 1 and "Traceback" not in done.stderr
    results = twr_agents.load_results(home / "faulty")
    assert sorted(results.failures.values()) == ["RuntimeError: no luck", "the worker died with exit code 7"]
    stored = sorted(path.read_text() for path in (home / "faulty" / "jobs").glob("*.failed.txt"))
    assert "in raises" in stored[0] and stored[0].startswith("Traceback") and ".failed.txt" in done.stderr
    assert results["my_agents:Mine"] == uninterrupted["my_agents:Mine"]


@pytest.mark.slow
def test_dask_gives_the_same_results_when_a_worker_is_killed(home, uninterrupted, tmp_path):
    distributed = pytest.importorskip("distributed")
    contact, started = tmp_path / "scheduler.json", []

    def start(role, *flags):
        words = [
            sys.executable,
            "-m",
            f"distributed.cli.dask_{role}",
            "--host",
            "127.0.0.1",
            "--no-dashboard",
        ]
        words += ["--dashboard-address", "127.0.0.1:0", "--scheduler-file", contact, *flags]
        started.append(subprocess.Popen(words, cwd=tmp_path, stderr=subprocess.DEVNULL))
        return started[-1]

    try:
        start("scheduler", "--port", "0")
        workers = {name: start("worker", "--nthreads", "1", "--no-nanny", "--name", name) for name in "ab"}
        with distributed.Client(scheduler_file=contact, timeout=100) as client:
            client.wait_for_workers(2, timeout=100)
            address = json.loads(contact.read_text())["address"]
            command = subprocess.Popen([*COMMAND, "--out", "dask", "--scheduler", address], cwd=home)
            started.append(command)
            wait_for(lambda: client.processing()[_address(client, "a")], "a job on the first worker")
        workers["a"].kill()
        assert command.wait(timeout=250) == 0
    finally:
        for process in started:
            process.kill()
            process.wait()
    assert twr_agents.load_results(home / "dask").comparisons == uninterrupted.comparisons


@pytest.mark.slow
@pytest.mark.usefixtures("brief")
def test_a_finished_run_grows_and_keeps_its_jobs(tmp_path, capsys):
    words = f"benchmark --no-training --quick --slots 50 --workers 1 --out {tmp_path}".split()
    words += ["--env", "TwoWayRelayPacket-v0"]
    assert main(words) == 0
    first = twr_agents.load_results(tmp_path).comparisons
    stored = {path: path.stat().st_mtime_ns for path in tmp_path.glob("jobs/*")}
    assert main([*words, "TwoWayRelay-v0", "--seeds", "3"]) == 0
    both = twr_agents.load_results(tmp_path).comparisons
    assert (
        len(both) == 2
        and both[:1] == first
        and all(path.stat().st_mtime_ns == at for path, at in stored.items())
    )
    assert max(map(len, capsys.readouterr().out.replace(str(tmp_path), "").splitlines())) <= 100
    assert main(words) == 2 and "may only add" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.usefixtures("brief")
def test_a_saved_agent_sits_out_the_scenarios_that_it_cannot_observe(tmp_path):
    words = "benchmark --no-training --quick --slots 50 --workers 1 --agent pretrained:TwoWayRelay-v0"
    ids = ["TwoWayRelayFinite-v0", "TwoWayRelayDirect-v0"]
    assert main([*words.split(), "--env", *ids, "--out", str(tmp_path)]) == 0
    finite, direct = twr_agents.load_results(tmp_path).comparisons
    assert finite["pretrained"].sum_rate.value > 1
    assert direct.skipped == {"pretrained": "it was trained without a direct link"}


class Unreadable:
    key = "unreadable"

    def __reduce__(self):
        return open, ("a file that the worker lacks",)


@pytest.mark.slow
def test_a_job_that_a_worker_cannot_unpickle_fails():
    distributed, outcomes = pytest.importorskip("distributed"), []
    local = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with distributed.LocalCluster(n_workers=1, **local) as cluster, distributed.Client(cluster) as client:
        run_on_cluster([Unreadable()], lambda _, outcome: outcomes.append(outcome), client)
    assert "a file that the worker lacks" in outcomes[0].error
