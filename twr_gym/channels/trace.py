"""A channel that replays measured SNRs."""

import copy
import hashlib
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..checks import InputError
from .base import Channel, ChannelModel, HeldOut
from .distribution import Distribution, EmpiricalDistribution
from .pairing import Log, paired

PLAUSIBLE_DB = (-50.0, 100.0)
_TRAINING_SHARE = 0.7
_MIN_ROWS_TO_SPLIT = 40
_MAX_DISTRIBUTION_ROWS = 2**18
_MAX_CORRELATED_ROWS = 2**20


class TraceChannel(ChannelModel):
    """A channel that replays one SNR per slot for each link, and loops at the end.

    The scenario's `snr0_db` and `snr2_db` are not used. A direct link, if on, fades as Rayleigh. Training
    uses the first 70% of the rows, and scoring the rest.

    Args:
        snr0_db: The SNRs of the link between U0 and the relay, each -50 to 100 dB.
        snr2_db: Those of the link between U2 and the relay. The longer series is cut, with a warning.
        random_start: Whether each environment starts at a row drawn from its seed, or else at row 0.

    Raises:
        ValueError: If a series is not a vector of such numbers.

    Example:
        >>> import gymnasium as gym, twr_gym
        >>> trace = twr_gym.TraceChannel([0, 10, 20], [0, 5, 15], random_start=False)
        >>> gym.make("TwoWayRelay-v0", channel=trace).reset()[0].tolist()
        [1.0, 1.0, 0.0, 0.0]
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

    @classmethod
    def from_logs(cls, log0: Log, log2: Log, *, step: float | None = None) -> "TraceChannel":
        """Pair two logs on one clock, over the time that both cover.

        A slot has each link's newest reading at or before it.

        Args:
            log0, log2: What `read_log` gave for each link.
            step: The length of a slot in the unit of the times, or in seconds for dates. By default it is the
                usual interval of the slower log.

        Raises:
            ValueError: If the logs do not overlap in time.
        """
        return cls(*paired(log0, log2, step))

    def _hold(self, snr_db: np.ndarray, random_start: bool) -> None:
        self.snr_db = np.ascontiguousarray(snr_db)
        self.snr_db.flags.writeable = False
        self.random_start = bool(random_start)
        self._digest = hashlib.sha256(self.snr_db.data).hexdigest()

    def __len__(self) -> int:
        return self.snr_db.shape[1]

    def __eq__(self, other: object) -> bool:
        if not self.is_built_in:  # a subclass may have settings of its own
            return other is self
        return type(other) is type(self) and self.to_dict() == other.to_dict()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __repr__(self) -> str:
        return f"TraceChannel({len(self)} rows)"

    def to_dict(self) -> dict[str, Any]:
        """Identify the trace without its rows."""
        own = {} if self.is_built_in else {"class": type(self).__qualname__}
        return {
            "kind": "trace",
            "rows": len(self),
            "sha256": self._digest,
            "random_start": self.random_start,
        } | own

    def arrays(self) -> dict[str, np.ndarray]:
        return {"snr_db": self.snr_db}

    def describe(self, mean_snr_text: str) -> tuple[str, list[str]]:
        return f"trace of {len(self)} rows", [] if self.is_built_in else [self.name]

    def dependence(self) -> str:
        return "the slots of a trace are not independent"

    def distribution(self, mean_snr: np.ndarray, draw: Callable[[], np.ndarray]) -> Distribution:
        if len(mean_snr) != len(self.snr_db) or len(self) > _MAX_DISTRIBUTION_ROWS:
            return EmpiricalDistribution(draw())
        one_pass = self._part(
            self.snr_db, random_start=False
        )  # as `sample` plays it, also that of a subclass
        snr, _ = one_pass.checked_sample(np.random.default_rng(0), mean_snr, len(self), 1, None)
        return EmpiricalDistribution(np.log2(1 + snr[..., 0].T))

    def scales(self, old_mean_snr: np.ndarray, new_mean_snr: np.ndarray) -> np.ndarray:
        return np.r_[1.0, 1.0, (new_mean_snr / old_mean_snr)[2:]]  # only a direct link has a mean

    def training_part(self) -> Channel:
        return self._part(self.snr_db[:, : self._cut()], random_start=True)

    def scored_part(self, lead_in: int | None) -> Channel:
        start = self._cut() - (lead_in or 0)
        # Wrapping around would show scored rows early, so the first row stands in for those before it.
        rows = np.pad(self.snr_db[:, max(start, 0) :], ((0, 0), (max(-start, 0), 0)), "edge")
        return self._part(rows, random_start=lead_in is None)

    def held_out(self) -> HeldOut:
        correlation_time = max(
            map(_autocorrelation_time, _capacities(self.snr_db[:, -_MAX_CORRELATED_ROWS:]))
        )
        return HeldOut(len(self) - self._cut(), self._cut(), correlation_time)

    def _cut(self) -> int:
        if len(self) < _MIN_ROWS_TO_SPLIT:
            raise InputError(
                f"a trace needs {_MIN_ROWS_TO_SPLIT} rows or more to be split for training and scoring, "
                f"got {len(self)}"
            )
        return round(_TRAINING_SHARE * len(self))

    def _part(self, snr_db: np.ndarray, random_start: bool) -> "TraceChannel":
        part = copy.copy(self)  # of a subclass too
        part._hold(snr_db, random_start)
        return part

    def sample(
        self, rng: np.random.Generator, mean_snr: np.ndarray, slots: int, num_envs: int, state: Any
    ) -> tuple[np.ndarray, Any]:
        start = rng.integers(len(self) if self.random_start else 1, size=num_envs) if state is None else state
        rows = (start + np.arange(slots)[:, None]) % len(self)
        links = list(10 ** (self.snr_db[:, rows] / 10))
        links += [rng.exponential(mean, rows.shape) for mean in mean_snr[2:]]
        return np.stack(links, axis=1), (start + slots) % len(self)


def _capacities(snr_db: np.ndarray) -> np.ndarray:
    return np.log2(1 + 10 ** (snr_db / 10))


def _autocorrelation_time(series: np.ndarray) -> float:
    """Geyer's initial positive sequence: sum pairs of lags until one pair is not positive.

    An interval needs every lag. The batch means that size a buffer stop at those that it can ride out.
    """
    if not np.ptp(series):
        return 1.0
    spectrum = np.abs(np.fft.rfft(series - series.mean(), 2 * len(series))) ** 2
    covariance = np.fft.irfft(spectrum)[: len(series) // 2 * 2]
    pairs = covariance.reshape(-1, 2).sum(axis=1) / covariance[0]
    return max(1.0, float(2 * pairs[np.minimum.accumulate(pairs) > 0].sum() - 1))


def _series(name: str, values: ArrayLike) -> np.ndarray:
    try:
        series = np.asarray(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be an array of numbers, got {values!r:.60}") from None
    if series.ndim != 1 or not series.size:
        raise InputError(f"{name} must be a 1-D array with at least one value, got shape {series.shape}")
    low, high = PLAUSIBLE_DB
    bad = np.flatnonzero(~((series >= low) & (series <= high)))
    if bad.size:
        raise InputError(f"{name}[{bad[0]}] is {series[bad[0]]:g}; an SNR must be {low:g} to {high:g} dB")
    return series
