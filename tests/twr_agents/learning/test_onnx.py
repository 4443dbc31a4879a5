"""The exported graph against the agent in Python, and ONNX files as agents."""

import json
import pickle
import sys
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
import numpy as np
import onnx
import onnxruntime
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from onnx import TensorProto, helper, numpy_helper

import twr_agents
from helpers import STORED_FILES, scenarios
from twr_agents.cli import main
from twr_agents.experiments import given as given_agents
from twr_agents.learning.agent import LearnedAgent
from twr_agents.learning.network import Network
from twr_agents.learning.onnx.runtime import OnnxAgent
from twr_agents.learning.storage import SHIPPED
from twr_agents.relay.inputs.features import Features
from twr_agents.relay.recipe.fitted import fit_recipe
from twr_agents.relay.recipe.keywords import resolve_recipe
from twr_gym import Scenario

FINITE = "TwoWayRelayFinite-v0"
SHORT = {"slots": 300, "replicas": 4}
pytestmark = pytest.mark.usefixtures("empty_folder", "untuned_drift", "brief")


def agreement(agent, scenario, folder, envs=4):
    """The share of 10,000 slots in which both act alike. Some random actions fill the buffers too."""
    path = twr_agents.export_onnx(agent, folder / "agent.onnx")
    onnx.checker.check_model(path, full_check=True)
    session = onnxruntime.InferenceSession(path)
    env, rng = (
        gym.make_vec("TwoWayRelay-v0", envs, max_episode_steps=10**6, **vars(scenario)),
        np.random.default_rng(0),
    )
    observations, _ = env.reset(seed=0)
    state, carried, same = np.zeros((envs, session.get_inputs()[1].shape[1]), np.float32), None, 0
    for slot in range(10_000 // envs):
        ours, carried = agent.predict(observations, carried, [slot == 0] * envs)
        theirs, state = session.run(["action", "next_state"], {"observation": observations, "state": state})
        same += np.sum(ours == theirs)
        strays = rng.random(envs) < np.resize([0, 0.1, 0.3, 0.6], envs)
        observations = env.step(np.where(strays, rng.choice([0, 2], envs), ours))[0]
    return same / 10_000


FOLDERS = [file.parent for home in (SHIPPED, STORED_FILES) for file in sorted(home.rglob("agent.json"))]
FOLDERS = [each for each in FOLDERS if each.parent.name != "agents"]  # those of systems are tested with them


@pytest.mark.parametrize(
    "folder",
    [pytest.param(each, marks=[] if "Jakes" in each.name else [pytest.mark.slow]) for each in FOLDERS],
    ids=lambda folder: "/".join(folder.parts[-3:]),
)
def test_every_shipped_and_stored_agent_acts_the_same(folder, tmp_path):
    agent = twr_agents.load(folder)
    assert agreement(agent, agent.scenario, tmp_path) >= 0.999


@pytest.mark.parametrize(
    ("name", "optimum"), [("Finite", 2.183), ("Packet", 1.216205), ("Traffic", 0.989229)]
)
def test_an_exported_file_earns_the_known_optimum_in_a_plain_loop(name, optimum):
    env_id, total = f"TwoWayRelay{name}-v0", 0.0
    session = onnxruntime.InferenceSession(twr_agents.export_onnx(f"pretrained:{env_id}", "agent.onnx"))
    env = gym.make_vec(env_id, 512, max_episode_steps=-1)
    observations, state = env.reset(seed=0)[0], np.zeros((512, session.get_inputs()[1].shape[1]), np.float32)
    for slot in range(-200, 800):
        actions, state = session.run(["action", "next_state"], {"observation": observations, "state": state})
        observations, rewards, *_ = env.step(actions)
        total += rewards.mean() * (slot >= 0) / 800
    assert total == pytest.approx(optimum, rel=0.01)


@pytest.mark.parametrize(
    "file", sorted(STORED_FILES.glob("**/agent/agent.json")), ids=lambda file: "/".join(file.parts[-4:-2])
)
def test_an_exported_file_takes_the_actions_that_its_release_recorded(file, tmp_path):
    recorded, actions = json.loads((file.parents[1] / "actions.json").read_text()), ""
    session = onnxruntime.InferenceSession(twr_agents.export_onnx(file, tmp_path / "agent.onnx"))
    state = np.zeros((1, session.get_inputs()[1].shape[1]), np.float32)
    for row in np.array(recorded["observations"], np.float32):
        (action,), state = session.run(["action", "next_state"], {"observation": row[None], "state": state})
        actions += str(action)
    assert actions == recorded["actions"]


def random_agent(scenario, seed):
    """Any form of features, and weights so large that each input matters."""
    rng = np.random.default_rng(seed)
    moves, forecast, running, stacks, recurrent, backlog, masked, is_rare = (rng.random(8) < 0.4).tolist()
    keywords = {
        "remember_moves": moves,
        "forecast": forecast,
        "running_slots": 64 * running,
        "history": 1 + 2 * stacks,
    }
    keywords |= {"virtual_cap": float(rng.choice([2, 32]))}
    features = fit_recipe(scenario, **resolve_recipe(scenario, keywords, masked)).features
    if is_rare:
        rare = {"least_drain_spread": 0, "longest_memory": 1, "queue_cap": 5, "peak_waits": 2}
        features = replace(features, **rare, cap_holds_queue=backlog, masks_by_level=backlog)
    features = Features.plain(scenario, masked) if rng.random() < 0.1 else features
    shapes = {"lstm": (features.size + 6, 24)} if recurrent else {}
    shapes |= {"dense0": (6 if recurrent else features.size, 16), "dense1": (16, 3)}
    weights = {f"{name}.weight": rng.normal(0, 0.5, shape) for name, shape in shapes.items()}
    weights |= {f"{name}.bias": rng.normal(0, 0.1, shape[1]) for name, shape in shapes.items()}
    network = Network(
        {name: each.astype(np.float32) for name, each in weights.items()},
        str(rng.choice(["relu", "tanh"])),
        True,
    )
    return LearnedAgent(features, network, scenario, {})


@pytest.mark.slow
@settings(max_examples=60)
@given(scenarios, st.integers(0, 10**6))
def test_random_agents_act_the_same_on_random_scenarios(tmp_path_factory, scenario, seed):
    assert agreement(random_agent(scenario, seed), scenario, tmp_path_factory.mktemp("onnx"), 20) >= 0.999


def test_an_exported_file_is_scored_as_its_agent_and_names_its_scenario(capsys):
    assert main(["export", "generalist", "--buffer-size", "10", "--out", "g.onnx"]) == 0
    metadata = {each.key: each.value for each in onnx.load("g.onnx").metadata_props}
    assert Scenario.from_dict(json.loads(metadata["scenario"])) == Scenario(buffer_size=10)
    assert json.loads(metadata["observation"]) == ["C0", "C2", "Q0", "Q2"]
    results = twr_agents.evaluate(FINITE, ["g.onnx", "generalist"], **SHORT)
    assert results["g.onnx"].reward.value == pytest.approx(results["generalist"].reward.value, rel=1e-3)
    assert not results["g.onnx"].told


@pytest.mark.slow
def test_the_command_scores_a_file_on_its_own_scenario(capsys):
    twr_agents.export_onnx("pretrained:TwoWayRelayPacket-v0", "p.onnx")
    assert main(["evaluate", "p.onnx", "--slots", "300", "--replicas", "4", "--out", "r"]) == 0
    results = twr_agents.load_results("r")
    assert results.comparisons[0].name == "TwoWayRelayPacket-v0" and results["p.onnx"].percent_of_ceiling > 99


def users_file(shape, outputs=3):
    """Scores that are C0, Q0 and C2."""
    weights = numpy_helper.from_array(np.eye(shape[-1], dtype=np.float32)[:, [0, 2, 1, 3][:outputs]], "w")
    ends = [
        [helper.make_tensor_value_info(name, TensorProto.FLOAT, each)]
        for name, each in (("x", shape), ("y", None))
    ]
    graph = helper.make_graph([helper.make_node("MatMul", ["x", "w"], ["y"])], "mine", *ends, [weights])
    onnx.save(
        helper.make_model(graph, ir_version=8, opset_imports=[helper.make_opsetid("", 17)]), "mine.onnx"
    )
    return "mine.onnx"


@pytest.mark.parametrize("shape", [["n", 4], [1, 4], [4]])
def test_a_users_file_is_scored_as_the_function_that_it_holds(shape):
    results = twr_agents.evaluate(
        FINITE, {"file": users_file(shape), "same": lambda rows: rows[:, [0, 2, 1]]}, **SHORT
    )
    assert results["file"].reward == results["same"].reward and results["file"].reward.value > 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: users_file(["n", 6]), "takes observations of 6 values, and this scenario gives 4"),
        (lambda: users_file(["n", 2, 4]), r"shape \(batch, n\)"),
        (lambda: users_file(["n", 4], outputs=4), r"got float32 of shape \(4, 4\)"),
        (lambda: users_file([7, 4]), r"fails on observations of shape \(4, 4\)"),
        (lambda: Path("bad.onnx").write_text("junk") and "bad.onnx", "damaged"),
        (lambda: "none.onnx", "does not exist"),
    ],
)
def test_bad_files(make, message):
    with pytest.raises(ValueError, match=message):
        twr_agents.evaluate(FINITE, make(), **SHORT)


