import hashlib
import io
import json
import os
import shutil

import numpy as np
import pytest

import twr_agents
from helpers import Dice, python
from simulations import score
from twr_agents.scenarios.lookup import as_scenario
from twr_gym import ENV_IDS, Scenario

FINITE = "TwoWayRelayFinite-v0"
OBSERVATIONS = np.random.default_rng(0).uniform(0, [6, 6, 10, 10], (500, 4)).astype(np.float32)


@pytest.fixture
def folder(agent, tmp_path):
    return twr_agents.save(agent, tmp_path / "agent")


def edit(folder, **changes):
    path = folder / "agent.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def plant_pickle(folder):
    buffer = io.BytesIO()
    np.savez(buffer, **{"dense0.weight": np.array([{}], dtype=object)})
    (folder / "weights.npz").write_bytes(buffer.getvalue())
    edit(folder, sha256={"weights.npz": hashlib.sha256(buffer.getvalue()).hexdigest()})


def test_a_new_process_takes_the_same_actions_without_torch_or_pickle(agent, folder):
    np.save(folder.parent / "o.npy", OBSERVATIONS)
    code = (
        "import sys, pickle, numpy as np, twr_agents; o = np.load('o.npy'); load = twr_agents.load;"
        "kept = dict(vars(pickle)); pickle.load = pickle.loads = pickle.Unpickler = None;"
        "agent = load('agent'); vars(pickle).update(kept);"  # Numba's cache of our own code is a pickle
        "print(agent.predict(o)[0].tolist(), 'torch' in sys.modules)"
    )
    assert (
        python("-c", code, cwd=folder.parent).stdout == f"{agent.predict(OBSERVATIONS)[0].tolist()} False\n"
    )
    content = json.loads((folder / "agent.json").read_text())
    assert {"format_version", "scenario", "hyperparameters", "seed", "versions"} <= content.keys()
    with pytest.raises(ValueError, match="never overwritten"):
        twr_agents.save(agent, folder)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "not an agent folder"),
        (lambda f: (f / "agent.json").write_text("{"), "not valid JSON"),
        (lambda f: (f / "agent.json").write_text("[]"), "damaged"),
        (lambda f: (f / "weights.npz").unlink(), "damaged.*weights.npz"),
        (lambda f: (f / "weights.npz").write_bytes(b"junk"), "checksum"),
        (lambda f: edit(f, format_version=9), "version 9, newer than 8"),
        (lambda f: edit(f, features={}), "damaged"),
        (lambda f: edit(f, scenario=None), "damaged"),
        (plant_pickle, "damaged.*allow_pickle"),
    ],
)
def test_a_damaged_folder_gets_a_clear_error(folder, damage, message):
    damage(folder)
    with pytest.raises(ValueError, match=message):
        twr_agents.load(folder)


def test_an_agent_outlives_a_users_channel_class(tmp_path):
    agent = twr_agents.train(Scenario(buffer_size=10, channel=Dice(1, 3)), steps=1)
    loaded = twr_agents.load(twr_agents.save(agent, tmp_path / "a"))
    assert (
        loaded.scenario is None and (loaded.predict(OBSERVATIONS)[0] == agent.predict(OBSERVATIONS)[0]).all()
    )


@pytest.mark.slow
@pytest.mark.parametrize("env_id", ENV_IDS)
def test_each_pretrained_agent_is_good(env_id):
    agent = twr_agents.load(f"pretrained:{env_id}")
    assert agent.scenario == as_scenario(env_id)
    assert score(agent, env_id) > score(twr_agents.make_agent("kkt-aware", env_id), env_id)


def test_save_fills_an_empty_folder_behind_a_link(agent, tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    twr_agents.save(agent, tmp_path / "link")
    assert (tmp_path / "link").is_symlink() and twr_agents.load(tmp_path / "real").info["seed"] == 0


def test_save_fills_the_working_folder(agent, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    twr_agents.save(agent, ".")
    assert twr_agents.load(".").fingerprint() == agent.fingerprint()
    assert sorted(os.listdir()) == ["agent.json", "weights.npz"]


def test_an_abandoned_draft_is_no_obstacle(agent, tmp_path):
    (tmp_path / ".0123.tmp").mkdir()
    assert twr_agents.load(twr_agents.save(agent, tmp_path)).fingerprint() == agent.fingerprint()


@pytest.mark.parametrize("name", ["", "new"])
def test_a_full_disk_names_the_folder_and_leaves_nothing(agent, name, tmp_path, full_disk):
    with pytest.raises(OSError, match="No space") as caught:
        twr_agents.save(agent, tmp_path / name)
    assert caught.value.filename == str(tmp_path / name) and not os.listdir(tmp_path)
