"""A learner's memory of a hidden state."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from hidden import MODELS, RULES
from stable_baselines3 import A2C
from stable_baselines3.common.vec_env import VecFrameStack

import twr_agents
from twr_agents import evaluate, load, save, train
from twr_agents.learning.memory import Memory
from twr_agents.learning.onnx.runtime import OnnxAgent
from twr_agents.learning.scaling import Scaling
from twr_gym import SystemModel

CHANNELS = MODELS["three channels"]
SHORT = {"steps": 4096, "n_envs": 256}


def powered(levels, capacities, action, chance):
    (jammed, _), (band, power) = levels, action
    ack = int(power > (0.7 if band == jammed else 0.2))
    return (1 - jammed if chance.bernoulli(0.1) else jammed, ack), ack * capacities[0] - power, (power,)


def stepped(levels, capacities, action, chance):
    return powered(levels, capacities, (action[0], action[1] / 2), chance)


LEVELS = {"jammed": range(2), "ack": range(2)}
REAL = SystemModel(
    powered, {"band": range(2), "power": 1.0}, LEVELS, [5], hidden=["jammed"], figures=["power"]
)
WHOLE = replace(REAL, slot=stepped, actions={"band": range(2), "power": range(3)})


@pytest.fixture(scope="module")
def trained():
    return train(CHANNELS, steps=600_000)


def assert_act_alike(system, agent, *others, slots=200):
    """In episodes of 150 slots, which all meet as the first agent plays them."""
    env, agents = gym.make_vec("SystemModel-v0", 8, system=system, max_episode_steps=150), [agent, *others]
    (rows, _), starts, states, met = env.reset(seed=0), np.ones(8, bool), [None] * len(agents), []
    for _ in range(slots):
        chosen = [each.predict(rows, state, starts) for each, state in zip(agents, states, strict=True)]
        (actions, *theirs), states = zip(*chosen, strict=True)
        assert all(each == pytest.approx(actions, abs=1e-4) for each in theirs)
        rows, _, _, starts, _ = env.step(actions)
        met.append(actions)
    return np.array(met)


def test_the_inputs_of_a_hand_worked_run():
    memory = Memory(Scaling.none(1), [("action", 1, True)], 2, (0.0, 0.5))
    past = None
    for ack, action in ((0, 1), (1, 0), (0, 0)):
        past = memory.acted(memory(np.array([[ack]], float), past), np.array([action]))
    frames, last, halving = [0, 1, 0, 1, 0, 1], [1, 0, 0, 0], [0.5, 0, 0.25, 0.25]
    assert past.inputs.tolist() == [frames + [2 * x for x in last + halving]]
    assert memory(np.ones((1, 1)), past, np.array([True])).inputs.tolist() == [[1] + [0] * 13]


def test_the_default_learner_remembers_and_finds_the_myopic_rule(trained):
    results = evaluate(CHANNELS, {"ppo": trained, "model": trained.model}, replicas=32, slots=2000)
    assert min(results[name].percent_of_ceiling for name in ("ppo", "model")) > 95


def test_it_is_saved_exported_and_fine_tuned_with_its_memory(trained, tmp_path):
    loaded, graph = load(save(trained, tmp_path / "a")), twr_agents.export_onnx(trained, tmp_path / "a.onnx")
    assert len(np.unique(assert_act_alike(CHANNELS, trained, loaded, OnnxAgent(graph), slots=2000))) == 3
    trained.model.save(tmp_path / "a.zip")
    assert_act_alike(
        CHANNELS, twr_agents.from_sb3(tmp_path / "a.zip"), load(save(trained.model, tmp_path / "b"))
    )
    assert train(CHANNELS, start=tmp_path / "a", **SHORT).inputs == trained.inputs
    with pytest.raises(ValueError, match="remember_moves=True, which cannot change"):
        train(CHANNELS, start=loaded, remember_moves=False)
    with pytest.raises(ValueError, match=r"trained on the levels {ack: range"):
        evaluate(replace(CHANNELS, hidden=["a", "b"]), loaded)


@pytest.mark.parametrize(
    ("system", "algo", "settings"),
    [
        (CHANNELS, "recurrent-ppo", {}),
        (CHANNELS, "dqn", {"history": 3}),
        (REAL, "ppo", {"history": 4, "remember_moves": False}),
        pytest.param(WHOLE, "ppo", {}, marks=pytest.mark.slow),
        pytest.param(replace(REAL, hidden=()), "a2c", {"remember_moves": True}, marks=pytest.mark.slow),
        pytest.param([REAL, replace(REAL, snr_db=[9])], "ppo", {}, marks=pytest.mark.slow),
    ],
)
@pytest.mark.usefixtures("brief")
def test_each_kind_of_memory_and_action_is_exported(system, algo, settings, tmp_path):
    agent = train(system, algo, **SHORT, **settings)
    assert agent.inputs.history == settings.get("history", 1)
    others = load(save(agent, tmp_path / "a")), OnnxAgent(twr_agents.export_onnx(agent, tmp_path / "a.onnx"))
    assert_act_alike(system[0] if isinstance(system, list) else system, agent, *others)


def test_a_learners_inputs_hold_nothing_hidden():
    """Two models that differ only in what no agent can see or earn give the same weights."""

    def ticking(step):
        def slot(levels, capacities, action, chance):
            return ((levels[0] + step) % 5, action), float(action != levels[1])

        return SystemModel(
            slot, 2, {"clock": range(5), "last": range(2)}, [10 * step], hidden=["clock"], seen_links=[]
        )

    first, second = (train(ticking(step), **SHORT) for step in (1, 2))
    assert first.fingerprint() == second.fingerprint()


def test_a_memory_too_large_is_refused():
    with pytest.raises(ValueError, match=r"limit is 4,096.*remember_moves=False"):
        train(replace(MODELS["one of 16"], actions=1000))


def test_a_users_stack_of_frames_is_scored_live_and_from_its_zip(tmp_path):
    model = A2C("MlpPolicy", VecFrameStack(twr_agents.RelayVecEnv(CHANNELS, 16), 4), seed=0).learn(800)
    model.save(tmp_path / "a.zip")
    results = evaluate(CHANNELS, {"live": model, "zip": f"sb3:{tmp_path}/a.zip"}, replicas=4, slots=100)
    assert results["live"].reward == results["zip"].reward


@pytest.mark.slow
def test_a_limit_on_a_hidden_level_is_kept():
    def heating(levels, capacities, action, chance):
        heat = min(levels[0] - chance.bernoulli(levels[0] / 9) + action, 9)
        return (heat, int(heat > 2 and chance.bernoulli(0.8))), action * capacities[0]

    levels = {"heat": range(10), "alarm": range(2)}
    system = SystemModel(heating, 2, levels, [5], hidden=["heat"], constraints={"heat": 3})
    row = evaluate(system, train(system, steps=1_500_000))["ppo"]
    assert row.figures["heat"].value < 3.1 and row.percent_of_ceiling > 95


@pytest.mark.slow
def test_default_ppo_is_not_behind_olla():
    system = MODELS["ACKs 0.99"]
    results = evaluate(system, RULES["ACKs 0.99"] | {"ppo": train(system)})
    assert results["ppo"].reward.value > results["OLLA"].reward.value
