"""The built-in fading models."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..checks import InputError
from . import jakes
from .base import MAX_SNR, ChannelModel, MarkovState
from .distribution import Distribution
from .fading_distribution import FadingDistribution, Gain, ShadowedGain, next_gain_cdf, normal_table

_SHADOWING = ("shadowing_db", "shadowing_slots")
_DOPPLER = ("doppler_hz", "slot_ms")
_PARAMETERS = {
    "rayleigh": ("correlation",),
    "rician": ("k_factor", "correlation"),
    "nakagami": ("m",),
    "jakes": (*_DOPPLER, "k_factor"),
}
_REQUIRED = {"rician": ("k_factor",), "nakagami": ("m",), "jakes": _DOPPLER}
_COHERENCE_CYCLES = 0.4  # of the Doppler shift, after which J0 has its first zero
_SHADOWING_SLOTS = 1000.0
_HIGHEST_CORRELATION = 0.9999


class Hidden(NamedTuple):
    """All that a fading model remembers of some slots, as standard normals. It is also the model's state.

    `shadow` is (slots, links, envs), and `scatter` has a last axis for its two components. Each is None if
    the model lacks it. The shadow has a stream of its own, so that it leaves the fast fades alone.
    """

    scatter: np.ndarray | None = None
    shadow: np.ndarray | None = None
    shadow_rng: np.random.Generator | None = None
    jakes_state: jakes.JakesState | None = None


@dataclass(frozen=True)
class Fading(ChannelModel):
    """Rayleigh, Rician or Nakagami block fading, independent between links.

    The scattered part of the gain is Gauss-Markov with the `correlation` ρ, or for the kind "jakes" has the
    correlation J0(2π · `doppler_hz` · lag).

    With `shadowing_db`, each link's mean SNR varies in dB around the scenario's, as a Gauss-Markov process
    with that standard deviation and a time constant of `shadowing_slots`.
    """

    kind: str = "rayleigh"
    correlation: float = 0.0
    k_factor: float = 0.0
    m: float = 1.0
    shadowing_db: float = 0.0
    shadowing_slots: float = _SHADOWING_SLOTS
    doppler_hz: float = 0.0
    slot_ms: float = 0.0

    @classmethod
    def from_dict(cls, settings: Mapping[str, Any]) -> "Fading":
        """Validate the dict form, such as `{"kind": "rician", "k_factor": 4}`."""
        kind = settings.get("kind", "rayleigh")
        checks.one_of("channel kind", kind, _PARAMETERS)
        if kind != "jakes" and settings.keys() & _DOPPLER:
            raise InputError(
                f"doppler_hz and slot_ms need the channel kind 'jakes', got {dict(settings)}. For "
                "Gauss-Markov fading, which is another channel, give correlation, such as "
                "abs(j0(2π · doppler_hz · slot_ms / 1000))"
            )
        keys = "kind", *_PARAMETERS[kind], *_SHADOWING
        checks.known_keys(f"{kind} channel key", settings, keys)
        for key in _REQUIRED.get(kind, ()):
            if key not in settings:
                raise InputError(f"a {kind} channel needs {key!r}, got {dict(settings)}")
        if "shadowing_slots" in settings and "shadowing_db" not in settings:
            raise InputError(f"shadowing_slots needs shadowing_db, got {dict(settings)}")
        depth = checks.number("shadowing_db", settings.get("shadowing_db", 0), 0, 20, " dB")
        slots = checks.number("shadowing_slots", settings.get("shadowing_slots", _SHADOWING_SLOTS), 1, 1e6)
        return cls(
            kind,
            checks.number("correlation", settings.get("correlation", 0), 0, _HIGHEST_CORRELATION),
            checks.number("k_factor", settings.get("k_factor", 0), 0, 1000),
            checks.number("m", settings.get("m", 1), 0.5, 1000),
            depth,
            slots if depth else _SHADOWING_SLOTS,
            *(_jakes_doppler(settings) if kind == "jakes" else ()),
        )

    def to_dict(self) -> dict[str, Any]:
        keys = _PARAMETERS[self.kind] + (_SHADOWING if self.shadowing_db else ())
        return {"kind": self.kind} | {key: getattr(self, key) for key in keys}

    @property
    def independent(self) -> bool:
        return not (self.correlation or self.doppler_hz or self.shadowing_db)

    @property
    def is_formula(self) -> bool:
        return True

    @property
    def is_predictable(self) -> bool:
        return self.kind == "jakes"

    @property
    def is_rayleigh(self) -> bool:
        return self.kind in ("rayleigh", "jakes") and not (self.k_factor or self.shadowing_db)

    @property
    def rayleigh_correlation(self) -> float | None:
        return self.correlation if self.is_rayleigh and not self.is_predictable else None

    @property
    def fading_time_constant(self) -> float:
        """The shadow does not count: it starts in its steady state, and the buffers keep up with it."""
        if self.is_predictable:
            return max(_COHERENCE_CYCLES / self._cycles_per_slot, 1.0)
        return 1 / (1 - self.correlation)

    def describe(self, mean_snr_text: str) -> tuple[str, list[str]]:
        words = [f"{key} {getattr(self, key):g}" for key in _PARAMETERS[self.kind] if getattr(self, key)]
        if self.is_predictable:
            words[:2] = [f"Doppler {self.doppler_hz:g} Hz", f"slots of {self.slot_ms:g} ms"]
        if self.shadowing_db:
            words.append(f"shadowing {self.shadowing_db:g} dB over {self.shadowing_slots:g} slots")
        return mean_snr_text, words if self.kind == "rayleigh" else [self.kind, *words]

    def dependence(self) -> str | None:
        if self.shadowing_db:
            return "the shadowing is correlated from slot to slot"
        return None if self.independent else "the fading is correlated from slot to slot"

    def distribution(self, mean_snr: np.ndarray, draw: Callable[[], np.ndarray]) -> Distribution:
        gain = Gain(self.m, self.k_factor)
        return FadingDistribution(
            ShadowedGain(gain, self.shadowing_db) if self.shadowing_db else gain, mean_snr
        )

    def scales(self, old_mean_snr: np.ndarray, new_mean_snr: np.ndarray) -> np.ndarray:
        return new_mean_snr / old_mean_snr

    def success_probability(
        self, mean_snr: float, seen: np.ndarray, rates: np.ndarray, delay: int
    ) -> np.ndarray | None:
        needed = (2**rates - 1) / mean_snr
        if self.independent:
            return 1 - Gain(self.m, self.k_factor).cdf(needed)
        if self.rayleigh_correlation is None:  # the power alone does not tell where each of its parts stands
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
        scatter, shadow, shadow_rng, jakes_state = state or Hidden()
        if self.kind == "nakagami":
            power = rng.gamma(self.m, 1 / self.m, shape)
        elif self.is_predictable:
            scatter, jakes_state = jakes.draw(rng, self._cycles_per_slot, (*shape, 2), jakes_state)
            power = self._power(scatter)
        elif not (self.k_factor or self.correlation):
            # −ln(1 − u) is exponential; in place, this beats NumPy's own sampler.
            power = rng.random(shape)
            np.log(np.subtract(1, power, out=power), out=power)
            mean_snr = -mean_snr
        else:
            scatter = _gauss_markov(rng, self.correlation, (*shape, 2), scatter)
            power = self._power(scatter)
        if self.shadowing_db:
            shadow_rng = shadow_rng or rng.spawn(1)[0]
            shadow = _gauss_markov(shadow_rng, self._shadow_correlation, shape, shadow)
        return self._snr(power, mean_snr, shadow), Hidden(scatter, shadow, shadow_rng, jakes_state)

    def branch(
        self, state: Hidden, mean_snr: np.ndarray, normal: np.ndarray, index: tuple[Any, ...] = ()
    ) -> tuple[np.ndarray, Hidden]:
        scatter = shadow = None
        if self.correlation:
            scatter = _next(self.correlation, state.scatter, index, np.moveaxis(normal[:2], 0, -1))
            power = self._power(scatter)
        else:
            power = np.interp(normal[0], *normal_table(Gain(self.m, self.k_factor)))
        if self.shadowing_db:
            shadow = _next(self._shadow_correlation, state.shadow, index, normal[2])
        return self._snr(power, mean_snr, shadow), Hidden(scatter, shadow)

    def markov_state(self, state: Hidden, mean_snr: np.ndarray) -> MarkovState:
        if not self.correlation or state.scatter is None:
            return MarkovState(None, state.shadow)
        return MarkovState(self.snr_of(state, mean_snr), state.shadow)

    def snr_of(self, hidden: Hidden, mean_snr: np.ndarray) -> np.ndarray:
        """The SNRs of the slots of `hidden`, if the fast fades are correlated."""
        assert hidden.scatter is not None
        return self._snr(self._power(hidden.scatter), mean_snr, hidden.shadow)

    @property
    def _cycles_per_slot(self) -> float:
        return self.doppler_hz * self.slot_ms / 1000

    @property
    def _shadow_correlation(self) -> float:
        return np.exp(-1 / self.shadowing_slots)

    def _power(self, scatter: np.ndarray) -> np.ndarray:
        in_phase = scatter[..., 0] + np.sqrt(2 * self.k_factor)
        return (in_phase**2 + scatter[..., 1] ** 2) / (2 * (self.k_factor + 1))

    def _snr(self, power: np.ndarray, mean_snr: np.ndarray, shadow: np.ndarray | None) -> np.ndarray:
        """It overwrites `power`."""
        power *= mean_snr[:, None]
        if shadow is None:
            return power
        power *= np.exp(np.log(10) / 10 * self.shadowing_db * shadow)
        return np.minimum(power, MAX_SNR, out=power)


def _jakes_doppler(settings: Mapping[str, Any]) -> tuple[float, float]:
    doppler = checks.number("doppler_hz", settings["doppler_hz"], 0, 1e6, " Hz")
    slot, (low, high) = checks.number("slot_ms", settings["slot_ms"], 0, 1e6, " ms"), jakes.DOPPLER_RANGE
    if not low <= round(doppler * slot / 1000, 12) <= high:
        raise InputError(
            f"doppler_hz × slot_ms must be from {1000 * low:g} to {1000 * high:,g}, which is {low:g} to "
            f"{high:g} cycles per slot, got {doppler:g} × {slot:g}"
        )
    return doppler, slot


def _next(rho: float, last: np.ndarray | None, index: tuple[Any, ...], normal: np.ndarray) -> np.ndarray:
    assert last is not None
    return rho * last[index] + np.sqrt(1 - rho**2) * normal


def _gauss_markov(
    rng: np.random.Generator, rho: float, shape: tuple[int, ...], earlier: np.ndarray | None
) -> np.ndarray:
    """h' = ρh + √(1−ρ²)w along the first axis, after the `earlier` slots or else from the steady state."""
    from scipy.signal import lfilter  # slow to import, and the paper's channel does without it

    last = rng.standard_normal((1, *shape[1:])) if earlier is None else earlier[-1:]
    return lfilter([np.sqrt(1 - rho**2)], [1, -rho], rng.standard_normal(shape), axis=0, zi=rho * last)[0]
