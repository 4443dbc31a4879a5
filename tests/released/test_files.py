"""Files of every format still open whole. Add to tests/stored; never write its files again."""

import json

import numpy as np
import pytest
from stable_baselines3 import A2C

import twr_agents
from helpers import STORED_FILES


def holds(found, stored):
    """Whether every stored value is there. Fields may have been added."""
    if isinstance(stored, dict):
        return all(key in found and holds(found[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored


@pytest.mark.parametrize(
    "folder",
    [
        "format_1",
        "format_2/recipe",
        "format_2/plain",
        "format_3/remembering",
        "format_4/continued",
        "format_5/predicting",
    ],
)
def test_a_stored_agent_acts_as_it_did(folder):
    agent, state, actions = twr_agents.load(STORED_FILES / folder / "agent"), None, ""
    expected = json.loads((STORED_FILES / folder / "actions.json").read_text())
    for observation in expected["observations"]:
        action, state = agent.predict(observation, state)
        actions += str(action)
    assert actions == expected["actions"]


@pytest.mark.parametrize("folder", ["format_1", "format_2", "format_3", "format_4", "format_5"])
def test_stored_results_open_whole(folder, tmp_path):
    results = twr_agents.load_results(STORED_FILES / folder)
    assert "backpressure" in str(results)
    results.save(tmp_path)
    stored, again = (
        json.loads((home / "results.json").read_text()) for home in (STORED_FILES / folder, tmp_path)
    )
    assert holds(again, stored | {"format_version": again["format_version"]})


def test_a_stored_score_reads_as_it_did():
    results = twr_agents.load_results(STORED_FILES / "format_1")
    assert results["kkt"].sum_rate.value == pytest.approx(1.879, abs=0.05)


@pytest.mark.skipif(np.__version__.startswith("1."), reason="the zip holds pickles of NumPy 2")
def test_a_stored_zip_that_trained_on_the_recipe_acts_as_it_did_and_can_train_on():
    folder = STORED_FILES / "format_2" / "sb3"
    expected = json.loads((folder / "actions.json").read_text())
    actions, _ = twr_agents.from_sb3(folder / "model.zip").predict(expected["observations"])
    assert "".join(map(str, actions)) == expected["actions"]
    model = A2C.load(folder / "model.zip", twr_agents.RecipeVecEnv("TwoWayRelayTraffic-v0", 64))
    assert model.learn(320).num_timesteps == 320
