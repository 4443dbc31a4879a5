import os
import signal
import subprocess
from pathlib import Path

import pytest

import twr_agents
from helpers import ROOT, TWR, python, wait_for
from twr_agents.cli import main
from twr_agents.experiments.experiment import Experiment, named
from twr_agents.experiments.jobs import Outcome
from twr_agents.experiments.store import Store
from twr_gym import SAMPLE_TRACE, Scenario

SHORT = ["--slots", "300", "--replicas", "8", "--workers", "1"]
pytestmark = pytest.mark.usefixtures("empty_folder")


def test_train_py_then_evaluate_on_the_same_trace(capsys):
    Path("t.csv").write_bytes(SAMPLE_TRACE.read_bytes())
    flags = ["--algo", "ppo", "--steps", "1e4", "--set", "ppo.gamma=0.9", "--tensorboard", "--out", "run"]
    flags += ["--trace", "t.csv", "--buffer-size", "10"]
    done = python(ROOT / "train.py", *flags, *SHORT)
    assert done.returncode == 0, done.stderr
    assert "% of bound" in done.stdout and "optimal does not apply" in Path("run/results.md").read_text()
    for name in ("comparison.png", "learning_curves.png", "policy_1.png"):
        assert Path("run", name).read_bytes().startswith(b"\x89PNG")
    assert list(Path("run/tensorboard").glob("*/events.*"))
    (folder,) = Path("run/agents").iterdir()
    assert twr_agents.load(folder).info["hyperparameters"]["gamma"] == 0.9

    assert main(["evaluate", str(folder)]) == 2 and "give --trace" in capsys.readouterr().err
    assert main(["evaluate", str(folder), "--trace", "t.csv", "--out", "again", *SHORT]) == 0
    assert (
        twr_agents.load_results("again")[folder.name].reward == twr_agents.load_results("run")["ppo"].reward
    )
    assert main(["train", "--out", "run"]) == 2
    assert "never overwritten" in capsys.readouterr().err


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_the_workers_and_keeps_an_agent_to_go_on_from(number):
    flags = [
        "train",
        "--algo",
        "ppo",
        "--buffer-size",
        "10",
        "--steps",
        "1e9",
        "--tensorboard",
        "--workers",
        "1",
        "--out",
        "run",
    ]
    process = subprocess.Popen([*TWR, *flags], stderr=subprocess.PIPE, text=True, start_new_session=True)
    try:
        # The log grows past its header once training is under way.
        wait_for(
            lambda: any(f.stat().st_size > 200 for f in Path("run").glob("tensorboard/*/events.*")),
            "training",
        )
        os.killpg(process.pid, number)
        if number == signal.SIGTERM:  # as `timeout` does
            process.terminate()
        errors = process.communicate(timeout=60)[1]  # returns only when the workers have closed the pipe too
    finally:
        process.kill()
    assert process.returncode == 130 and "Traceback" not in errors
    (folder,) = Path("run/agents").iterdir()
    assert twr_agents.load(folder).info["interrupted"]
    if number == signal.SIGTERM:
        assert main(["train", "--from", str(folder), "--steps", "3e4", "--out", "on", *SHORT]) == 0
        results = twr_agents.load_results("on")
        assert results.comparisons[0].name == "TwoWayRelayFinite-v0"
        assert results["ppo"].runs[0]["curve"][0][0] == 0 and results["start"].told


@pytest.mark.slow
def test_a_closed_pipe_loses_no_results():
    words = [*TWR, "evaluate", "--env", "TwoWayRelayPacket-v0", "--out", "run", *SHORT]
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, env=os.environ | {"PYTHONUNBUFFERED": "1"}
    ) as process:
        process.stdout.close()
    assert twr_agents.load_results("run")["kkt"].reward.value > 0


def test_of_two_runs_that_found_a_folder_free_only_one_gets_it(monkeypatch):
    monkeypatch.setattr(Store, "check", lambda *_: None)
    Store(Path("run"), {"first": 1}, resume=False)
    with pytest.raises(ValueError, match="another run has just taken run"):
        Store(Path("run"), {"second": 2}, resume=False)
    assert "first" in Path("run/settings.json").read_text()


def test_a_scenario_with_a_very_long_name_gets_its_files():
    rates = [round(0.1234 * step, 4) for step in range(1, 33)]
    scenarios = [Scenario(rates=rates, csi_delay=delay, channel={"correlation": 0.9}) for delay in (2, 3)]
    jobs = Experiment(named(scenarios)).jobs()
    store = Store(Path("run"), {}, resume=False)
    for job in jobs:
        store.keep(job, Outcome({"key": job.key}))
    assert len(jobs[0].case.name) > 255 and all(store.record(job) == {"key": job.key} for job in jobs)
