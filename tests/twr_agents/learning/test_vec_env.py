import gymnasium as gym
import numpy as np
import pytest
from sb3_contrib import MaskablePPO
from sb3_contrib.common.maskable.utils import get_action_masks
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.vec_env import SubprocVecEnv, VecMonitor

import twr_agents
from helpers import Script
from twr_agents import RelayVecEnv

FINITE = "TwoWayRelayFinite-v0"
ZEROS = np.zeros(3, dtype=int)


def test_it_equals_dummy_vec_env_including_the_reset():
    settings = {"channel": Script((3, 1), (1, 4), (2, 2), (6, 5)), "max_episode_steps": 5}
    ours, theirs = RelayVecEnv(FINITE, 3, **settings), make_vec_env(lambda: gym.make(FINITE, **settings), 3)
    assert (ours.reset() == theirs.reset()).all()
    for actions in np.random.default_rng(0).integers(3, size=(17, 3)):
        *mine, infos = ours.step(actions)
        *expected, their_infos = theirs.step(actions)
        assert all((a == b).all() and a.dtype == b.dtype for a, b in zip(mine, expected, strict=True))
        for info, theirs_info in zip(infos, their_infos, strict=True):
            episodes = [each.pop("episode", {"r": 0, "l": 0}) for each in (info, theirs_info)]
            assert [(round(each["r"], 6), each["l"]) for each in episodes] == [
                (episodes[1]["r"], episodes[1]["l"])
            ] * 2
            np.testing.assert_equal(info, theirs_info)
        assert (get_action_masks(ours) == get_action_masks(theirs)).all()


def test_results_are_fresh():
    env = RelayVecEnv(FINITE, 3)
    env.reset()
    first, second = env.step(ZEROS), env.step(ZEROS)
    assert not any(np.shares_memory(a, b) for a, b in zip(first[:3], second[:3], strict=True))
    assert len({id(info) for info in first[3] + second[3]}) == 6


def test_seed_takes_effect_at_the_next_reset_only():
    env, twin = RelayVecEnv(FINITE, 3), RelayVecEnv(FINITE, 3)
    env.seed(4), twin.seed(4)
    start = env.reset()
    twin.reset()
    env.seed(5)
    assert (env.step(ZEROS)[0] == twin.step(ZEROS)[0]).all()
    assert (env.reset() != start).any()
    env.seed(4)
    assert (env.reset() == start).all() and (env.reset() != start).any()


def test_attributes_and_rendering():
    env = RelayVecEnv(FINITE, 2, render_mode="rgb_array")
    env.reset()
    assert env.get_attr("render_mode") == ["rgb_array"] * 2 and env.render().shape == (512, 512, 3)
    assert env.get_attr("action_space", 0) == [gym.spaces.Discrete(3)]
    with pytest.raises(AttributeError):
        env.get_attr("nothing")


@pytest.mark.slow
def test_sb3_helpers_take_the_env_and_our_agents():
    remote = make_vec_env(f"twr_gym:{FINITE}", 2, seed=0, vec_env_cls=SubprocVecEnv)
    remote.reset()
    assert get_action_masks(remote).shape == (2, 3) and remote.render().ndim == 3
    assert evaluate_policy(twr_agents.make_agent("kkt", remote), remote, 8)[0] == pytest.approx(
        1879, rel=0.03
    )
    remote.close()
    batch = VecMonitor(RelayVecEnv(FINITE, 16))
    batch.seed(0)
    assert evaluate_policy(twr_agents.make_agent("fixed", batch), batch, 16)[0] == pytest.approx(
        1776, rel=0.02
    )


def test_a_users_maskable_model_gets_its_masks_in_evaluation():
    env = RelayVecEnv(FINITE, 8)
    model = MaskablePPO("MlpPolicy", env, n_steps=8, seed=0).learn(64)
    model.policy.action_net.bias.data[1] = -100  # broadcasts only when the mask leaves nothing else
    assert twr_agents.evaluate(env, model, slots=100, replicas=4)["MaskablePPO"].sum_rate.value > 1


def test_sb3s_contract_for_seeds_indices_and_spec():
    env = RelayVecEnv(FINITE, 3)
    seed = env.seed()[0]
    first = env.reset()
    env.seed(seed)
    assert (env.reset() == first).all() and env.get_attr("spec", -1)[0].id == env.spec.id == FINITE
    with pytest.raises(IndexError, match="got 3"):
        env.get_attr("render_mode", 3)


def test_options_and_attributes_change_the_settings():
    env = RelayVecEnv(FINITE, 500)
    env.set_options({"snr0_db": 40})
    assert env.scenario.snr0_db == 10 and env.reset()[:, 0].mean() > 11
    env.set_attr("snr0_db", -20)
    assert env.reset()[:, 0].mean() < 0.1 and env.get_attr("snr0_db", 0) == [-20]
    with pytest.raises(ValueError, match="observation space"):
        env.set_attr("buffer_size", 5)
    with pytest.raises(ValueError, match="give one dict"):
        env.set_options([{"snr0_db": index % 2} for index in range(500)])
