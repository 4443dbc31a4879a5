"""A channel that replays measured SNRs."""

import hashlib
import warnings
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

PLAUSIBLE_DB = (-50.0, 100.0)


class TraceChannel:
    """Replay one SNR in dB per slot for each link, looping at the end.

    Each environment starts at a row drawn from its seed, or at row 0 with `random_start=False`.
    The scenario's `snr0_db` and `snr2_db` are not used. A direct link, if on, fades as Rayleigh.
    """

    def __init__(self, snr0_db: ArrayLike, snr2_db: ArrayLike, *, random_start: bool = True) -> None:
        first, second = _series("snr0_db", snr0_db), _series("snr2_db", snr2_db)
        rows = min(len(first), len(second))
        if len(first) != len(second):
            warnings.warn(
                f"the traces have {len(first)} and {len(second)} rows; both are cut to {rows}", stacklevel=2
            )
        self.snr_db = np.stack([first[:rows], second[:rows]])
        self.snr_db.flags.writeable = False
        self.random_start = bool(random_start)
        self._digest = hashlib.sha256(self.snr_db.data).hexdigest()

    def __len__(self) -> int:
        return self.snr_db.shape[1]

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"TraceChannel({len(self)} rows)"

    def to_dict(self) -> dict[str, Any]:
        """Identify the trace without its rows."""
        return {"kind": "trace", "rows": len(self), "sha256": self._digest, "random_start": self.random_start}

    def _first_rows(self, rng: np.random.Generator, num_envs: int) -> np.ndarray:
        return rng.integers(len(self) if self.random_start else 1, size=num_envs)

    def sample(
        self, rng: np.random.Generator, mean_snr: np.ndarray, slots: int, num_envs: int, state: Any
    ) -> tuple[np.ndarray, Any]:
        start = self._first_rows(rng, num_envs) if state is None else state
        rows = (start + np.arange(slots)[:, None]) % len(self)
        links = list(10 ** (self.snr_db[:, rows] / 10))
        links += [rng.exponential(mean, rows.shape) for mean in mean_snr[2:]]
        return np.stack(links, axis=1), (start + slots) % len(self)


def _series(name: str, values: ArrayLike) -> np.ndarray:
    try:
        series = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers, got {values!r:.60}") from None
    if series.ndim != 1 or not series.size:
        raise ValueError(f"{name} must be a 1-D array with at least one value, got shape {series.shape}")
    low, high = PLAUSIBLE_DB
    bad = np.flatnonzero(~((series >= low) & (series <= high)))
    if bad.size:
        raise ValueError(f"{name}[{bad[0]}] is {series[bad[0]]:g}; an SNR must be {low:g} to {high:g} dB")
    return series
