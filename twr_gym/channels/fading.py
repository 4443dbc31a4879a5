"""The built-in fading models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..checks import InputError
from .base import ChannelModel
from .fading_law import FadingLaw, Gain, next_gain_cdf
from .law import Law

_PARAMETERS = {"rayleigh": ("correlation",), "rician": ("k_factor", "correlation"), "nakagami": ("m",)}


@dataclass(frozen=True)
class Fading(ChannelModel):
    """Rayleigh, Rician or Nakagami block fading, independent between links."""

    kind: str = "rayleigh"
    correlation: float = 0.0
    k_factor: float = 0.0
    m: float = 1.0

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Fading":
        """Validate the dict form, such as `{"kind": "rician", "k_factor": 4}`."""
        kind = settings.get("kind", "rayleigh")
        checks.one_of("channel kind", kind, _PARAMETERS)
        checks.known_keys(f"{kind} channel key", settings, ("kind", *_PARAMETERS[kind]))
        for key in _PARAMETERS[kind]:
            if key != "correlation" and key not in settings:
                raise InputError(f"a {kind} channel needs {key!r}, got {dict(settings)}")
        return cls(
            kind,
            checks.number("correlation", settings.get("correlation", 0), 0, 0.9999),
            checks.number("k_factor", settings.get("k_factor", 0), 0, 1000),
            checks.number("m", settings.get("m", 1), 0.5, 1000),
        )

    def to_dict(self) -> dict[str, Any]:
        return {"kind": self.kind} | {key: getattr(self, key) for key in _PARAMETERS[self.kind]}

    @property
    def independent(self) -> bool:
        return self.correlation == 0

    @property
    def is_formula(self) -> bool:
        return True

    @property
    def rayleigh_correlation(self) -> float | None:
        return self.correlation if self.kind == "rayleigh" else None

    @property
    def memory_slots(self) -> float:
        return 1 / (1 - self.correlation)

    def describe(self, mean_snr_text: str) -> tuple[str, list[str]]:
        words = [f"{key} {getattr(self, key):g}" for key in _PARAMETERS[self.kind] if getattr(self, key)]
        return mean_snr_text, words if self.kind == "rayleigh" else [self.kind, *words]

    def dependence(self) -> str | None:
        return None if self.independent else "the fading is correlated from slot to slot"

    def law(self, mean_snr: np.ndarray, draw: Callable[[], np.ndarray]) -> Law:
        return FadingLaw(Gain(self.m, self.k_factor), mean_snr)

    def scales(self, old_mean_snr: np.ndarray, new_mean_snr: np.ndarray) -> np.ndarray:
        return new_mean_snr / old_mean_snr

    def chance_to_carry(
        self, mean_snr: float, seen: np.ndarray, rates: np.ndarray, delay: int
    ) -> np.ndarray | None:
        needed = (2**rates - 1) / mean_snr
        if self.independent:
            return 1 - Gain(self.m, self.k_factor).cdf(needed)
        if self.k_factor:  # the power alone does not tell where the scattered part stands
            return None
        return 1 - next_gain_cdf(needed, (2**seen - 1) / mean_snr, self.correlation**delay)

    def checked_sample(
        self, rng: np.random.Generator, mean_snr: np.ndarray, slots: int, num_envs: int, state: object
    ) -> tuple[np.ndarray, object]:
        return self.sample(rng, mean_snr, slots, num_envs, state)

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
        power *= mean_snr[:, None]
        return power, state

    def _gauss_markov(
        self, rng: np.random.Generator, shape: tuple[int, ...], state: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        """h' = ρh + √(1−ρ²)w for each real component, started in steady state. The state is ρh."""
        from scipy.signal import lfilter  # slow to import, and the paper's channel does without it

        rho = self.correlation
        if state is None:
            state = rho * rng.standard_normal((1, *shape[1:]))
        return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal(shape), axis=0, zi=state)
