"""Models at which a simulation, a sample or a plain iteration goes wrong, each against its right value."""

import math
from functools import partial

import numpy as np
import pytest

from systems import one_level, relay
from twr_agents import evaluate, make_agent
from twr_agents.theory import solve_optimal
from twr_gym import SystemModel

pytestmark = pytest.mark.filterwarnings("error")
slow = pytest.mark.slow
WORKS = math.exp(-0.3)  # a link at 10 dB carries 2 bits


def assert_exact(system, expected, rel=1e-6):
    optimum = solve_optimal(system)
    assert optimum.value == pytest.approx(expected, rel=rel, abs=0)
    assert optimum.error < 1e-5 * abs(expected) and optimum.simulated is None


def fails(snr_db, capacity=1):
    return -math.expm1(-(2**capacity - 1) / 10 ** (snr_db / 10))


def outage(levels, capacities, action, chance):
    return levels, -1.0 if capacities[action] < 1 else 0.0


@pytest.mark.parametrize(("snr_db", "links"), [(25, 3), (50, 4)])
def test_a_rare_outage_with_thresholds_is_exact(snr_db, links):
    system = SystemModel(outage, links, {}, [snr_db] * links, thresholds=[1])
    assert_exact(system, -(fails(snr_db) ** links), rel=1e-5)


@pytest.mark.parametrize(
    ("slot", "links", "snr_db", "expected"),
    [
        (outage, 2, 32, -(fails(32) ** 2)),
        pytest.param(outage, 6, 10, -(fails(10) ** 6), marks=slow),
        pytest.param(
            lambda q, c, a, chance: (q, 1 - 1e6 * (max(c) < 1)), 2, 32, 1 - 1e6 * fails(32) ** 2, marks=slow
        ),
        pytest.param(lambda q, c, a, chance: (q, 1.0 * (c[a] > 4)), 1, 0, math.exp(-15), marks=slow),
    ],
)
def test_a_rare_jump_with_a_capacity_is_found(slot, links, snr_db, expected):
    assert solve_optimal(SystemModel(slot, links, {}, [snr_db] * links)).value == pytest.approx(
        expected, 1e-5
    )


@slow
@pytest.mark.parametrize(
    ("slot", "settings", "expected"),
    [
        # Two gains of mean 10⁴ add up to less than 1.
        (lambda q, c, a, chance: (q, -1.0 * (2 ** c[0] + 2 ** c[1] < 3)), {}, -0.5e-8),
        (lambda q, c, a, chance: (q, -chance.bernoulli(math.exp(1 - 2 ** max(c)))), {}, -2e-8),
        (outage, {"channel": {"correlation": 0.9}}, -(fails(40) ** 2)),
        (lambda q, c, a, chance: (q, 1 - 1e7 * chance.bernoulli(1e-8)), {}, 0.9),
    ],
)
def test_the_error_covers_events_that_no_sample_meets(slot, settings, expected):
    optimum = solve_optimal(SystemModel(slot, 2, {}, [40, 40], **settings))
    assert abs(optimum.value - expected) <= optimum.error < max(1e-4, abs(expected))


