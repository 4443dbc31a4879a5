"""Sweeps, the tail's figure, and a user's own seeds."""

import csv
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import twr_agents
from helpers import AWKWARD, STORED_FILES
from reference_values import FINITE as REFERENCE
from systems import QUEUE
from twr_agents.cli import main
from twr_agents.evaluation.sweep import axis
from twr_gym import Scenario, SystemModel

FINITE, SHORT = "TwoWayRelayFinite-v0", {"slots": 300, "replicas": 8}
FLAGS = ["--slots", "300", "--replicas", "8", "--workers", "1"]
pytestmark = pytest.mark.usefixtures("empty_folder", "untuned_drift")


def threshold(limit):
    return lambda rows: np.where(rows[:, 2] + rows[:, 3] > limit, 1, np.where(rows[:, 2] < rows[:, 3], 0, 2))


def curves(figure):
    return {
        line.get_label(): line.get_xydata() for line in figure.axes[0].lines if line.get_label()[0] != "_"
    }


def numbers(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_a_loop_with_another_agent_at_each_point_gives_one_curve():
    found = [
        twr_agents.evaluate(Scenario(snr, snr, 10), {AWKWARD: threshold(snr / 2)}, **SHORT)
        for snr in (20, 10)
    ]
    figure = twr_agents.plot(found)
    optima = [
        values[0]
        for settings, values in REFERENCE
        if settings[0] == settings[1] and settings[2:] == (10, "block")
    ]
    assert curves(figure)["optimal"] == pytest.approx(np.c_[[10, 20], optima], rel=0.02)
    assert figure.axes[0].get_xlabel() == "mean SNR (dB)" and figure.get_figwidth() == 3.5
    figure.savefig("f.pdf")
    assert b"/Type3" not in Path("f.pdf").read_bytes() and b"/FontFile2" in Path("f.pdf").read_bytes()
    for y in ("mean_delay", "p95_delay", "rate_0_to_2", "percent_of_ceiling", "ratio_to_kkt"):
        figure = twr_agents.plot(found, y, agents=[AWKWARD])
        (bars,), rows = figure.axes[0].collections, [each[AWKWARD] for each in found[::-1]]
        for ((_, low), (_, high)), row in zip(bars.get_segments(), rows, strict=True):
            assert low <= getattr(row, y) <= high < 2 * low
    late = twr_agents.plot(found, lambda row: row.late_share(5), x=[2, 1])
    assert curves(late)["kkt"].tolist() == [
        [1, found[1]["kkt"].late_share(5).value],
        [2, found[0]["kkt"].late_share(5).value],
    ]
    for options, message in [
        ({"y": "goodput"}, "no column 'goodput'; choose from reward, .*mean_delay"),
        ({"y": "system_outage"}, "no column 'system_outage'"),
        ({"y": "late_share"}, "for one scenario"),
        ({"x": "buffer_size"}, "got 'buffer_size'; the scenarios differ in snr_db"),
        ({"x": [1]}, "2 different numbers"),
        ({"agents": ["ppo"]}, "ppo.*kkt"),
    ]:
        with pytest.raises(ValueError, match=message):
            twr_agents.plot(found, **options)
    with pytest.raises(ValueError, match="at least one"):
        twr_agents.plot([])


def queue(**changes):
    settings = {
        "slot": QUEUE.slot,
        "actions": 2,
        "levels": {"held": range(6)},
        "snr_db": [10],
        "thresholds": [2],
    }
    return SystemModel(**settings | changes, arrivals=QUEUE.arrivals, figures=["sent"])


@pytest.mark.parametrize(
    ("models", "x", "found"),
    [
        ([Scenario(3, 3), Scenario(5, 5)], None, ("snr_db", [3, 5])),
        ([Scenario(10, 3), Scenario(10, 5)], None, ("snr2_db", [3, 5])),
        ([Scenario(0, 3), Scenario(2, 5)], "snr0_db", ("snr0_db", [0, 2])),
        ([Scenario(traffic={"load": load, "queue": 9}) for load in (1, 2)], "load", ("traffic.load", [1, 2])),
        ([Scenario(), Scenario(channel={"correlation": 0.5})], None, ("channel.correlation", [0, 0.5])),
        ([Scenario(), Scenario(channel={"shadowing_db": 4})], None, ("channel.shadowing_db", [0, 4])),
        ([queue(), queue(levels={"held": range(9)}, name="other")], None, ("levels.held", [5, 8])),
        ([Scenario(0, 3), Scenario(2, 5)], None, "differ in snr0_db, snr2_db"),
        ([Scenario(0, 3), Scenario(0, 5), Scenario(2, 5)], "snr0_db", "another number in each"),
        ([Scenario(), Scenario(buffer_size=5)], None, "another number in each"),
        ([Scenario(), Scenario(5, 5, overflow="clip")], None, "snr_db, overflow"),
        ([queue(), queue()], None, "differ in no setting"),
    ],
)
def test_the_number_that_varies(models, x, found):
    settings = [model.to_dict() for model in models]
    if isinstance(found, str):
        with pytest.raises(ValueError, match=found):
            axis(settings, x)
    else:
        assert axis(settings, x) == found


@pytest.mark.slow
def test_a_systems_figure_is_drawn():
    found = twr_agents.evaluate([queue(snr_db=[snr]) for snr in (5, 15)], **SHORT)
    sent = [each["optimal"].figures["sent"].value for each in found.comparisons]
    assert curves(twr_agents.plot(found, "sent"))["optimal"].tolist() == [[5, sent[0]], [15, sent[1]]]


def test_the_tail_is_on_a_log_scale_and_old_results_say_that_they_have_none(results):
    figure = twr_agents.plot(results, "late_share")
    assert figure.axes[0].get_yscale() == "log"
    assert curves(figure)["kkt"][6].tolist() == [6, results["kkt"].late_share(6).value]
    with pytest.raises(ValueError, match="these results hold none"):
        twr_agents.plot(twr_agents.load_results(STORED_FILES / "format_6").comparisons[0], "late_share")


@pytest.mark.slow
@pytest.mark.usefixtures("brief")
def test_the_commands_draw_each_figure(capsys):
    assert main(["evaluate", "--snr-db", "30", "-5", "10", "--buffer-size", "10", "--out", "r", *FLAGS]) == 0
    assert " ".join(capsys.readouterr().out.split()).count("what does not fit is blocked") == 1
    rows = [row for row in numbers("r/sweep.csv") if row["agent"] == "optimal"]
    assert [row["snr_db"] for row in rows] == ["-5.0", "10.0", "30.0"]
    assert float(rows[1]["sum_rate_low"]) < 2.1833 < float(rows[1]["sum_rate_high"])
    assert Path("r/sweep.pdf").exists() and "<h2>Sweep" in Path("r/report.html").read_text()
    one_way = ["--rates", "2", "--weights", "1,0", "--buffer-size", "6", "--snr-db", "5", "30"]
    assert main(["plot", "sweep", "kkt", "--y", "system_outage", *one_way, "--out", "o.svg", *FLAGS]) == 0
    assert "kkt" in Path("o.svg").read_text() and "drift" not in Path("o.svg").read_text()
    assert main(["plot", "tail", "--env", "TwoWayRelayTraffic-v0", "--out", "t.pdf", *FLAGS]) == 0
    assert numbers("t.csv")[0]["late_share"] == "1.0"


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("evaluate --snr-db 5 --snr0-db 3", "sets both links"),
        ("evaluate --snr-db 5 --trace sample", "cannot go with --trace"),
        ("evaluate --seeds-of mine", "a new name and then the agents"),
        ("plot sweep --snr-db 5 6 --buffer-size 3 4", "differ in snr_db, buffer_size"),
        ("plot sweep --snr-db 5 6 --y goodput", "system_outage"),
        ("plot tail --snr-db 5 6", "one scenario"),
    ],
)
def test_bad_flags(words, message, capsys):
    assert main(words.split()) == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize("through_wrappers", [False, True])
