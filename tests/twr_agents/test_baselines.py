import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from helpers import INDEPENDENT
from reference_values import FINITE
from twr_agents import make_agent, theory
from twr_agents._scenarios import as_scenario, stream_seed
from twr_agents.baselines import BASELINES, HAND_MADE
from twr_agents.evaluation.paper import _simulate
from twr_agents.simulation.measurement import measure
from twr_agents.simulation.protocol import Protocol
from twr_agents.simulation.rollout import mean_reward
from twr_agents.theory.unlimited import solve_unlimited
from twr_gym import Scenario, TraceChannel

TEN_BITS = Scenario(buffer_size=10)


def rates(names, scenario, replicas=1000, slots=4000, warmup=600):
    return [each.value for each in _simulate(names, scenario, Protocol(replicas, slots, warmup, 0))]


def rate(name, scenario, *size):
    return rates([name], scenario, *size)[0]


@pytest.mark.parametrize(("row", "expected"), FINITE)
def test_finite_buffers_match_the_reference(row, expected):
    scenario = Scenario(*row)
    # Large buffers at a low rate settle slowly; high rates are noisier.
    size = {"replicas": 250, "slots": 12_000, "warmup": 4000} if row[2] == 50 else {}
    if row[0] == 20:
        size["slots"] = 12_000
    optimal, *others = rates(["optimal", "kkt", "kkt-aware", "backpressure"], scenario, **size)
    assert optimal >= expected[0] - 0.003 and others == pytest.approx(list(expected[1:]), abs=0.005)


@pytest.mark.parametrize(
    ("name", "reference"),
    [
        ("Finite", 2.168),
        ("Asymmetric", 2.595),
        ("Shared", 2.242),
        ("Delay", 1.790),
        ("Correlated", 1.932),
        ("StaleCSI", 1.968),
    ],
)
def test_drift_reaches_the_reference(name, reference):
    assert rate("drift", as_scenario(f"TwoWayRelay{name}-v0"), 500, 8000) >= reference - 0.005


@pytest.mark.parametrize("name", BASELINES)
@pytest.mark.parametrize(
    "scenario", [Scenario(10, 15, 8, "clip", True, 3, delay_price=0.02), Scenario(5, 9, 8, csi_delay=1)]
)
def test_a_compiled_rollout_equals_predict_in_the_vector_env(name, scenario):
    envs = gym.make_vec("TwoWayRelay-v0", 5, max_episode_steps=None, **vars(scenario))
    agent, total = make_agent(name, scenario), 0
    observations, _ = envs.reset(seed=stream_seed("test", 3))
    for slot in range(700):
        observations, rewards, *_ = envs.step(agent.predict(observations)[0])
        total += rewards * (slot >= 100)
    assert mean_reward(make_agent(name, scenario), scenario, Protocol(5, 600, 100, 3)) == pytest.approx(
        total.mean() / 600
    )


def test_a_replaced_predict_is_what_gets_scored():
    agent = make_agent("kkt", TEN_BITS)
    agent.predict = lambda observations: np.ones(len(observations), dtype=int)
    assert mean_reward(agent, TEN_BITS) == 0


def test_fixed_with_ten_bits():
    assert rate("fixed", TEN_BITS) == pytest.approx(1.776, abs=0.003)


@pytest.mark.parametrize(
    ("options", "kkt", "aware"),
    [
        ({"channel": {"correlation": 0.95}}, 1.419, 1.905),
        ({"channel": {"correlation": 0.99}}, 1.020, 1.702),
        ({"channel": {"correlation": 0.9}, "csi_delay": 1}, 1.551, 1.921),
        ({"delay_price": 0.05}, 1.382, 1.277),
    ],
)
def test_beyond_the_paper(options, kkt, aware):
    scenario = Scenario(buffer_size=20, **options)
    assert rates(["kkt", "kkt-aware"], scenario, 250) == pytest.approx([kkt, aware], abs=0.015)


@pytest.mark.parametrize(
    "scenario",
    [
        TEN_BITS,
        Scenario(20, 20, 5),
        Scenario(20, 20, 5, "clip"),
        Scenario(buffer_size=20, shared_buffer=True),
        Scenario(buffer_size=10, direct_snr_db=0),
        Scenario(buffer_size=20, delay_price=0.05),
        Scenario(delay_price=0.05),
        Scenario(-20, -20, 10),
    ],
)
def test_the_solvers_value_is_what_its_policy_earns(scenario):
    assert rate("optimal", scenario, 500, 12_000) == pytest.approx(
        theory.solve_optimal(scenario).value, rel=0.002
    )


