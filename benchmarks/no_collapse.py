"""Default PPO on seeded random scenarios: python benchmarks/no_collapse.py [COUNT]

It takes the first scenarios of the solver's audit that are solved on a grid, and whose optimum is ten
times its error or more.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from itertools import islice
from multiprocessing import get_context

import twr_agents
from random_scenarios import scenarios
from twr_agents.theory.optimum import is_unconstrained, obstacle
from twr_gym import Scenario
from twr_gym.scenario import describe


def percent_of_optimum(scenario: Scenario) -> float | None:
    if obstacle(scenario) or is_unconstrained(scenario):
        return None
    optimum = twr_agents.theory.solve_optimal(scenario)
    if optimum.value <= 10 * optimum.error:
        return None
    agent = twr_agents.train(scenario, progress=False)
    return twr_agents.evaluate(scenario, agent, progress=False)["ppo"].percent_of_ceiling


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=20)
    count, source = parser.parse_args().count, scenarios()
    found: list[float] = []
    with ProcessPoolExecutor(mp_context=get_context("spawn")) as pool:
        while batch := list(islice(source, count - len(found))):
            for scenario, percent in zip(batch, pool.map(percent_of_optimum, batch), strict=True):
                if percent is not None:
                    found.append(percent)
                    print(f"{percent:7.2f}%  {describe(scenario)}", flush=True)
    print(f"worst: {min(found):.2f}%; under 97%: {sum(percent < 97 for percent in found)} of {count}")


if __name__ == "__main__":
    main()
