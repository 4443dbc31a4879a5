"""With a leak in the slot, a solver follows it or refuses."""

import pytest

import twr_agents
from twr_agents import theory
from twr_agents.theory import optimum
from twr_agents.theory.unlimited.dual import solve_unlimited
from twr_gym import Scenario
from twr_gym.model import slot


@pytest.mark.parametrize(
    "settings", [{"channel": {"correlation": 0.5}}, {"traffic": {"load": 0.5, "queue": 3}, "rates": [1]}]
)
def test_solvers_that_cannot_follow_a_leak_refuse(settings, monkeypatch):
    play = slot.play

    def leaky(*args):
        move = play(*args)
        return move._replace(q0=0.95 * move.q0, q2=0.95 * move.q2)

    scenario = Scenario(buffer_size=3.21, **settings)
    monkeypatch.setattr(slot, "play", leaky)
    with pytest.raises(NotImplementedError, match="leaves the other buffer"):
        theory.solve_optimal(scenario)


def test_a_rule_that_only_the_full_slot_has_is_refused(monkeypatch):
    play_in_full = slot.play_in_full

    def taxed(*args):
        result = play_in_full(*args)
        return result._replace(reward=0.9 * result.reward)

    monkeypatch.setattr(slot, "play_in_full", taxed)
    with pytest.raises(NotImplementedError, match="a transmission and then the arrivals"):
        theory.solve_optimal(Scenario(buffer_size=3.21))


def test_with_unlimited_buffers_a_leak_is_refused(monkeypatch):
    play = slot.play
    monkeypatch.setattr(slot, "play", lambda *args: play(*args)._replace(q0=0.99 * play(*args).q0))
    with pytest.raises(NotImplementedError, match="waits until it is delivered"):
        theory.solve_optimal(Scenario(3.21))


def test_a_value_that_its_policy_does_not_earn_is_not_called_converged(monkeypatch):
    monkeypatch.setattr(optimum, "simulated_reward", lambda _, solution: (1.03 * solution.gain, 0.001))
    with pytest.warns(UserWarning, match="did not converge"):
        assert not theory.solve_optimal(Scenario(buffer_size=3.22)).converged


@pytest.mark.parametrize(
    "compute",
    [
        lambda: theory.solve_optimal("TwoWayRelay-v0"),
        lambda: theory.solve_optimal("TwoWayRelayTraffic-v0"),
        lambda: solve_unlimited(Scenario()),
        lambda: theory.clairvoyant_bound("TwoWayRelayFinite-v0", [[1, 2]] * 3),
    ],
)
def test_a_reward_of_another_form_is_refused_also_after_a_solve(compute, monkeypatch):
    reward = slot.reward
    compute()
    monkeypatch.setattr(
        slot, "reward", lambda rules, move, waiting: reward(rules, move, waiting) - 0.1 * move.admitted_0_to_2
    )
    with pytest.raises(NotImplementedError, match="the reward is the delivered bits"):
        compute()


@pytest.mark.usefixtures("untuned_drift")
@pytest.mark.parametrize(("size", "earned", "kind"), [(3.23, 0.97, "optimum"), (3.24, 0.5, "bound")])
def test_the_policy_of_a_failed_solve_is_not_called_optimal(size, earned, kind, monkeypatch):
    monkeypatch.setattr(optimum, "simulated_reward", lambda _, solution: (earned * solution.gain, 0.001))
    results = twr_agents.evaluate(Scenario(buffer_size=size), slots=100, replicas=4)
    assert "optimal" not in results and "value-iteration" in results and "did not converge" in str(results)
    assert results.comparisons[0].ceiling_kind == kind
    with pytest.warns(UserWarning, match="need not be optimal"):
        twr_agents.make_agent("optimal", Scenario(buffer_size=size))
