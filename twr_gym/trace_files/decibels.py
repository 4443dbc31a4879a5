"""The one path from any format's column to SNRs in dB, with every check on its values."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from .. import checks
from ..channels.trace import PLAUSIBLE_DB
from ..checks import InputError
from . import meaning
from .cells import as_number
from .table import Series, Table, fold

# A value this far from all others is more likely a code than a measurement.
_LONELY_DB = 40
# What marks values as linear: all but flat in dB; or positive, and as skewed or as small as a gain of mean 1.
_FLAT_DB, _ENOUGH_VALUES, _SKEWED, _SMALL_GAIN = 0.1, 30, 0.7, 5
# Zeros are a code if they are this share of the values, and this many times as common as any other value.
_MANY_ZEROS, _ZERO_SPIKE = 0.1, 5
_MOST_CODES = 32  # more implausible values are rather a wrong unit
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
            checks.one_of("unit", unit, ("db", "linear", "amplitude"))
        if noise_floor_dbm is not None:
            checks.number("noise_floor_dbm", noise_floor_dbm, -200, 50, " dBm")
            if unit not in (None, "db"):
                raise InputError(
                    f"noise_floor_dbm is for a column in dBm, so unit must be 'db', got {unit!r}"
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
    table: Table, index: int, series: Series, conversion: Conversion
) -> tuple[np.ndarray, np.ndarray]:
    """The SNRs in dB, and which of them were missing. With `gaps="hold"` those have the value before."""
    values, path = series.values, table.path
    is_gain = np.iscomplexobj(values)
    _check_units(table, index, series, conversion, is_gain)
    codes = [number for code in conversion.missing if (number := as_number(code)) is not None]
    # A code such as -999.9 may have been stored in single precision.
    missing = np.isnan(values) | np.isin(values, [*codes, *np.array(codes, np.float32).tolist()])
    if missing.all():
        where = "it has no rows"
        if len(values):
            where = f"every row from {table.place} {series.places[0]} is missing"
        raise InputError(f"{path}: column {table.title(index)} has no values; {where}")
    linear = is_gain or conversion.is_linear
    with np.errstate(all="ignore"):
        power = np.abs(values) ** 2 if is_gain else values
        if conversion.unit == "amplitude" and not is_gain:
            power = values * np.abs(values)  # a negative one keeps its sign, and so is refused
        snr_db = 10 * np.log10(power) if linear else values - (conversion.noise_floor_dbm or 0)
    finite = ~missing & np.isfinite(snr_db)
    if conversion.mean_snr_db is not None and finite.any():
        # First by the median, which a stray code cannot move, so that the check finds that code.
        snr_db = snr_db - np.median(snr_db[finite]) + conversion.mean_snr_db
    low, high = PLAUSIBLE_DB
    no_signal = ~missing & (snr_db == -np.inf)
    if linear and finite.any() and np.median(snr_db[finite]) > low + 20:
        no_signal |= finite & (snr_db < low)
    bad = np.flatnonzero(~missing & ~no_signal & ~((snr_db >= low) & (snr_db <= high)))
    if bad.size:
        remedy = _remedy(values[bad], len(bad) > (~missing).sum() / 2, conversion, linear)
        raise InputError(
            f"{path}, {table.place} {series.places[bad[0]]}: {values[bad[0]]:g} is implausible, "
            f"as an SNR must be {low:g} to {high:g} dB; {remedy}"
        )
    measured = ~missing & ~no_signal
    if not linear:
        code = _warn_of_a_code(table, values[measured], conversion)
        if not (conversion.unit or series.units or meaning.unit(table.names(index))):
            _check_not_linear(table, index, values[measured & (values != code)])
    if conversion.mean_snr_db is not None and finite.any():
        snr_db += conversion.mean_snr_db - 10 * np.log10(np.mean(10 ** (snr_db[~missing] / 10)))
    if no_signal.any():
        warnings.warn(
            f"{path}: {no_signal.sum()} of {len(values)} slots have no signal; each gets {low:g} dB",
            stacklevel=4,
        )
    if conversion.gaps == "hold" and missing.any():
        warnings.warn(
            f"{path}: {missing.sum()} of {len(values)} values are missing; each holds the last value. "
            "If those rows are no slots, give gaps='skip' (--trace-gaps skip)",
            stacklevel=4,
        )
        # Rows before the first value have no last value, and take the first.
        snr_db = snr_db[np.maximum.accumulate(np.where(missing, missing.argmin(), np.arange(len(values))))]
    return np.maximum(snr_db, low), missing


def _remedy(bad: np.ndarray, most_are_bad: bool, conversion: Conversion, linear: bool) -> str:
    value, codes = bad[0], list(dict.fromkeys(bad.real.tolist()))
    codes = codes[: 1 if most_are_bad or len(codes) > _MOST_CODES else None]
    them = "it means" if len(codes) == 1 else f"it and {len(codes) - 1} more mean"
    code = f"if {them} no value, give {conversion.with_code(*codes)}"
    if linear and value.real < 0 and not value.imag:
        return f"{code}; if the values are in dB, drop unit={conversion.unit!r}"
    if linear:
        return f"{code}; to scale the series, give mean_snr_db (--trace-mean-snr-db)"
    if (floor := conversion.noise_floor_dbm) is not None:
        return f"check the column and the noise floor of {floor:g} dBm; {code}" if most_are_bad else code
    if value.real > 0:
        return f"{code}; if the values are linear, give {_LINEAR_OPTIONS}"
    return f"{code}; if the column is RSSI, give noise_floor_dbm (--noise-floor-dbm)"


def _check_units(table: Table, index: int, series: Series, conversion: Conversion, is_gain: bool) -> None:
    """The file's own word on its unit must agree with the arguments."""
    floor, names = conversion.noise_floor_dbm, table.names(index)
    if is_gain:
        if floor is not None:
            raise InputError(
                f"{table.path}: column {table.title(index)} is a complex gain; "
                "give mean_snr_db in place of noise_floor_dbm"
            )
        return
    claims = {unit: f"{table.place} {place}" for unit, place in series.units.items()}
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
        elif unit == "db" and floor is not None:
            advice = "that is an SNR already, so leave out noise_floor_dbm (--noise-floor-dbm)"
        elif unit == "dbm" and unscaled:
            advice = "that is a power, so give noise_floor_dbm (--noise-floor-dbm)"
        else:
            continue
        raise InputError(f"{table.path}: {source} says {unit.replace('db', 'dB')}; {advice}")
    if meaning.signal(names) == "power" and unscaled and not is_linear:
        warnings.warn(
            f"{table.path}: {table.title(index)} is read as an SNR, but its name says power; if it is, "
            "give noise_floor_dbm (--noise-floor-dbm)",
            stacklevel=5,
        )


