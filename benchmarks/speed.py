"""Our speed beside the peers', measured in turn in one run: python benchmarks/speed.py [PART ...]

Run it on an idle machine. Each ratio is the median over rounds in which both sides ran back to back.
"""

import argparse
import importlib.util
import os
import platform
import re
import statistics
import subprocess
import sys
import tempfile
import time
import timeit
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
from threadpoolctl import threadpool_limits

import twr_agents
import twr_gym
from twr_agents.scoring.measurement import measure
from twr_agents.scoring.protocol import Protocol
from twr_agents.scoring.rollout import mean_reward
from twr_agents.scoring.stepping import stepped
from twr_gym.links import batch_generator
from twr_gym.vector.episodes import BatchFades

ENV, FINITE = "TwoWayRelay-v0", "TwoWayRelayFinite-v0"
Work = Callable[[], Any]


def seconds(work: Work) -> float:
    start = time.perf_counter()
    work()
    return time.perf_counter() - start


def race(label: str, first: Work, second: Work, steps: int = 1, rounds: int = 15) -> None:
    """Print the time of each per step, and the second's time over the first's."""
    times = [(seconds(first), seconds(second)) for _ in range(rounds)]
    a, b = (statistics.median(side) / steps for side in zip(*times, strict=True))
    ratio = statistics.median(late / early for early, late in times)
    scale, unit = (1e6, "µs") if a < 1e-3 else (1, "s")
    print(f"{label:<62}{a * scale:>9.3f} {unit:<2}{b * scale:>10.3f} {unit:<2}{ratio:>8.2f}×", flush=True)


def single_steps(env_id: str, steps: int, **settings: Any) -> Work:
    env = gym.make(env_id, **settings)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = [env.action_space.sample() for _ in range(steps)]

    def work() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return work


def batch_steps(env: Any, choices: int, steps: int) -> Work:
    env.reset()
    actions = list(np.random.default_rng(0).integers(choices, size=(50, env.num_envs)))
    env.step(actions[0])  # the first step loads the compiled code

    def work() -> None:
        for step in range(steps):
            env.step(actions[step % 50])

    return work


def stepping() -> None:
    """Columns: ours, the peer, how many times faster ours is."""
    from stable_baselines3.common.vec_env import DummyVecEnv

    for env_id in (ENV, FINITE):
        race(
            f"{env_id} step / CartPole-v1",
            single_steps(env_id, 20_000),
            single_steps("CartPole-v1", 20_000),
            20_000,
        )
        for n in (16, 256, 4096):
            ours, peer = (
                batch_steps(gym.make_vec(env_id, n), 3, 1000),
                batch_steps(gym.make_vec("CartPole-v1", n), 2, 1000),
            )
            race(f"{env_id} make_vec, {n} envs / CartPole's", ours, peer, 1000)
    fades = BatchFades(twr_gym.Scenario(), batch_generator(np.random.default_rng(0)), 4096)
    ours = batch_steps(gym.make_vec(FINITE, 4096), 3, 1000)
    race(
        f"{FINITE}, 4096 envs / only drawing its fades",
        ours,
        lambda: [fades.advance() for _ in range(1000)],
        1000,
    )
    correlated = batch_steps(gym.make_vec("TwoWayRelayCorrelated-v0", 256), 3, 1000)
    for doppler in (97, 0.2):
        channel = {"kind": "jakes", "doppler_hz": doppler, "slot_ms": 0.5}
        jakes = batch_steps(gym.make_vec("TwoWayRelayJakes-v0", 256, channel=channel), 3, 1000)
        race(f"Correlated, 256 envs / Jakes at {doppler} Hz", correlated, jakes, 1000)
    dummy = DummyVecEnv([partial(gym.make, ENV)] * 256)
    ours = batch_steps(twr_agents.RelayVecEnv(ENV, 256), 3, 200)
    race("RelayVecEnv, 256 envs / DummyVecEnv", ours, batch_steps(dummy, 3, 200), 200, 7)
    if importlib.util.find_spec("mobile_env"):
        peer = single_steps("mobile_env:mobile-small-central-v0", 500)
        race(f"{ENV} step / mobile-small-central-v0", single_steps(ENV, 500), peer, 500, 5)


