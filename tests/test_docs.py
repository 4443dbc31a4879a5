import json
import re
import runpy
from importlib import import_module
from pathlib import Path

import pytest

import twr_agents
from helpers import PAGES, ROOT
from twr_gym import SAMPLE_TRACE, Scenario, SystemModel, TraceChannel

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
@pytest.mark.usefixtures("brief")
def test_examples_run(name, expected, capsys):
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"), run_name="__main__")
    assert expected in capsys.readouterr().out


def test_the_reference_has_every_public_name():
    pages = "".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/reference/*.rst"))
    modules = map(import_module, ("twr_gym", "twr_agents", "twr_agents.theory"))
    public = {name for module in modules for name in module.__all__}
    assert public <= set(re.findall(r":: (?:\S+\.)?(\w+)", pages))


def test_every_link_leads_to_a_file_and_a_heading():
    for page in PAGES:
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


MARKOV, RICIAN = {"correlation": 0.9}, {"kind": "rician", "k_factor": 2}
LINKS = {
    "a trace": {"channel": TraceChannel([5, 9] * 50, [9, 5] * 50)},
    "independent slots, with fresh CSI": {"channel": RICIAN},
    "Rayleigh fading, independent or Gauss–Markov, seen at most one slot late": {
        "channel": MARKOV,
        "csi_delay": 1,
    },
    "other independent slots that are seen late": {"channel": RICIAN, "csi_delay": 2},
    "Gauss–Markov Rayleigh fading that is seen later": {"channel": MARKOV, "csi_delay": 2},
    "any other fading, or shadowing": {"channel": RICIAN | MARKOV},
}


@pytest.mark.slow
@pytest.mark.parametrize("links", LINKS)
@pytest.mark.usefixtures("untuned_drift")
def test_100_percent_means_what_the_table_says(links):
    def slot(levels, capacities, action, chance):
        return (), float(capacities[action] >= 2)

    page = (ROOT / "docs" / "method" / "optimum.md").read_text(encoding="utf-8")
    said = re.search(rf"^\| {links} \| (.*) \| (.*) \|", page, re.MULTILINE).groups()
    relay = Scenario(buffer_size=2, rates=[2], **LINKS[links])
    system = SystemModel(slot, 2, {}, [10, 10], thresholds=[2], **LINKS[links])
    for model, words in zip((relay, system), said, strict=True):
        (found,) = twr_agents.evaluate(model, slots=200, replicas=4).comparisons
        assert words.split()[-1] == (found.ceiling_kind if found.ceiling else "neither")
