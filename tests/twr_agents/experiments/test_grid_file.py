from pathlib import Path

import pytest

from twr_agents import UNSEEN
from twr_agents.cli import main
from twr_agents.experiments import grid_file
from twr_agents.experiments.jobs import TrainingJob


def test_the_default_grid():
    experiment = grid_file.experiment({}, {})
    assert (
        len(experiment.scenarios) == 14
        and sum(isinstance(job, TrainingJob) for job in experiment.jobs()) == 140
    )


def test_a_suite_takes_the_place_of_the_ids():
    assert tuple(grid_file.experiment({"suite": "unseen"}, {}).scenarios.values()) == UNSEEN
    with pytest.raises(ValueError, match="'seen'; choose from unseen"):
        grid_file.experiment({}, {"suite": "seen"})


@pytest.mark.slow
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[[scenarios]]\nbufer_size = 3", "'bufer_size'"),
        ("[hyperparameters.ppo]\ngama = 1", "'gama'"),
        ("[hyperparameters.a2c]\ngamma = 1", "'a2c'"),
        ("seeds = [", "not valid TOML"),
        ("envs = []", "no scenario"),
        ("# nothing yet", "sets nothing"),
        ("plain = 1", "true or false"),
        ("scenarios = 3", "must be a table"),
    ],
)
def test_a_bad_grid_file(text, message, tmp_path, capsys):
    Path(tmp_path, "g.toml").write_text(text)
    assert main(["benchmark", str(tmp_path / "g.toml"), "--out", str(tmp_path / "out")]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out").exists()


def test_a_scenario_with_traffic_gets_no_frontier():
    grid = {"envs": ["TwoWayRelayTraffic-v0", "TwoWayRelayFinite-v0"], "algorithms": []}
    jobs = grid_file.experiment(grid, {}).jobs()
    assert [job.case.scenario.traffic for job in jobs if job.key.startswith("frontier")] == [None]


def test_one_snr_sets_both_links():
    grid = {"scenarios": {"snr_db": [5, 15]}, "algorithms": []}
    jobs = grid_file.experiment(grid, {}).jobs()
    with_frontier = [job.case.scenario for job in jobs if job.key.startswith("frontier")]
    assert [(each.snr0_db, each.snr2_db) for each in with_frontier] == [(5, 5), (15, 15)]