def frame(levels, capacities, action, chance, slots):
    return ((levels[0] + 1) % slots,), 1.0 * (action == 1 and levels[0] < slots // 10 and capacities[0] >= 2)


def framed(slots, **settings):
    return SystemModel(partial(frame, slots=slots), 2, {"t": range(slots)}, [10], **settings)


@pytest.mark.parametrize("slots", [pytest.param(100, marks=slow), 1440])
def test_a_long_cycle_is_exact(slots):
    assert_exact(framed(slots, thresholds=[2]), WORKS / 10)


@slow
@pytest.mark.parametrize("settings", [{"thresholds": [2]}, {}])
def test_the_scores_of_a_day_do_not_depend_on_where_the_run_ends(settings):
    results = evaluate(framed(1440, **settings), slots=20_000)
    for name, expected in {"optimal": WORKS / 10, "greedy": WORKS / 10, "random": WORKS / 20}.items():
        assert results[name].reward.low < expected < results[name].reward.high
    assert results["greedy"].percent_of_ceiling == pytest.approx(100, abs=0.5)


def trap(levels, capacities, action, chance, risk):
    """Action 1 pays more, and may end in a state that pays 0.1 for good."""
    if levels[0]:
        return levels, 0.1
    return (1 if action and chance.bernoulli(risk) else 0,), (0.4, 1.0)[action]


def forks(levels, capacities, action, chance):
    """The one choice is between a sure 1.4, and even odds of 1 and 2."""
    state = levels[0] or (1 + chance.bernoulli(0.5) if action else 3)
    return (state,), (0, 1, 2, 1.4)[levels[0]]


def climbs(levels, capacities, action, chance):
    """A try costs 1, and once in a million gets to a state that pays for good."""
    return (1 if action and chance.bernoulli(1e-6) else levels[0],), 2.0 * levels[0] - action


@pytest.mark.parametrize(
    ("slot", "settings", "expected"),
    [
        (partial(trap, risk=0.5), {}, 0.4),
        pytest.param(partial(trap, risk=1e-8), {}, 0.4, marks=slow),
        pytest.param(partial(trap, risk=0.5), {"csi_delay": 1}, 0.4, marks=slow),
        pytest.param(forks, {}, 1.5, marks=slow),
        pytest.param(climbs, {}, 2.0, marks=slow),
    ],
)
def test_the_optimum_is_that_from_the_start(slot, settings, expected):
    assert_exact(one_level(slot, thresholds=[1], **settings), expected)


@slow
@pytest.mark.parametrize("settings", [{}, {"channel": {"correlation": 0.9}}])
def test_a_trap_is_avoided_without_thresholds_too(settings):
    results = evaluate(one_level(partial(trap, risk=0.5), **settings), replicas=8)
    assert results.comparisons[0].references.optimum == pytest.approx(0.4)
    assert results["greedy"].percent_of_ceiling == pytest.approx(25)


def target(levels, capacities, action, chance, low, high):
    power = min(max(levels[0] + (0.0, 0.3, -0.3)[action] * capacities[0], 0.0), 10.0)
    return (power,), 1.0 * (low <= power <= high) - 0.02 * power


@pytest.mark.parametrize(
    ("low", "high"), [(6.3, 6.4), pytest.param(6.3, 6.9, marks=slow), pytest.param(2.71, 2.73, marks=slow)]
)
def test_a_window_of_reward_is_found(low, high):
    """The best policy waits at its lower end."""
    optimum = solve_optimal(SystemModel(partial(target, low=low, high=high), 3, {"power": 10.0}, [10]))
    assert abs(optimum.value - (1 - 0.02 * low)) <= optimum.error < 0.005


def tracks(levels, capacities, action, chance):
    """The window's place depends on both levels, and no point of a grid is in it."""
    x, y = capacities[0] * 7 % 1, levels[0] if action else capacities[0] * 17 % 1
    return (x, y), 1.0 * (0.001 < abs(levels[0] - levels[1]) < 0.002)


@slow
@pytest.mark.parametrize(
    "system",
    [
        SystemModel(tracks, 2, {"x": 1.0, "y": 1.0}, [10]),
        one_level(lambda q, c, a, chance: ((min(q[0] + a, 1e5),), a * (q[0] < 1e5 - 1)), 1e5),
    ],
    ids=["window", "a store that outlasts the run"],
)
def test_what_has_not_converged_is_refused(system):
    for use in (solve_optimal, partial(make_agent, "optimal")):
        with pytest.raises(ValueError, match="the solver did not converge"):
            use(system)


@slow
def test_buffers_of_a_million_bits_under_a_price_have_the_optimum_of_small_ones():
    assert solve_optimal(relay(1e6, price=0.05)).value == pytest.approx(1.814, abs=0.003)


@slow
def test_an_optimum_that_an_agent_beats_is_withdrawn():
    """In the long run the risk is not worth it, but no run is that long."""
    results = evaluate(one_level(partial(trap, risk=1e-9), thresholds=[1]), replicas=4, slots=100)
    assert "optimal" not in results and results.comparisons[0].ceiling is None
    assert results["greedy"].above_ceiling and results["greedy"].percent_of_ceiling is None
    assert "above the optimum of 0.4, which is therefore withdrawn" in " ".join(str(results).split())


def ages(levels, capacities, action, chance):
    age = 0 if action and capacities[0] >= 2 else min(levels[0] + 1, 69)
    return (age,), -(2 ** levels[0])


@slow
def test_rewards_past_64_bits_are_true():
    system = one_level(ages, range(70), thresholds=[2])
    results = evaluate(system, {"never": lambda rows: np.zeros(len(rows), int)}, replicas=2, slots=100)
    assert results["never"].reward.value == -(2.0**69) and list(results)[-1] in ("never", "greedy")
    assert_exact(system, -WORKS / (1 - 2 * (1 - WORKS)))


def contends(levels, capacities, action, chance):
    """Slotted ALOHA. Users join one by one under action 1, and all leave under action 0."""
    senders = 0
    for _ in range(levels[0]):
        senders += chance.bernoulli(0.05)
    return (min(levels[0] + 1, 20) if action else 0,), 1.0 * (senders == 1)


@slow
@pytest.mark.parametrize(
    "slot", [lambda q, c, a, chance: (q, sum([chance.bernoulli(0.05) for _ in range(20)]) == 1), contends]
)
def test_luck_with_too_many_ways_has_scores_and_no_optimum(slot):
    system = one_level(slot, range(21), thresholds=[1])
    results = evaluate(system, {"join": lambda rows: np.ones(len(rows), int)}, replicas=8, slots=1000)
    assert results["join"].reward.value == pytest.approx(0.95**19, abs=0.02)
    assert set(results) == {"join", "greedy", "random"} and "100,000 ways" in " ".join(str(results).split())


def test_a_figure_that_is_seen_once_or_never_has_an_upper_limit():
    def slot(levels, capacities, action, chance):
        return levels, -1.0 * (capacities[0] < 1), (capacities[0] < 1, 3.0 * chance.bernoulli(1e-3))

    system = SystemModel(slot, 1, {}, [60], thresholds=[1], figures=["outage", "lost"])
    row = (results := evaluate(system, replicas=8, slots=500))["random"]
    never, once = row.figures["outage"], row.figures["lost"]
    assert (never.value, never.low, never.high) == (0, 0, pytest.approx(3.69 / 4000, rel=0.01))
    assert 0 <= once.low < 3 * 1e-3 < once.high and 0 < once.value <= 3 * 5 / 4000
    assert row.reward.low < -fails(60) and "<9.2e-04" in str(results)


def criss_cross(levels, capacities, action, chance, load, third, tops):
    """One event of the uniformised chain. The first server takes class 1, class 2 or none."""
    (a, b, c), rest = levels, 2 * load + 2 + third
    if chance.bernoulli(load / rest):
        a = min(a + 1, tops[0])
    elif chance.bernoulli(load / (rest - load)):
        b = min(b + 1, tops[1])
    elif chance.bernoulli(third / (2 + third)):
        c = max(c - 1, 0)
    elif action == 0 and a > 0:
        a, c = a - 1, min(c + 1, tops[2])
    elif action == 1 and b > 0:
        b -= 1
    return (a, b, c), -sum(levels)


@slow
@pytest.mark.parametrize(
    ("load", "third", "cost"),
    [(0.3, 1.5, 0.671), (0.3, 1, 0.843), (0.6, 1.5, 2.084), (0.6, 1, 2.829), (0.9, 1.5, 9.970)],
)
def test_the_criss_cross_network_of_dai_and_gluzman(load, third, cost):
    tops = (100, 100, 14) if load == 0.9 else (25, 25, 25)
    levels = {name: range(top + 1) for name, top in zip("abc", tops, strict=True)}
    system = SystemModel(
        partial(criss_cross, load=load, third=third, tops=tops), 3, levels, [0], thresholds=[60]
    )
    # At the high load, what a full queue does with a job moves the third decimal.
    assert_exact(system, -cost, rel=(2e-3 if load == 0.9 else 1e-3) / cost)


def restocks(levels, capacities, action, chance):
    """The level is the stock plus 130. An action other than 0 is the stock to order up to."""
    return ((action + 130,), -64.0) if action and action + 130 > levels[0] else (levels, 0.0)


def demand(levels, chance, mean):
    stock = max(levels[0] - 130 - chance.poisson(mean), -130)
    return (stock + 130,), -max(stock, -9 * stock)


@pytest.mark.parametrize(
    ("mean", "cost", "policy"),
    [
        (10, 35.022, (6, 40)),
        pytest.param(21, 50.406, (15, 65), marks=slow),
        pytest.param(40, 64.512, (33, 87), marks=slow),
        pytest.param(64, 78.402, (55, 74), marks=slow),
    ],
)
def test_the_inventory_of_zheng_and_federgruen(mean, cost, policy):
    arrivals = partial(demand, mean=mean)
    system = SystemModel(restocks, 141, {"stock": range(271)}, [0], thresholds=[60], arrivals=arrivals)
    assert_exact(system, -cost, rel=1e-3 / cost)
    reorder, up_to = policy
    at, above = make_agent("optimal", system).predict([[0, reorder + 130], [0, reorder + 131]])[0]
    assert at == up_to and above <= reorder + 1
