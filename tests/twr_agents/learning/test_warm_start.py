"""Training that goes on from a saved agent."""

import json

import numpy as np
import pytest

import twr_agents
from helpers import STORED_FILES
from simulations import score
from twr_agents.experiments.experiment import Experiment, collect
from twr_agents.learning.hyperparameters import ALGORITHMS
from twr_agents.learning.training import algorithms
from twr_agents.learning.warm_start import WarmStart
from twr_agents.reports import exports
from twr_agents.scoring.rollout import mean_reward
from twr_gym import Scenario

FINITE = "TwoWayRelayFinite-v0"
PRETRAINED = f"pretrained:{FINITE}"


def stop(*_):
    return False


@pytest.mark.slow
def test_going_on_gains_and_leaves_the_old_folder_alone(tmp_path):
    folder = twr_agents.save(twr_agents.train(FINITE, steps=10_000), tmp_path / "first")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    later = twr_agents.load(
        twr_agents.save(twr_agents.train(FINITE, steps=60_000, start=folder), tmp_path / "b")
    )
    assert score(later, FINITE) > max(score(twr_agents.load(folder), FINITE), 2.16)
    assert {file: file.read_bytes() for file in folder.iterdir()} == before
    assert [each["source"] for each in later.info["origins"]] == [str(folder)]


@pytest.mark.slow
@pytest.mark.parametrize("algo", [*ALGORITHMS, "plain-ppo", "plain-qr-dqn"])
@pytest.mark.usefixtures("brief")
def test_every_algorithm_goes_on_with_its_own_shape_and_weights(algo):
    shape = {"net_arch": [7, 5]} | ({} if algo.startswith("plain") else {"history": 2, "activation": "tanh"})
    first = twr_agents.train(FINITE, algo, callback=stop, **shape)
    again = twr_agents.train(FINITE, start=first, seed=1, callback=stop)
    assert again.info["algorithm"] == algo
    last = f"dense{len(shape['net_arch'])}"
    for name, found in algorithms.export(again.model.policy).weights.items():
        softer = 0.25 if first.network.stochastic and name.startswith(last) else 1
        assert found == pytest.approx(softer * first.network.weights[name], abs=1e-6), name


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted(STORED_FILES.glob("**/agent/agent.json")), ids=lambda path: path.parts[-3]
)
@pytest.mark.usefixtures("brief")
def test_an_agent_of_every_format_is_a_start(path):
    start = twr_agents.load(path)
    agent = twr_agents.train(start.scenario, start=path, steps=300, n_envs=4, **_short(start))
    assert agent.info["validation_reward"] >= agent.info["curve"][0]["reward"]
    assert agent.info["origins"][-1]["fingerprint"] == start.fingerprint()


def _short(start):
    return {"n_steps": 16, "batch_size": 32} if "ppo" in start.info["algorithm"] else {}


@pytest.mark.slow
@pytest.mark.parametrize("scenarios", [FINITE, [FINITE, Scenario(3, 3, 10)]])
def test_the_start_is_kept_where_training_only_harms(scenarios):
    agent = twr_agents.train(
        scenarios, start="generalist", steps=6000, n_envs=32, batch_size=64, learning_rate=1.0
    )
    first, *_, last = agent.info["curve"]
    assert last["reward"] < first["reward"] == agent.info["validation_reward"] and first["steps"] == 0
    assert score(agent, FINITE) == score(twr_agents.make_agent("generalist", FINITE), FINITE)


def test_a_start_with_fixed_scales_is_kept_with_them():
    other = Scenario(12, 9, 10)
    agent = twr_agents.train(other, start=PRETRAINED, steps=1, virtual_cap=1)
    assert mean_reward(agent, other) == mean_reward(twr_agents.load(PRETRAINED), other)


@pytest.mark.slow
def test_a_fresh_critic_learns_alone_at_first_and_does_not_wreck_the_actor():
    agent = twr_agents.train(FINITE, start=PRETRAINED, steps=100_000)
    rewards = {point["steps"]: point["reward"] for point in agent.info["curve"]}
    assert {reward for steps, reward in rewards.items() if steps <= 15_000} == {rewards[0]}
    assert min(rewards.values()) > 0.985 * rewards[0] and rewards[max(rewards)] != rewards[0]


