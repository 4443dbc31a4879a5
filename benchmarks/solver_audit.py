"""Hold the solver against simulation on random scenarios: python benchmarks/solver_audit.py [COUNT]

Each policy plays the same test fades, which the solver's own check never sees. Sampling error is three
standard errors; for a baseline it is that of its paired difference from `optimal`.
"""

import argparse
import time
from itertools import islice
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from random_scenarios import scenarios
from twr_agents import make_agent, theory
from twr_agents.baselines import BASELINES, obstacle
from twr_agents.simulation.protocol import Protocol, settling_slots
from twr_agents.simulation.rollout import Relays, blocks, replica_rewards
from twr_gym import Scenario
from twr_gym.scenario import describe

_ROUNDING = 1e-9


class Audit(NamedTuple):
    optimum: theory.Optimum
    seconds: float
    simulated: float
    covered: bool
    ahead: dict[str, float]  # baselines that beat `optimal`, and by what share of the optimum


def audit(scenario: Scenario) -> Audit:
    start = time.perf_counter()
    optimum = theory.solve_optimal(scenario)
    seconds = time.perf_counter() - start
    warmup = min(settling_slots(scenario), 20_000)
    protocol = Protocol(24, max(30_000, 3 * warmup), warmup, 0)
    names = [name for name in BASELINES if not obstacle(name, scenario)]
    players = {name: Relays(make_agent(name, scenario), scenario, protocol.replicas) for name in names}
    rewards = {name: np.zeros(protocol.replicas) for name in names}
    for block in blocks(scenario, protocol):
        for name, relays in players.items():
            rewards[name] += replica_rewards([relays.play(block)], protocol)

    def sampling_error(scores: np.ndarray) -> float:
        return float(3 * scores.std(ddof=1) / np.sqrt(len(scores))) + _ROUNDING

    best = rewards["optimal"]
    covered = abs(optimum.value - best.mean()) <= optimum.error + sampling_error(best)
    leads = {name: scores - best for name, scores in rewards.items()}
    ahead = {
        name: lead.mean() / best.mean() for name, lead in leads.items() if lead.mean() > sampling_error(lead)
    }
    return Audit(optimum, seconds, float(best.mean()), bool(covered), ahead)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=100)
    audits = []
    for number, scenario in enumerate(islice(scenarios(), parser.parse_args().count)):
        found = audit(scenario)
        audits.append(found)
        faults = [f"{name} ahead by {lead:.3%}" for name, lead in found.ahead.items()]
        if not found.covered:
            faults.append("NOT COVERED")
        print(
            f"{number:3} {found.optimum.value:9.5f} ± "
            f"{found.optimum.error:.5f}  simulated {found.simulated:9.5f} "
            f"{found.seconds:5.1f} s  {describe(scenario)}",
            *faults,
            sep="; ",
            flush=True,
        )
    shares = [each.optimum.error / each.optimum.value for each in audits if each.optimum.value > 0]
    print(f"\nvalues outside error plus sampling error: {sum(not each.covered for each in audits)}")
    print(f"scenarios with a baseline above optimal: {sum(bool(each.ahead) for each in audits)}")
    print(f"not converged: {sum(not each.optimum.converged for each in audits)}")
    print(
        f"error under 1%: {sum(share < 0.01 for share in shares)} of the "
        f"{len(shares)} with an optimum above zero"
    )
    print(
        f"median error: {np.median(shares):.2%}; slowest solve: {max(each.seconds for each in audits):.1f} s"
    )


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
