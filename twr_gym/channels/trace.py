"""A channel that replays measured SNRs."""

import hashlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .base import Channel, ChannelModel
from .law import Law, SampledLaw

PLAUSIBLE_DB = (-50.0, 100.0)
_TRAINING_SHARE = 0.7
_MIN_ROWS_TO_SPLIT = 40
_MAX_LAW_ROWS = 2**18
_MIN_BLOCKS, _MAX_BLOCKS, _BLOCK_ROWS = 4, 16, 50


class TraceChannel(ChannelModel):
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
        if np.ptp(first[:rows]) > 0 and np.array_equal(first[:rows], second[:rows]):
            warnings.warn(
                "both links are the same series, so they always fade together; check the columns and filters",
                stacklevel=2,
            )
        self._hold(np.stack([first[:rows], second[:rows]]), random_start)

    def _hold(self, snr_db: np.ndarray, random_start: bool) -> None:
        self.snr_db = np.ascontiguousarray(snr_db)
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

    def arrays(self) -> dict[str, np.ndarray]:
        return {"snr_db": self.snr_db}

    def describe(self, mean_snr_text: str) -> tuple[str, list[str]]:
        return f"trace of {len(self)} rows", []

    def dependence(self) -> str:
        return "the slots of a trace are not independent"

    def loop(self) -> np.ndarray:
        return np.log2(1 + 10 ** (self.snr_db / 10))

    def law(self, mean_snr: np.ndarray, draw: Callable[[], np.ndarray]) -> Law:
        whole = len(mean_snr) == len(self.snr_db) and len(self) <= _MAX_LAW_ROWS
        return SampledLaw(self.loop() if whole else draw())

    def split(self) -> tuple[Channel, Channel]:
        if len(self) < _MIN_ROWS_TO_SPLIT:
            raise ValueError(
                f"a trace needs {_MIN_ROWS_TO_SPLIT} rows or more to be split for training and scoring, "
                f"got {len(self)}"
            )
        cut = round(_TRAINING_SHARE * len(self))
        fitted, scored = (
            object.__new__(TraceChannel),
            object.__new__(_ScoredTrace),
        )  # the rows have been checked
        fitted._hold(self.snr_db[:, :cut], random_start=True)
        scored._hold(self.snr_db[:, cut:], random_start=True)
        return fitted, scored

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


class _ScoredTrace(TraceChannel):
    """Replicas start evenly spread over the trace. Their replays overlap, so a unit is a block of rows."""

    def _first_rows(self, rng: np.random.Generator | None, num_envs: int) -> np.ndarray:
        return np.arange(num_envs) * len(self) // num_envs

    def score_units(self, replicas: int) -> int:
        return min(_MAX_BLOCKS, max(_MIN_BLOCKS, len(self) // _BLOCK_ROWS))

    def unit_of(self, slots: np.ndarray, replicas: int) -> np.ndarray:
        rows = (self._first_rows(None, replicas) + slots[:, None]) % len(self)
        return rows * self.score_units(replicas) // len(self)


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
