"""Each snippet of the manual runs by itself, and one that is followed by a table prints it."""

import argparse
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from helpers import PAGES
from twr_agents.cli import main
from twr_agents.cli.parser import build_parser
from twr_agents.experiments import grid_file

pytestmark = pytest.mark.usefixtures("empty_folder")
TEXTS = {page.stem: page.read_text(encoding="utf-8") for page in PAGES}
BLOCK = re.compile(r"^```(\w*)\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.DOTALL | re.MULTILINE)
RECIPES = next(code for _, code, _ in BLOCK.findall(TEXTS["systems"]) if "def deadline" in code)
# Later flags win. These leave a command one cheap solve, or two for a sweep.
FEWER = {
    "sweep": "--snr-db 5 10",
    "load": "--env TwoWayRelayTraffic-v0 --loads 0.8",
    "tail": "--env TwoWayRelayTraffic-v0",
}


def snippets(language, has_table=False):
    return [
        pytest.param(code, table, id=f"{name} {index}")
        for name, text in TEXTS.items()
        for index, (kind, code, table) in enumerate(BLOCK.findall(text))
        if kind == language and bool(table) == has_table
    ]


def test_no_snippet_escapes_these_tests():
    """The README's `make` and `pip` install the package, which is left to `.ci/run`."""
    for name, text in TEXTS.items():
        for kind, code, _ in BLOCK.findall(text):
            installs = name == "README" and all(
                line.startswith(("make", "pip")) for line in code.splitlines()
            )
            assert installs or kind in ("python", "sh", "toml"), code


@pytest.mark.slow
@pytest.mark.usefixtures("brief")
@pytest.mark.parametrize(("code", "_"), [each for each in snippets("python") if each.values[0] != RECIPES])
def test_python_runs(code, _):
    exec(code, {})


@pytest.mark.slow
@pytest.mark.parametrize(("code", "table"), snippets("python", has_table=True))
def test_python_prints_its_table(code, table, capsys):
    """What PPO learns depends on the processor, so its percent and its power need only be near."""
    exec(code, {})
    shown, printed = (
        {line.split()[0]: line.split() for line in text.splitlines() if line}
        for text in (table, capsys.readouterr().out)
    )
    if "ppo" in shown:
        percent, power = map(float, printed.pop("ppo")[4:6])
        assert percent == pytest.approx(float(shown.pop("ppo")[4]), abs=1) and power < 1.02
    assert shown == printed


@pytest.mark.slow
@pytest.mark.usefixtures("brief")
@pytest.mark.parametrize(("code", "_"), [each for each in snippets("sh") if "README" not in each.id])
def test_commands_run(code, _, short_paper):
    for line in code.replace("\\\n", "").splitlines():
        command, *words = shlex.split(line)
        fewer = "--slots 1000" if words[0] == "paper" else FEWER.get(words[1], "")
        assert command == "twr" and main([*words, *fewer.split()]) == 0
        assert "--out" not in words or Path(words[words.index("--out") + 1]).exists()


@pytest.mark.parametrize(("code", "_"), snippets("toml"))
def test_a_grid_is_read(code, _):
    Path("grid.toml").write_text(code)
    assert (
        len({job.case.name for job in grid_file.experiment(grid_file.read(Path("grid.toml")), {}).jobs()})
        == 3
    )


@pytest.mark.slow
def test_the_recipes_for_a_discount_a_horizon_and_a_deadline_have_the_values_of_optimal_stopping(capsys):
    def best(reward, waiting):
        return quad(lambda x: max(reward(np.log2(1 + 10 * x)), waiting) * np.exp(-x), 0, 50, limit=200)[0]

    def within(slots, reward, cost=0.0):
        return best(reward, within(slots - 1, reward, cost)) - cost if slots else 0.0

    discounted = brentq(lambda value: best(float, 0.9 * value) - value, 0, 20)
    deadline = brentq(lambda gain: within(3, lambda c: 1 - 2**-c, gain) - 2 * gain, 0, 1)
    exec(RECIPES, {})
    printed = list(map(float, capsys.readouterr().out.split()))
    assert printed == pytest.approx([discounted, within(5, float), deadline], rel=2e-3)


def flags_of(parser):
    for action in parser._actions:
        yield from (flag for flag in action.option_strings if flag.startswith("--"))
        if isinstance(action, argparse._SubParsersAction):
            for each in action.choices.values():
                yield from flags_of(each)


def test_every_flag_is_on_a_page():
    named = set(re.findall(r"--\w[\w-]*", " ".join(TEXTS.values())))
    assert set(flags_of(build_parser())) <= named
