"""With a leak in the slot, a solver follows it or refuses."""

import pytest

from twr_agents import theory
from twr_agents.theory import optimum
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
