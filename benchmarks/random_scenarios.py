"""Seeded random scenarios across the documented ranges, each of which has a computed optimum."""

from collections.abc import Iterator
from itertools import count

import numpy as np

from twr_agents._scenarios import typical_capacity
from twr_agents.theory.optimum import is_unconstrained, obstacle
from twr_gym import Scenario


class Discrete:
    """Each link takes one of a few capacities, whatever its mean SNR."""

    independent = True

    def __init__(self, capacities: np.ndarray, odds: np.ndarray) -> None:
        self._snr, self._odds = 2.0**capacities - 1, odds

    def sample(
        self, rng: np.random.Generator, mean_snr: np.ndarray, slots: int, num_envs: int, state: None
    ) -> tuple[np.ndarray, None]:
        return rng.choice(self._snr, (slots, len(mean_snr), num_envs), p=self._odds), None


def scenarios() -> Iterator[Scenario]:
    for seed in count():
        scenario = _draw(np.random.default_rng(seed))
        # Without a grid there is nothing to audit.
        if not obstacle(scenario) and not is_unconstrained(scenario):
            yield scenario


def _draw(rng: np.random.Generator) -> Scenario:
    def logarithmic(low: float, high: float) -> float:
        return float(f"{np.exp(rng.uniform(np.log(low), np.log(high))):.2g}")

    snr0_db = int(rng.integers(-20, 61))
    snr2_db = int(
        rng.integers(-20, 61) if rng.random() < 0.4 else np.clip(snr0_db + rng.integers(-10, 11), -20, 60)
    )
    capacities = rng.choice(9, rng.integers(2, 6), replace=False) * rng.choice([1, 0.5])
    channels = [
        None,
        None,
        {"kind": "nakagami", "m": logarithmic(0.5, 1000)},
        {"kind": "rician", "k_factor": logarithmic(0.1, 1000)},
        Discrete(capacities, rng.dirichlet(np.full(len(capacities), 3))),
        {"kind": "rayleigh", "correlation": 1 - logarithmic(0.005, 0.7)},
    ]
    kind = rng.integers(len(channels))
    links = {
        "snr0_db": snr0_db,
        "snr2_db": snr2_db,
        "channel": channels[kind],
        "csi_delay": int(kind == len(channels) - 1 and rng.random() < 0.5),
        "direct_snr_db": max(-20, min(snr0_db, snr2_db) - int(rng.integers(20)))
        if rng.random() < 0.15
        else None,
    }
    size = float(f"{typical_capacity(Scenario(**links)) * logarithmic(0.8, 100):.2g}")
    return Scenario(
        **links,
        buffer_size=None if rng.random() < 0.15 else size,
        overflow=str(rng.choice(["block", "clip"])),
        shared_buffer=rng.random() < 0.25,
        delay_price=logarithmic(0.001, 0.7) if rng.random() < 0.4 else 0.0,
    )
