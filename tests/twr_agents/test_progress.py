import sys

import pytest

import twr_agents
from twr_agents.cli import main

CALLS = {
    "scoring": lambda **options: twr_agents.evaluate("TwoWayRelay-v0", slots=300, **options),
    "training ppo": lambda **options: twr_agents.train(
        "TwoWayRelayFinite-v0", steps=1, n_envs=256, **options
    ),
}


@pytest.mark.parametrize("title", CALLS)
@pytest.mark.parametrize(
    ("terminal", "progress", "shown"),
    [(True, None, True), (True, False, False), (False, None, False), (False, True, True)],
)
def test_a_bar_shows_where_someone_watches(title, terminal, progress, shown, capsys, monkeypatch):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    CALLS[title](progress=progress)
    out, errors = capsys.readouterr()
    assert not out and (f"{title}   0%|" in errors) == shown


def test_a_piped_command_prints_a_line_for_each_job(capsys):
    assert main(["evaluate", "--slots", "300", "--workers", "1"]) == 0
    lines = capsys.readouterr().err.splitlines()
    assert [line.split()[:2] for line in lines] == [[f"[{job}/6]", "scored"] for job in range(1, 7)]
    assert "[1/6] scored the ceiling on TwoWayRelay-v0" in lines and not any("_" in line for line in lines)
