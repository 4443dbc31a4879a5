import csv
from pathlib import Path

import pytest

from twr_agents.cli import main
from twr_agents.evaluation import paper

SHORT = ["--slots", "300", "--replicas", "8", "--workers", "1"]
pytestmark = pytest.mark.usefixtures("empty_folder")


def test_a_policy_plot_is_written_once():
    assert main(["plot", "policy", "kkt", "pretrained:TwoWayRelayShared-v0", "--out", "p.svg"]) == 0
    assert "KKT thresholds" in Path("p.svg").read_text()
    assert main(["plot", "policy", "--out", "p.svg"]) == 2


@pytest.mark.slow
def test_the_plots_that_solve_a_scenario():
    assert main(["plot", "delay", "--buffer-size", "5", "--out", "d.svg", *SHORT]) == 0
    assert "by delay price" in Path("d.svg").read_text()
    assert (
        main(["plot", "policy", "kkt", "--env", "TwoWayRelayTraffic-v0", "--regret", "--out", "r.svg"]) == 0
    )
    assert "reward lost" in Path("r.svg").read_text()
    assert main(["plot", "region", "--env", "TwoWayRelayPacket-v0", "--out", "g.svg", *SHORT]) == 0
    assert "by weights" in Path("g.svg").read_text()


@pytest.mark.slow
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
        [2.1833, 2.254, 2.6325, 2.1435, 2.6325, 1.199, 1.293], abs=0.002
    )