def test_a_list_is_the_seeds_of_one_agent(through_wrappers):
    seeds = [threshold(limit) for limit in (1, 3, 7)]
    agents = {"mine": seeds} | dict(enumerate(seeds))
    results = twr_agents.evaluate(FINITE, agents, slots=500, replicas=16, through_wrappers=through_wrappers)
    each, row = [results[str(index)].reward.value for index in range(3)], results["mine"]
    low, high = stats.t.interval(0.95, 2, np.mean(each), stats.sem(each))
    assert (row.reward.low, row.reward.high) == pytest.approx((low, high), abs=0.01) and high - low > 0.3
    assert [run["reward"] for run in row.runs] == pytest.approx(each)


def test_bad_lists_of_seeds():
    with pytest.raises(ValueError, match="at least one agent"):
        twr_agents.evaluate(FINITE, {"mine": []})
    with pytest.raises(ValueError, match="mine does not apply: it was trained with traffic"):
        twr_agents.evaluate(FINITE, {"mine": [threshold(1), "pretrained:TwoWayRelayTraffic-v0"]})
    with pytest.raises(ValueError, match="stands twice"):
        twr_agents.evaluate(FINITE, {"mine": [f"pretrained:{FINITE}"] * 2}, **SHORT)


@pytest.mark.slow
def test_the_command_pools_seeds_and_refuses_to_resume_with_others():
    seeds = [f"pretrained:{FINITE}", str(STORED_FILES / "format_1" / "pretrained" / FINITE)]
    words = [
        "benchmark",
        "--quick",
        "--no-training",
        "--env",
        FINITE,
        "--out",
        "b",
        *FLAGS,
        "--seeds-of",
        "mine",
    ]
    assert main([*words, *seeds]) == 0 and len(twr_agents.load_results("b")["mine"].runs) == 2
    assert main([*words, seeds[0], "kkt"]) == 2