def test_export_refuses_clearly_and_overwrites_nothing(monkeypatch, capsys):
    Path("taken.onnx").write_text("mine")
    for agent, path, message in [
        (f"pretrained:{FINITE}", "taken.onnx", "already exists"),
        (f"pretrained:{FINITE}", "agent.txt", r"must end in \.onnx"),
        ("kkt", "a.onnx", "expected an agent from twr_agents.train"),
        (twr_agents.make_agent("kkt", FINITE), "a.onnx", "expected an agent from twr_agents.train"),
    ]:
        with pytest.raises(ValueError, match=message):
            twr_agents.export_onnx(agent, path)
    assert main(["export", f"pretrained:{FINITE}", "--direct-snr-db", "3", "--out", "a.onnx"]) == 2
    monkeypatch.setitem(sys.modules, "onnx", None)
    assert main(["export", f"pretrained:{FINITE}", "--out", "a.onnx"]) == 2
    assert "twr-gym[onnx]" in capsys.readouterr().err
    assert [(file.name, file.read_text()) for file in Path().iterdir()] == [("taken.onnx", "mine")]


def test_external_weights_count_for_a_resumed_run_and_travel_with_the_graph():
    onnx.save(
        onnx.load(users_file(["n", 4])),
        "split.onnx",
        save_as_external_data=True,
        location="w.data",
        size_threshold=0,
    )
    before = given_agents.resolve("split.onnx")
    sent = pickle.dumps(before.build)
    Path("w.data").write_bytes(Path("w.data").read_bytes()[::-1])
    assert given_agents.resolve("split.onnx").fingerprint != before.fingerprint
    Path("w.data").unlink(), Path("split.onnx").unlink()
    assert pickle.loads(sent)(None).predict([[1, 5, 2, 0], [9, 5, 2, 0]])[0].tolist() == [2, 0]


def test_a_graph_that_samples_gives_one_score_whatever_the_process_has_for_a_seed():
    model = onnx.load(users_file(["n", 4]))
    model.graph.node[0].output[0] = "logits"
    model.graph.node.append(helper.make_node("Multinomial", ["logits"], ["y"], dtype=TensorProto.INT64))
    model.graph.output[0].type.tensor_type.elem_type = TensorProto.INT64
    onnx.save(model, "samples.onnx")
    found = []
    for seed in (1, 2):
        onnxruntime.set_seed(seed)
        found.append(OnnxAgent(Path("samples.onnx")).predict(np.ones((60, 4)))[0].tolist())
    assert found[0] == found[1] and set(found[0]) == {0, 1, 2}


def test_each_node_has_a_name_of_its_own():
    nodes = onnx.load(twr_agents.export_onnx("pretrained:TwoWayRelayMemory-v0", "m.onnx")).graph.node
    assert len({node.name for node in nodes} - {""}) == len(nodes)
