import csv
import json
import os
import re
import runpy
import signal
import subprocess
from pathlib import Path

import pytest

import twr_agents
from helpers import TWR, python, wait_for
from twr_agents.cli import main
from twr_agents.evaluation import paper
from twr_gym import ENV_IDS, SAMPLE_TRACE

ROOT = Path(__file__).parents[2]
SHORT = ["--slots", "300", "--replicas", "8", "--workers", "1"]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_train_py_then_evaluate_when_the_trace_is_gone(capsys):
    Path("t.csv").write_bytes(SAMPLE_TRACE.read_bytes())
    flags = ["--algo", "ppo", "--steps", "1e4", "--set", "ppo.gamma=0.9", "--tensorboard", "--out", "run"]
    flags += ["--trace", "t.csv", "--buffer-size", "10"]
    done = python(ROOT / "train.py", *flags, *SHORT)
    assert done.returncode == 0, done.stderr
    assert "% of bound" in done.stdout and "optimal does not apply" in done.stdout
    for name in ("comparison.png", "learning_curves.png", "policy_1.png"):
        assert Path("run", name).read_bytes().startswith(b"\x89PNG")
    assert list(Path("run/tensorboard").glob("*/events.*"))
    (folder,) = Path("run/agents").iterdir()
    assert twr_agents.load(folder).info["hyperparameters"]["gamma"] == 0.9

    Path("t.csv").unlink()
    assert main(["evaluate", str(folder), "--out", "again", *SHORT]) == 0
    assert (
        twr_agents.load_results("again")[folder.name].reward == twr_agents.load_results("run")["ppo"].reward
    )
    assert main(["train", "--out", "run"]) == 2
    assert "never overwritten" in capsys.readouterr().err


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_stops_the_workers_and_keeps_the_agent():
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
        wait_for(lambda: any(f.stat().st_size > 200 for f in Path("run").glob("tensorboard/*/*")), "training")
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=60)[1]  # returns only when the workers have closed the pipe too
    finally:
        process.kill()
    assert process.returncode == 130 and "Traceback" not in errors
    (folder,) = Path("run/agents").iterdir()
    assert twr_agents.load(folder).info["interrupted"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("train --snr0-db nan", "-20 to 60 dB, got nan"),
        ("train --buffer-size 0", "got 0"),
        ("train --algo sac", "choose from ppo"),
        ("train --set gama=1", "'gama'"),
        ("train --algo ppo --set dqn.gamma=1", "'dqn'; choose from ppo"),
        ("train --out file/x", "cannot write to file/x"),
        ("train --workers 0", "--workers"),
        ("train --env Relay", "choose from TwoWayRelay-v0"),
        ("train --trace nothing.csv", "nothing.csv: No such file"),
        ("train --trace sample --trace-column a b", "the columns are 0 'snr0_db', 1 'snr2_db'"),
        ("train --trace sample --snr0-db 3", "cannot go with --trace"),
        ("evaluate kkkt", "unknown agent 'kkkt'"),
        ("evaluate .", "not an agent folder"),
        ("evaluate no_such_module:make", "cannot import"),
        ("evaluate optimal --buffer-size 5 --csi-delay 2", "stale"),
        ("evaluate pretrained:TwoWayRelay-v0 --direct-snr-db 0", "direct link"),
        ("evaluate --slots 1e15", "slots must be"),
        ("benchmark file", "'seed'; choose from"),
        ("benchmark --seeds 1000 --algo ppo dqn a2c", "the limit is"),
        ("plot policy --out x.bmp", ".png, .pdf, .svg"),
        ("plot policy --buffer-size 5 --levels 6,1", "buffer level"),
        ("plot delay --env TwoWayRelayCorrelated-v0 --direct-snr-db 0", "correlated"),
        ("paper --slots 0", "slots must be"),
        ("solve --channel rician", "k_factor"),
    ],
)
def test_a_mistake_gets_one_line_and_writes_nothing(command, message, capsys):
    Path("file").write_text("seed = 3")
    assert main(command.split()) == 2
    errors = capsys.readouterr().err
    assert message in errors and errors.count("\n") == 1
    assert [path.name for path in Path().rglob("*") if path.is_file()] == ["file"]


