"""Channels, strategies and process helpers that several test files use."""

import subprocess
import sys
import time

import numpy as np
from hypothesis import strategies as st

from twr_gym import TraceChannel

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
CORRELATED = [{"correlation": 0.9}, {"kind": "rician", "k_factor": 1, "correlation": 0.5}]

RATES = [{}, {}, {"rates": [2]}, {"rates": [0.1, 1, 7.5], "rate_backoff": 0.3}, {"rates": "cqi"}]

env_settings = st.fixed_dictionaries(
    {
        "snr0_db": st.floats(-20, 60),
        "snr2_db": st.floats(-20, 60),
        "buffer_size": st.none() | st.floats(0.01, 50),
        "overflow": st.sampled_from(["block", "clip"]),
        "shared_buffer": st.booleans(),
        "direct_snr_db": st.none() | st.floats(-20, 30),
        "channel": st.sampled_from([*INDEPENDENT, *CORRELATED, TraceChannel([3, 9, -4, 20], [0, 12, 7, 7])]),
        "csi_delay": st.integers(0, 3),
        "delay_price": st.sampled_from([0, 0.05]),
        "weights": st.sampled_from([(1, 1), (1, 0), (0.5, 2)]),
        "traffic": st.sampled_from(
            [None, {"load": 0.8, "queue": 12}, {"load": [3, 0], "packet": 0.7, "queue": 2}]
        ),
    }
).flatmap(lambda settings: st.sampled_from(RATES).map(lambda rates: settings | rates))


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
