"""Models with a hidden state: python benchmarks/hidden.py [bounds] [learners] [random] [olla]

`bounds` times `evaluate` on each reference model, in a new process each and without the result cache. Run it
on an idle machine. `learners` trains default PPO with three seeds on each, on all cores. `random` tries to
pass the bound on 30 small systems, and `olla` seeks that rule's best settings. Seeds from 100 serve tuning.
"""

import argparse
import os
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from itertools import product
from multiprocessing import get_context
from pathlib import Path

import numpy as np

import twr_agents
from twr_agents.scoring.protocol import Protocol
from twr_agents.scoring.rollout import mean_reward, rewards_of
from twr_gym import SystemModel

sys.path.append(str(Path(__file__).parents[1] / "examples" / "hidden"))
import ack_link_adaptation
import multichannel_access
from ack_link_adaptation import Olla


def moving(levels, capacities, action, chance):
    """One good channel of 16, which moves on to the next with probability 0.9."""
    good, _ = levels
    ack = int(action == good)
    return ((good + chance.bernoulli(0.9)) % 16, ack), ack


MODELS = {
    "three channels": multichannel_access.system,
    "ACKs 0.95": replace(ack_link_adaptation.system, channel={"correlation": 0.95}),
    "ACKs 0.99": ack_link_adaptation.system,
    "one of 16": SystemModel(moving, 16, {"good": range(16), "ack": range(2)}, [], hidden=["good"]),
}
RULES = {
    "three channels": {"myopic": multichannel_access.Myopic()},
    "ACKs 0.95": {"OLLA": Olla(0.2, 1.0)},
    "ACKs 0.99": {"OLLA": Olla()},
    "one of 16": {},
}


LINKS = [
    {"snr_db": []},
    {"snr_db": [5], "seen_links": [], "channel": {"correlation": 0.9}},
    {"snr_db": [5, 5], "seen_links": [0], "thresholds": [2]},
    {"snr_db": [5], "channel": {"correlation": 0.97}, "csi_delay": 3},
    {"snr_db": [5], "channel": {"correlation": 0.8}, "thresholds": [2]},
    {"snr_db": [5, 5], "seen_links": [1], "csi_delay": 1},
]


