"""Training under constraints, and on actions of several parts."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import onnx
import pytest

import twr_agents
from constrained import MODELS, learned
from twr_agents.learning.onnx.runtime import OnnxAgent
from twr_gym import SystemModel

SHORT = {"steps": 20_000, "n_envs": 64, "batch_size": 256, "progress": False}
pytestmark = pytest.mark.usefixtures("empty_folder")


def aim(levels, capacities, action, chance):
    link, amount = action
    return (), capacities[link] - 10 * (amount / 1000 - 0.8) ** 2


REAL = SystemModel(aim, {"link": range(2), "amount": 1000.0}, {}, [10, 10])
WHOLE = replace(REAL, actions={"link": range(2), "amount": range(3)})
ROWS = np.random.default_rng(0).uniform(0, 6, (500, 2)).astype(np.float32)


@pytest.mark.parametrize(
    ("system", "algo"),
    [
        (REAL, "ppo"),
        (WHOLE, "ppo"),
        *(pytest.param(REAL, each, marks=pytest.mark.slow) for each in ("a2c", "recurrent-ppo", "plain-ppo")),
    ],
)
@pytest.mark.usefixtures("brief")
def test_an_agent_with_parts_acts_alike_in_sb3_in_its_folder_and_in_onnx(system, algo):
    agent = twr_agents.train(system, algo, steps=4096, n_envs=64 if algo != "plain-ppo" else 1)
    last = twr_agents.load(twr_agents.save(agent.model, "last"))
    theirs, _ = agent.model.predict(ROWS, deterministic=True)
    assert last.predict(ROWS)[0] == pytest.approx(theirs, rel=1e-4, abs=1e-3)
    graph, ours = OnnxAgent(twr_agents.export_onnx(agent, "agent.onnx")), agent.predict(ROWS)[0]
    onnx.checker.check_model("agent.onnx", full_check=True)
    assert graph.predict(ROWS)[0] == pytest.approx(ours, rel=1e-4, abs=1e-3)
    assert agent.predict(ROWS[0])[0] in gym.make("SystemModel-v0", system=system).action_space
    agent.model.save("model")
    scores = twr_agents.evaluate(
        system, {"zip": "sb3:model.zip", "folder": "last", "file": "agent.onnx"}, replicas=2, slots=50
    )
    assert scores["zip"].reward.value == pytest.approx(scores["folder"].reward.value, rel=1e-3)


def test_a_real_part_is_learned_in_its_own_units_and_fine_tuning_starts_from_there():
    agent = twr_agents.train(REAL, **SHORT)
    links, amounts = agent.predict(ROWS)[0].T
    assert np.mean(np.rint(links) == ROWS.argmax(axis=1)) > 0.9 and np.median(amounts) == pytest.approx(
        800, abs=100
    )
    tuned = twr_agents.train(REAL, start=agent, steps=1, learning_rate=1e-12)
    assert tuned.model.predict(ROWS, deterministic=True)[0][:, 1] == pytest.approx(amounts, rel=1e-3)


@pytest.mark.parametrize("name", ["updates 0.4", "water-filling"])
def test_a_constrained_agent_draws_its_actions_also_from_its_folder_and_its_file(name):
    system = MODELS[name]
    agent = twr_agents.train(system, steps=1)
    rows = np.ones((20_000, agent.observation_size), np.float32)
    spent = agent.predict(rows)[0]
    for other in (
        twr_agents.load(twr_agents.save(agent, "agent")),
        OnnxAgent(twr_agents.export_onnx(agent, "a.onnx")),
    ):
        found = other.predict(rows)[0]
        assert (found.mean(), found.std()) == pytest.approx(
            (spent.mean(), spent.std()), rel=0.04
        ) and found.std() > 0.3


@pytest.mark.slow
@pytest.mark.parametrize("name", ["updates 0.4", "water-filling"])
def test_default_ppo_keeps_the_limit_near_the_optimum(name):
    ((share, spent),) = learned(MODELS[name], [0])
    assert share > 98 and spent < 1.02


@pytest.mark.parametrize(
    ("name", "algo", "message"),
    [
        ("water-filling", "dqn", "only numbered actions"),
        ("updates 0.4", "plain-ppo", "would ignore the constraints"),
    ],
)
def test_an_algorithm_that_cannot_serve_says_so(name, algo, message):
    with pytest.raises(ValueError, match=message):
        twr_agents.train(MODELS[name], algo)
