"""A user's SB3 model is scored behind the wrappers that it trained behind, or refused."""

import json
import zipfile
from collections import OrderedDict
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
import torch
import yaml
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from sb3_contrib.common.wrappers import ActionMasker
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecNormalize

import twr_agents
from sb3_models import REPLICAS, SLOTS, score, trained
from twr_agents import RelayVecEnv, from_sb3
from twr_agents.cli import main
from twr_agents.experiments import given
from twr_agents.scenarios.lookup import as_scenario
from twr_agents.scenarios.seeds import stream_seed

FINITE = "TwoWayRelayFinite-v0"
WRAPPERS = {
    "normalize": lambda env: VecNormalize(env),
    "stack": lambda env: VecFrameStack(env, 3),
    "normalize, stack": lambda env: VecFrameStack(VecNormalize(env), 3),
    "stack, normalize": lambda env: VecNormalize(VecFrameStack(env, 3)),
}


def by_hand(model, wrap):
    """The same fades through SB3's own wrappers."""
    env = wrap(RelayVecEnv(FINITE, REPLICAS))
    if source := model.get_vec_normalize_env():
        normalize = env if isinstance(env, VecNormalize) else env.venv
        normalize.obs_rms, normalize.training, normalize.norm_reward = source.obs_rms, False, False
    env.seed(stream_seed("test", 0))
    observations, total = env.reset(), 0
    for _ in range(SLOTS):
        observations, rewards, *_ = env.step(model.predict(observations, deterministic=True)[0])
        total += rewards.mean()
    return total / SLOTS


class Halved(gym.Wrapper):
    def step(self, action):
        observation, *rest = self.env.step(action)
        return observation / 2, *rest


class Scaled(VecEnvWrapper):
    def __init__(self, venv, factor):
        super().__init__(venv)
        self.factor = factor

    def reset(self):
        return self.venv.reset() * self.factor

    def step_wait(self):
        observations, *rest = self.venv.step_wait()
        return observations * self.factor, *rest


# SB3's replay buffer cannot take frames that are stacked after normalising.
@pytest.mark.parametrize(
    ("wrappers", "algorithm"),
    [(w, a) for w in WRAPPERS for a in (PPO, DQN) if (w, a) != ("normalize, stack", DQN)],
)
def test_wrappers_are_applied_live_and_from_a_zip(wrappers, algorithm, tmp_path):
    model = trained(algorithm, WRAPPERS[wrappers](make_vec_env(FINITE, 2)))
    expected = by_hand(model, WRAPPERS[wrappers])
    assert expected > 0 and score(from_sb3(model)) == pytest.approx(expected, rel=1e-5)
    model.save(tmp_path / "model")
    if normalize := model.get_vec_normalize_env():
        with pytest.raises(ValueError, match=r"no statistics.*vec_normalize="):
            from_sb3(tmp_path / "model.zip")
        (tmp_path / "model").mkdir()
        normalize.save(tmp_path / "model" / "vecnormalize.pkl")
        assert score(from_sb3(algorithm.load(tmp_path / "model.zip"), normalize)) == pytest.approx(
            expected, rel=1e-5
        )
    assert score(from_sb3(tmp_path / "model.zip")) == pytest.approx(expected, rel=1e-5)


def test_evaluate_needs_no_glue_and_leaves_the_statistics_alone():
    model = trained(PPO, VecNormalize(make_vec_env(FINITE, 2)))
    count = model.get_vec_normalize_env().obs_rms.count
    results = twr_agents.evaluate(
        model.get_env(), {"live": model, "given": from_sb3(model)}, slots=50, replicas=4
    )
    assert (
        results["live"].reward == results["given"].reward
        and model.get_vec_normalize_env().obs_rms.count == count
    )


@pytest.mark.parametrize("algorithm", [A2C, ARS, DQN, MaskablePPO, PPO, QRDQN, RecurrentPPO, TRPO])
def test_a_zip_of_any_algorithm_opens(algorithm, tmp_path):
    model = trained(algorithm, gym.make(FINITE))
    model.save(tmp_path / "model")
    before = torch.get_rng_state()
    agent = from_sb3(tmp_path / "model")
    assert agent.name == algorithm.__name__ and score(agent) == score(model)
    assert (torch.get_rng_state() == before).all()


class Logging(gym.Wrapper):
    def __init__(self, env, log):
        super().__init__(env)
        self.write = log.append

    def step(self, action):
        self.write(action)
        return self.env.step(action)


class ClippedQueues(gym.ObservationWrapper):
    def observation(self, observation):
        return np.minimum(observation, 30)


class Mirrored(gym.ActionWrapper):
    def action(self, action):
        return 2 - action


@pytest.mark.parametrize(
    "wrapper", [ClippedQueues, Mirrored, gym.wrappers.NormalizeObservation, gym.wrappers.TimeAwareObservation]
)
def test_a_wrapper_of_observations_or_actions_is_refused(wrapper):
    with pytest.raises(ValueError, match=f"behind {wrapper.__name__}.*pass a function"):
        twr_agents.evaluate(FINITE, trained(A2C, wrapper(gym.make(FINITE))))


