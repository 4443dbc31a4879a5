import json

import gymnasium as gym
import numpy as np
import pytest

from twr_gym import ENV_IDS, Scenario


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"snr0_db": float("nan")}, "snr0_db .* -20 to 60 dB, got nan"),
        ({"snr2_db": 61}, "snr2_db .* got 61"),
        ({"snr2_db": "10"}, "got '10'"),
        ({"direct_snr_db": -30}, "direct_snr_db"),
        ({"buffer_size": 0}, "buffer_size .*positive.* got 0"),
        ({"buffer_size": -np.inf}, "got -inf"),
        ({"overflow": "drop"}, "'drop'; choose from block, clip"),
        ({"shared_buffer": "no"}, "True or False"),
        ({"bufer_size": 3}, "'bufer_size'; choose from .*buffer_size"),
        ({"csi_delay": 0.5}, "whole number"),
        ({"delay_price": -1}, "delay_price"),
        ({"rates": []}, "1 to 32 rates"),
        ({"rates": list(range(1, 40))}, "1 to 32 rates"),
        ({"rates": "lte"}, "'cqi' or a list"),
        ({"rates": [2, 1]}, r"must rise.*\[2.0, 1.0\]"),
        ({"rates": [0, 1]}, "a rate must be .* got 0"),
        ({"rate_backoff": 0.5}, "needs rates"),
        ({"weights": (0, 0)}, "not both be 0"),
        ({"weights": (1, -1)}, "got -1"),
        ({"weights": 1}, "two numbers"),
        ({"traffic": {}}, "with load and queue"),
        ({"traffic": {"lod": 1, "queue": 3}}, "'lod'; choose from load"),
        ({"traffic": {"load": 1, "packet": 4, "queue": 3}}, "a packet or more.* got 3"),
        ({"traffic": {"load": [1, 2, 3], "queue": 3}}, "two numbers"),
        ({"channel": "rician"}, "must be a dict"),
        ({"channel": {"kind": "rice"}}, "rayleigh, rician, nakagami"),
        ({"channel": {"kind": "rician"}}, "needs 'k_factor'"),
        ({"channel": {"kind": "nakagami", "m": 2, "correlation": 0.5}}, "'correlation'; choose from kind, m"),
        ({"channel": {"correlation": 1}}, "correlation must be"),
    ],
)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_bad_settings_name_the_value(make, settings, message):
    with pytest.raises(ValueError, match=message):
        make("TwoWayRelay-v0", **settings)


@pytest.mark.parametrize("env_id", ENV_IDS)
def test_scenario_survives_json(env_id):
    scenario = gym.make(env_id).unwrapped.scenario
    assert Scenario.from_dict(json.loads(json.dumps(scenario.to_dict()))) == scenario
    assert Scenario(buffer_size=np.inf) == Scenario()
