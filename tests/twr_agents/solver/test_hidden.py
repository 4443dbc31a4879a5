"""The bound and the planner of a hidden state, against enumeration and figures that were computed apart."""

import copy
import math
import pickle
from dataclasses import replace
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from hidden import MODELS, RULES, on_random

import twr_agents
from systems import QUEUE, relay
from twr_agents import evaluate, make_agent
from twr_agents.solver import informed
from twr_agents.theory import solve_optimal
from twr_gym import SystemModel

CHANNELS = MODELS["three channels"]
RNG = np.random.default_rng(3)
# By the hidden state and the action: the next state with the ACK, and the reward.
JOINT, REWARDS = RNG.dirichlet(np.full(6, 0.4), (3, 2)), RNG.random((3, 2))


def steered(levels, capacities, action, chance):
    return divmod(chance.choice(JOINT[levels[0], action]), 2), REWARDS[levels[0], action]


STEERED = SystemModel(steered, 2, {"state": range(3), "ack": range(2)}, [], hidden=["state"])


def posterior(belief, history):
    for action, ack in history:
        belief = belief @ JOINT[:, action, ack::2]
    return belief / belief.sum()


def told_late(slots):
    """Value iteration on each told state with the actions and ACKs since."""
    steps = list(product(range(2), range(2)))
    states = list(product(range(3), product(steps, repeat=slots)))
    rewards, moves = np.zeros((2, len(states))), np.zeros((2, len(states), len(states)))
    for (row, (told, history)), action in product(enumerate(states), range(2)):
        rewards[action, row] = posterior(np.eye(3)[told], history) @ REWARDS[:, action]
        for ack, later in product(range(2), range(3)):
            (first, seen), *rest = *history, (action, ack)
            weights = np.eye(3)[later] * JOINT[told, first, 2 * later + seen]
            for each, result in rest:
                weights = weights @ JOINT[:, each, result::2]
            moves[action, row, states.index((later, tuple(rest)))] += weights.sum()
    moves, values = moves / moves.sum(axis=2, keepdims=True), np.zeros(len(states))
    for _ in range(500):
        values = (rewards + moves @ (values - values[0])).max(axis=0)
    return values[0]


@pytest.mark.parametrize("slots", [0, 1, 2, 3])
def test_the_bound_is_the_optimum_of_an_agent_that_is_told_late(slots, monkeypatch):
    monkeypatch.setattr(informed, "TUNING", informed.TUNING._replace(deepest=slots))
    bound, exact = informed.informed_bound.__wrapped__(STEERED).bound, told_late(slots)
    assert exact - 1e-9 <= bound <= 1.0003 * exact and (not slots or exact < told_late(0) - 0.01)


def test_the_planners_belief_is_bayes_rule_and_a_start_clears_it():
    env, planner = gym.make("SystemModel-v0", system=STEERED), make_agent("planner", STEERED)
    (observation, _), state, history = env.reset(seed=0), None, []
    for slot in range(40):
        planner = pickle.loads(pickle.dumps(planner)) if slot == 20 else planner
        action, state = planner.predict(observation, copy.deepcopy(state))
        assert state[0].ravel() == pytest.approx(posterior(np.eye(3)[0], history), abs=1e-9)
        observation = env.step(action)[0]
        history.append((int(action), int(observation[0])))
    assert planner.predict(observation, state, [True])[1][0].ravel().tolist() == [1, 0, 0]


@pytest.mark.parametrize(
    ("name", "tightest", "bayes"),
    [
        ("three channels", 0.5604, 0.5603),
        pytest.param("ACKs 0.95", 1.722, 1.696, marks=pytest.mark.slow),
        pytest.param("ACKs 0.99", 1.882, 1.822, marks=pytest.mark.slow),
        pytest.param("one of 16", 0.9, 0.9, marks=pytest.mark.slow),
    ],
)
def test_the_reference_models_have_a_tight_bound_and_a_bayesian_planner(name, tightest, bayes):
    results = evaluate(MODELS[name], RULES[name])
    (found,) = results.comparisons
    assert found.ceiling_kind == "bound" and tightest - 1e-4 <= found.ceiling <= 1.005 * tightest
    assert results["planner"].reward.value >= 0.99 * bayes
    assert set(found) == {"planner", "random", *RULES[name]} and {"optimal", "greedy"} == set(found.skipped)
    text = " ".join(str(results).split())
    assert "% of bound" in text and "also told" in text and "greedy is left out: it needs the hidden" in text


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(0, 12, 3))
def test_no_agent_passes_the_bound_of_a_random_system(seed):
    (found,) = on_random(seed + 1, steps=200_000).comparisons
    assert found.ceiling_kind == "bound" and "planner" in found
    assert all(row.reward.low <= 1.001 * found.ceiling for row in found.rows)
    assert found["short memory"].percent_of_ceiling > found["random"].percent_of_ceiling


