import json

import pytest

from twr_agents.cli import main
from twr_agents.experiments import grid_file
from twr_agents.scenarios.lookup import as_scenario
from twr_gym import ENV_IDS, Scenario

PACKET, OUTAGE, TRAFFIC = (as_scenario(f"TwoWayRelay{name}-v0") for name in ("Packet", "Outage", "Traffic"))
pytestmark = pytest.mark.usefixtures("empty_folder")


def test_solve_and_list(capsys):
    main(["solve", "--json", "--snr2-db", "20", "--buffer-size", "10"])
    facts = json.loads(capsys.readouterr().out)
    expected = {
        "lam": -0.93457998,
        "upper": 0.45199151,
        "rate_2_to_0": 0.70500691,
        "fixed_sum_rate": 2.4984551,
    }
    assert {key: facts[key] for key in expected} == pytest.approx(expected)
    assert facts["optimal"]["value"] == pytest.approx(2.6092, abs=0.003)
    main(["solve", "--channel", "nakagami,m=2"])
    assert "2.43195" in capsys.readouterr().out
    main(["list"])
    listing = capsys.readouterr().out
    assert all(env_id in listing for env_id in ENV_IDS)


@pytest.mark.slow
def test_flags_and_grids_take_the_settings(capsys):
    words = "solve --json --rates 1,2,3,4 --buffer-size 8 --delay-price 0.05 --weights 1 1"
    words += " --traffic load=0.8:0.8,queue=12"
    assert main(words.split()) == 0
    assert Scenario.from_dict(json.loads(capsys.readouterr().out)["scenario"]) == TRAFFIC
    grid = grid_file.expand({"rates": [[2], "cqi"], "weights": [1, 0.5]})
    assert [(len(each.rates), each.weights) for each in grid] == [(1, (1, 0.5)), (15, (1, 0.5))]
