import gymnasium as gym
import pytest

import twr_agents

FINITE = "TwoWayRelayFinite-v0"
SHORT = {"slots": 120, "replicas": 6}


def test_registered_ids_are_scenarios():
    gym.register("MyRelay-v0", "twr_gym:TwoWayRelayEnv", max_episode_steps=7, kwargs={"buffer_size": 10})
    try:
        assert twr_agents.RelayVecEnv("MyRelay-v0").get_attr("spec")[0].max_episode_steps == 7
        for env_id in ("MyRelay-v0", f"twr_gym:{FINITE}"):
            assert twr_agents.evaluate(env_id, **SHORT).comparisons[0].name == FINITE
    finally:
        del gym.registry["MyRelay-v0"]
    with pytest.raises(ValueError, match="twr-gym environment"):
        twr_agents.evaluate("CartPole-v1")
