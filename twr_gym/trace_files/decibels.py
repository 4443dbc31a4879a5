"""The one path from any format's column to SNRs in dB, with every check on its values."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from .. import checks
from ..channels.trace import PLAUSIBLE_DB
from ..checks import InputError
from . import meaning
from .cells import as_number
from .table import Table, fold

# A value this far from all others is more likely a code than a measurement: once, or several times.
_LONELY_DB, _APART_DB = 40, 15
# No receiver measures a power outside this range, and none works at a usual SNR below this.
_POWER_DBM, _LOWEST_DB = (-174, 100), -25
# What marks values as linear: all but flat in dB; or positive, and as skewed or as small as a gain of mean 1.
_FLAT_DB, _ENOUGH_VALUES, _SKEWED, _SMALL_GAIN = 0.1, 30, 0.7, 5
# Zeros are a code if they are this share of the values, and this many times as common as any other value.
_MANY_ZEROS, _ZERO_SPIKE = 0.1, 5
_MOST_CODES = 32  # more implausible values are rather a wrong unit
_TENTHS_OPTION = "unit='tenths' for tenths of a dB (--trace-unit tenths)"
_LINEAR_OPTIONS = "unit='linear' for a power or unit='amplitude' for |h| (--trace-unit)"


@dataclass(frozen=True)
class Conversion:
    """The arguments of `read_snr` that say what the numbers mean."""

    unit: str | None
    noise_floor_dbm: float | None
    mean_snr_db: float | None
    missing: tuple[str, ...]
    gaps: str

    @property
    def is_linear(self) -> bool:
        return self.unit in ("linear", "amplitude")

    def with_code(self, *values: float) -> str:
        """The argument and the flags that add codes, with all their digits. Flags add to earlier ones."""
        new = [repr(float(value)).removesuffix(".0") for value in values]
        codes = [each if as_number(each) is not None else repr(each) for each in (*self.missing, *new)]
        listed = ", ".join(f"'{each}'" if "inf" in each and as_number(each) else each for each in codes)
        return f"missing=[{listed}] ({' '.join(f'--trace-missing={code}' for code in new)})"

    @classmethod
    def checked(
        cls,
        unit: str | None,
        noise_floor_dbm: float | None,
        mean_snr_db: float | None,
        missing: object,
        gaps: str,
    ) -> "Conversion":
        checks.one_of("gaps", gaps, ("hold", "skip"))
        if unit is not None:
            unit = str(unit).lower()
            checks.one_of("unit", unit, ("db", "tenths", "linear", "amplitude"))
        if noise_floor_dbm is not None:
            checks.number("noise_floor_dbm", noise_floor_dbm, -200, 50, " dBm")
            if unit not in (None, "db", "tenths"):
                raise InputError(
                    f"noise_floor_dbm is for a column in dBm, so unit must be 'db' or 'tenths', got {unit!r}"
                )
        if mean_snr_db is not None:
            checks.number("mean_snr_db", mean_snr_db, -20, 60, " dB")
            if noise_floor_dbm is not None:
                raise InputError(
                    f"give noise_floor_dbm or mean_snr_db, got both {noise_floor_dbm} and {mean_snr_db}"
                )
        if isinstance(missing, str) or not isinstance(missing, Iterable):
            missing = [] if missing is None else [missing]
        return cls(unit, noise_floor_dbm, mean_snr_db, tuple(fold(str(code)) for code in missing), gaps)


def to_decibels(
    table: Table, index: int, series: pd.Series, units: dict[str, int], conversion: Conversion
) -> np.ndarray:
    """The SNRs in dB, with NaN for a missing one. `units` has those in the cells, with their places."""
    values, places, path = series.to_numpy(), series.index, table.path
    is_gain = np.iscomplexobj(values)
    _check_units(table, index, units, conversion, is_gain)
    codes = [number for code in conversion.missing if (number := as_number(code)) is not None]
    # A code such as -999.9 may have been stored in single precision.
    missing = np.isnan(values) | np.isin(values, [*codes, *np.array(codes, np.float32).tolist()])
    if missing.all():
        where = "it has no rows"
        if len(values):
            where = f"every row from {table.place} {places[0]} is missing"
        raise InputError(f"{path}: column {table.title(index)} has no values; {where}")
    linear, step = is_gain or conversion.is_linear, 10 if conversion.unit == "tenths" else 1
    with np.errstate(all="ignore"):
        power = np.abs(values) ** 2 if is_gain else values
        if conversion.unit == "amplitude" and not is_gain:
            power = values * np.abs(values)  # a negative one keeps its sign, and so is refused
        snr_db = 10 * np.log10(power) if linear else values / step - (conversion.noise_floor_dbm or 0)
    finite = ~missing & np.isfinite(snr_db)
    usual = np.median(snr_db[finite]) if finite.any() else 0.0  # a stray code cannot move it
    if conversion.mean_snr_db is not None:
        if not linear and not _POWER_DBM[0] <= usual <= _POWER_DBM[1]:
            raise InputError(
                f"{path}: column {table.title(index)} is about {usual:g}, which is neither dB nor dBm; give "
                f"{_TENTHS_OPTION}, or {_LINEAR_OPTIONS}"
            )
        snr_db += conversion.mean_snr_db - usual
    low, high = PLAUSIBLE_DB
    no_signal = ~missing & (snr_db == -np.inf)
    if linear and finite.any() and np.median(snr_db[finite]) > low + 20:
        no_signal |= finite & (snr_db < low)
    bad = np.flatnonzero(~missing & ~no_signal & ~((snr_db >= low) & (snr_db <= high)))
    if bad.size:
        remedy = _remedy(values[bad], len(bad) > (~missing).sum() / 2, conversion, linear)
        raise InputError(
            f"{table.at(places[bad[0]])}: {values[bad[0]]:g} is implausible, "
            f"as an SNR must be {low:g} to {high:g} dB; {remedy}"
        )
    if not linear:
        measured = values[~missing & ~no_signal]
        if "none" not in conversion.missing:
            _check_no_placeholder(table, measured, step, conversion)
        if not (conversion.unit or units or meaning.unit(table.names(index))):
            _check_is_decibels(table, index, measured, conversion)
    if conversion.mean_snr_db is not None and finite.any():
        snr_db += conversion.mean_snr_db - 10 * np.log10(np.mean(10 ** (snr_db[~missing] / 10)))
    if no_signal.any():
        warnings.warn(
            f"{path}: {no_signal.sum()} of {len(values)} slots have no signal; each gets {low:g} dB",
            stacklevel=4,
        )
    snr_db[missing] = np.nan
    return np.maximum(snr_db, low, out=snr_db)


def held(table: Table, snr_db: np.ndarray) -> np.ndarray:
    """A missing value is the one before. Rows before the first value take that."""
    if not (missing := np.isnan(snr_db).sum()):
        return snr_db
    warnings.warn(
        f"{table.path}: {missing} of {len(snr_db)} values are missing; each holds the last value. "
        "If those rows are no slots, give gaps='skip' (--trace-gaps skip)",
        stacklevel=4,
    )
    return np.array(pd.Series(snr_db).ffill().bfill())


def _remedy(bad: np.ndarray, most_are_bad: bool, conversion: Conversion, linear: bool) -> str:
    value, codes = bad[0], list(dict.fromkeys(bad.real.tolist()))
    codes = codes[: 1 if most_are_bad or len(codes) > _MOST_CODES else None]
    them = "it means" if len(codes) == 1 else f"it and {len(codes) - 1} more mean"
    code = f"if {them} no value, give {conversion.with_code(*codes)}"
    if linear and value.real < 0 and not value.imag:
        return f"{code}; if the values are in dB, drop unit={conversion.unit!r}"
    if linear:
        return f"{code}; to scale the series, give mean_snr_db (--trace-mean-snr-db)"
    if most_are_bad and conversion.unit != "tenths":
        code += f"; or give {_TENTHS_OPTION}"
    if (floor := conversion.noise_floor_dbm) is not None:
        return f"check the column and the noise floor of {floor:g} dBm; {code}" if most_are_bad else code
    if value.real > 0:
        return f"{code}; if the values are linear, give {_LINEAR_OPTIONS}"
    return f"{code}; if the column is RSSI, give noise_floor_dbm (--noise-floor-dbm)"


def _check_units(
    table: Table, index: int, units: dict[str, int], conversion: Conversion, is_gain: bool
) -> None:
    """The file's own word on its unit must agree with the arguments."""
    floor, names = conversion.noise_floor_dbm, table.names(index)
    if is_gain:
        if floor is not None:
            raise InputError(
                f"{table.path}: column {table.title(index)} is a complex gain; "
                "give mean_snr_db in place of noise_floor_dbm"
            )
        return
    claims = {unit: f"{table.place} {place}" for unit, place in units.items()}
    if meaning.signal(names) == "power" and "db" in claims:
        claims["dbm"] = claims.pop("db")
    if unit := meaning.unit(names):
        claims.setdefault(unit, f"the header {table.title(index)}")
    is_linear, unscaled = conversion.is_linear, floor is None and conversion.mean_snr_db is None
    for unit, source in claims.items():
        if unit == "linear" and not is_linear:
            advice = f"give {_LINEAR_OPTIONS}, and no noise floor"
        elif unit != "linear" and is_linear:
            advice = "give unit='db' (--trace-unit db)"
        elif unit == "db" and floor:
            advice = "that is an SNR already, so leave out noise_floor_dbm (--noise-floor-dbm)"
        elif unit == "dbm" and unscaled:
            advice = "that is a power, so give noise_floor_dbm (--noise-floor-dbm)"
        else:
            continue
        raise InputError(f"{table.path}: {source} says {unit.replace('db', 'dB')}; {advice}")
    if meaning.signal(names) == "power" and unscaled and not is_linear:
        raise InputError(
            f"{table.path}: by its name, {table.title(index)} is a power; give noise_floor_dbm "
            "(--noise-floor-dbm), which is 0 if the column is an SNR after all"
        )


