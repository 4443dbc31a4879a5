import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from hypothesis import given
from hypothesis import strategies as st

from helpers import scenarios
from twr_gym import TwoWayRelayVectorEnv

ENV = "TwoWayRelay-v0"
ZEROS = np.zeros(3, dtype=int)


def assert_same_info(ours, theirs):
    for key, expected in theirs.items():
        if key == "final_info":
            assert_same_info(ours[key], expected)
        elif key == "final_obs":
            np.testing.assert_allclose(np.stack(ours[key]), np.stack(expected), rtol=1e-6)
        else:
            np.testing.assert_allclose(ours[key].astype(float), expected.astype(float), atol=1e-12)
    assert not any(ours[key].any() for key in ours.keys() - theirs.keys() if key.startswith("_"))


@given(scenarios, st.sampled_from([AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP]), st.integers(0, 99))
def test_equals_single_envs_on_the_same_fades(scenario, mode, seed):
    settings = vars(scenario)
    ours = gym.make_vec(ENV, 3, max_episode_steps=130, autoreset_mode=mode, **settings)
    singles = gym.vector.SyncVectorEnv(
        [lambda: gym.make(ENV, max_episode_steps=130, **settings)] * 3, autoreset_mode=mode
    )
    seeds, was_reset = [seed, 7, 8], False
    np.testing.assert_allclose(ours.reset(seed=seeds)[0], singles.reset(seed=seeds)[0], rtol=1e-6)
    for actions in np.random.default_rng(seed).integers(3, size=(270, 3)):
        *mine, my_info = ours.step(actions)
        *expected, their_info = singles.step(actions)
        assert all(np.allclose(a, b, rtol=1e-6) for a, b in zip(mine, expected, strict=True))
        if expected[3].any() or was_reset or actions.sum() == 3:
            assert_same_info(my_info, their_info)
            assert (ours.action_masks() == np.array(singles.call("action_masks"))).all()
        was_reset = expected[3].any() and mode is AutoresetMode.NEXT_STEP


@pytest.mark.parametrize(("limit", "ends"), [(None, 0), (-1, 0), (500, 2)])
def test_make_vec_is_native_and_takes_its_arguments(limit, ends):
    envs = gym.make_vec(ENV, 3, max_episode_steps=limit, disable_env_checker=True)
    assert isinstance(envs, TwoWayRelayVectorEnv)
    envs.reset(seed=0)
    assert sum(envs.step(ZEROS)[3][0] for _ in range(1100)) == ends


@pytest.mark.parametrize("env_id", ["TwoWayRelay-v0", "TwoWayRelayTraffic-v0"])
def test_a_reset_gives_the_info_of_gymnasiums_own_batch(env_id):
    ours, theirs = (gym.make_vec(env_id, 3, vectorization_mode=mode) for mode in (None, "sync"))
    for mask in ([True, True, True], [False, True, False]):
        found, expected = (env.reset(options={"reset_mask": np.array(mask)})[1] for env in (ours, theirs))
        assert found.keys() == expected.keys()
        assert all(
            found[key].dtype == each.dtype and (found[key] == each).all() for key, each in expected.items()
        )


def test_autoreset_mode_is_per_instance():
    same, default = gym.make_vec(ENV, 2, autoreset_mode="SameStep"), gym.make_vec(ENV, 2)
    assert same.metadata["autoreset_mode"] is AutoresetMode.SAME_STEP
    assert default.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP


@pytest.mark.parametrize("size", [None, 10])
def test_results_are_fresh_arrays_with_masks(size):
    envs = gym.make_vec(ENV, 3, buffer_size=size)
    envs.reset(seed=0)
    actions = np.array([0, 1, 2])
    *first, info = envs.step(actions)
    kept = copy.deepcopy([*first, *info.values()])
    *second, later = envs.step(actions)
    assert actions.tolist() == [0, 1, 2] and second[0] in envs.observation_space
    assert all(info[f"_{key}"].all() and info[key].shape == (3,) for key in info if key[0] != "_")
    for old, copied in zip([*first, *info.values()], kept, strict=True):
        assert (old == copied).all()
        assert not any(np.shares_memory(old, new) for new in [*second, *later.values()])


@pytest.mark.parametrize("seed", [None, 5, [5, 6, 7]])
def test_reset_mask_leaves_the_others_alone(seed):
    envs = gym.make_vec(ENV, 3, max_episode_steps=4)
    envs.reset(seed=0)
    envs.step(ZEROS)
    twin = copy.deepcopy(envs)
    options = {"reset_mask": np.array([False, True, False])}
    assert (envs.reset(seed=seed, options=options)[0][:, 2] > 0).tolist() == [True, False, True]
    assert options["reset_mask"].tolist() == [False, True, False]
    for _ in range(3):
        observations, _, _, truncated, _ = envs.step(ZEROS)
        assert (observations[::2] == twin.step(ZEROS)[0][::2]).all()
    assert truncated.tolist() == [True, False, True]


def test_disabled_autoreset_asks_for_a_reset():
    envs = gym.make_vec(ENV, 3, max_episode_steps=1, autoreset_mode=AutoresetMode.DISABLED)
    envs.reset(seed=0)
    truncated = envs.step(ZEROS)[3]
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(ZEROS)
    envs.reset(options={"reset_mask": truncated})
    assert envs.step(ZEROS)[3].all()


def test_nearby_seeds_share_no_fades_and_a_seed_repeats():
    envs = gym.make_vec(ENV, 64)
    first, second, again = (envs.reset(seed=seed)[0][:, :2] for seed in (0, 1, 0))
    assert not np.isin(first, second).any() and (first == again).all()


@pytest.mark.parametrize(
    "actions", [[0, 1, 3], [0, -1, 1], [0, 1.5, 1], [0, np.nan, 1], [0, 1], 1, [256, 0, 0]]
)
def test_bad_actions_change_nothing(actions):
    envs = gym.make_vec(ENV, 3)
    envs.reset(seed=0)
    twin = copy.deepcopy(envs)
    with pytest.raises(ValueError, match=r"0 \(U0 sends\)"):
        envs.step(actions)
    assert (envs.step(ZEROS)[0] == twin.step(ZEROS)[0]).all()


@pytest.mark.parametrize("count", [0, 2.5, 10**12])
def test_absurd_num_envs_is_refused(count):
    with pytest.raises(ValueError, match="num_envs must be a whole number from 1 to"):
        gym.make_vec(ENV, count)


def test_gymnasium_wrappers_and_async_drive_it():
    envs = gym.make_vec(ENV, 3, max_episode_steps=5, render_mode="rgb_array")
    envs = wrappers.RecordEpisodeStatistics(wrappers.NormalizeObservation(envs))
    envs.reset(seed=0)
    steps = [envs.step(np.full(3, slot % 3)) for slot in range(5)]
    assert steps[-1][4]["episode"]["r"] == pytest.approx(sum(step[1] for step in steps))
    assert len(envs.render()) == 3
    listed = wrappers.DictInfoToList(gym.make_vec(ENV, 3))
    first, _ = listed.reset(seed=0)
    assert [info["admitted_0_to_2"] for info in listed.step(ZEROS)[4]] == pytest.approx(first[:, 0])
    remote = gym.make_vec(ENV, 2, vectorization_mode="async", vector_kwargs={"context": "spawn"})
    assert (remote.reset(seed=[4, 5])[0] == gym.make_vec(ENV, 2).reset(seed=[4, 5])[0]).all()
    remote.close()
