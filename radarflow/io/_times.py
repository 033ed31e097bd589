"""Dates as files write them: text, CF offsets from an origin, or bare numbers."""

import re
import warnings
from contextlib import suppress

import numpy as np
import pandas as pd

from radarflow._errors import SettingsError
from radarflow.io._units import factor_to

_DATE = re.compile(
    r"\s*(?P<date>\d{1,4}[-/]\d{1,2}[-/]\d{1,2})"
    r"(?:[T ]\s*(?P<clock>\d{1,2}(?::\d{1,2}){0,2}(?:\.\d*)?))?"
    r"\s*(?:Z|UTC|GMT|UT)?\s*(?:(?P<sign>[+-]?)(?P<hours>\d{1,2}):?(?P<minutes>\d\d)?)?\s*(?:Z|UTC)?\s*",
    re.IGNORECASE,
)
_DAY = 86_400
# Files often hold this for a missing value without saying so.
UNDECLARED_FILL = -9999
# Bare numbers by their size: the least and the most, seconds in a unit, and the value at 1970.
# Each range stands for dates from the 1970s to the next century, and they do not overlap.
_BARE = [(1e8 / unit, 6e9 / unit, unit, 0.0) for unit in (1, 1e-3, 1e-6, 1e-9)]
_BARE += [(7.2e5, 7.7e5, _DAY, 719_529.0), (2.44e6, 2.49e6, _DAY, 2_440_587.5)]
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")


def as_time(
    values: np.ndarray, units: str | None = None, calendar: str = "standard"
) -> np.ndarray | None:
    """UTC as datetime64[ns]. None, with a warning, for numbers that have no date in them."""
    if values.dtype.kind == "M":
        return values.astype("M8[ns]")
    if values.dtype.kind not in "iuf":
        return _of_text(values)
    if since := re.fullmatch(r"\s*(\S+)\s+(?:since|after|from)\s+(.*)", units or "", re.IGNORECASE):
        unit = factor_to("s", since[1])
        if unit is None or calendar.lower() not in _CALENDARS:
            raise SettingsError(
                f"time: '{units}' ({calendar}) is no real time; give it in the layout"
            )
        is_set = values != UNDECLARED_FILL
        dates = _dated(np.where(is_set, values, 0), unit, 0.0, _origin(since[2], calendar.lower()))
        # A clock that was never set counts from 1970.
        is_set &= np.abs(dates - np.datetime64(0, "ns")) > np.timedelta64(365, "D")
        if is_set.any():
            return np.where(is_set, dates, np.datetime64("NaT", "ns"))
        _warn_of_no_date(values)
        return None
    known = np.where(values > 0, values, np.nan) if np.any(values <= 0) else values
    stated = factor_to("s", units) if units else None
    if stated is None and (spelt := _of_digits(known)) is not None:
        return spelt
    for least, most, unit, epoch in _BARE:
        is_within = np.any(known > 0) and least <= np.nanmin(known) <= np.nanmax(known) <= most
        if is_within and (stated is None or np.isclose(stated, unit, atol=0)):
            return _dated(known, unit, epoch, 0)
    _warn_of_no_date(values)
    return None


def _of_digits(values: np.ndarray) -> np.ndarray | None:
    """Of whole numbers that spell YYYYMMDDhhmm, with or without the seconds."""
    known = values[np.isfinite(values)]
    for scale, form in ((1e8, "%Y%m%d%H%M"), (1e10, "%Y%m%d%H%M%S")):
        if known.size and np.all((np.abs(known / scale - 2035) < 65) & (known % 1 == 0)):
            with suppress(ValueError):
                texts = [f"{value:.0f}" if value > 0 else None for value in values.ravel()]
                dates = pd.to_datetime(texts, format=form).as_unit("ns")
                return dates.to_numpy().reshape(values.shape)
    return None


def _warn_of_no_date(values: np.ndarray) -> None:
    warnings.warn(
        f"time: {values.flat[0]:g} is no date, so the cube has no time; give a start such as "
        "{start: 2024-05-01T12:00Z, step: 0.1}, or an offset that makes Unix seconds of it",
        stacklevel=3,
    )


def _dated(values: np.ndarray, unit: float, epoch: float, origin: int) -> np.ndarray:
    """``origin`` is in nanoseconds from 1970."""
    elapsed = (values.astype(np.longdouble) - epoch) * round(unit * 1e9) + origin
    is_known = np.isfinite(elapsed)
    if np.any(np.abs(elapsed) > 9e18, where=is_known):
        raise SettingsError(
            "time: the values lie outside the years 1700 to 2250; check their units"
        )
    times = np.rint(np.where(is_known, elapsed, 0)).astype(np.int64).astype("M8[ns]")
    return np.where(is_known, times, np.datetime64("NaT", "ns"))


def _origin(text: str, calendar: str = "proleptic_gregorian") -> int:
    """Nanoseconds from 1970. A zone may lack its sign, as in ARM's files."""
    import cftime

    problem = SettingsError(
        f"time: {text} is no date; give one like 2024-05-01T12:00Z, or Unix seconds"
    )
    if not (parts := _DATE.fullmatch(text)):
        raise problem
    try:
        date = cftime.datetime(*map(int, re.split("[-/]", parts["date"])), calendar=calendar)
    except ValueError:
        raise problem from None
    days = date.toordinal() - cftime.datetime(1970, 1, 1, calendar=calendar).toordinal()
    clock = sum(
        float(n) * size
        for n, size in zip((parts["clock"] or "0").split(":"), (3600, 60, 1), strict=False)
    )
    zone = (int(parts["hours"] or 0) * 60 + int(parts["minutes"] or 0)) * (
        -60 if parts["sign"] == "-" else 60
    )
    return (days * _DAY - zone) * 10**9 + round(clock * 1e9)


def _of_text(values: np.ndarray) -> np.ndarray:
    if values.dtype == "S1":
        # netCDF 3 has only characters.
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
    texts = [(v.decode() if isinstance(v, bytes) else str(v)).strip("\0 ") for v in values.ravel()]
    try:
        times = pd.to_datetime(texts, utc=True, format="ISO8601").tz_localize(None).as_unit("ns")
        return times.to_numpy().reshape(values.shape)
    except (ValueError, OverflowError):
        found = [np.datetime64(_origin(text) if text else "NaT", "ns") for text in texts]
        return np.array(found).reshape(values.shape)