def guess(levels, capacities, action, chance):
    """Use the seen link, or bet on the other."""
    return (), (1, 1.2)[action] * float(capacities[action] >= 2)


@pytest.mark.parametrize("thresholds", [[2], pytest.param(None, marks=pytest.mark.slow)])
def test_a_seen_link_stays_seen_in_the_bound(thresholds):
    system = SystemModel(guess, 2, {}, [5, 10], seen_links=[0], thresholds=thresholds)
    seen, other = math.exp(-3 / 10**0.5), math.exp(-0.3)
    results, best = evaluate(system, replicas=64), seen + (1 - seen) * 1.2 * other
    bound = best if thresholds else 1.2 * other + (1 - other) * seen  # with both links seen
    assert results.comparisons[0].ceiling == pytest.approx(bound, rel=5e-3)
    assert results["planner"].reward.value == pytest.approx(best, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("system", [QUEUE, relay(size=5.0)], ids=["whole", "real"])
def test_csi_that_is_later_than_a_slot_has_a_bound(system):
    late = [replace(system, channel={"correlation": 0.9}, csi_delay=slots) for slots in (1, 4)]
    first, later = evaluate(late, {"stale": make_agent("optimal", late[0])}, replicas=32).comparisons
    assert (first.ceiling_kind, later.ceiling_kind) == ("optimum", "bound") and "greedy" in later
    assert (
        later["stale"].reward.low < later.ceiling <= first.references.optimum + first.references.optimum_error
    )
    assert f"links {4 if system is QUEUE else 1} slot" in later.references.informed_agent
    with pytest.raises(ValueError, match="stale by more than one slot"):
        solve_optimal(late[1])


@pytest.mark.slow
def test_the_planner_reads_the_links_off_levels_that_are_numbers():
    results = evaluate(relay(channel={"correlation": 0.95}, seen_links=[]))
    assert results["planner"].percent_of_ceiling > 90 > 80 > results["random"].percent_of_ceiling


def sending(levels, capacities, action, chance):
    good, _ = levels
    return (int(chance.bernoulli(0.8 if good else 0.1)), action * good), action * good, (action,)


LIMITED = SystemModel(
    sending,
    2,
    {"good": range(2), "ack": range(2)},
    [],
    hidden=["good"],
    figures=["sent"],
    constraints={"sent": 0.2},
)


def test_under_a_constraint_an_agent_that_breaks_it_pays_and_ranks_last():
    agents = {"always": lambda rows: np.ones(len(rows), int), "never": lambda rows: np.zeros(len(rows), int)}
    results = evaluate(LIMITED, agents, replicas=16)
    (found,) = results.comparisons
    assert found.ceiling == pytest.approx(0.2, rel=0.01)  # with everything seen, each send gets through
    assert found.rows[0].agent == "never" and found["always"].violations == ["sent"]
    assert found["always"].percent_of_ceiling < 0 and found.skipped["planner"] == "it cannot keep constraints"


def test_what_needs_the_hidden_state_is_refused():
    for call in (
        lambda: solve_optimal(CHANNELS),
        lambda: make_agent("optimal", CHANNELS),
        lambda: make_agent("greedy", CHANNELS),
        lambda: twr_agents.Regret(gym.make("SystemModel-v0", system=CHANNELS)),
    ):
        with pytest.raises(ValueError, match="needs the hidden state"):
            call()
    with pytest.raises(ValueError, match="nothing is hidden"):
        make_agent("planner", QUEUE)


def test_with_everything_seen_a_system_without_links_has_its_exact_optimum():
    best = solve_optimal(replace(CHANNELS, hidden=()))
    assert best.value == pytest.approx(1 - (2 / 3) ** 3, rel=1e-7) and best.simulated is None


def test_a_channel_that_the_solver_cannot_follow_leaves_no_ceiling_and_says_why():
    system = replace(MODELS["ACKs 0.99"], channel={"kind": "jakes", "doppler_hz": 10, "slot_ms": 1})
    results = evaluate(system, RULES["ACKs 0.99"], replicas=4, slots=200)
    assert results.comparisons[0].ceiling is None and "even with everything seen" in " ".join(
        str(results).split()
    )