def learning() -> None:
    """Columns: time to 99% of the optimum on validation fades (set-up included), plain PPO, the ratio."""
    import torch
    from stable_baselines3 import PPO

    torch.set_num_threads(1)
    scenario = twr_gym.Scenario(buffer_size=10)
    goal = 0.99 * mean_reward(twr_agents.make_agent("optimal", scenario), scenario)
    twr_agents.train(scenario, steps=1)  # neither side pays for torch's first use
    ours = []
    for seed in range(5):
        start = time.perf_counter()
        info = twr_agents.train(scenario, "ppo", seed=seed, progress=lambda share: share < 0.2).info
        set_up = time.perf_counter() - start - info["train_seconds"]
        reached = [point["seconds"] for point in info["curve"] if point["reward"] >= goal]
        ours.append(max(set_up, 0) + min(reached, default=np.inf))
    plain = seconds(lambda: PPO("MlpPolicy", gym.make(FINITE), seed=0).learn(100_000))
    label = "PPO to 99%, slowest of 5 seeds / plain PPO, 100,000 steps"
    print(f"{label:<62}{max(ours):>9.3f} s {plain:>10.3f} s {plain / max(ours):>8.2f}×")


def scaling() -> None:
    """Columns: at the base size, at ten times that, the ratio."""
    for n in (410, 4096):
        small, large = (batch_steps(gym.make_vec(ENV, size), 3, 200) for size in (n, 10 * n))
        race(f"make_vec step, {n} → {10 * n} envs", small, large, 200, 9)
    scenario = twr_gym.Scenario(buffer_size=10)
    agent = twr_agents.make_agent("kkt", scenario)
    short, long = (partial(measure, agent, scenario, Protocol(64, slots, 0, 0)) for slots in (10**4, 10**5))
    race("evaluation, 10⁴ → 10⁵ slots", short, long, rounds=3)
    peaks = []
    for work in (short, long):
        tracemalloc.start()
        work()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    print(f"{'its peak memory':<62}{peaks[0]:>9.1f} MB{peaks[1]:>10.1f} MB{peaks[1] / peaks[0]:>8.2f}×")
    with tempfile.TemporaryDirectory() as folder:
        readers = []
        for rows in (10**5, 10**6):
            path = Path(folder, f"{rows}.csv")
            np.savetxt(path, np.random.default_rng(0).normal(10, 5, (rows, 2)), "%.2f", ",")
            readers.append(partial(twr_gym.read_snr, path, 0))
        race("read_snr, 10⁵ → 10⁶ rows", readers[0], readers[1], rounds=3)


def pairing() -> None:
    """Columns: two logs of 10⁶ rows paired by row, the same by time, the ratio."""
    rng, rows = np.random.default_rng(0), np.arange(10**6)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, "a.csv"), Path(folder, "b.csv")]
        clocks = {"numbers": (rows / 100).astype(str), "dates": np.datetime64("2024-05-01", "ms") + 10 * rows}
        for kind, times in clocks.items():
            for path in paths:
                lines = map("{},{:.2f}\n".format, times.astype(str), rng.normal(10, 5, len(rows)))
                path.write_text("time,snr\n" + "".join(lines))
            race(
                f"pairing by row → by time, with {kind}",
                lambda: twr_gym.TraceChannel(*(twr_gym.read_snr(path, "snr") for path in paths)),
                lambda: twr_gym.TraceChannel.from_logs(
                    *(twr_gym.read_log(path, "snr", time="time") for path in paths)
                ),
                rounds=1,
            )


def startup() -> None:
    """Columns: `import gymnasium`, ours, the ratio."""

    def python(*words: str) -> Work:
        return partial(subprocess.run, [sys.executable, *words], check=True, capture_output=True)

    race("import twr_gym", python("-c", "import gymnasium"), python("-c", "import twr_gym"))
    race("twr --help", python("-c", "import gymnasium"), python("-m", "twr_agents", "--help"))


