import csv
from pathlib import Path

import pytest

from twr_agents import make_agent
from twr_agents.cli import main
from twr_agents.relay.baselines.table import BASELINES
from twr_agents.relay.figures import load_curve
from twr_agents.reports.load_plot import load_figure
from twr_agents.scoring.measurement import measure
from twr_agents.scoring.protocol import Protocol
from twr_gym import Scenario

SHORT = ["--slots", "300", "--replicas", "8", "--workers", "1"]
pytestmark = pytest.mark.usefixtures("empty_folder", "brief")


def numbers(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_a_plots_numbers_are_beside_it_and_overwrite_nothing():
    Path("p.csv").write_text("mine")
    assert main(["plot", "policy", "kkt", "--levels", "50,50", "--out", "p.png"]) == 0
    rows = [row for row in numbers("p-2.csv") if row["plane"] == "channel"]
    assert Path("p.csv").read_text() == "mine" and len(rows) == 160**2
    assert {row["action"] for row in rows if float(row["c0"]) > 4 * float(row["c2"])} == {"0"}


@pytest.mark.parametrize(
    ("settings", "loads", "most"),
    [({}, 1, 2.3805 / 2), ({}, (0.3, 0), 1.8293), ({"rates": [2]}, 1, 1.2438 / 2)],
)
@pytest.mark.slow
def test_the_capacity_is_that_of_the_closed_forms(settings, loads, most):
    capacity = load_curve.capacity(Scenario(**settings, traffic={"load": loads, "queue": 9}))
    assert capacity == pytest.approx(most, rel=2e-3)
    assert load_curve.default_loads(capacity)[-1] == pytest.approx(0.95 * most, rel=0.005)


@pytest.mark.slow
def test_the_load_curve_needs_no_traffic_flags(capsys):
    assert (
        main(["plot", "load", "--loads", "0.6", "--out", "l.svg", "--slots", "20000", "--replicas", "8"]) == 0
    )
    assert "delay price 0.02, packet 1, queue 200" in capsys.readouterr().out
    (light,) = (row for row in numbers("l.csv") if row["agent"] == "optimal")
    assert (light["load"], float(light["delay"])) == ("0.6", pytest.approx(4.07, rel=0.02))
    assert float(light["dropped_share"]) == 0 and "dropped" not in Path("l.svg").read_text()


@pytest.mark.slow
def test_the_load_curve_marks_an_overload():
    assert main(["plot", "load", "--env", "TwoWayRelayTraffic-v0", "--loads", "1.5", "--out", "l.svg"]) == 0
    (heavy,) = (row for row in numbers("l.csv") if row["agent"] == "optimal")
    assert float(heavy["dropped_share"]) > 1 - float(heavy["capacity"]) / 1.5
    assert "0.1% dropped" in Path("l.svg").read_text() and "capacity" in Path("l.svg").read_text()


def test_no_two_things_in_the_load_curve_share_a_marker():
    points = [load_curve.Point(name, 1.0, 9.0, None, 0.5, False, 1.2) for name in [*BASELINES, "ppo", "dqn"]]
    *lines, _ = load_figure("", [each for each in points if each.agent != "optimal"]).axes[0].lines
    assert len({line.get_marker() for line in lines}) == len(lines) == len(points) + 1


@pytest.mark.slow
def test_without_an_optimum_the_load_curve_has_a_bound_below_every_agent():
    assert (
        main(["plot", "load", "--trace", "sample", "--loads", "0.5", "--out", "l.png", "--workers", "1"]) == 0
    )
    delays = {row["agent"]: float(row["delay"]) for row in numbers("l.csv")}
    assert 1 < delays["lower bound"] == min(delays.values())


@pytest.mark.slow
def test_the_lower_bound_is_below_a_real_policy_and_the_same_at_any_price():
    links, traffic = {"kind": "rician", "k_factor": 4, "correlation": 0.9}, {"load": 0.24, "queue": 200}
    priced = [Scenario(channel=links, traffic=traffic, delay_price=price) for price in (0.001, 0.3)]
    protocol = Protocol.for_test(priced[0], 20_000, 16, 4)
    bounds = [load_curve.least_delay(each, protocol) for each in priced]
    delays = [measure(make_agent("drift", each), each, protocol).mean_delay for each in priced]
    assert 1.5 < bounds[0] == bounds[1] < min(delays)


@pytest.mark.slow
def test_a_policy_plot_is_written_once():
    assert main(["plot", "policy", "kkt", "pretrained:TwoWayRelayShared-v0", "--out", "p.svg"]) == 0
    assert "KKT thresholds" in Path("p.svg").read_text()
    assert main(["plot", "policy", "--out", "p.svg"]) == 2


@pytest.mark.slow
def test_the_plots_that_solve_a_scenario():
    assert main(["plot", "delay", "--buffer-size", "5", "--out", "d.svg", *SHORT]) == 0
    assert "by delay price" in Path("d.svg").read_text() and "mean_delay" in numbers("d.csv")[0]
    assert (
        main(["plot", "policy", "kkt", "--env", "TwoWayRelayTraffic-v0", "--regret", "--out", "r.svg"]) == 0
    )
    assert "reward lost" in Path("r.svg").read_text()
    assert main(["plot", "region", "--env", "TwoWayRelayPacket-v0", "--out", "g.svg", *SHORT]) == 0
    assert "by weights" in Path("g.svg").read_text() and "rate_0_to_2" in numbers("g.csv")[0]


@pytest.mark.slow
def test_paper_markers_lie_on_the_theory(short_paper):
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
