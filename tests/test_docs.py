import json
import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest

from helpers import ROOT
from twr_gym import SAMPLE_TRACE

pytestmark = pytest.mark.usefixtures("empty_folder")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("animate", "agent.gif has 30 frames"),
        ("gym_loop", "bit/s/Hz over 1000 slots"),
        ("own_sb3_script", "my PPO"),
        ("energy_cost", "through EnergyCost"),
        ("own_channel", "% of optimum"),
        ("make_synthetic_trace", SAMPLE_TRACE.read_text()),
    ],
    ids=lambda value: value[:20],
)
def test_examples_run(name, expected, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


@pytest.mark.slow
@pytest.mark.parametrize("name", ["systems.md", "constraints.md", "hidden.md"])
def test_a_guide_to_system_models_runs_and_prints_its_table(name, capsys):
    page = (ROOT / "docs" / name).read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    (table,) = re.findall(r"```text\n(.*?)```", page, re.DOTALL)
    assert capsys.readouterr().out.startswith(table)


@pytest.mark.slow
def test_the_readmes_system_model_prints_its_table(capsys):
    """What PPO learns depends on the processor, so its line need only be near."""
    page = (ROOT / "README.md").read_text(encoding="utf-8")
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], {})
    shown, printed = (
        {line.split()[0]: line.split() for line in text.splitlines() if line}
        for text in (re.search(r"```text\n(.*?)```", page, re.DOTALL)[1], capsys.readouterr().out)
    )
    assert (
        float(shown.pop("ppo")[4]) == pytest.approx(float(printed.pop("ppo")[4]), abs=1) and shown == printed
    )


@pytest.mark.slow
def test_the_guide_to_figures_runs():
    page = (ROOT / "docs" / "figures.md").read_text(encoding="utf-8")
    exec("\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL)), {})
    assert Path("mine.pdf").is_file() and Path("my-tail.pdf").is_file()


def test_the_reference_has_every_public_name():
    pages = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/reference/*.rst"))
    modules = map(import_module, ("twr_gym", "twr_agents", "twr_agents.theory"))
    public = {name for module in modules for name in module.__all__}
    assert public <= set(re.findall(r":: (?:\S+\.)?(\w+)", pages))


def test_every_link_leads_to_a_file_and_a_heading():
    for page in (*ROOT.glob("*.md"), *(ROOT / "docs").rglob("*.md")):
        for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text(encoding="utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), (page.name, target)
            if anchor:
                headings = re.findall(r"^#+ (.*)", path.read_text(encoding="utf-8"), re.MULTILINE)
                assert anchor in {
                    re.sub(r"[^\w -]", "", each).lower().replace(" ", "-") for each in headings
                }, page.name


@pytest.mark.slow
@pytest.mark.xdist_group("jakes")
def test_the_tutorial_runs_and_holds_its_outputs():
    notebook = json.loads((ROOT / "examples" / "tutorial.ipynb").read_text(encoding="utf-8"))
    cells = [cell for cell in notebook["cells"] if cell["cell_type"] == "code"]
    assert all(cell["outputs"] for cell in cells)
    exec("\n".join("".join(cell["source"]) for cell in cells), names := {})
    row, walker = names["results"]["ppo"], names["on_walker"]
    assert row.percent_of_ceiling > 98 and row.vs_kkt.verdict == "better"
    assert Path("runs/tutorial/results.tex").is_file() and Path("runs/tutorial/gap.pdf").is_file()
    assert 100 > walker["planner"].percent_of_ceiling > walker["ppo"].percent_of_ceiling > 94
    assert walker["ppo"].vs_best_hand_made.verdict == "better"
