import csv
import io
import json
import os

import pytest

import twr_agents
from helpers import AWKWARD, STORED_FILES, python
from twr_agents import make_agent
from twr_agents.reports import exports
from twr_gym import Scenario

TEN_BITS = Scenario(buffer_size=10)
FINITE = "TwoWayRelayFinite-v0"
SHORT = {"slots": 120, "replicas": 6}


def test_saved_results_open_whole_and_keep_text_as_text(results, tmp_path):
    results.save(tmp_path)
    assert twr_agents.load_results(tmp_path) == results
    rows = {row["agent"]: row for row in csv.DictReader(io.StringIO((tmp_path / "results.csv").read_text()))}
    assert f"'{AWKWARD}" in rows and float(rows["kkt"]["sum_rate"]) == results["kkt"].sum_rate.value
    page = (tmp_path / "report.html").read_text()
    assert "<script>" not in page and "&lt;script&gt;" in page and "://" not in page
    assert page.count('src="data:image/png') == page.count("src=") > 0
    assert r"=cmd\|\<script\>\$x\_1\$\&" in (tmp_path / "results.md").read_text()
    assert r"\$x\_1\$\&" in (tmp_path / "results.tex").read_text()
    with pytest.raises(ValueError, match="never overwritten"):
        results.save(tmp_path)
    document = json.loads((tmp_path / "results.json").read_text())
    (tmp_path / "results.json").write_text(
        json.dumps(document | {"format_version": document["format_version"] + 1})
    )
    with pytest.raises(ValueError, match="newer"):
        twr_agents.load_results(tmp_path)


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_output_falls_back_to_ascii(encoding):
    code = (
        "import twr_agents, twr_agents.cli, pathlib;"
        f"print(twr_agents.load_results({str(STORED_FILES / 'format_1')!r}));"
        "twr_agents.cli.main(['--help'])"
    )
    done = python("-c", code, env=os.environ | {"PYTHONIOENCODING": encoding}, encoding=encoding)
    assert done.returncode == 0 and "0->2" in done.stdout and "print lambda, mu" in done.stdout


def test_latex_takes_any_name():
    results = twr_agents.evaluate(FINITE, {"ε-greedy ΩΑ é 中": make_agent("kkt", FINITE)}, **SHORT)
    assert r"$\epsilon$-greedy $\Omega$A é {[}U+4E2D{]}" in exports.latex(results)
