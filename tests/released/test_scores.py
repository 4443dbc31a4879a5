import json

import pytest

import trajectories
import twr_agents
from helpers import STORED_FILES

pytestmark = pytest.mark.xdist_group("slow_solves")
RELEASED = STORED_FILES / "format_1" / "pretrained"
STORED = json.loads((STORED_FILES / "trajectories" / "scores.json").read_text())


@pytest.mark.slow
@pytest.mark.parametrize("env_id", trajectories.RELEASED_IDS)
def test_baselines_and_the_pretrained_agent_score_as_released(env_id):
    results = twr_agents.evaluate(env_id, {"pretrained": RELEASED / env_id}, slots=4000, replicas=8)
    for agent, expected in STORED[env_id].items():
        row = results[agent]
        found = [row.reward.value, row.rate_0_to_2, row.mean_delay, row.p95_delay, row.little_delay]
        # Another processor may round a tie the other way: a network's, or that of two blocked users.
        has_ties = agent == "pretrained" or (agent == "kkt-aware" and "Direct" in env_id)
        assert found == pytest.approx(expected, rel=2e-3 if has_ties else 1e-7), agent
