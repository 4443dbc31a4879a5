"""A user's SB3 model is scored behind the wrappers that it trained behind, or refused."""

import gymnasium as gym
import pytest
import torch
from sb3_contrib import ARS, QRDQN, TRPO, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import VecEnvWrapper, VecFrameStack, VecNormalize

import twr_agents
from sb3_models import REPLICAS, SLOTS, score, trained
from twr_agents import RelayVecEnv, from_sb3
from twr_agents.cli import main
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


class Bonus(gym.Wrapper):
    def step(self, action):
        observation, reward, *rest = self.env.step(action)
        return observation, reward + 1, *rest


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


def test_other_wrappers_are_refused_only_if_they_change_observations(tmp_path):
    normalised = gym.wrappers.NormalizeObservation(gym.make(FINITE))
    for env, name in (
        (Halved(gym.make(FINITE)), "Halved"),
        (Scaled(RelayVecEnv(FINITE), 2), "Scaled"),
        (normalised, "NormalizeObs"),
    ):
        model = trained(A2C, env)
        with pytest.raises(ValueError, match=f"behind {name}.*pass a function"):
            twr_agents.evaluate(FINITE, model)
    model.save(tmp_path / "model")
    with pytest.raises(ValueError, match="not the environment's own"):
        from_sb3(tmp_path / "model")
    for env in (Bonus(gym.make(FINITE)), Scaled(RelayVecEnv(FINITE), 1)):
        model = trained(A2C, env)
        assert score(from_sb3(model)) == score(model)


def test_only_the_explicit_form_opens_a_zip(tmp_path, capsys):
    trained(PPO, gym.make(FINITE)).save(path := tmp_path / "model.zip")
    assert main(["evaluate", str(path)]) == 2 and f"sb3:{path}" in capsys.readouterr().err
    assert main(["evaluate", f"sb3:{path}"]) == 2 and "give --env" in capsys.readouterr().err
    path.with_name("junk.zip").write_text("junk")
    assert main(["evaluate", f"sb3:{path.with_name('junk')}"]) == 2 and "damaged" in capsys.readouterr().err
    results = twr_agents.evaluate(FINITE, [f"sb3:{path}", PPO.load(path)], slots=50, replicas=4)
    assert results["sb3:model"].reward == results["PPO"].reward