def solvers() -> None:
    """Time of one call."""
    pairs = [(a, b) for a in range(-20, 61, 10) for b in range(-20, 61, 10)]
    times = [1e3 * seconds(partial(twr_agents.theory.solve_kkt, *pair)) for pair in pairs]
    print(f"solve_kkt over -20…60 dB: median {statistics.median(times):.1f} ms, slowest {max(times):.1f} ms")
    names = ("Finite", "Correlated", "StaleCSI", "Outage", "Traffic")
    for scenario in ("Scenario(buffer_size=100)", *(repr(f"TwoWayRelay{name}-v0") for name in names)):
        # A new process each, so that imports count. The first run leaves the compiled code in the cache.
        code = (
            "import resource, twr_agents; from twr_gym import Scenario; "
            f"twr_agents.theory.solve_optimal({scenario});"
            "print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024, end=' MB, ')"
        )
        taken = min(
            seconds(partial(subprocess.run, [sys.executable, "-c", code], check=True)) for _ in range(2)
        )
        print(f"solve_optimal({scenario}), with Python's start and imports: {taken:.1f} s", flush=True)
    twr_agents.make_agent("drift", twr_gym.Scenario(buffer_size=3))
    times = [seconds(partial(twr_agents.make_agent, "drift", env_id)) for env_id in twr_gym.ENV_IDS]
    print(
        f"tuning drift, over the named ids: median {statistics.median(times):.1f} s, "
        f"slowest {max(times):.1f} s"
    )


def wrapped() -> None:
    """Columns: stepping wrapped envs alone, scoring a baseline through them, the ratio."""
    for env_id in (FINITE, "TwoWayRelayTraffic-v0"):
        env = gym.wrappers.TransformReward(gym.make(env_id, max_episode_steps=-1), lambda reward: reward - 1)
        scenario, protocol = env.unwrapped.scenario, Protocol(32, 4000, 0, 0)
        agent, actions = twr_agents.make_agent("drift", scenario), [0, 2, 1, 1] * 32_000

        def step(env: Any = env, actions: list[int] = actions) -> None:
            env.reset(seed=0)
            for action in actions:
                env.step(action)

        def score(
            env: Any = env, scenario: Any = scenario, protocol: Protocol = protocol, agent: Any = agent
        ) -> None:
            measure(agent, scenario, protocol, None, partial(stepped, agent, True, env, scenario))

        race(f"{env_id} with a cost / drift through it", step, score, len(actions), 5)


def exported() -> None:
    """Columns: one decision in ONNX Runtime, the same in Python, the ratio."""
    import onnxruntime

    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    agents = {name: twr_agents.load(f"pretrained:{name}") for name in (FINITE, "TwoWayRelayJakes-v0")}
    for name, agent in (agents | {"generalist": twr_agents.make_agent("generalist", FINITE)}).items():
        with tempfile.TemporaryDirectory() as folder:
            session = onnxruntime.InferenceSession(
                twr_agents.export_onnx(agent, Path(folder, "a.onnx")), options
            )
        observation = np.array([[3, 1, 2, 5]], np.float32)
        feed = {
            "observation": observation,
            "state": np.zeros((1, session.get_inputs()[1].shape[1]), np.float32),
        }
        calls = partial(session.run, None, feed), partial(agent.predict, observation)
        race(name, *(partial(timeit.timeit, call, number=500) for call in calls), steps=500, rounds=7)


def processor() -> str:
    """Its name and its widest vector instructions, on which NumPy's logarithm depends."""
    info = Path("/proc/cpuinfo").read_text() if Path("/proc/cpuinfo").exists() else ""
    name = re.search(r"model name\s*: (.*)", info)
    return f"{name[1]}, {'AVX-512' if 'avx512f' in info else 'no AVX-512'}" if name else platform.machine()


if __name__ == "__main__":
    parts = {
        part.__name__: part
        for part in (stepping, learning, scaling, pairing, startup, solvers, wrapped, exported)
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(parts)} (all)")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(parts)}")
    os.environ["TWR_NO_CACHE"] = "1"
    print(
        f"{processor()}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"numpy {np.__version__}, gymnasium {gym.__version__}"
    )
    with threadpool_limits(1):
        for name in chosen:
            print(f"\n{name}. {parts[name].__doc__}")
            parts[name]()
