"""Agents from no particular library, and the tools to see where they lose."""

import os
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
import torch

import twr_agents
from helpers import python
from twr_agents import make_agent, per_env, theory
from twr_agents.cli import main
from twr_agents.reports import exports
from twr_agents.simulation.protocol import Protocol
from twr_agents.simulation.rollout import mean_reward
from twr_gym import Scenario

FINITE = "TwoWayRelayFinite-v0"
SHORT = {"slots": 120, "replicas": 6}
# The scores of Proposition 1 at 10/10 dB.
WEIGHTS = np.array([[0.634, 0, 0, 0], [0.366, 0.366, 0, 0], [0, 0.634, 0, 0]], dtype=np.float32)


def rewards(**agents):
    results = twr_agents.evaluate(FINITE, agents, **SHORT)
    return {row.agent: row.reward.value for row in results.comparisons[0].rows}


class RoundRobin:
    """One observation at a time, with memory. It plays as `fixed` does."""

    def __init__(self):
        self.slot = -1

    def predict(self, observation):
        _c0, _c2, _q0, _q2 = observation
        self.slot += 1
        return (0, 2, 1)[self.slot % 3]


def test_functions_and_modules_return_actions_or_scores():
    module = torch.nn.Sequential(torch.nn.Dropout(0.5), torch.nn.Linear(4, 3, bias=False)).double()
    module[1].weight.data = torch.tensor(WEIGHTS).double()
    found = rewards(
        scores=lambda state: state @ WEIGHTS.T,
        actions=lambda rows: (rows @ WEIGHTS.T).argmax(axis=1),
        module=module,
        single=per_env(lambda: lambda row: WEIGHTS @ row),
    )
    assert (
        found["scores"] == found["actions"] == found["module"] == found["single"] > 1 and module[0].training
    )


def test_per_env_gives_each_replica_its_own_memory():
    found = rewards(mine=per_env(RoundRobin))
    assert found["mine"] == found["fixed"]
    shared = RoundRobin()
    with pytest.warns(UserWarning, match="share its memory"):
        rewards(mine=per_env(lambda: shared))


@pytest.mark.parametrize(
    ("agent", "message"),
    [
        (RoundRobin(), "cannot take a batch.*per_env"),
        (lambda rows: 1, r"got shape \(\).*per_env"),
        (lambda rows: np.full((len(rows), 3), np.nan), "got nan"),
        (RoundRobin, "must be a function or have a predict"),
    ],
)
def test_a_wrong_form_says_what_to_do(agent, message):
    with pytest.raises(ValueError, match=message):
        rewards(mine=agent)


def test_keywords_bring_the_masks_where_they_are_taken():
    kkt = make_agent("kkt", FINITE)
    found = rewards(
        masked=lambda rows, **keywords: np.where(keywords["action_masks"][:, 0], 0, 1),
        passed_on=lambda rows, **keywords: kkt.predict(rows, **keywords),
    )
    assert found["masked"] > 0.5 and found["passed_on"] == found["kkt"]


def test_a_wrapped_env_warns_that_its_wrappers_are_not_applied():
    with pytest.warns(UserWarning, match="NormalizeObservation is not applied"):
        twr_agents.evaluate(
            gym.wrappers.NormalizeObservation(gym.make(FINITE)), lambda rows: rows @ WEIGHTS.T, **SHORT
        )


def test_a_factory_may_import_late_and_unpickle_its_own_classes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("late_rule.py").write_text(
        "class Rule:\n    def __call__(self, o):\n        return (o[:, 2] > 0) * 1\n"
    )
    Path("rule.pkl").write_bytes(b"clate_rule\nRule\n" + pickle.EMPTY_TUPLE + pickle.REDUCE + pickle.STOP)
    Path("late_maker.py").write_text(
        "def make(env):\n    import pickle\n    return pickle.load(open('rule.pkl', 'rb'))\n"
    )
    assert main(["evaluate", "late_maker:make", "--slots", "50", "--workers", "1"]) == 0


@pytest.mark.parametrize(
    ("name", "settings"),
    [("kkt", {"buffer_size": 10}), ("fixed", {"buffer_size": 8, "csi_delay": 1, "delay_price": 0.05})],
)
def test_mean_regret_is_the_gap_to_the_optimum(name, settings):
    scenario = Scenario(**settings)
    env = twr_agents.Regret(gym.wrappers.NormalizeObservation(gym.make("TwoWayRelay-v0", -1, **settings)))
    agent, regrets = make_agent(name, env), []
    assert env.reset(seed=0)[1]["regret"] == 0
    for _ in range(12_000):
        regrets.append(env.step(agent.predict(env.unwrapped.observation())[0])[4]["regret"])
    gap = theory.solve_optimal(scenario).value - mean_reward(agent, scenario, Protocol(256, 4000, 200, 0))
    assert min(regrets) == 0 and np.mean(regrets) == pytest.approx(gap, rel=0.06)


def test_action_values_give_the_optimal_action_and_need_a_value_function():
    agent, rows = make_agent("optimal", FINITE), np.random.default_rng(0).uniform(0, 6, (200, 4))
    assert (agent.action_values(rows).argmax(axis=1) == agent.predict(rows)[0]).mean() > 0.98
    assert agent.action_values(rows[0]).shape == (3,)
    for call in (twr_agents.Regret, lambda env: make_agent("optimal", env).action_values(rows)):
        with pytest.raises(ValueError, match="finite buffers or a delay price"):
            call(gym.make("TwoWayRelay-v0"))


def test_registered_ids_are_scenarios():
    gym.register("MyRelay-v0", "twr_gym:TwoWayRelayEnv", max_episode_steps=7, kwargs={"buffer_size": 10})
    try:
        assert twr_agents.RelayVecEnv("MyRelay-v0").get_attr("spec")[0].max_episode_steps == 7
        for env_id in ("MyRelay-v0", f"twr_gym:{FINITE}"):
            assert twr_agents.evaluate(env_id, **SHORT).comparisons[0].name == FINITE
    finally:
        del gym.registry["MyRelay-v0"]
    with pytest.raises(ValueError, match="twr-gym environment"):
        twr_agents.evaluate("CartPole-v1")


@pytest.mark.parametrize("encoding", ["ascii", "cp1252"])
def test_output_falls_back_to_ascii(encoding):
    code = (
        "import twr_agents, twr_agents.cli, pathlib;"
        f"print(twr_agents.load_results({str(Path(__file__).parents[1] / 'stored' / 'format_1')!r}));"
        "twr_agents.cli.main(['--help'])"
    )
    done = python("-c", code, env=os.environ | {"PYTHONIOENCODING": encoding}, encoding=encoding)
    assert done.returncode == 0 and "0->2" in done.stdout and "print lambda, mu" in done.stdout


def test_latex_takes_any_name():
    results = twr_agents.evaluate(FINITE, {"ε-greedy ΩΑ é 中": make_agent("kkt", FINITE)}, **SHORT)
    assert r"$\epsilon$-greedy $\Omega$A é {[}U+4E2D{]}" in exports.latex(results)
