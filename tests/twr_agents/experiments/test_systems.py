"""System models through the code that scores the relay."""

import csv
import json
import math
import runpy
import sys
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import A2C, DQN
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import SubprocVecEnv, VecFrameStack, VecNormalize

import twr_agents
from helpers import AWKWARD, ROOT, STORED_FILES, TWR, jakes, python
from systems import EXAMPLES, QUEUE, one_level, relay
from twr_agents import evaluate, make_agent
from twr_agents.cli import main
from twr_agents.theory import solve_optimal
from twr_gym import TraceChannel

SHORT = {"slots": 400, "replicas": 64}
WORKS = math.exp(-0.3)  # P(C ≥ 2) at 10 dB


def always(observations):
    return np.ones(len(observations), int)


def make(system=QUEUE):
    return gym.make("SystemModel-v0", system=system)


@pytest.fixture(scope="module")
def scored():
    return evaluate(make(), {AWKWARD: always, "scores": lambda rows: np.eye(2)[always(rows)]}, **SHORT)


def test_a_row_has_a_percent_and_figures_and_none_of_the_relays_columns(scored):
    assert set(scored) == {AWKWARD, "scores", "optimal", "greedy", "random"}
    row, optimum = scored[AWKWARD], solve_optimal(QUEUE).value
    assert scored["optimal"].reward.low < optimum < scored["optimal"].reward.high
    assert (
        row.percent_of_ceiling == pytest.approx(100 * row.reward.value / optimum, rel=0.02)
        and row.percent_of_ceiling < 70
    )
    assert row.reward.value == pytest.approx(
        row.figures["sent"].value - 0.2 - 0.05 * row.figures["held"].value
    )
    assert row.reward == scored["scores"].reward and row.vs_best_hand_made.verdict == "worse"
    assert row.sum_rate is row.rate_0_to_2 is row.mean_delay is row.vs_kkt is None
    assert "% of optimum  mean sent  mean held" in str(scored) and "kkt" not in str(scored)


def test_results_open_whole_also_beside_the_relays(scored, results, tmp_path):
    both = replace(scored, comparisons=scored.comparisons + results.comparisons)
    both.save(tmp_path)
    assert twr_agents.load_results(tmp_path) == both
    rows = list(csv.DictReader((tmp_path / "results.csv").read_text().splitlines()))
    assert float(rows[0]["figures.sent"]) == scored.comparisons[0].rows[0].figures["sent"].value
    assert rows[0]["sum_rate"] == rows[-1]["figures.sent"] == "" != rows[-1]["sum_rate"]
    assert "<script>" not in (tmp_path / "report.html").read_text()


def test_stored_results_of_a_system_read_as_they_did():
    row = twr_agents.load_results(STORED_FILES / "format_7").comparisons[0]["optimal"]
    (stored, *_), *_ = (
        each["rows"]
        for each in json.loads((STORED_FILES / "format_7/results.json").read_text())["comparisons"]
    )
    assert row.figures["energy"].high == stored["figures"]["energy"]["high"]


def test_greedy_takes_the_best_expected_reward_of_the_slot():
    rows = [[3.0, 0], [3.0, 2], [1.9, 2]]
    assert make_agent("greedy", QUEUE).predict(rows)[0].tolist() == [0, 1, 0]
    assert make_agent("greedy", QUEUE).action_values(rows[1]) == pytest.approx([0, 0.7])
    with pytest.raises(ValueError, match="unknown agent 'kkt'; choose from optimal"):
        make_agent("kkt", QUEUE)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "why"),
    [
        ({"channel": jakes(0.05)}, "follows only Gauss-Markov Rayleigh"),
        ({"channel": {"shadowing_db": 4}}, "the shadowing is correlated"),
        ({"channel": jakes(0.05), "csi_delay": 2}, "follows only Gauss-Markov Rayleigh"),
        ({"channel": TraceChannel(np.arange(900) % 20, np.arange(900) % 7), "snr_db": [0, 0]}, "a trace"),
        ({"levels": {"held": range(10**6)}}, "its coarsest grid has 1,000,000 states"),
    ],
)
def test_without_an_optimum_there_is_no_percent_and_the_table_says_why(settings, why, monkeypatch):
    monkeypatch.setattr("twr_agents.scoring.protocol.MAX_WARMUP", 200)
    system = replace(QUEUE, **settings)
    found = evaluate(system, slots=40, replicas=4)
    assert set(found) == {"greedy", "random"} and found["greedy"].percent_of_ceiling is None
    assert why in " ".join(str(found).split()) and "There is no optimum" in str(found)
    with pytest.raises(ValueError, match=why):
        solve_optimal(system)


@pytest.mark.slow
def test_a_fork_has_the_mean_of_its_branches_as_its_optimum(tmp_path):
    system = one_level(lambda q, c, a, chance: ((q[0] or 1 + chance.bernoulli(0.5),), q[0]), thresholds=[1])
    found = evaluate([system, QUEUE], slots=50, replicas=8)
    assert found.comparisons[0].references.optimum == pytest.approx(1.5)
    assert twr_agents.load_results(found.save(tmp_path)) == found


@pytest.mark.slow
def test_a_run_that_has_not_settled_is_held_against_the_solved_value(monkeypatch):
    """The level takes 300 slots to rise, and only then does it earn."""
    monkeypatch.setattr("twr_agents.scoring.protocol.MAX_WARMUP", 200)
    system = one_level(
        lambda q, c, a, chance: ((min(q[0] + 1, 300),), q[0] == 300), range(301), thresholds=[1]
    )
    assert 60 < evaluate(system, slots=200, replicas=64)["random"].percent_of_ceiling < 95


