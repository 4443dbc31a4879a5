"""The numbers behind the paper's two result figures."""

import numpy as np

from twr_gym import Scenario
from twr_gym._dynamics import Dynamics, indicators
from twr_gym._fades import FadeSource
from twr_gym._spaces import pack

from .._scenarios import stream_seed
from ..baselines import make_agent
from ..evaluation import statistics
from ..evaluation.measurement import measure
from ..evaluation.protocol import Protocol
from ..theory import fixed_sum_rate, solve_kkt

OMEGA0_DB = (10.0, 20.0)
BUFFER_SIZES = (2, 3, 5, 7, 10, 15, 20, 30, 50, 100)
BUFFER_AGENTS = ("optimal", "kkt-aware", "kkt")
_RATIOS_DB = np.linspace(-10, 10, 41)
_MARKER_EVERY = 5
_REPLICAS = 8
_BLOCK_SLOTS = 2000

Table = list[dict[str, float | str | None]]


def marker_protocol(slots: int, seed: int) -> Protocol:
    return Protocol(_REPLICAS, slots, 0, seed)


def snr_sweep(protocol: Protocol) -> Table:
    """Theory and the reference system over Ω2/Ω0, with `kkt` simulated at every fifth point."""
    points = [
        (db0, float(db0 + ratio), i % _MARKER_EVERY == 0)
        for db0 in OMEGA0_DB
        for i, ratio in enumerate(_RATIOS_DB)
    ]
    rates = iter(_simulate_unlimited([Scenario(db0, db2) for db0, db2, marked in points if marked], protocol))
    table: Table = []
    for db0, db2, marked in points:
        simulated = statistics.mean(next(rates)[None]) if marked else None
        table.append(
            {
                "snr0_db": db0,
                "snr2_db": db2,
                "omega2_over_omega0": 10 ** ((db2 - db0) / 10),
                "kkt_theory": solve_kkt(db0, db2).sum_rate,
                "reference": fixed_sum_rate(db0, db2),
                "kkt_simulated": simulated.value if simulated else None,
                "low": simulated.low if simulated else None,
                "high": simulated.high if simulated else None,
            }
        )
    return table


def _simulate_unlimited(scenarios: list[Scenario], protocol: Protocol) -> np.ndarray:
    """The sum-rate (scenarios, replicas) of the `kkt` agent under the env's dynamics, from empty buffers.

    With unlimited buffers that agent ignores the levels, so it decides a block of slots at once, and all
    scenarios share one loop over the slots.
    """
    slots = protocol.slots
    streams = np.random.default_rng(stream_seed(protocol.purpose, protocol.seed)).spawn(len(scenarios))
    sources = [FadeSource(scenario, rng, _REPLICAS) for scenario, rng in zip(scenarios, streams, strict=True)]
    agents = [make_agent("kkt", scenario) for scenario in scenarios]
    step = Dynamics(Scenario()).step
    q0, q2, total = np.zeros((3, len(scenarios) * _REPLICAS))
    for first in range(0, slots, _BLOCK_SLOTS):
        length = min(_BLOCK_SLOTS, slots - first)
        columns = []
        for source, agent in zip(sources, agents, strict=True):
            capacities = source.draw(length)[0].transpose(1, 0, 2).reshape(2, -1)
            actions, _ = agent.predict(pack(capacities, 0, 0))
            columns.append(np.vstack([indicators(actions), capacities]).reshape(5, length, _REPLICAS))
        for u0, relay, u2, c0, c2 in zip(*np.concatenate(columns, axis=2), strict=True):
            q0, q2, reward, _ = step(u0, relay, u2, c0, c2, 0.0, q0, q2)
            total += reward
    return total.reshape(len(scenarios), _REPLICAS) / slots


def buffer_sweep(seed: int) -> Table:
    """Each agent's sum-rate against the buffer size, with equal links, under the paper's overflow rule."""
    table: Table = []
    for snr_db in OMEGA0_DB:
        for size in BUFFER_SIZES:
            scenario = Scenario(snr_db, snr_db, size)
            protocol = Protocol.for_test(scenario, seed=seed)
            for agent in BUFFER_AGENTS:
                rate = statistics.mean(
                    np.array([measure(make_agent(agent, scenario), scenario, protocol).reward])
                )
                table.append(
                    {
                        "snr0_db": snr_db,
                        "snr2_db": snr_db,
                        "buffer_size": size,
                        "agent": agent,
                        "sum_rate": rate.value,
                        "low": rate.low,
                        "high": rate.high,
                        "unlimited_theory": solve_kkt(snr_db, snr_db).sum_rate,
                    }
                )
    return table