@pytest.mark.parametrize("wrapper", [gym.wrappers.NormalizeObservation, gym.wrappers.TimeAwareObservation])
def test_a_zip_whose_observations_are_not_ours_is_refused(wrapper, tmp_path):
    trained(A2C, wrapper(gym.make(FINITE))).save(tmp_path / "model")
    with pytest.raises(ValueError, match=r"not the environment's own|had the bounds"):
        twr_agents.evaluate("TwoWayRelayDirect-v0", f"sb3:{tmp_path}/model.zip")


def test_any_other_wrapper_is_refused_until_the_user_vouches_for_it_and_is_never_run():
    log = []
    masker = ActionMasker(gym.make(FINITE), lambda env: np.array([True, True, False]))
    for env in (
        Halved(gym.make(FINITE)),
        Logging(gym.make(FINITE), log),
        Scaled(RelayVecEnv(FINITE), 2),
        masker,
    ):
        model = trained(MaskablePPO if env is masker else A2C, env)
        log.clear()
        with pytest.raises(ValueError, match=f"behind {type(env).__name__}.*ignore_wrappers=True"):
            from_sb3(model)
        assert score(from_sb3(model, ignore_wrappers=True)) == score(model.policy) and not log


def test_a_models_predict_keeps_its_statistics_and_its_policy_alone_is_refused():
    model = trained(PPO, VecNormalize(make_vec_env(FINITE, 2)))
    agents = {
        "model": model,
        "predict": model.predict,
        "raw": lambda rows: model.predict(rows, deterministic=True),
    }
    results = twr_agents.evaluate(FINITE, agents, slots=50, replicas=4)
    assert results["predict"].reward == results["model"].reward != results["raw"].reward
    with pytest.raises(ValueError, match="pass the model"):
        twr_agents.evaluate(FINITE, model.policy)


def test_a_new_vec_normalize_does_not_stand_in_for_the_lost_one(tmp_path):
    trained(PPO, VecNormalize(make_vec_env(FINITE))).save(tmp_path / "model")
    with pytest.raises(ValueError, match="never seen data"):
        from_sb3(PPO.load(tmp_path / "model", VecNormalize(make_vec_env(FINITE), training=False)))


@pytest.mark.parametrize("algorithm", [PPO, DQN])
def test_a_bound_keyword_is_respected_and_a_seed_gives_one_score(algorithm):
    model = trained(algorithm, gym.make(FINITE))
    model.exploration_rate, before = 0.5, torch.get_rng_state()
    agents = {"greedy": model, "sampling": partial(model.predict, deterministic=False)}
    first, again = (twr_agents.evaluate(FINITE, agents, slots=50, replicas=4) for _ in range(2))
    assert first["greedy"].reward != first["sampling"].reward == again["sampling"].reward
    assert (torch.get_rng_state() == before).all()


def test_what_rl_zoo_noted_is_read_as_plain_data(tmp_path):
    trained(A2C, gym.make(FINITE)).save(path := tmp_path / f"{FINITE}.zip")
    (folder := tmp_path / FINITE).mkdir()
    wrappers = ["stable_baselines3.common.monitor.Monitor", {"mine.Tenth": {"by": 10}}]
    (folder / "config.yml").write_text(yaml.dump(OrderedDict(env_wrapper=wrappers)))
    (folder / "args.yml").write_text(f"env_kwargs: null\nx: !!python/object/apply:os.mkdir [{tmp_path}/ran]")
    with pytest.raises(ValueError, match=r"behind mine\.Tenth, "):
        given.resolve(f"sb3:{path}")
    (folder / "config.yml").write_text(yaml.dump(OrderedDict(env_wrapper=wrappers[:1])))
    assert given.resolve(f"sb3:{path}").home == as_scenario(FINITE)
    assert not (tmp_path / "ran").exists()
    (folder / "config.yml").write_text(yaml.dump(OrderedDict(env_kwargs={"buffer_size": 5})))
    assert given.resolve(f"sb3:{path}").home is None


def test_a_zip_of_sbx_says_what_to_do(tmp_path):
    with zipfile.ZipFile(tmp_path / "model.zip", "w") as archive:
        archive.writestr(
            "data", json.dumps({"policy_class": {"__module__": "sbx.ppo.policies"}, "clip_range": 1})
        )
    with pytest.raises(ValueError, match="load it with SBX, and pass its predict"):
        from_sb3(tmp_path / "model.zip")


def test_only_the_explicit_form_opens_a_zip(tmp_path, capsys):
    trained(PPO, gym.make(FINITE)).save(path := tmp_path / "model.zip")
    assert main(["evaluate", str(path)]) == 2 and f"sb3:{path}" in capsys.readouterr().err
    assert main(["evaluate", f"sb3:{path}"]) == 2 and "give --env" in capsys.readouterr().err
    path.with_name("junk.zip").write_text("junk")
    assert main(["evaluate", f"sb3:{path.with_name('junk')}"]) == 2 and "damaged" in capsys.readouterr().err
    results = twr_agents.evaluate(FINITE, [f"sb3:{path}", PPO.load(path)], slots=50, replicas=4)
    assert results["sb3:model"].reward == results["PPO"].reward
