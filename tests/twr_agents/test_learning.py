import hashlib
import io
import json
import shutil

import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO

import twr_agents
from helpers import Dice, python
from twr_agents._scenarios import as_scenario, stream_seed
from twr_agents.learning import algorithms, hyperparameters, training
from twr_agents.learning.agent import LearnedAgent
from twr_agents.simulation.protocol import Protocol
from twr_agents.simulation.rollout import mean_reward
from twr_gym import ENV_IDS, Scenario, TraceChannel

FINITE = "TwoWayRelayFinite-v0"
OBSERVATIONS = np.random.default_rng(0).uniform(0, [6, 6, 10, 10], (500, 4)).astype(np.float32)


def score(agent, scenario, slots=1500):
    return mean_reward(agent, as_scenario(scenario), Protocol(256, slots, 300, 0))


@pytest.fixture(scope="module")
def agent():
    return twr_agents.train(FINITE, "ppo", steps=150_000)


@pytest.fixture
def folder(agent, tmp_path):
    return twr_agents.save(agent, tmp_path / "agent")


def test_ppo_learns_past_the_papers_policy(agent):
    assert score(agent, FINITE) > 2.16


@pytest.mark.parametrize(("algo", "floor"), [("dqn", 2.14), ("a2c", 2.1)])
def test_the_others_learn(algo, floor):
    assert score(twr_agents.train(FINITE, algo, steps=200_000), FINITE) > floor


@pytest.mark.parametrize("scenario", [Scenario(delay_price=0.5), Scenario(-10, 20, 20, delay_price=0.05)])
def test_ppo_learns_under_a_price(scenario):
    agent = twr_agents.train(scenario, steps=200_000)
    assert score(agent, scenario) > 0.95 * score(twr_agents.make_agent("optimal", scenario), scenario)


def test_with_unlimited_buffers_ppo_does_not_hoard():
    scenario = Scenario(10, 20)
    assert score(twr_agents.train(scenario, steps=600_000), scenario) > 0.95 * 2.8342


@pytest.mark.parametrize("history", [1, 3])
@pytest.mark.parametrize("algo", hyperparameters.ALGORITHMS)
def test_our_inference_equals_sb3s(algo, history, tmp_path):
    """With stale CSI only MaskablePPO is masked, so SB3's own choice must come out."""
    settings = hyperparameters.resolve(algo, {"n_envs": 256, "history": history})
    scenario = Scenario(buffer_size=10, csi_delay=1)
    model, features = training._prepare(scenario, algo, hyperparameters.for_scenario(settings, scenario), 0)
    model.learn(1024)
    for parameter in model.policy.parameters():
        parameter.data.normal_(0, 0.3)
    ours = LearnedAgent(features, algorithms.export(model), scenario, {"scenario": scenario.to_dict()})
    ours = twr_agents.load(twr_agents.save(ours, tmp_path / "a"))
    frames, state, their_state, chosen = [], None, None, set()
    for slot, batch in enumerate(OBSERVATIONS.reshape(10, 50, 4)):
        starts = np.full(50, slot in (0, 6))
        frames = [features.encode(batch)] * history if starts[0] else [*frames[1:], features.encode(batch)]
        masks = (
            {
                "action_masks": np.c_[
                    batch[:, 0] + batch[:, 2] <= 10, [True] * 50, batch[:, 1] + batch[:, 3] <= 10
                ]
            }
            if algo == "maskable-ppo"
            else {}
        )
        expected, their_state = model.predict(np.hstack(frames), their_state, starts, True, **masks)
        actions, state = ours.predict(batch, state, starts)
        assert (actions == expected).all()
        chosen |= set(actions)
    assert len(chosen) > 1


def test_a_seed_repeats_and_global_settings_stay():
    torch.set_num_threads(2)
    before = torch.get_rng_state(), np.random.get_state()[1].copy()  # noqa: NPY002
    curves = [twr_agents.train(FINITE, steps=8192, seed=seed).info["curve"] for seed in (1, 1, 2)]
    first, again, other = ([point["reward"] for point in curve] for curve in curves)
    assert first == again != other
    assert torch.get_num_threads() == 2 and (torch.get_rng_state() == before[0]).all()
    assert (np.random.get_state()[1] == before[1]).all()  # noqa: NPY002
    torch.set_num_threads(1)


def test_purposes_never_share_a_seed():
    seeds = {
        stream_seed(purpose, n) for purpose in ("training", "validation", "test") for n in (0, 1, 2**32 - 1)
    }
    assert len(seeds) == 9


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


def test_sampling_differs_from_the_greedy_choice(agent):
    same = agent.predict(OBSERVATIONS, deterministic=False)[0] == agent.predict(OBSERVATIONS)[0]
    assert 0.6 < same.mean() < 1


def edit(folder, **changes):
    path = folder / "agent.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | changes))