@pytest.mark.slow
@pytest.mark.usefixtures("untuned_drift")
def test_it_counts_as_told_about_every_scenario_on_its_way(tmp_path):
    second, third = Scenario(12, 9, 10), Scenario(5, 5, 10)
    agent = twr_agents.train(third, start=twr_agents.train(second, start=PRETRAINED, steps=1), steps=1)
    folder = twr_agents.save(agent, tmp_path / "a")
    results = twr_agents.evaluate(
        [FINITE, second, third, Scenario(7, 7, 10)], {"a": folder}, slots=50, replicas=2
    )
    rows = [comparison["a"] for comparison in results.comparisons]
    assert [(row.told, row.trained_on is None) for row in rows] == [(True, True)] * 3 + [(False, False)]
    assert json.loads((folder / "agent.json").read_text())["origins"][0]["source"] == PRETRAINED


def test_a_start_meets_new_fades_with_its_own_seed():
    seen = []

    def note(names, _):
        seen.append(names["new_obs"][:, 0].copy())
        return False

    twr_agents.train(FINITE, start=twr_agents.train(FINITE, n_envs=256, callback=note), callback=note)
    assert not np.allclose(*seen)


@pytest.mark.parametrize(
    ("scenario", "options", "message"),
    [
        ("TwoWayRelayDirect-v0", {}, "does not fit .* trained without a direct link"),
        ("TwoWayRelayTraffic-v0", {}, "trained without traffic"),
        (FINITE, {"algo": "a2c"}, "trained with ppo and is fine-tuned with it, got a2c"),
        (FINITE, {"plain": True}, "got plain-ppo"),
        (FINITE, {"net_arch": [8]}, r"net_arch=\[64, 64\], which cannot change, got \[8\]"),
        (FINITE, {"history": 3}, "history=1"),
        ([FINITE, FINITE], {}, "running_slots of 1 or more"),
        (FINITE, {"start": "drift"}, "not an agent folder"),
        (FINITE, {"start": "sb3:model.zip"}, "must be one of our trained agents"),
        (FINITE, {"start": 3}, "must be one of our trained agents"),
    ],
)
def test_a_start_that_cannot_fit_is_refused_before_any_training(scenario, options, message, agent):
    with pytest.raises(ValueError, match=message):
        twr_agents.train(scenario, **{"start": agent} | options, callback=lambda *_: pytest.fail("it trains"))


def test_a_fine_tuned_critic_starts_at_zero():
    model = twr_agents.train(FINITE, start=PRETRAINED, callback=stop).model
    features = model.policy.obs_to_tensor(np.random.default_rng(0).normal(size=(5, 12)))[0]
    assert not model.policy.predict_values(features).any()


@pytest.mark.parametrize(("rate", "is_kept"), [(1.0, True), (None, False)])
@pytest.mark.usefixtures("untuned_drift")
def test_the_table_says_when_the_start_was_kept_and_claims_no_steps(rate, is_kept):
    """A huge learning rate makes every learned checkpoint worse. An untrained start is soon passed."""
    start = WarmStart.open(PRETRAINED if is_kept else twr_agents.train(FINITE, callback=stop))
    settings = start.resolve("ppo", {"steps": 40_000} | ({"learning_rate": rate} if rate else {}))
    scenarios = {"12 bits": Scenario(buffer_size=12)}
    jobs = Experiment(scenarios, {"ppo": settings}, slots=500, replicas=16, start=start).jobs()
    results = collect(jobs, {job.key: job.work(lambda share: True).record for job in jobs}, {}, "")
    assert (
        ("The warm start was kept for ppo" in str(results))
        == ("start kept" in exports.markdown(results))
        == is_kept
    )
    if is_kept:
        assert results["ppo"].percent_of_ceiling > 99 and results["ppo"].steps_to_99 is None