@settings(max_examples=6)
@given(
    st.builds(
        Scenario,
        snr0_db=st.floats(-5, 25),
        snr2_db=st.floats(-5, 25),
        buffer_size=st.floats(2, 20),
        overflow=st.sampled_from(["block", "clip"]),
        shared_buffer=st.booleans(),
        direct_snr_db=st.sampled_from([None, None, 0]),
        channel=st.sampled_from(INDEPENDENT),
        delay_price=st.sampled_from([0, 0, 0.05]),
    )
)
def test_no_baseline_beats_optimal(scenario):
    protocol = Protocol(100, 1000, 1000, 0)
    rewards = {n: np.array(measure(make_agent(n, scenario), scenario, protocol).reward) for n in BASELINES}
    for name in HAND_MADE:
        gain = rewards[name] - rewards["optimal"]
        assert gain.mean() <= 4 * gain.std() / 10 + 1e-9, name


def test_kkt_follows_the_thresholds_and_the_papers_rule():
    agent = make_agent("kkt", Scenario(buffer_size=10, overflow="clip"))
    observations = [
        [1.37, 1, 0, 0],
        [1.36, 1, 0, 0],
        [0.74, 1, 0, 0],
        [0.73, 1, 0, 0],
        [4, 1, 7, 0],
        [4, 1, 6, 0],
    ]
    assert agent.predict(observations)[0].tolist() == [0, 1, 1, 2, 1, 0]


def test_kkt_still_broadcasts_with_extremely_unequal_links():
    assert make_agent("kkt", Scenario(-20, 60)).predict([[1e-6, 19, 0, 0], [1e-2, 19, 0, 0]])[0].tolist() == [
        1,
        0,
    ]


def test_kkt_balances_the_flows_on_a_trace_full_of_ties():
    scenario = Scenario(channel=TraceChannel([10, 10, 10, 3], [10, 10, 10, 12]))
    capacities = np.tile(np.log2(1 + 10 ** (scenario.channel.snr_db.T / 10)), (100_000, 1))
    actions, _ = make_agent("kkt", scenario).predict(
        np.hstack([capacities, 0 * capacities]).astype(np.float32)
    )
    sent = [capacities[actions == node].sum(axis=0) / len(actions) for node in range(3)]
    assert (sent[0][0], sent[2][1]) == pytest.approx((sent[1][1], sent[1][0]), rel=0.02)
    assert sent[1].sum() == pytest.approx(solve_unlimited(scenario).bound, rel=0.01)


def test_the_relay_wins_ties():
    for name in ("kkt-aware", "backpressure"):
        assert make_agent(name, TEN_BITS).predict([11, 11, 0, 0])[0] == 1


def test_fixed_keeps_its_shares_with_or_without_state():
    agent = make_agent("fixed", Scenario(10, 20))
    counts = np.bincount([agent.predict(np.zeros(4))[0] for _ in range(1000)])
    ratio = 5.8840 / 2.9065  # Ce2 / Ce0
    assert counts == pytest.approx(1000 * np.array([ratio, 1, 1 / ratio]) / (ratio + 1 + 1 / ratio), abs=1.5)
    phases, state, actions = make_agent("fixed", Scenario(), period=6), None, []
    for slot in range(8):
        action, state = phases.predict(np.zeros((2, 4)), state, [False, slot == 4])
        actions.append(action)
    assert np.transpose(actions).tolist() == [[0, 0, 2, 2, 1, 1, 0, 0], [0, 0, 2, 2, 0, 0, 2, 2]]


@pytest.mark.parametrize("name", BASELINES)
def test_predict_takes_one_observation_or_a_batch(name):
    env = gym.make("TwoWayRelayFinite-v0")
    agent, (observation, _) = make_agent(name, env), env.reset(seed=0)
    assert agent.predict(observation)[0] in env.action_space
    assert agent.predict(np.tile(observation, (5, 1)))[0].shape == (5,)
    with pytest.raises(ValueError, match=r"shape \(4,\) or \(n, 4\)"):
        agent.predict(np.zeros(5))
    with pytest.raises(ValueError, match="finite, got nan"):
        agent.predict(np.full(4, np.nan))


def test_bad_requests():
    with pytest.raises(ValueError, match="'kkkt'; choose from optimal, kkt"):
        make_agent("kkkt", TEN_BITS)
    with pytest.raises(ValueError, match="needs finite buffers"):
        make_agent("backpressure", Scenario())
    with pytest.raises(ValueError, match="'phase'; choose from period"):
        make_agent("fixed", TEN_BITS, phase=3)
