import json
import pickle
from dataclasses import replace

import gymnasium as gym
import numpy as np
import pytest

from systems import QUEUE, relay
from twr_gym import ENV_IDS, SystemModel


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            {"slot": lambda levels, action: 0},
            r"slot must be a function of \(levels, capacities, action, chance\)",
        ),
        ({"arrivals": 3}, r"arrivals must be a function of \(levels, chance\), got 3"),
        ({"actions": 0}, "actions.* from 1 to 4,096, got 0"),
        ({"actions": "ab"}, "got 'ab'"),
        ({"actions": ["a", "a"]}, "no repeats"),
        ({"levels": [10]}, "levels must be a dict"),
        ({"levels": {"q": float("inf")}}, "the level 'q'.* got inf"),
        ({"levels": {"q": range(1, 5)}}, r"range\(n\).* got range\(1, 5\)"),
        ({"snr_db": 10}, "snr_db must list"),
        ({"snr_db": [10, 99]}, "-20 to 60 dB, got 99"),
        ({"thresholds": [2, 1]}, "thresholds must rise"),
        ({"figures": "sent"}, "figures must be a list of names"),
        ({"figures": ["held"]}, "the figure 'held' needs another name"),
        ({"figures": ["episode"]}, "the figure 'episode' needs another name"),
        ({"csi_delay": -1}, "csi_delay"),
        ({"channel": {"kind": "raleigh"}}, "raleigh"),
    ],
)
def test_a_bad_argument_is_named(change, words):
    with pytest.raises(ValueError, match=words):
        replace(QUEUE, **change)


def test_the_id_needs_a_system_and_is_no_named_scenario():
    assert "SystemModel-v0" not in ENV_IDS
    for make in (gym.make, gym.make_vec):
        with pytest.raises(ValueError, match=r"system= must be a twr_gym\.SystemModel, got None"):
            make("SystemModel-v0")
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'"):  # as TorchRL needs it
        gym.make("SystemModel-v0", system=QUEUE, frameskip=1)


def test_systems_are_equal_by_their_settings_and_the_order_of_levels_counts():
    system = relay()
    assert replace(system, snr_db=np.array([10, 10])) == system != replace(system, snr_db=[10, 11])
    assert replace(system, levels={"q2": 10, "q0": 10}) != system
    assert json.loads(json.dumps(system.to_dict()))["system"] == "two_way"


def test_a_closure_survives_plain_pickle():
    gain = 3.0
    system = SystemModel(lambda levels, capacities, action, chance: ((), gain), 1, {}, [0])
    assert pickle.loads(pickle.dumps(system)).slot((), (1.0,), 0, None) == ((), 3.0)
