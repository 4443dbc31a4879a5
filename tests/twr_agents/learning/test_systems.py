"""Training on a system model, and keeping its agent."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.monitor import Monitor

import twr_agents
from helpers import STORED_FILES
from systems import EXAMPLES, QUEUE, one_level, plain_loop, relay
from twr_agents.cli import main
from twr_agents.learning.onnx.runtime import OnnxAgent
from twr_agents.learning.training.general import _reachable_levels
from twr_gym import SystemModel

pytestmark = pytest.mark.xdist_group("learning_on_systems")
SHORT = {"steps": 60_000, "n_envs": 128, "batch_size": 256, "progress": False}


@pytest.fixture(scope="module")
def agent():
    return twr_agents.train(QUEUE, **SHORT)


def observations_of(system, agent, slots=40):
    env, rows = gym.make_vec("SystemModel-v0", 256, system=system), []
    rows.append(env.reset(seed=0)[0])
    for _ in range(slots):
        rows.append(env.step(agent.predict(rows[-1], deterministic=False)[0])[0])
    return np.vstack(rows)


def test_ppo_nears_the_optimum_and_has_a_learning_curve(agent):
    assert twr_agents.evaluate(QUEUE, agent, slots=500)["ppo"].percent_of_ceiling > 95
    curve = agent.info["curve"]
    assert curve[0]["reward"] < agent.info["validation_reward"] and curve[-1]["steps"] >= 60_000


def test_a_seed_gives_one_agent_and_another_seed_another():
    prints = [
        twr_agents.train(QUEUE, seed=seed, **SHORT | {"steps": 3000}).fingerprint() for seed in (0, 0, 1)
    ]
    assert prints[0] == prints[1] != prints[2]


def test_its_sb3_model_takes_raw_observations_and_an_eval_callback_the_plain_env():
    callback = EvalCallback(Monitor(gym.make("SystemModel-v0", 50, system=QUEUE)), eval_freq=100, verbose=0)
    agent = twr_agents.train(QUEUE, callback=callback, **SHORT | {"steps": 26_000})
    assert 5 < callback.last_mean_reward < 25  # the optimum is 0.29 in each of 50 slots
    assert plain_loop(QUEUE, agent.model, 64, 200, 20)[0] == pytest.approx(
        agent.info["curve"][-1]["reward"], abs=0.03
    )


def test_a_stopped_run_keeps_its_agent():
    agent = twr_agents.train(QUEUE, "dqn", progress=lambda share: share < 0.01)
    assert agent.info["interrupted"] and agent.predict([3.0, 1.0])[0] in (0, 1)


@pytest.mark.slow
@pytest.mark.parametrize("unit", [1e-4, 1e4])
@pytest.mark.usefixtures("brief")
def test_the_size_and_the_offset_of_the_rewards_do_not_matter(unit):
    def slot(levels, capacities, action, chance):
        stored = min(levels[0] + (action == 0), 3)
        sent = action == 1 and stored > 0
        return (stored - sent,), unit * (50 + sent * capacities[0])

    results = twr_agents.evaluate(
        system := one_level(slot), twr_agents.train(system, **SHORT | {"steps": 200_000})
    )
    best, ppo, random = (results[name].reward.value for name in ("optimal", "ppo", "random"))
    assert (ppo - random) / (best - random) > 0.95


@pytest.mark.slow
@pytest.mark.parametrize(("algo", "least"), [("ppo", 98), ("dqn", 95)])
def test_the_defaults_learn_to_use_a_relay_behind_a_weak_link(algo, least):
    system = EXAMPLES["relay_selection"].system
    assert (
        twr_agents.evaluate(system, twr_agents.train(system, algo, seed=3))[algo].percent_of_ceiling > least
    )


def test_random_starts_are_levels_that_play_leads_to():
    def shared(levels, capacities, action, chance):
        a, b = levels
        room = a + b < 9
        return (a + (action == 0 and room), b + (action == 1 and room)) if action < 2 else (
            a // 2,
            b // 2,
        ), 0.0

    levels = _reachable_levels(
        SystemModel(shared, 3, dict.fromkeys("ab", range(10)), [10]), np.random.default_rng(0)
    )
    assert levels.sum(axis=0).max() == 9 and {(9, 0), (0, 9), (0, 0), (4, 4)} <= set(map(tuple, levels.T))


def test_a_saved_agent_acts_alike_with_neither_the_slot_nor_torch(agent, tmp_path):
    rows = observations_of(QUEUE, agent)
    np.save(tmp_path / "rows.npy", rows)
    folder = twr_agents.save(agent, tmp_path / "agent")
    assert sorted(path.name for path in folder.iterdir()) == ["agent.json", "weights.npz"]
    code = (
        "import sys, numpy, twr_agents; rows = numpy.load('rows.npy');"
        "print(twr_agents.load('agent').predict(rows)[0].tolist());"
        "assert not {'torch', 'systems'} & set(sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert json.loads(done.stdout) == agent.predict(rows)[0].tolist()


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (replace(QUEUE, snr_db=[10, 10]), "trained on 1 link, and here it meets 2 links"),
        (replace(QUEUE, levels={"held": range(9)}), r"levels \{held: range\(6\)\}, .* range\(9\)"),
        (replace(QUEUE, levels={"age": range(6)}), "age: range"),
        (replace(QUEUE, actions=["send", "wait"]), r"actions \(wait, send\), .* \(send, wait\)"),
        ("TwoWayRelayFinite-v0", "a system model, and here it meets the relay"),
    ],
)
@pytest.mark.slow
def test_other_links_levels_or_actions_are_refused(agent, other, reason, tmp_path):
    file = twr_agents.export_onnx(agent, tmp_path / "agent.onnx")
    for call in (
        lambda: twr_agents.evaluate(other, agent),
        lambda: twr_agents.evaluate(other, file),
        lambda: twr_agents.train(other, start=agent),
    ):
        with pytest.raises(ValueError, match=reason):
            call()


@pytest.mark.slow
def test_fine_tuning_on_another_snr_starts_from_the_agent_and_the_table_tells_its_home(agent, tmp_path):
    weak = replace(QUEUE, snr_db=[5])
    tuned = twr_agents.train(
        weak, start=twr_agents.save(agent, tmp_path / "agent"), steps=20_000, progress=False
    )
    assert tuned.inputs == agent.inputs and tuned.info["curve"][0]["steps"] == 0
    assert tuned.info["validation_reward"] >= tuned.info["curve"][0]["reward"]
    assert tuned.info["origins"][0]["scenario"]["snr_db"] == [10]
    brought = twr_agents.evaluate(weak, {"old": agent, "new": tuned}, slots=50, replicas=4)
    assert "snr_db=[10.0]" in brought["old"].trained_on and brought["new"].trained_on is None


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        ({"running_slots": 4}, "running_slots=4 is of the relay's recipe"),
        ({"start": "pretrained:TwoWayRelayFinite-v0"}, "the relay's recipe"),
        ({"scenario": [relay(), relay(5.0)]}, "need the same links, levels and actions"),
        ({"scenario": [relay(), "TwoWayRelayFinite-v0"]}, "got both in a list of 2"),
    ],
)
def test_what_is_only_for_the_relay_is_refused(arguments, reason):
    with pytest.raises(ValueError, match=reason):
        twr_agents.train(**{"scenario": relay()} | arguments)


@pytest.mark.parametrize(
    ("name", "algo"),
    [
        ("battery", "ppo"),
        *(pytest.param(name, "dqn", marks=pytest.mark.slow) for name in EXAMPLES),
        *(
            pytest.param("energy", algo, marks=pytest.mark.slow)
            for algo in ("plain-ppo", "a2c", "recurrent-ppo", "qr-dqn")
        ),
    ],
)
@pytest.mark.usefixtures("brief")
def test_an_exported_agent_takes_the_actions_that_it_takes_in_python(name, algo, tmp_path):
    system = EXAMPLES[name].system
    agent = twr_agents.train(system, algo, steps=2000 if algo == "plain-ppo" else 20_000, progress=False)
    graph, rows = (
        OnnxAgent(twr_agents.export_onnx(agent, tmp_path / "a.onnx")),
        observations_of(system, agent),
    )
    masks = np.ones((len(rows), agent.network.actions), bool)
    assert np.mean(graph.predict(rows, action_masks=masks)[0] == agent.predict(rows)[0]) >= 0.999


def test_the_stored_agent_of_format_7_acts_as_it_did():
    agent = twr_agents.load(STORED_FILES / "format_7" / "agents" / "queue")
    assert agent.predict([[3.0, 2.0], [1.0, 2.0], [3.0, 0.0]])[0].tolist() == [1, 0, 0]
    results = twr_agents.evaluate(QUEUE, [agent, STORED_FILES / "format_7" / "queue.onnx"], slots=200)
    assert results["ppo"].reward == results["queue.onnx"].reward and results["ppo"].percent_of_ceiling > 95


@pytest.mark.slow
def test_the_command_trains_scores_and_exports(empty_folder, capsys):
    def twr(*words):
        return main(list(words)), "".join(capsys.readouterr())

    system = ["--system", "relay_selection:system", "--slots", "100", "--replicas", "16", "--workers", "1"]
    code, printed = twr("train", *system, "--steps", "20000", "--out", "run")
    assert code == 0 and "ppo" in printed and "dqn" in printed and Path("run/learning_curves.png").exists()
    folder = str(next(Path("run/agents").glob("ppo*")))
    assert "give it with --system" in twr("evaluate", folder)[1]
    assert twr("export", folder, "--out", "a.onnx")[0] == 0
    code, printed = twr("evaluate", *system, "--agent", "a.onnx")
    assert code == 0 and "a.onnx" in printed


def test_with_thresholds_it_is_told_how_many_each_capacity_has_reached(tmp_path):
    system = replace(QUEUE, thresholds=[1, 2])
    agent = twr_agents.load(twr_agents.save(trained := twr_agents.train(system, steps=8192), tmp_path / "a"))
    rows = np.array([[0.99, 1], [1, 1], [1.99, 1], [2, 1], [9, 1]], np.float32)
    inputs, scaling = agent.inputs(rows).inputs, agent.inputs
    assert inputs[:, -1] * scaling.scale[-1] + scaling.shift[-1] == pytest.approx([0, 1, 1, 2, 2], abs=1e-6)
    layer = trained.model.policy.features_extractor
    assert layer(trained.model.policy.obs_to_tensor(rows)[0]).numpy() == pytest.approx(inputs, abs=1e-5)
