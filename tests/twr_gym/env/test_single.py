import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

from helpers import play, python
from twr_gym import ENV_IDS

FINITE = "TwoWayRelayFinite-v0"


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_both_checkers_pass_without_a_warning(env_id):
    sb3_checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(env_id).unwrapped)
        sb3_checker.check_env(gym.make(env_id))


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_fades_depend_on_the_seed_alone(env_id):
    env = gym.make(env_id)
    before = np.random.get_state()[1].copy()  # noqa: NPY002

    def fades(seed, action):
        return np.array([env.reset(seed=seed)[0][:2]] + [env.step(action)[0][:2] for _ in range(300)])

    assert (fades(1, 0) == fades(1, 1)).all()
    assert (fades(1, 0) != fades(2, 0)).all()
    assert (np.random.get_state()[1] == before).all()  # noqa: NPY002


@pytest.mark.parametrize("env_id", ENV_IDS)
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_continues_identically(env_id, clone):
    env = gym.make(env_id)
    env.reset(seed=3)
    env.step(0)
    twin = clone(env)
    for slot in range(600):
        assert (env.step(slot % 3)[0] == twin.step(slot % 3)[0]).all()


@pytest.mark.parametrize("action", [np.int64(0), np.array(0), np.uint8(0), 0])
def test_integer_forms_are_one_action(action):
    assert play([action], (3, 1))[1][0][0][2] == 3


@pytest.mark.parametrize(
    "action", [3, -1, 1.5, 1.0, float("nan"), "1", None, True, [1], np.int64(3), np.array([0, 1])]
)
def test_a_bad_action_is_refused_and_changes_nothing(action):
    env, _ = play([0], (3, 1), (2, 2), (1, 1))
    with pytest.raises(ValueError, match=r"must be the integer 0 .* got"):
        env.step(action)
    assert env.step(0)[0].tolist() == [1, 1, 5, 0]


def test_step_before_reset_is_refused():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make("TwoWayRelay-v0").step(0)


@pytest.mark.parametrize(("options", "length"), [({}, 1000), ({"max_episode_steps": 7}, 7)])
def test_truncation(options, length):
    env = gym.make("TwoWayRelay-v0", **options)
    env.reset(seed=0)
    assert [env.step(0)[3] for _ in range(length)] == [False] * (length - 1) + [True]
    assert env.reset()[0][2] == 0


def test_masks_are_fresh_and_fit_discrete_sample():
    env, _ = play([0], (3, 3), buffer_size=4)
    assert not np.shares_memory(env.action_masks(), env.action_masks())
    assert {env.action_space.sample(mask=env.action_masks().astype(np.int8)) for _ in range(60)} == {1, 2}


def test_a_fresh_process_finds_the_ids_and_loads_nothing_heavy(tmp_path):
    code = (
        "import sys, gymnasium as gym; env = gym.make('twr_gym:TwoWayRelay-v0', render_mode='rgb_array');"
        "env.reset(); env.render(); print([m for m in ('torch', 'matplotlib', 'scipy', "
        "'numba') if m in sys.modules])"
    )
    assert python("-c", code, cwd=tmp_path).stdout == "[]\n"


def test_what_other_clients_expect():
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):
        gym.make(FINITE, frameskip=1)
    env, envs = gym.make(FINITE), gym.make_vec(FINITE, 3)
    kinds = [{key: type(value) for key, value in info.items()} for info in (env.reset()[1], env.step(0)[4])]
    assert kinds[0] == kinds[1]
    assert envs.autoreset_mode is envs.metadata["autoreset_mode"] and envs.reset()[0].flags.c_contiguous