def _check_not_linear(table: Table, index: int, values: np.ndarray) -> None:
    """A power is never negative, and has a long tail above its mean. In dB the tail is below."""
    if not values.size or not np.ptp(values):
        return
    column, advice = f"{table.path}: column {table.title(index)}", f"give unit='db', or {_LINEAR_OPTIONS}"
    if np.abs(values).max() < _FLAT_DB:
        raise InputError(
            f"{column} stays within {np.abs(values).max():.2g} of zero, like a linear gain; {advice}"
        )
    skew = np.mean(((values - values.mean()) / values.std()) ** 3)
    if len(values) >= _ENOUGH_VALUES and values.min() >= 0 and (skew > _SKEWED or values.max() < _SMALL_GAIN):
        warnings.warn(f"{column} is read as dB, but its values look linear; {advice}", stacklevel=5)


def _warn_of_a_code(table: Table, values: np.ndarray, conversion: Conversion) -> float:
    """Returns the value that looks like a code for no reading, or NaN."""
    counts = np.unique(values[values != 0], return_counts=True)[1]
    zeros = len(values) - counts.sum()
    # A link that takes only a few values, as in a simulation, may well have many of 0 dB.
    is_spike = not counts.size or (len(counts) >= 10 and zeros >= _ZERO_SPIKE * counts.max())
    if len(values) >= _ENOUGH_VALUES and zeros >= _MANY_ZEROS * len(values) and is_spike:
        warnings.warn(
            f"{table.path}: {zeros} of {len(values)} values are exactly 0; "
            f"if that means no value, give {conversion.with_code(0)}",
            stacklevel=5,
        )
        return 0.0
    for extreme in (values.max(), values.min()) if values.size and np.ptp(values) else ():
        others = values[values != extreme]
        gap, count = np.abs(others - extreme).min(), len(values) - len(others)
        zero_dbm = extreme == 0 and conversion.noise_floor_dbm is not None and gap > 10
        if zero_dbm or (gap > _LONELY_DB and count < len(others) >= 10):
            warnings.warn(
                f"{table.path}: {count} of the values are {extreme:g}, {gap:.0f} dB from all others; "
                f"if that means no value, give {conversion.with_code(extreme)}",
                stacklevel=5,
            )
    return np.nan