def test_a_closed_pipe_loses_no_results():
    words = [*TWR, "evaluate", "--env", "TwoWayRelayPacket-v0", "--out", "run", *SHORT]
    with subprocess.Popen(
        words, stdout=subprocess.PIPE, env=os.environ | {"PYTHONUNBUFFERED": "1"}
    ) as process:
        process.stdout.close()
    assert twr_agents.load_results("run")["kkt"].reward.value > 0


def test_solve_and_list(capsys):
    main(["solve", "--json", "--snr2-db", "20", "--buffer-size", "10"])
    facts = json.loads(capsys.readouterr().out)
    expected = {
        "lam": -0.93457998,
        "upper": 0.45199151,
        "rate_2_to_0": 0.70500691,
        "fixed_sum_rate": 2.4984551,
    }
    assert {key: facts[key] for key in expected} == pytest.approx(expected)
    assert facts["optimal"]["value"] == pytest.approx(2.6092, abs=0.003)
    main(["solve", "--channel", "nakagami,m=2"])
    assert "2.43195" in capsys.readouterr().out
    main(["list"])
    listing = capsys.readouterr().out
    assert all(env_id in listing for env_id in ENV_IDS)


def test_plots(capsys):
    assert main(["plot", "policy", "kkt", "pretrained:TwoWayRelayShared-v0", "--out", "p.svg"]) == 0
    assert "KKT thresholds" in Path("p.svg").read_text()
    assert main(["plot", "delay", "--buffer-size", "5", "--out", "d.svg", *SHORT]) == 0
    assert "by delay price" in Path("d.svg").read_text()
    assert main(["plot", "policy", "--out", "p.svg"]) == 2
    assert (
        main(["plot", "policy", "kkt", "--env", "TwoWayRelayTraffic-v0", "--regret", "--out", "r.svg"]) == 0
    )
    assert "reward lost" in Path("r.svg").read_text()
    assert main(["plot", "region", "--env", "TwoWayRelayPacket-v0", "--out", "g.svg", *SHORT]) == 0
    assert "by weights" in Path("g.svg").read_text()


def test_paper_markers_lie_on_the_theory(monkeypatch):
    for name, values in (("BUFFER_SIZES", (10,)), ("TOTAL_SIZES", (20,)), ("DIRECT_DB", (0,))):
        monkeypatch.setattr(paper, name, values)
    assert main(["paper", "--out", "p"]) == 0
    assert len(list(Path("p").iterdir())) == 9
    rows = csv.DictReader(Path("p/sum_rate_vs_snr.csv").read_text().splitlines())
    markers = [{key: float(value) for key, value in row.items()} for row in rows if row["kkt_simulated"]]
    assert len(markers) == 18
    for row in markers:
        assert row["reference"] < row["kkt_simulated"] == pytest.approx(row["kkt_theory"], rel=0.005)
    rows = list(csv.DictReader(Path("p/sum_rate_vs_buffer.csv").read_text().splitlines()))
    assert [float(row["sum_rate"]) for row in rows[:3]] == pytest.approx([2.1833, 2.1691, 1.8793], abs=0.005)
    rows = csv.DictReader(Path("p/open_questions.csv").read_text().splitlines())
    assert [float(row["sum_rate"]) for row in rows] == pytest.approx(
        [2.1833, 2.254, 2.6325, 2.1435, 2.6325], abs=0.002
    )


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("animate", "agent.gif has 30 frames"),
        ("gym_loop", "bit/s/Hz over 1000 slots"),
        ("own_sb3_script", "my PPO"),
        ("own_channel", "% of optimum"),
        ("make_synthetic_trace", SAMPLE_TRACE.read_text()),
    ],
    ids=lambda value: value[:20],
)
def test_examples_run(name, expected, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


def test_the_tutorial_runs():
    text = (ROOT / "docs" / "tutorial.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", text, re.DOTALL)), names := {})
    row = names["results"]["ppo"]
    assert row.percent_of_ceiling > 98 and row.vs_kkt.verdict == "better"
    assert Path("runs/tutorial/results.tex").is_file() and Path("runs/tutorial/gap.pdf").is_file()
