"""Default learners on system models: python benchmarks/system_learners.py [examples] [random] [relays] [time]

`examples` trains three seeds on each example and on the Finite relay as a system model, and `random` one on
each of 20 random systems. `relays` sets PPO beside max-link on five relays and on ten. These use all cores.
Run `time` on an idle machine. Seeds from 100 serve tuning.
"""

import argparse
import importlib
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path

import gymnasium as gym
import numpy as np
from beside_storm import Work, our_model

import twr_agents
from twr_agents.learning.onnx.runtime import OnnxAgent
from twr_gym import SystemModel

EXAMPLES = Path(__file__).parents[1] / "examples" / "systems"
sys.path.append(str(EXAMPLES))
NAMES = sorted(path.stem for path in EXAMPLES.glob("*.py"))
SEEDS = (0, 1, 2)


def finite(levels, capacities, action, chance):
    (q0, q2), (c0, c2) = levels, capacities
    if action == 1:
        d0, d2 = min(q0, c2), min(q2, c0)
        return (q0 - d0, q2 - d2), d0 + d2
    if action == 0:
        return (q0 + c0 if q0 + c0 <= 10 else q0, q2), 0.0
    return (q0, q2 + c2 if q2 + c2 <= 10 else q2), 0.0


def random_system(seed: int) -> SystemModel:
    """Two queues, each with a link out, side by side or in a row. A third action stays silent."""
    rng = np.random.default_rng([3, seed])
    snr_db, is_tandem = rng.uniform(0, 25, 2), bool(rng.random() < 0.5)
    unit, success = 10 ** rng.uniform(-3, 3), rng.choice([1.0, 1.0, 0.8])
    size0, size1 = np.round(
        np.exp(rng.uniform(np.log(5), np.log(200), 2)) if seed % 4 else [200.0] * 2
    ).tolist()
    mean0, mean1 = np.log2(1 + 0.6 * 10 ** (snr_db / 10)).tolist()
    load0, load1 = (
        success * rng.uniform(0.15, 0.6, 2) * ([min(mean0, mean1), 0] if is_tandem else [mean0, mean1])
    )
    price, cost = rng.choice([0, 10 ** rng.uniform(-3, -1)], p=[0.3, 0.7]), rng.choice([0, rng.uniform(0, 1)])
    weight, offset = rng.uniform(0.5, 1), rng.choice([0, 0, rng.normal(0, 10)])

    def slot(levels, capacities, action, chance):
        (q0, q1), (c0, c1), earned = levels, capacities, offset
        if action < 2 and chance.bernoulli(success):
            if action == 1:
                earned, q1 = earned + min(q1, c1), q1 - min(q1, c1)
            elif is_tandem:
                moved = min(q0, c0, size1 - q1)
                q0, q1 = q0 - moved, q1 + moved
            else:
                earned, q0 = earned + weight * min(q0, c0), q0 - min(q0, c0)
        return (q0, q1), unit * (earned - cost * min(mean0, mean1) / 2 * (action < 2))

    def arrivals(levels, chance):
        q0, q1 = min(levels[0] + chance.poisson(load0), size0), min(levels[1] + chance.poisson(load1), size1)
        return (q0, q1), -unit * price * (q0 + q1)

    links = {"channel": {"correlation": rng.uniform(0.5, 0.95)}, "csi_delay": rng.integers(2)}
    name = f"{'tandem' if is_tandem else 'parallel'}, rewards of {unit:.1e}, price {price:.1e}"
    levels = {"q0": size0, "q1": size1}
    return SystemModel(
        slot, 3, levels, snr_db, arrivals=arrivals, name=name, **(links if rng.random() < 0.25 else {})
    )


def exported_agreement(agent, system: SystemModel) -> float:
    """The share of 10⁵ of its own slots in which its ONNX file takes the same action."""
    with tempfile.TemporaryDirectory() as folder:
        graph = OnnxAgent(twr_agents.export_onnx(agent, Path(folder, "agent.onnx")))
    env, same = gym.make_vec("SystemModel-v0", 200, system=system), []
    observations, _ = env.reset(seed=0)
    for _ in range(500):
        actions = agent.predict(observations)[0]
        same.append(actions == graph.predict(observations, action_masks=env.action_masks())[0])
        observations = env.step(actions)[0]
    return float(np.mean(same))


