import pickle
from pathlib import Path

import numpy as np
import pytest

import twr_agents
from twr_agents.cli import main
from twr_agents.experiments import given
from twr_gym import Scenario, TraceChannel

FINITE = "TwoWayRelayFinite-v0"
SHORT = {"slots": 120, "replicas": 6}
# The scores of Proposition 1 at 10/10 dB.
WEIGHTS = np.array([[0.634, 0, 0, 0], [0.366, 0.366, 0, 0], [0, 0.634, 0, 0]], dtype=np.float32)


def test_a_factory_may_import_late_and_unpickle_its_own_classes(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("late_rule.py").write_text(
        "class Rule:\n    def __call__(self, o):\n        return (o[:, 2] > 0) * 1\n"
    )
    Path("rule.pkl").write_bytes(b"clate_rule\nRule\n" + pickle.EMPTY_TUPLE + pickle.REDUCE + pickle.STOP)
    Path("late_maker.py").write_text(
        "def make(env):\n    import pickle\n    return pickle.load(open('rule.pkl', 'rb'))\n"
    )
    assert main(["evaluate", "late_maker:make", "--slots", "50", "--workers", "1"]) == 0


@pytest.mark.slow
def test_told_says_no_only_where_the_links_are_surely_others(tmp_path):
    first, second = Scenario(5, 5, 10), Scenario(20, 8, 10)
    listed = twr_agents.train([first, second], callback=lambda *_: False)
    listed = given.resolve(twr_agents.save(listed, tmp_path))
    assert [listed.knows_statistics(each) for each in (first, second, Scenario(8, 20, 10))] == [
        True,
        True,
        False,
    ]
    del listed.saved.info["links"]  # as in format 3
    assert [listed.knows_statistics(each) for each in (first, second)] == [True, None]
    finite = given.resolve(f"pretrained:{FINITE}")
    trace = Scenario(channel=TraceChannel([1, 2], [3, 5]))
    others = Scenario(buffer_size=30), Scenario(channel={"correlation": 0.5}), trace, first
    assert list(map(finite.knows_statistics, others)) == [True, None, None, False]


@pytest.mark.usefixtures("untuned_drift")
def test_a_baseline_may_be_given_under_a_name_of_the_users():
    results = twr_agents.evaluate(FINITE, {"paper": "kkt", "online": "adaptive"}, **SHORT)
    assert results["paper"].reward == results["kkt"].reward
    assert (results["paper"].told, results["online"].told) == (True, False)
    with pytest.raises(ValueError, match="finite buffers"):
        twr_agents.evaluate("TwoWayRelay-v0", {"mine": "backpressure"}, **SHORT)
