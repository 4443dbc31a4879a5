import re
import runpy
from pathlib import Path

import pytest

from helpers import ROOT
from twr_gym import SAMPLE_TRACE

pytestmark = pytest.mark.usefixtures("empty_folder")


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