@pytest.mark.slow
def test_systems_of_one_name_stay_apart():
    found = evaluate([replace(QUEUE, snr_db=[snr]) for snr in (0, 20)], slots=50, replicas=8)
    assert [each.title[:12] for each in found.comparisons] == ["serve: 0 dB,", "serve: 20 dB"]


def test_the_mean_regret_is_the_gap_to_the_optimum(scored):
    env, regrets = twr_agents.Regret(make()), []
    env.reset(seed=0)
    for _ in range(4000):
        regrets.append(env.step(1)[4]["regret"])
    assert min(regrets) >= 0 and np.mean(regrets) == pytest.approx(
        scored[AWKWARD].gap_to_ceiling.value, rel=0.06
    )


@pytest.mark.slow
def test_any_kind_of_agent_is_scored_and_one_that_does_not_fit_is_refused():
    energy = EXAMPLES["energy"]
    agents = {"rule": energy.rule, "one": twr_agents.per_env(lambda: lambda row: energy.rule(row[None])[0])}
    found = evaluate(
        energy.system, agents | {"relay's": "pretrained:TwoWayRelayFinite-v0"}, slots=100, replicas=8
    )
    assert found["rule"].reward == found["one"].reward and "trained on another scenario" in str(found)
    assert agents["one"].predict([0.1, 0.1, 0, 0])[0] == energy.IDLE  # also in a loop of the user's
    with pytest.raises(ValueError, match="takes observations of 4 values, and this scenario gives 2"):
        evaluate(QUEUE, "pretrained:TwoWayRelayFinite-v0")
    with pytest.raises(ValueError, match=r"must be from 0 to 1 \(wait, send\), got 2"):
        evaluate(QUEUE, lambda rows: 2 * always(rows))


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
def test_an_sb3_model_brings_its_wrappers(tmp_path):
    def stock(algo, env):
        return algo("MlpPolicy", env, seed=0).learn(200)

    env = VecNormalize(make_vec_env(make, 4))
    normalised, raw = stock(A2C, env), stock(DQN, make_vec_env(make, 16))
    stacked = stock(A2C, VecFrameStack(make_vec_env(make, 4), 2))
    for name, model in (("normalised", normalised), ("raw", raw)):
        model.save(tmp_path / name)
    agents = {"live": normalised, "raw": raw, "zip": f"sb3:{tmp_path}/raw.zip", "stacked": stacked}
    agents["by hand"] = lambda rows: normalised.predict(env.normalize_obs(rows), deterministic=True)[0]
    found = evaluate(QUEUE, agents, slots=50, replicas=8)
    assert found["live"].reward == found["by hand"].reward and found["raw"].reward == found["zip"].reward
    with pytest.raises(ValueError, match="has no statistics"):
        evaluate(QUEUE, f"sb3:{tmp_path}/normalised.zip")


@pytest.mark.slow
def test_envs_in_other_processes_give_their_system():
    env = make_vec_env(
        "twr_gym:SystemModel-v0",
        1,
        env_kwargs={"system": relay(6.0, thresholds=[2])},
        vec_env_cls=SubprocVecEnv,
    )
    try:
        assert solve_optimal(env).value == pytest.approx(1.216205, abs=1e-6)
    finally:
        env.close()


MODULE = """
import twr_gym

def pick(gain):
    return lambda levels, capacities, action, chance: ((), gain * action * (capacities[0] - 1))

system = twr_gym.SystemModel(pick(1.0), 2, {}, [10], thresholds=[2], name="pick")

def factory(env):
    return lambda rows: (rows[:, 0] > env.unwrapped.system.thresholds[0]).astype(int)
"""


@pytest.mark.usefixtures("empty_folder")
def test_the_command_solves_a_system_and_names_a_mistake(capsys, monkeypatch, tmp_path):
    monkeypatch.setattr("sys.path", list(sys.path))
    (tmp_path / "my_systems.py").write_text(MODULE)
    assert main(["solve", "--system", "my_systems:system", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["optimal"]["value"] == pytest.approx(WORKS)
    for words, error in (
        ("solve --system my_systems:sytsem", "that module has system"),
        ("solve --system my_systems.py:system", "takes MODULE:NAME"),
        ("solve --system nowhere:system", "cannot import 'nowhere'"),
        ("solve --system my_systems:system --max-delay 3", "is for the relay"),
        ("evaluate --system my_systems:system --buffer-size 3", "--buffer-size is for the relay"),
    ):
        assert main(words.split()) == 2 and error in capsys.readouterr().err


@pytest.mark.slow
def test_the_command_scores_a_system_in_its_workers(tmp_path):
    (tmp_path / "mine.py").write_text(MODULE)
    done = python(
        *TWR[1:], "evaluate", "mine:factory", "--system", "mine:system", "--out", "run", cwd=tmp_path
    )
    assert done.returncode == 0 and "vs greedy" in done.stdout, done.stderr
    assert twr_agents.load_results(tmp_path / "run")["mine:factory"].percent_of_ceiling == pytest.approx(
        100, abs=0.01
    )


@pytest.mark.slow
@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", EXAMPLES)
@pytest.mark.usefixtures("brief")
def test_each_example_runs_and_its_rule_lies_between_random_and_the_optimum(name, capsys, empty_folder):
    runpy.run_path(str(ROOT / "examples" / "systems" / f"{name}.py"), run_name="__main__")
    ranked = [line.split()[0] for line in capsys.readouterr().out.splitlines()[3:7]]
    assert ranked[0] == "optimal" and set(ranked[2:]) == {"greedy", "random"}