def random_system(seed: int) -> SystemModel:
    """A hidden chain that the two actions and the links steer, with a noisy ACK. Odd seeds add arrivals."""
    rng = np.random.default_rng([5, seed])
    states, links = int(rng.integers(2, 5)), LINKS[seed // 2 % len(LINKS)]
    shape = states, 2, 4  # by the state, the action and the good links
    stays = rng.uniform(0, 0.9)
    steps = (1 - stays) * rng.dirichlet(np.full(states, 0.5), shape) + stays * np.eye(states)[:, None, None]
    acks, rewards = rng.beta(0.3, 0.3, shape), rng.random(shape) ** 2

    def slot(levels, capacities, action, chance):
        good, state = 0, levels[0]
        for capacity in (0.0, *capacities):
            good = 2 * good + int(capacity >= 2)
        ack = int(chance.bernoulli(acks[state, action, good]))
        return (chance.choice(steps[state, action, good]), ack), rewards[state, action, good]

    def arrivals(levels, chance):
        return (0 if chance.bernoulli(0.05) else levels[0], levels[1]), 0.1 * levels[0]

    levels = {"state": range(states), "ack": range(2)}
    return SystemModel(slot, 2, levels, hidden=["state"], arrivals=arrivals if seed % 2 else None, **links)


class ShortMemory:
    """Each row's `table` maps its last action, its ACK, and a link's quality or else the ACK before."""

    def __init__(self, tables: np.ndarray) -> None:
        self.tables = tables

    def predict(self, observations, state=None, episode_start=None):
        rows, ack = np.arange(len(observations)), observations[:, -1].astype(int)
        action, earlier = (0, 0) if state is None else state
        third = observations[:, 0] >= 2 if observations.shape[1] > 1 else earlier
        action = self.tables[rows % len(self.tables)] >> (4 * action + 2 * ack + third) & 1
        return action, (action, ack)


def best_short_memory(system: SystemModel) -> ShortMemory:
    """Of all 256. The 16 best of a first run meet again."""
    tables = np.arange(256)
    for seed, kept in enumerate((16, 1), 100):
        rewards = rewards_of([ShortMemory(tables)], system, Protocol(1024, 1000, 100, seed, "validation"))
        tables = tables[np.argsort(rewards.reshape(-1, len(tables)).mean(axis=0))[-kept:]]
    return ShortMemory(tables)


def on_random(seed: int, steps: int = 600_000) -> twr_agents.Results:
    system = random_system(seed)
    agents = {"short memory": best_short_memory(system)}
    agents["ppo"] = twr_agents.train(system, steps=steps, progress=False)
    return twr_agents.evaluate(system, agents, progress=False)


def tried(seed: int) -> str:
    (found,) = on_random(seed).comparisons
    rows = [
        f"{row.agent} {100 * row.reward.value / found.references.bound:.2f}" + "!" * row.above_ceiling
        for row in found.rows
    ]
    return f"system {seed}: {', '.join(rows)}; {found.references.informed_agent}"


def standing(results: twr_agents.Results, agent: str) -> str:
    return f"{agent} {results[agent].reward.value:.4f} ({results[agent].percent_of_ceiling:.2f}%)"


def bounded(name: str) -> str:
    start = time.perf_counter()
    results = twr_agents.evaluate(MODELS[name], RULES[name])
    seconds, known = time.perf_counter() - start, results.comparisons[0].references
    rows = ", ".join(standing(results, agent) for agent in ["planner", *RULES[name]])
    return f"{name}: bound {known.bound:.4f}, by {known.informed_agent}; {rows}; {seconds:.1f} s"


def learned(name: str, seeds: list[int]) -> str:
    agents = {f"seed {seed}": twr_agents.train(MODELS[name], seed=seed, progress=False) for seed in seeds}
    results = twr_agents.evaluate(MODELS[name], agents | RULES[name], progress=False)
    median = np.median([results[agent].percent_of_ceiling for agent in agents])
    rows = ", ".join(standing(results, agent) for agent in [*agents, "planner", *RULES[name]])
    seconds = np.median([agent.info["train_seconds"] for agent in agents.values()])
    return f"{name}: median {median:.2f}%, in {seconds:.0f} s; {rows}"


def tuned_olla(name: str) -> str:
    protocol = Protocol(256, 2000, 200, 100, "validation")
    settings = product(np.arange(0.1, 0.41, 0.05).round(2), np.arange(0.2, 1.7, 0.1).round(1))
    reward, target, step = max((mean_reward(Olla(*each), MODELS[name], protocol), *each) for each in settings)
    return f"{name}: OLLA earns {reward:.4f} with target={target}, step={step}"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["bounds", "learners"])
    parser.add_argument("--names", nargs="+", default=list(MODELS))
    parser.add_argument("--seeds", nargs="+", type=int, default=[0, 1, 2])
    args, spawn = parser.parse_args(), get_context("spawn")
    os.environ["TWR_NO_CACHE"] = "1"
    with ProcessPoolExecutor(1, spawn, max_tasks_per_child=1) as pool:
        for name in args.names if "bounds" in args.parts else ():
            print(pool.submit(bounded, name).result(), flush=True)
    with ProcessPoolExecutor(os.cpu_count(), spawn) as pool:
        jobs = [pool.submit(learned, name, args.seeds) for name in args.names if "learners" in args.parts]
        jobs += [
            pool.submit(tuned_olla, name) for name in args.names if "olla" in args.parts and "ACK" in name
        ]
        jobs += [pool.submit(tried, seed) for seed in range(30) if "random" in args.parts]
        for job in jobs:
            print(job.result(), flush=True)


if __name__ == "__main__":
    main()