def plant_pickle(folder):
    buffer = io.BytesIO()
    np.savez(buffer, **{"dense0.weight": np.array([{}], dtype=object)})
    (folder / "weights.npz").write_bytes(buffer.getvalue())
    edit(folder, sha256={"weights.npz": hashlib.sha256(buffer.getvalue()).hexdigest()})


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (shutil.rmtree, "not an agent folder"),
        (lambda f: (f / "agent.json").write_text("{"), "not valid JSON"),
        (lambda f: (f / "agent.json").write_text("[]"), "damaged"),
        (lambda f: (f / "weights.npz").unlink(), "damaged.*weights.npz"),
        (lambda f: (f / "weights.npz").write_bytes(b"junk"), "checksum"),
        (lambda f: edit(f, format_version=3), "version 3, newer than 2"),
        (lambda f: edit(f, features={}), "damaged"),
        (lambda f: edit(f, scenario=None), "damaged"),
        (plant_pickle, "damaged.*allow_pickle"),
    ],
)
def test_a_damaged_folder_gets_a_clear_error(folder, damage, message):
    damage(folder)
    with pytest.raises(ValueError, match=message):
        twr_agents.load(folder)


def test_training_never_sees_the_end_of_a_trace(tmp_path):
    snr_db = np.random.default_rng(0).normal(10, 4, (2, 100))
    changed = np.hstack([snr_db[:, :70], snr_db[:, 70:] + 20])
    scenarios = [Scenario(buffer_size=10, channel=TraceChannel(*rows)) for rows in (snr_db, changed)]
    first, second = (twr_agents.train(scenario, steps=8192) for scenario in scenarios)
    assert first.info["validation_reward"] == second.info["validation_reward"]
    assert twr_agents.load(twr_agents.save(first, tmp_path / "a")).scenario == scenarios[0]


def test_an_agent_outlives_a_users_channel_class(tmp_path):
    agent = twr_agents.train(Scenario(buffer_size=10, channel=Dice(1, 3)), steps=1)
    loaded = twr_agents.load(twr_agents.save(agent, tmp_path / "a"))
    assert (
        loaded.scenario is None and (loaded.predict(OBSERVATIONS)[0] == agent.predict(OBSERVATIONS)[0]).all()
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algo": "sac"}, "'sac'; choose from ppo, dqn, a2c"),
        ({"gama": 0.9}, "'gama'; choose from .*gamma"),
        ({"gamma": 2}, "gamma must be a number from 0 to 1, got 2"),
        ({"net_arch": 64}, "list of layer widths"),
        ({"steps": 0}, "steps must be"),
        ({"seed": -1}, "seed must be"),
    ],
)
def test_bad_training_input(options, message):
    with pytest.raises(ValueError, match=message):
        twr_agents.train(FINITE, **options)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_each_pretrained_agent_is_good(env_id):
    agent = twr_agents.load(f"pretrained:{env_id}")
    assert agent.scenario == as_scenario(env_id)
    assert score(agent, env_id) > score(twr_agents.make_agent("kkt-aware", env_id), env_id)


@pytest.mark.parametrize(("algo", "model_class"), [("ppo", PPO), ("dqn", DQN)])
def test_the_plain_track_is_stock_sb3(algo, model_class, tmp_path):
    short = {"n_steps": 64} if algo == "ppo" else {}
    agent = twr_agents.train(FINITE, algo, plain=True, steps=256, **short)
    env = twr_agents.RelayVecEnv(FINITE)
    stock = model_class("MlpPolicy", env, seed=0, device="cpu", **short)
    env.seed(stream_seed("training", 0))
    expected = stock.learn(256).predict(OBSERVATIONS, deterministic=True)[0]
    loaded = twr_agents.load(twr_agents.save(agent, tmp_path / "a"))
    assert loaded.info["algorithm"] == f"plain-{algo}" and (loaded.predict(OBSERVATIONS)[0] == expected).all()


def test_a_callback_sees_the_model_and_can_stop_it():
    seen = []
    agent = twr_agents.train(FINITE, callback=lambda names, _: seen.append(names["self"]) or len(seen) < 3)
    assert seen == [agent.model] * 3 and agent.info["interrupted"] and agent.info["steps_done"] == 3 * 1024


def test_save_fills_an_empty_folder_behind_a_link(agent, tmp_path):
    (tmp_path / "real").mkdir()
    (tmp_path / "link").symlink_to("real")
    twr_agents.save(agent, tmp_path / "link")
    assert (tmp_path / "link").is_symlink() and twr_agents.load(tmp_path / "real").info["seed"] == 0


@pytest.mark.parametrize(
    ("env_id", "overrides", "widths"),
    [("Traffic", {}, [128, 128]), ("Traffic", {"net_arch": [8]}, [8]), ("Packet", {}, [64, 64])],
)
def test_traffic_has_its_own_defaults_and_a_users_value_wins(env_id, overrides, widths):
    settings = hyperparameters.resolve("dqn", overrides | {"steps": 1})  # as a benchmark hands them on
    agent = twr_agents.train(f"TwoWayRelay{env_id}-v0", "dqn", **settings)
    assert agent.model.policy.net_arch == agent.info["hyperparameters"]["net_arch"] == widths
    assert agent.info["steps_done"] < 1000