def on_example(name: str) -> str:
    """Percents are 100 less the gap to `optimal`, over the size of its reward."""
    system, agents = SystemModel(finite, 3, {"q0": 10.0, "q2": 10.0}, [10, 10]), {}
    if name != "finite":
        module = importlib.import_module(name)
        system, agents = module.system, {"rule": module.rule}
    for algo in ("ppo", "dqn"):
        agents |= {
            f"{algo} {seed}": twr_agents.train(system, algo, seed=seed, progress=False) for seed in SEEDS
        }
    results = twr_agents.evaluate(system, agents, progress=False)
    best = results["optimal"].reward.value
    shares = (
        f"{agent} {100 - 100 * (best - results[agent].reward.value) / abs(best):.2f}" for agent in agents
    )
    agreement = min(exported_agreement(agents[f"{algo} 0"], system) for algo in ("ppo", "dqn"))
    return f"{name}: optimum {results.comparisons[0].ceiling:.4f}; {'; '.join(shares)}; ONNX {agreement:.3%}"


def on_random(seed: int) -> str:
    system = random_system(seed)
    results = twr_agents.evaluate(system, {"ppo": twr_agents.train(system, progress=False)}, progress=False)
    solved = "optimal" if "optimal" in results else "value-iteration"
    best, ppo, random = (results[agent].reward.value for agent in (solved, "ppo", "random"))
    closed = (ppo - random) / (best - random)
    return f"{seed:3} closes {closed:7.2%} of the gap to {solved}; {results.comparisons[0].title}"


def on_relays(count: int) -> str:
    """With room for 10 packets each, all links at −5 dB, and no price."""
    exec(our_model(Work(count, 10), price=0), found := {})
    system = replace(found["systems"][0], snr_db=[-5] * 2 * count)

    def max_link(rows: np.ndarray) -> np.ndarray:
        return rows[:, : 2 * count] * np.hstack([rows[:, 2 * count :] < 10, rows[:, 2 * count :] > 0])

    agents = {f"ppo {seed}": twr_agents.train(system, seed=seed, progress=False) for seed in SEEDS}
    (found,) = twr_agents.evaluate(system, agents | {"max-link": max_link}, progress=False).comparisons
    seconds = np.median([agent.info["train_seconds"] for agent in agents.values()])
    rows = "; ".join(f"{row.agent} {row.reward.value:.4f}" for row in found.rows)
    return f"{count} relays: {rows}; optimum {found.references.optimum}; trained in {seconds:.0f} s"


def seconds_of_ppo(name: str) -> float:
    model = "TwoWayRelayFinite-v0" if name == "Finite" else importlib.import_module(name).system
    twr_agents.train(model, steps=20_000, progress=False)  # compiles
    start = time.perf_counter()
    twr_agents.train(model, progress=False)
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["examples", "random", "relays", "time"])
    parser.add_argument("--seeds", nargs="+", type=int, default=range(20), help="of the random systems")
    parser.add_argument("--names", nargs="+", default=[*NAMES, "finite"], help="of the examples")
    args = parser.parse_args()
    work = {
        "examples": (on_example, args.names),
        "random": (on_random, args.seeds),
        "relays": (on_relays, [10, 5]),
    }
    with ProcessPoolExecutor(os.cpu_count(), get_context("spawn")) as pool:
        for lines in [pool.map(*work[part]) for part in args.parts if part in work]:
            for line in lines:
                print(line, flush=True)
    if "time" in args.parts:
        first, *others, last = map(seconds_of_ppo, ["Finite", *NAMES, "Finite"])
        print(f"Finite: {first:.1f} s before the others, and {last:.1f} s after them")
        for name, seconds in zip(NAMES, others, strict=True):
            print(f"{name}: {seconds:.1f} s, {2 * seconds / (first + last):.2f} of Finite's")


if __name__ == "__main__":
    main()
