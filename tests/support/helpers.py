"""Channels, strategies and process helpers that several test files use."""

import subprocess
import sys
import time
from pathlib import Path

import gymnasium as gym
import numpy as np
from hypothesis import strategies as st

import twr_agents
from random_scenarios import draw
from twr_gym import TwoWayRelayEnv

ROOT = Path(__file__).parents[2]
LOGS, STORED_FILES = ROOT / "tests" / "logs", ROOT / "tests" / "stored"
PAGES = [*sorted(ROOT.glob("*.md")), *sorted((ROOT / "docs").rglob("*.md"))]
AWKWARD = "=cmd|<script>$x_1$&"
TWR = [sys.executable, "-m", "twr_agents"]


class Script:
    """Loops over the given capacities, one row per slot."""

    def __init__(self, *rows):
        self.snr = 2.0 ** np.array(rows, dtype=float) - 1

    def sample(self, rng, mean_snr, slots, num_envs, state):
        rows = ((state or 0) + np.arange(slots)) % len(self.snr)
        return self.snr[rows][..., None].repeat(num_envs, axis=2), rows[-1] + 1


class Dice:
    """Each link takes one of these capacities, all equally likely."""

    independent = True

    def __init__(self, *capacities):
        self.snr = 2.0 ** np.array(capacities, dtype=float) - 1

    def sample(self, rng, mean_snr, slots, num_envs, state):
        return rng.choice(self.snr, (slots, len(mean_snr), num_envs)), None


INDEPENDENT = [None, {"kind": "nakagami", "m": 2}, {"kind": "rician", "k_factor": 4}]
# The first seeds change one setting each, and the rest combine them.
scenarios = st.integers(0, 10**4).map(draw)


def jakes(cycles_per_slot, **others):
    return {"kind": "jakes", "doppler_hz": 1000 * cycles_per_slot, "slot_ms": 1, **others}


class SpectralJakes:
    """Jakes fading by another method than ours: an inverse DFT of noise with the U-shaped Doppler spectrum.

    It has no noise floor, and repeats after 8,192 slots.
    """

    def __init__(self, cycles_per_slot):
        edges = np.fft.fftfreq(8192) + np.array([[-0.5], [0.5]]) / 8192
        low, high = np.arcsin(np.clip(edges / cycles_per_slot, -1, 1))
        self.amplitudes = np.sqrt((high - low) / np.pi / 2)

    def sample(self, rng, mean_snr, slots, num_envs, state):
        if state is None:
            noise = rng.standard_normal((num_envs, len(mean_snr), 8192, 2)) @ [1, 1j]
            state = np.abs(np.fft.ifft(self.amplitudes * noise, norm="forward")).T ** 2, 0
        power, first = state
        return power[(first + np.arange(slots)) % 8192] * mean_snr[:, None], (power, first + slots)


def python(*words, **options):
    return subprocess.run(
        [sys.executable, *map(str, words)], capture_output=True, text=True, timeout=280, **options
    )


def wait_for(condition, what):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        time.sleep(0.05)


class OnOff:
    """Each link carries 2 bits with the probability that Rayleigh fading at 10 dB does, or else none."""

    independent = True

    def sample(self, rng, mean_snr, slots, num_envs, state):
        return 3.0 * (rng.random((slots, len(mean_snr), num_envs)) < np.exp(-0.3)), None


def snrs(channel, slots=2, envs=40_000):
    """Linear SNRs (slots, envs, links) as observed, at 10, 20 and 0 dB."""
    env = gym.make_vec("TwoWayRelay-v0", envs, snr2_db=20, direct_snr_db=0, channel=channel)
    rows = [env.reset(seed=0)[0]] + [env.step(np.ones(envs, dtype=int))[0] for _ in range(slots - 1)]
    return 2 ** np.array(rows, dtype=float)[..., [0, 1, 4]] - 1


def play(actions, *rows, **settings):
    env = TwoWayRelayEnv(channel=Script(*rows), **settings)
    env.reset(seed=0)
    return env, [env.step(action) for action in actions]


class Spy:
    """Always broadcasts, and keeps the capacities that it saw."""

    def __init__(self):
        self.seen = []

    def predict(self, observations):
        self.seen.append(observations[:, :2].copy())
        return np.ones(len(observations), dtype=int)


def assert_gives_a_table(scenario):
    agent = twr_agents.train(scenario, steps=512, n_envs=16, n_steps=16, batch_size=256)
    results = twr_agents.evaluate(scenario, agent, slots=500, replicas=8)
    assert "ppo" in str(results) and "drift" in results
    for row in results.values():
        assert np.isfinite(row.reward.value) and not row.above_ceiling, row.agent
