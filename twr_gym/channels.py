"""The channel protocol and the built-in fading models."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from . import _checks

_PARAMETERS = {"rayleigh": ("correlation",), "rician": ("k_factor", "correlation"), "nakagami": ("m",)}


@runtime_checkable
class Channel(Protocol):
    """What `channel=` takes besides a dict.

    Set an attribute `independent = True` if slots are independent and identically distributed;
    the `optimal` agent then applies.
    """

    def sample(
        self, rng: np.random.Generator, mean_snr: np.ndarray, slots: int, num_envs: int, state: Any
    ) -> tuple[np.ndarray, Any]:
        """Return linear SNRs of shape (slots, links, num_envs), and the state to continue from.

        `mean_snr` holds the scenario's linear mean for link 0, link 2 and, if it is on, the direct
        link. `state` is None after a seeded reset. Take all randomness from `rng`, and keep all
        memory in `state`: one channel object serves many environments.
        """


@dataclass(frozen=True)
class Fading:
    """Rayleigh, Rician or Nakagami block fading, independent between links."""

    kind: str = "rayleigh"
    correlation: float = 0.0
    k_factor: float = 0.0
    m: float = 1.0

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Fading":
        """Validate the dict form, such as `{"kind": "rician", "k_factor": 4}`."""
        kind = settings.get("kind", "rayleigh")
        _checks.one_of("channel kind", kind, _PARAMETERS)
        _checks.known_keys(f"{kind} channel key", settings, ("kind", *_PARAMETERS[kind]))
        for key in _PARAMETERS[kind]:
            if key != "correlation" and key not in settings:
                raise ValueError(f"a {kind} channel needs {key!r}, got {dict(settings)}")
        return cls(
            kind,
            _checks.number("correlation", settings.get("correlation", 0), 0, 0.9999),
            _checks.number("k_factor", settings.get("k_factor", 0), 0, 1000),
            _checks.number("m", settings.get("m", 1), 0.5, 1000),
        )

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind} | {key: getattr(self, key) for key in _PARAMETERS[self.kind]}

    @property
    def independent(self) -> bool:
        return self.correlation == 0

    def sample(
        self, rng: np.random.Generator, mean_snr: np.ndarray, slots: int, num_envs: int, state: Any
    ) -> tuple[np.ndarray, Any]:
        # Slots are the slowest axis of every draw, so a stream does not depend on the block length.
        shape = (slots, len(mean_snr), num_envs)
        if self.kind == "nakagami":
            power = rng.gamma(self.m, 1 / self.m, shape)
        elif self.k_factor == 0 and self.independent:
            # −ln(1 − u) is exponential; in place, this beats NumPy's own sampler.
            power = rng.random(shape)
            np.log(np.subtract(1, power, out=power), out=power)
            mean_snr = -mean_snr
        else:
            scatter, state = self._gauss_markov(rng, (*shape, 2), state)
            in_phase = scatter[..., 0] + np.sqrt(2 * self.k_factor)
            power = (in_phase**2 + scatter[..., 1] ** 2) / (2 * (self.k_factor + 1))
        for link, mean in enumerate(mean_snr):
            power[:, link] *= mean
        return power, state

    def _gauss_markov(
        self, rng: np.random.Generator, shape: tuple[int, ...], state: Any
    ) -> tuple[np.ndarray, Any]:
        """h' = ρh + √(1−ρ²)w for each real component, started in steady state."""
        from scipy.signal import lfilter  # slow to import, and the paper's channel does without it

        rho = self.correlation
        if state is None:
            state = rho * rng.standard_normal((1, *shape[1:]))
        return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal(shape), axis=0, zi=state)

    def power_quantile(self, probability: np.ndarray) -> np.ndarray:
        """Inverse distribution function of the unit-mean power gain |h|²."""
        from scipy import stats

        if self.kind == "nakagami":
            return stats.gamma.ppf(probability, self.m, scale=1 / self.m)
        if self.k_factor > 0:
            return stats.ncx2.ppf(probability, 2, 2 * self.k_factor, scale=0.5 / (self.k_factor + 1))
        return -np.log1p(-probability)
