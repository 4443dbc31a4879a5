"""Files of every format still open whole. Add to tests/stored; never write its files again."""

import json

import gymnasium as gym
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


def recipe_cases(folder):
    return json.loads((STORED_FILES / folder / "recipe" / "cases.json").read_text())


def assert_acts_as_stored(agent, folder):
    expected, state, actions = json.loads((folder / "actions.json").read_text()), None, ""
    for observation in expected["observations"]:
        action, state = agent.predict(observation, state)
        actions += str(action)
    assert actions == expected["actions"]


@pytest.mark.parametrize(
    "folder",
    [
        "format_1",
        "format_2/recipe",
        "format_2/plain",
        "format_3/remembering",
        "format_4/continued",
        "format_5/predicting",
        "format_5/backlog",
        "format_5/running",
        "format_6/queueing",
        "format_6/running",
    ],
)
def test_a_stored_agent_acts_as_it_did(folder):
    assert_acts_as_stored(twr_agents.load(STORED_FILES / folder / "agent"), STORED_FILES / folder)


@pytest.mark.parametrize(
    "folder",
    ["format_1", "format_2", "format_3", "format_4", "format_5", "format_6", "format_7", "format_7/delays"],
)
def test_stored_results_open_whole(folder, tmp_path):
    results = twr_agents.load_results(STORED_FILES / folder)
    assert "backpressure" in str(results)
    results.save(tmp_path)
    stored, again = (
        json.loads((home / "results.json").read_text()) for home in (STORED_FILES / folder, tmp_path)
    )
    assert holds(again, stored | {"format_version": again["format_version"]})


def test_a_stored_distribution_reads_as_it_did():
    row = twr_agents.load_results(STORED_FILES / "format_7" / "delays")["drift"]
    assert row.delay_percentile(95) == row.p95_delay and row.system_outage.low < row.system_outage.high
    assert row.late_share(10**6).value == pytest.approx(row.dropped_share, rel=0.02)


def test_a_stored_score_reads_as_it_did():
    results = twr_agents.load_results(STORED_FILES / "format_1")
    (comparison,) = json.loads((STORED_FILES / "format_1" / "results.json").read_text())["comparisons"]
    stored = next(row for row in comparison["rows"] if row["agent"] == "kkt")
    assert results["kkt"].sum_rate.value == stored["sum_rate"]["value"]


@pytest.mark.skipif(np.__version__.startswith("1."), reason="the zip holds pickles of NumPy 2")
def test_a_stored_zip_that_trained_on_the_recipe_acts_as_it_did_and_can_train_on():
    folder = STORED_FILES / "format_2" / "sb3"
    expected = json.loads((folder / "actions.json").read_text())
    actions, _ = twr_agents.from_sb3(folder / "model.zip").predict(expected["observations"])
    assert "".join(map(str, actions)) == expected["actions"]
    model = A2C.load(folder / "model.zip", twr_agents.RecipeVecEnv("TwoWayRelayTraffic-v0", 64))
    assert model.learn(320).num_timesteps == 320


@pytest.mark.skipif(np.__version__.startswith("1."), reason="the zip holds pickles of NumPy 2")
def test_a_stored_zip_on_running_scales_under_a_price_acts_as_it_did():
    folder = STORED_FILES / "format_5" / "sb3"
    assert_acts_as_stored(twr_agents.from_sb3(folder / "model.zip"), folder)


@pytest.mark.parametrize(
    ("folder", "index"),
    [
        (folder, index)
        for folder in ("format_5", "format_6")
        for index in range(len(recipe_cases(folder)["cases"]))
    ],
)
def test_the_recipe_with_released_keywords_gives_the_features_that_it_did(folder, index):
    recipe = recipe_cases(folder)
    case = recipe["cases"][index]
    env = twr_agents.Recipe(gym.make("TwoWayRelay-v0", **case["settings"]), **case["keywords"])
    rows = [env.reset(seed=recipe["seed"])[0], *(env.step(int(action))[0] for action in recipe["actions"])]
    with np.load(STORED_FILES / folder / "recipe" / "features.npz") as stored:
        assert np.array(rows)[:: recipe["every"]] == pytest.approx(stored[str(index)], abs=1e-4)
