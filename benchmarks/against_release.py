"""The last commit's speed beside a release's: python benchmarks/against_release.py [PART ...]

Run it in a clone, on an idle machine. Each timing is a new process, with its imports. The compiled code is in
the cache, except for `first-call` and the tests. The result cache is off, except for the parts `cached-`,
which have one of their own.
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parents[1]
RELEASE = "f285141"
AGENTS = ROOT / "tests" / "stored" / "format_1" / "pretrained"


def evaluation(env_id: str) -> list[str]:
    """Both sides score the released agent, and print every score that must not change."""
    return [
        "-c",
        f"import twr_agents; r = twr_agents.evaluate({env_id!r}, {{'a': {str(AGENTS / env_id)!r}}});"
        "print([round(r[name].reward.value, 6) for name in ('a', 'kkt', 'kkt-aware', 'fixed', 'random')])",
    ]


STEPS = """
import gymnasium as gym, numpy as np, timeit, twr_gym
ID = "TwoWayRelayFinite-v0"
env, few, many = gym.make(ID).unwrapped, gym.make_vec(ID, 16), gym.make_vec(ID, 256)
env.reset(), few.reset(), many.reset()
actions = np.random.default_rng(0).integers(3, size=(3, 256))
best = lambda work: round(min(timeit.repeat(work, number=300, repeat=50)) / 900 * 1e6, 2)
print("µs per step of 1, 16 and 256:", best(lambda: [env.step(a) for a in (0, 2, 1)]),
      best(lambda: [few.step(a) for a in actions[:, :16]]), best(lambda: [many.step(a) for a in actions]))
