"""What an observation leaves out, and `chance.choice`."""

from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from hypothesis import given
from hypothesis import strategies as st

from twr_gym import SystemModel

STEP = [[0.5, 0.5, 0], [0, 0, 1], [1e-9, 0.25, 0.75 - 1e-9]]


def slot(levels, capacities, action, chance):
    _, state, _ = levels
    return (action, chance.choice(STEP[state]), min(sum(capacities), 9.0)), state


SEEN = SystemModel(slot, 2, {"last": range(2), "state": range(3), "sum": 9.0}, [0, 10, 20])
HIDDEN = replace(SEEN, hidden=["state"], seen_links=[2, 0])


@pytest.mark.parametrize("batched", [False, True])
def test_an_observation_is_that_of_the_seen_model_without_what_is_hidden(batched):
    def play(system):
        env = (
            gym.make_vec("SystemModel-v0", 3, system=system)
            if batched
            else gym.make("SystemModel-v0", system=system)
        )
        first, steps = env.reset(seed=1)[0], [env.step([k % 2] * 3 if batched else k % 2) for k in range(300)]
        assert all(step[0] in env.observation_space and not step[4] for step in steps)
        assert env.unwrapped.action_masks().all()
        return np.array([first, *(step[0] for step in steps)]), np.array([step[1] for step in steps])

    (seen, rewards), (left, same) = play(SEEN), play(HIDDEN)
    assert np.array_equal(left, seen[..., [2, 0, 3, 5]]) and np.array_equal(rewards, same)


def test_a_system_without_links_passes_gymnasiums_check():
    system = SystemModel(slot, 2, SEEN.levels, [], hidden=["state", "sum"])
    env = gym.make("SystemModel-v0", system=system).unwrapped
    check_env(env)
    assert env.observation_space == gym.spaces.Box(0, 1, (1,)) and env.observation().shape == (1,)
    assert system.describe().endswith("state/sum hidden")


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"hidden": ["stat"]}, "level in hidden.*'stat'.*state"),
        ({"hidden": "state"}, "hidden must be a list of names"),
        ({"seen_links": [3]}, "each of seen_links.*0 to 2.*3"),
        ({"seen_links": [0, 0]}, r"no repeats, got \[0, 0\]"),
        ({"seen_links": [True]}, "each of seen_links"),
        ({"seen_links": 1}, "seen_links must list"),
        ({"hidden": ["last", "state", "sum"], "seen_links": []}, "would see nothing"),
        ({"snr_db": [], "channel": {"correlation": 0.9}}, "snr_db lists none"),
    ],
)
def test_bad_settings_are_refused(settings, message):
    with pytest.raises(ValueError, match=message):
        replace(SEEN, **settings)


def test_an_env_keeps_what_is_hidden():
    env = gym.make("SystemModel-v0", system=HIDDEN).unwrapped
    with pytest.raises(ValueError, match="what is hidden"):
        env.system = replace(HIDDEN, seen_links=[0, 1])


def test_a_choice_has_the_ways_of_its_row_in_compiled_code():
    outcomes = SEEN.outcomes(np.array([[0.0, state, 0] for state in range(3)]), np.zeros((3, 3)))
    found = np.zeros((6, 3))
    found[np.arange(6).repeat(np.diff(outcomes.starts)), outcomes.levels[:, 1].astype(int)] = (
        outcomes.probabilities
    )
    assert SEEN.player().is_compiled and found[::2] == pytest.approx(np.array(STEP), rel=1e-6, abs=0)


@given(st.lists(st.integers(0, 5), min_size=1, max_size=6).filter(any))
def test_an_env_draws_a_choice_by_its_probabilities(weights):
    shares = np.divide(weights, sum(weights))
    system = SystemModel(lambda *given: ((given[3].choice(shares),), 0), 1, {"x": range(6)}, [])
    env = gym.make("SystemModel-v0", system=system).unwrapped
    env.reset(seed=0)
    drawn = np.bincount([int(env.step(0)[0][0]) for _ in range(400)], minlength=len(shares)) / 400
    assert np.all(np.abs(drawn - shares) <= 4.5 * np.sqrt(shares * (1 - shares) / 400))


@pytest.mark.parametrize(("row", "message"), [((0.5, 0.4), "sum is 0.9"), ((1.5, -0.5), "probability 1.5")])
def test_a_choice_refuses_what_is_no_distribution(row, message):
    with pytest.raises(ValueError, match=f"chance.choice.*{message}"):
        SystemModel(lambda *given: ((given[3].choice(row),), 0), 1, {"x": range(2)}, []).player()