def _check_is_decibels(table: Table, index: int, values: np.ndarray, conversion: Conversion) -> None:
    """A linear power is never negative, and has a long tail above its mean. In dB the tail is below."""
    if not values.size or not np.ptp(values):
        return
    column, advice = f"{table.path}: column {table.title(index)}", f"give unit='db', or {_LINEAR_OPTIONS}"
    if (largest := max(values.max(), -values.min())) < _FLAT_DB:
        raise InputError(f"{column} stays within {largest:.2g} of zero, like a linear gain; {advice}")
    is_positive = len(values) >= _ENOUGH_VALUES and values.min() >= 0
    if is_positive and (largest < _SMALL_GAIN or pd.Series(values).skew() > _SKEWED):
        raise InputError(f"{column} has values that look linear; {advice}")
    if conversion.noise_floor_dbm is None and conversion.mean_snr_db is None and values.mean() < _LOWEST_DB:
        raise InputError(
            f"{column} is about {values.mean():.0f}, like a power in dBm; give noise_floor_dbm "
            "(--noise-floor-dbm), or unit='db' if it is an SNR"
        )


def _check_no_placeholder(table: Table, values: np.ndarray, step: int, conversion: Conversion) -> None:
    """A link that takes only a few values, as in a simulation, may well have many of one, or far apart."""
    distinct, counts = np.unique(values, return_counts=True)
    is_varied, zeros, others = len(distinct) > 10, counts[distinct == 0].sum(), counts[distinct != 0]
    is_spike = not others.size or (is_varied and zeros >= _ZERO_SPIKE * others.max())
    found = [(0, zeros, "exactly 0")] * bool(is_spike and zeros >= _MANY_ZEROS * len(values) >= 3)
    for end, beside in ((-1, -2), (0, 1)) if len(distinct) > 1 else ():
        value, count, gap = distinct[end], counts[end], abs(distinct[end] - distinct[beside]) / step
        is_zero_dbm = value == 0 and conversion.noise_floor_dbm is not None and gap > 10
        is_far = gap > (_APART_DB if is_varied and count > 2 else _LONELY_DB) and value != PLAUSIBLE_DB[0]
        if is_zero_dbm or (is_far and len(values) - count >= 10 and (is_varied or 2 * count < len(values))):
            found.append((value, count, f"{value:g}, {gap:.0f} dB from all others"))
    for value, count, what in found:
        raise InputError(
            f"{table.path}: {count} of the values are {what}; if that means no value, give "
            f"{conversion.with_code(value)}, and if it is a reading, add 'none' to missing"
        )
