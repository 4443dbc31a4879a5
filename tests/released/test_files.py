"""Files of every format still open whole. Add to tests/stored; never write its files again."""

import json
import subprocess
import sys

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C

import twr_agents
from helpers import STORED_FILES
from twr_agents import migrations
from twr_agents.learning.onnx.runtime import OnnxAgent


def holds(found, stored):
    """Whether every stored value is there. Fields may have been added."""
    if isinstance(stored, dict):
        return all(key in found and holds(found[key], value) for key, value in stored.items())
    if isinstance(stored, list):
        return len(found) == len(stored) and all(map(holds, found, stored))
    return found == stored


RECIPE = json.loads((STORED_FILES / "format_6" / "recipe" / "cases.json").read_text())
ZIPS = sorted(STORED_FILES.rglob("model.zip"))
needs_numpy_2 = pytest.mark.skipif(np.__version__.startswith("1."), reason="a zip holds pickles of NumPy 2")


def name_of(file):
    return str(file.parent.relative_to(STORED_FILES))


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
        "format_8/backlog",
        "format_8/traffic",
    ],
)
def test_a_stored_agent_acts_as_it_did(folder):
    assert_acts_as_stored(twr_agents.load(STORED_FILES / folder / "agent"), STORED_FILES / folder)


@pytest.mark.parametrize(
    "folder",
    [
        "format_1",
        "format_2",
        "format_3",
        "format_4",
        "format_5",
        "format_6",
        "format_7",
        "format_7/delays",
        "format_8",
    ],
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


def test_a_stored_agent_and_results_under_a_constraint_read_as_they_did():
    agent, results = (STORED_FILES / "format_8" / name for name in ("agents/water_filling", "constrained"))
    recorded = json.loads((agent / "powers.json").read_text())
    powers = (
        twr_agents.load(agent).predict(np.repeat(recorded["capacities"], 4000)[:, None])[0].reshape(-1, 4000)
    )
    assert powers.mean(axis=1) == pytest.approx(recorded["means"], abs=0.03)
    assert powers.std(axis=1) == pytest.approx(recorded["spreads"], abs=0.03)
    results = twr_agents.load_results(results)
    assert results["greedy"].violations == ["power"] and "charge 0.569" in " ".join(str(results).split())


def test_a_stored_score_reads_as_it_did():
    results = twr_agents.load_results(STORED_FILES / "format_1")
    (comparison,) = json.loads((STORED_FILES / "format_1" / "results.json").read_text())["comparisons"]
    stored = next(row for row in comparison["rows"] if row["agent"] == "kkt")
    assert results["kkt"].sum_rate.value == stored["sum_rate"]["value"]


@pytest.mark.slow
@pytest.mark.parametrize("file", sorted(STORED_FILES.glob("**/agent/agent.json")), ids=name_of)
@pytest.mark.usefixtures("brief")
def test_a_stored_agent_is_saved_again_and_fine_tuned(file, tmp_path):
    old = twr_agents.load(twr_agents.save(twr_agents.load(file), tmp_path / "again"))
    assert_acts_as_stored(old, file.parents[1])
    short = {"n_steps": 8} if "ppo" in old.info["algorithm"] else {}
    tuned = twr_agents.train(old.scenario, start=old, steps=2048, n_envs=256, **short)
    assert tuned.info["steps_done"] >= 2048 and tuned.inputs.size == old.inputs.size


@needs_numpy_2
@pytest.mark.parametrize("file", ZIPS, ids=name_of)
def test_a_stored_zip_acts_as_it_did(file, tmp_path):
    agent = twr_agents.from_sb3(file)
    assert_acts_as_stored(agent, file.parent)
    if "normalised" not in name_of(file):  # which rescales twice
        assert_acts_as_stored(twr_agents.load(twr_agents.save(agent, tmp_path / "agent")), file.parent)


@needs_numpy_2
def test_a_stored_zip_without_log_levels_can_train_on():
    loaded = A2C.load(STORED_FILES / "format_2" / "sb3" / "model.zip")
    model = migrations.sb3_model(loaded)
    assert (loaded.observation_space.shape, model.observation_space.shape) == ((12,), (16,))
    model.set_env(twr_agents.RecipeVecEnv("TwoWayRelayTraffic-v0", model.n_envs))
    assert model.learn(5 * model.n_envs).num_timesteps == 5 * model.n_envs


@needs_numpy_2
@pytest.mark.slow
def test_sb3_opens_each_stored_zip_in_a_process_that_has_not_imported_us():
    code = "import sys; from stable_baselines3.common.save_util import load_from_zip_file as load\n"
    code += (
        "assert all({'policy_class', 'observation_space'} <= load(each)[0].keys() for each in sys.argv[1:])"
    )
    subprocess.run([sys.executable, "-c", code, *reversed(ZIPS)], check=True)


@pytest.mark.parametrize("index", range(len(RECIPE["cases"])))
def test_the_recipe_gives_the_features_that_stored_agents_trained_on(index):
    case = RECIPE["cases"][index]
    keywords = {"running_slots": 0, "remember_moves": False, "forecast": False} | case["keywords"]
    del keywords["recipe_version"]
    env = twr_agents.Recipe(gym.make("TwoWayRelay-v0", **case["settings"]), **keywords)
    rows = [env.reset(seed=RECIPE["seed"])[0], *(env.step(int(action))[0] for action in RECIPE["actions"])]
    with np.load(STORED_FILES / "format_6" / "recipe" / "features.npz") as stored:
        assert np.array(rows)[:: RECIPE["every"]] == pytest.approx(stored[str(index)], abs=1e-4)


def test_a_stored_agent_with_a_memory_and_results_with_a_bound_read_as_they_did():
    agent, results = (STORED_FILES / "format_8" / name for name in ("agents/channels", "hidden"))
    recorded, loaded = json.loads((agent / "played.json").read_text()), twr_agents.load(agent)
    assert [int(loaded.predict([ack])[0]) for ack in recorded["acks"]] == recorded["actions"]
    assert "told the hidden levels 6 slots late" in " ".join(str(twr_agents.load_results(results)).split())


@pytest.mark.parametrize("file", sorted(STORED_FILES.rglob("agent.onnx")), ids=name_of)
def test_a_stored_onnx_file_acts_as_it_did(file):
    assert_acts_as_stored(OnnxAgent(file), file.parent)


def test_a_stored_agent_with_thresholds_and_exact_results_read_as_they_did():
    folder = STORED_FILES / "format_8" / "agents" / "thresholds"
    assert_acts_as_stored(twr_agents.load(folder), folder)
    (found,) = twr_agents.load_results(STORED_FILES / "format_8" / "exact").comparisons
    assert found.protocol.exact and found["optimal"].reward.value == pytest.approx(0.3495979, abs=1e-6)
