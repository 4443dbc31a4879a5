"""The last commit's speed beside the first release's: python benchmarks/against_release.py [PART ...]

Run it in a clone, on an idle machine. Each timing is a new process, with its imports, and with the compiled
code in the cache.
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
RELEASE = "57c0e4b"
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
env, envs, actions = gym.make(ID).unwrapped, gym.make_vec(ID, 256), np.arange(256) % 3
env.reset(), envs.reset()
best = lambda work: round(min(timeit.repeat(work, number=300, repeat=100)) / 900 * 1e6, 2)
print("µs per step, single and 256:", best(lambda: [env.step(a) for a in (0, 2, 1)]),
      best(lambda: [envs.step(np.roll(actions, a)) for a in (0, 2, 1)]))
"""
# The words after `python`, the rounds, and whether to show the last line of the output.
PARTS = {
    "steps": (["-c", STEPS], 1, True),
    "evaluate-finite": (evaluation("TwoWayRelayFinite-v0"), 3, True),
    "evaluate": (evaluation("TwoWayRelay-v0"), 1, True),
    "paper": (["-m", "twr_agents", "paper"], 1, False),
    "train": (["-m", "twr_agents", "train"], 1, False),
    "tests": (["-m", "pytest", "-q", "-n", "2", "--dist", "loadgroup"], 1, True),
}


def run(tree: Path, words: list[str]) -> tuple[float, str]:
    start = time.perf_counter()
    environment = os.environ | {"PYTHONPATH": str(tree)}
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
    chosen = parser.parse_args().parts or list(PARTS)
    if unknown := set(chosen) - set(PARTS):
        parser.error(f"unknown part {unknown.pop()!r}; choose from {', '.join(PARTS)}")
    with tempfile.TemporaryDirectory() as folder:
        before, now = unpack(RELEASE, Path(folder, "before")), unpack("HEAD", Path(folder, "now"))
        print(
            f"the first evaluation, which compiles: {run(now, evaluation('TwoWayRelayFinite-v0'))[0]:.1f} s"
        )
        run(now, ["-m", "twr_agents", "train", "--steps", "1", "--slots", "10", "--algo", "ppo"])
        run(before, ["-m", "twr_agents", "list"])
        for name in chosen:
            words, rounds, show = PARTS[name]
            pairs = [(run(before, words), run(now, words)) for _ in range(rounds)]
            old, new = (
                statistics.median(seconds for seconds, _ in side) for side in zip(*pairs, strict=True)
            )
            print(f"{name:<16}{old:7.1f} s before {new:7.1f} s now {old / new:6.1f}×", flush=True)
            if show:
                print(*(f"    {line}" for _, line in pairs[0]), sep="\n", flush=True)


if __name__ == "__main__":
    main()