"""
RULE = """
import numpy as np, twr_agents, twr_gym
rule = lambda o: np.where(o[:, 2] + o[:, 3] > 9, 1, np.where(o[:, 0] > o[:, 1], 0, 2))
"""
# Importing us and playing the rule on the test fades is the least that an evaluation can take.
ONLY_PLAYING = """
from twr_agents.scenarios.lookup import as_scenario
from twr_agents.scoring.measurement import measure
from twr_agents.scoring.protocol import Protocol
scenario = as_scenario({})
print(sum(measure(rule, scenario, Protocol.for_test(scenario)).reward))
"""
TRAINING = "import twr_agents; print(twr_agents.train({!r}, {!r}).info['steps_done'])"
CACHED = {
    "cached-outage": "'TwoWayRelayOutage-v0'",
    "cached-memory": "'TwoWayRelayMemory-v0'",
    "cached-shadowing": "twr_gym.Scenario(buffer_size=20, channel={'shadowing_db': 8})",
}
SOLVED = [
    "Finite",
    "Asymmetric",
    "Shared",
    "Direct",
    "Correlated",
    "StaleCSI",
    "Delay",
    "Packet",
    "Outage",
    "Traffic",
    "Queueing",
]
SOLVE = "import twr_agents; o = twr_agents.theory.solve_optimal({!r}); print(o.value, '±', o.error)"
EXAMPLES = "energy", "multiple_access", "link_adaptation", "battery", "age_of_information", "relay_selection"
SYSTEM = """
import sys; sys.path.append("examples/systems")
from dataclasses import replace
import gymnasium as gym, twr_agents, twr_gym, {} as example
from twr_agents.theory import solve_optimal
"""
SOLVE_SYSTEM = "o = solve_optimal(system); print(f'{o.value:.5f} ± {o.error:.2g}')"
# Other calls of a system, each with the example that it starts from.
CALLS = {
    "evaluate": (
        "energy",
        "print(twr_agents.evaluate(example.system, example.rule)['optimal'].reward.value)",
    ),
    "regret": (
        "energy",
        "env = twr_agents.Regret(gym.make('SystemModel-v0', system=example.system)); env.reset(seed=0)\n"
        "print(sum(env.step(slot % 4)[4]['regret'] for slot in range(50_000)))",
    ),
    "figures": (
        "energy",
        "def slot(levels, capacities, action, chance):\n"
        "    after, reward, _ = example.slot(levels, capacities, action, chance)\n"
        "    return after, reward, after + capacities + (reward, 1.0 * action)\n"
        "system = replace(example.system, slot=slot, figures=list('abcdef'))\n"
        "print(twr_agents.train(system, steps=500_000).info['validation_reward'])",
    ),
    "python": (
        "energy",
        "SLOTS = {'energy': example.slot}  # which Numba cannot read\n"
        "system = replace(example.system, slot=lambda *given: SLOTS['energy'](*given))\n"
        "print(twr_agents.evaluate(system)['optimal'].reward.value)",
    ),
    "actions": (
        "link_adaptation",
        "def slot(levels, capacities, action, chance):\n"
        "    share = 1 - action // 12 / 20\n"
        "    links = share * capacities[0], share * capacities[1]\n"
        "    after, reward = example.slot(levels, links, action % 12, chance)\n"
        "    return after, reward - share\n"
        "system = replace(example.system, slot=slot, actions=120)\n" + SOLVE_SYSTEM,
    ),
}
PYTEST = ["-m", "pytest", "-q", "-n", "2", "--dist", "loadgroup"]
# The words after `python`, the rounds, and whether to show the last line of the output.
PARTS = {
    "steps": (["-c", STEPS], 3, True),
    "first-call": (evaluation("TwoWayRelayFinite-v0"), 3, False),
    "evaluate-finite": (evaluation("TwoWayRelayFinite-v0"), 5, True),
    "evaluate": (evaluation("TwoWayRelay-v0"), 5, True),
    **{
        f"solve-{name.lower()}": (
            ["-c", SOLVE.format(f"TwoWayRelay{name}-v0")],
            1 if name in ("Outage", "Queueing") else 3,
            True,
        )
        for name in SOLVED
    },
    **{
        f"example-{name}": (["-c", f"{SYSTEM.format(name)}system = example.system\n{SOLVE_SYSTEM}"], 3, True)
        for name in EXAMPLES
    },
    **{f"system-{name}": (["-c", SYSTEM.format(of) + code], 1, True) for name, (of, code) in CALLS.items()},
    "paper": (["-m", "twr_agents", "paper"], 1, False),
    "train": (["-m", "twr_agents", "train"], 1, False),
    **{
        f"{algo}-{name.lower()}": (["-c", TRAINING.format(f"TwoWayRelay{name}-v0", algo)], 1, False)
        for algo in ("ppo", "dqn")
        for name in ("Finite", "Traffic")
    },
    "test": ([*PYTEST, "-m", "not slow"], 1, True),
    "test-all": (PYTEST, 1, True),
    **{
        name: (["-c", f"{RULE}print(twr_agents.evaluate({scenario}, rule)['drift'].reward.value)"], 3, True)
        for name, scenario in CACHED.items()
    },
}
COLD = ("first-call", "test", "test-all")


def run(tree: Path, words: list[str], part: str = "") -> tuple[float, str]:
    environment = os.environ | {"PYTHONPATH": str(tree), "TWR_CACHE_DIR": str(tree / "cache")}
    environment["TWR_NO_CACHE"] = "0" if part in CACHED else "1"
    environment.pop("PYTHONDONTWRITEBYTECODE", None)  # an installed package has its bytecode
    if part in COLD:
        environment["NUMBA_CACHE_DIR"] = tempfile.mkdtemp(dir=tree.parent)
    start = time.perf_counter()
    done = subprocess.run([sys.executable, *words], cwd=tree, env=environment, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stdout + done.stderr)
    return time.perf_counter() - start, done.stdout.strip().splitlines()[-1]


def unpack(commit: str, tree: Path) -> Path:
    archive = tree.with_suffix(".tar")
    subprocess.run(["git", "archive", "--output", archive, commit], cwd=ROOT, check=True)
    shutil.unpack_archive(archive, tree)
    (tree / "twr_agents").symlink_to("agents")
    return tree


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)} (all)")
    parser.add_argument("--rounds", type=int, default=5, help="at most so many timings of each part")
    args = parser.parse_args()
    chosen = args.parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    with tempfile.TemporaryDirectory() as folder:
        before, now = unpack(RELEASE, Path(folder, "before")), unpack("HEAD", Path(folder, "now"))
        for tree in (before, now):
            run(tree, ["-m", "twr_agents", "train", "--steps", "1", "--slots", "10", "--algo", "ppo"])
        for name in chosen:
            words, rounds, show = PARTS[name]
            if name in CACHED or (name.startswith(("solve", "example")) and rounds > 1):  # to fill a cache
                for tree in (before, now):
                    run(tree, words, name)
            pairs = [
                [run(tree, words, name) for tree in (before, now)] for _ in range(min(rounds, args.rounds))
            ]
            old, new = (
                statistics.median(seconds for seconds, _ in side) for side in zip(*pairs, strict=True)
            )
            print(f"{name:<28}{old:7.1f} s before {new:7.1f} s now {new / old:6.2f} of it", flush=True)
            if name in CACHED:
                playing = ["-c", RULE + ONLY_PLAYING.format(CACHED[name])]
                ratio = statistics.median(run(now, words, name)[0] / run(now, playing)[0] for _ in range(5))
                print(f"    {ratio:.2f} of a process that only plays the rule", flush=True)
            if show:
                lines = dict.fromkeys(f"    {old} | {new}" for (_, old), (_, new) in pairs)
                print(*lines, sep="\n", flush=True)


if __name__ == "__main__":
    main()
