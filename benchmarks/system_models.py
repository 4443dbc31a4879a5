"""Time and memory of the example system models: python benchmarks/system_models.py

Run it on an idle Linux machine. Each solve has a new process on one core, and so loads Numba and compiles the
example's slot.
"""

import importlib
import importlib.util
import multiprocessing
import os
import resource
import sys
import time
from dataclasses import replace
from pathlib import Path

import gymnasium as gym
from speed import batch_steps, race, single_steps
from threadpoolctl import threadpool_limits

from twr_agents import theory

sys.path.append(str(Path(__file__).parents[1] / "examples" / "systems"))
# For each example, the constant that gives it about ten times the states, and the levels that follow it.
TENFOLD = {
    "energy": ("SIZE", 32.0, ["q0", "q2"]),
    "multiple_access": ("SIZE", 32.0, ["q0", "q2"]),
    "link_adaptation": ("SIZE", 40, ["q0", "q2"]),
    "battery": ("BATTERY", 49, ["battery"]),
    "age_of_information": ("OLDEST", 22, ["relay0", "relay2", "far0", "far2"]),
    "relay_selection": ("ROOM", 10, ["A", "B", "C"]),
}


def example(name: str, is_tenfold: bool):
    module = importlib.import_module(name)
    if not is_tenfold:
        return module.system
    constant, top, levels = TENFOLD[name]
    setattr(module, constant, top)
    size = range(top + 1) if isinstance(top, int) else top
    return replace(module.system, levels=module.system.levels | dict.fromkeys(levels, size))


def ours(name: str, is_tenfold: bool) -> str:
    optimum = theory.solve_optimal(example(name, is_tenfold))
    return f"{optimum.value:.7f} ± {optimum.error:.4f}"


def measured(work, name: str, is_tenfold: bool) -> str:
    os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
    start = time.perf_counter()
    with threadpool_limits(1):
        text = work(name, is_tenfold)
    seconds, megabytes = (
        time.perf_counter() - start,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024,
    )
    return f"{name + ' ×10' * is_tenfold:<24}{work.__name__:<16}{seconds:6.1f} s{megabytes:7.0f} MB  {text}"


def main() -> None:
    runs = [(ours, name, is_tenfold) for is_tenfold in (False, True) for name in TENFOLD]
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        pool.apply(measured, runs[0])  # our own kernels are compiled once for a machine
        for run in runs:
            print(pool.apply(measured, run), flush=True)
    for name in TENFOLD:
        ours_alone = single_steps("SystemModel-v0", 5000, system=example(name, False))
        race(f"{name}, one env / CartPole's", ours_alone, single_steps("CartPole-v1", 5000), 5000)
        env = gym.make_vec("SystemModel-v0", 256, system=example(name, False))
        first = batch_steps(env, env.single_action_space.n, 1000)
        race(
            f"{name}, 256 envs / CartPole's",
            first,
            batch_steps(gym.make_vec("CartPole-v1", 256), 2, 1000),
            1000,
        )


if __name__ == "__main__":
    main()
