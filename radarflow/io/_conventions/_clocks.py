"""Times as files write them: text, offsets from an origin, or bare numbers."""

import re
from contextlib import suppress
from typing import NamedTuple

import numpy as np
import pandas as pd

from radarflow._dates import DAY, nanoseconds
from radarflow._errors import SettingsError
from radarflow._warnings import warn
from radarflow.io._containers._raw_variable import without
from radarflow.io._conventions._cf_attributes import UNDECLARED_FILL, CfAttributes, as_texts
from radarflow.io._conventions._units import factor_to

_NO_TIME = np.datetime64("NaT", "ns")
_YEAR = 365 * DAY
_LEAST_UNIX = 1e8
_LONGEST_PAUSE = np.timedelta64(1, "h")  # between two times across midnight (ours)
# Bare numbers by their size: the least and the most, seconds in a unit, and the value at 1970.
# Each range stands for dates from the 1970s to the next century, and they do not overlap.
_BARE = [(_LEAST_UNIX / unit, 6e9 / unit, unit, 0.0) for unit in (1, 1e-3, 1e-6, 1e-9)]
_BARE += [(7.2e5, 7.7e5, DAY, 719_529.0), (2.44e6, 2.49e6, DAY, 2_440_587.5)]
_CALENDARS = ("standard", "gregorian", "proleptic_gregorian")
_SINCE = r"(?i)(?<![a-z])(?:since|after|from|past|of(?= (?:the )?(?:day|week|year)\b))(?![a-z])"
# Words in a time's units that leave its origin to the size of the numbers.
_IDLE = (
    "number|of|in|the|elapsed|decimal|fractional|serial|time|stamp|timestamp|date|utc?|gmt|unix|"
    r"posix|epoch|unixtime|matlab|datenum|datevec|julian|jd|y+m+d+h*m*s*|1|-|none|n/?a|\w+less|"
    "t|counts?|unknown"
)
_EPOCHS = {"gps": "1980-01-06", "mjd": "1858-11-17", "modified": "1858-11-17"}
# The months that began with a leap second, which GPS time does not have.
_LEAPS = np.array(
    [f"{year}-07" for year in (1981, 1982, 1983, 1985, 1992, 1993, 1994, 1997, 2012, 2015)]
    + [f"{year}-01" for year in (1988, 1990, 1991, 1996, 1999, 2006, 2009, 2017)],
    "M8[ns]",
)


class Clock(NamedTuple):
    """Times as datetime64[ns]. If they are not dated, only their intervals count."""

    times: np.ndarray
    is_dated: bool = True
    # Seconds in a unit of the stored numbers, if that is known, and in their last bit.
    unit: float | None = 1.0
    rounding: float = 0.0


def as_time(values: np.ndarray) -> np.ndarray | None:
    """UTC as datetime64[ns]. None, with a warning, for values that have no date in them."""
    clock = read_clock(values, CfAttributes())
    return clock.times if clock.is_dated else None


def read_clock(
    values: np.ndarray, cf: CfAttributes, scale: float | None = None, offset: float = 0.0
) -> Clock:
    """``scale`` and ``offset`` are the layout's, in seconds."""
    values = _of_text(values) if values.dtype.kind not in "iufM" else values
    if values.dtype.kind != "M" and (spelt := _of_fields(values)) is not None:
        values = spelt
    if values.dtype.kind == "M":
        clock = Clock(values.astype("M8[ns]") + np.timedelta64(round(offset * 1e9), "ns"))
    else:
        clock = _of_numbers(values, cf, scale, offset)
    # A clock that was never set counts from 1970.
    is_set = np.abs(clock.times - np.datetime64(0, "ns")) > np.timedelta64(_YEAR, "s")
    if not (clock.is_dated and is_set.any()):
        warn(
            f"time: {values.flat[0]} is no date, so the cube has no time; give a start such as "
            "{start: 2024-05-01T12:00Z, step: 0.1}, or an offset that makes Unix seconds of it",
            stacklevel=2,
        )
        return clock._replace(is_dated=False)
    if clock.rounding > 1:
        warn(
            f"time is stored as {values.dtype}, which rounds it to {clock.rounding:.0f} s; for "
            "better, give a start and a step in the layout",
            stacklevel=2,
        )
    return clock._replace(times=past_midnight(np.where(is_set, clock.times, _NO_TIME)))


def past_midnight(times: np.ndarray) -> np.ndarray:
    """Times in the order stored. Where a time of day starts anew under its old date, it runs on."""
    is_known = ~np.isnat(times)
    known, day = times[is_known], np.timedelta64(DAY, "s")
    steps = np.diff(known, prepend=known[:1])
    is_wrap = steps < _LONGEST_PAUSE - day
    if not is_wrap.any() or np.ptp(known) >= day:
        return times
    # In an array that is not stored in order of time, it also steps back across midnight.
    days = np.cumsum(is_wrap) - np.cumsum(steps > day - _LONGEST_PAUSE)
    times = times.copy()
    times[is_known] = known + (days - days.min()) * day
    return times


def _without_unset(values: np.ndarray, unit: float) -> np.ndarray:
    """Fills that the file does not declare."""
    wide = values.astype(np.longdouble)
    ends = [UNDECLARED_FILL, -(2**31), 2**31 - 1, 2**32 - 1]
    if values.dtype.kind in "iu" and values.itemsize > 1:
        ends.append(np.iinfo(values.dtype).max)
    is_unset = np.isin(wide, ends) | ~(np.abs(wide) < 9e18)
    # These may be times too, unless they lie far before the others or step back below zero.
    is_suspect = np.isin(wide, (0, -1, -999))
    if (others := wide[~is_unset & ~is_suspect]).size:
        latest = np.maximum.accumulate(np.where(is_unset, -np.inf, wide).ravel())
        gap, span = others.min() - wide, np.ptp(others)
        is_long = (wide < 0) | (gap * unit > (3600 if span else _YEAR))
        is_far = is_long & (gap > 100 * (span or 1))
        is_back = (wide < latest.reshape(wide.shape)) & (wide < 0) & (others.min() >= 0)
        is_unset |= is_suspect & (is_far | is_back)
    return without(values, is_unset)


def _stated(cf: CfAttributes, scale: float | None) -> tuple[float | None, str, str | None]:
    """Seconds in a unit, the origin's text, and the epoch's name. A scale overrules the unit."""
    # Unix time and CF's calendars count no leap seconds in any case.
    units = re.sub(r"(?i)[ ,(]*excluding leap seconds\)?", "", cf.units or "")
    head, origin = [*re.split(_SINCE, units, maxsplit=1), ""][:2]
    words = re.findall(r"[^][()\s_,.]+", re.sub("-(?=[a-z])", " ", head.lower()))
    epoch = next((word for word in words if word in _EPOCHS), None)
    rest = " ".join(word for word in words if word != epoch and not re.fullmatch(_IDLE, word))
    unit = factor_to("s", rest) if scale in (None, 1) else scale
    if unit is None and rest and (unit := scale) is None:
        raise _not_understood(cf)
    if epoch and unit is None:
        unit = 1 if epoch == "gps" else DAY
    return unit, origin.strip(" _:"), epoch


def _not_understood(cf: CfAttributes) -> SettingsError:
    return SettingsError(
        f"time: '{cf.units}' is not understood; give the seconds in its unit, and the Unix "
        "time of its zero: time: {variable: NAME, scale: 1, offset: SECONDS}"
    )


def _origin(text: str, calendar: str) -> int | None:
    """Nanoseconds from 1970; None for one such as 'the start of the scan'."""
    if calendar.lower() not in _CALENDARS:
        raise SettingsError(f"time: the calendar {calendar} is no real time; give it in the layout")
    words = set(re.findall(r"[a-z]+|[+-]?\d+(?::\d+)*", re.sub(r"\b-|\.0*", " ", text.lower())))
    unix = f"{_IDLE}|midnight|on|jan|january|st|[tz]|1970|01|[0:]+"
    if words & {"1970", "epoch"} and all(re.fullmatch(unix, word) for word in words):
        with suppress(SettingsError):
            return nanoseconds(text)
        return 0
    return nanoseconds(text, calendar.lower()) if re.search(r"\d{4}|\d[-/]\d", text) else None


def _of_numbers(values: np.ndarray, cf: CfAttributes, scale: float | None, offset: float) -> Clock:
    unit, since, epoch = _stated(cf, scale)
    values, zero, origin = _without_unset(values, unit or 1), 0.0, None
    if abs(offset) >= _LEAST_UNIX:
        # The offset is a date itself, and takes the place of the file's origin.
        unit, origin, epoch = unit or 1, 0, None
    elif since and (unit := unit or scale):
        origin = _origin(since, cf.calendar)
    elif since and _origin(since, cf.calendar) != 0:
        raise _not_understood(cf)
    elif epoch:
        # So few seconds are those of a GPS week.
        is_whole = np.any(values * np.float64(unit) > _YEAR)
        origin = nanoseconds(_EPOCHS[epoch]) if is_whole else None
    elif np.any(values > 0):
        known = without(values, ~(values > np.nanmax(values) / 100))
        if unit is None and (spelt := _of_digits(known)) is not None:
            return Clock(spelt + np.timedelta64(round(offset * 1e9), "ns"))
        # The layout's scale makes seconds of any unit.
        ratio = np.float64(scale or 1)
        for least, most, size, at_1970 in _BARE:
            is_like = size == 1 if ratio != 1 else np.isclose(unit or size, size, atol=0)
            if is_like and least <= np.nanmin(known) * ratio <= np.nanmax(known) * ratio <= most:
                values, unit, zero, origin = known, unit or size, at_1970, 0
                break
    finite = values[np.isfinite(values)]
    is_float = values.dtype.kind == "f" and finite.size
    rounding = float(np.spacing(np.abs(finite).max())) * (unit or 1) if is_float else 0.0
    if origin is None:
        # Without a unit, any will do that keeps the numbers in range.
        span = float(np.ptp(finite.astype(float))) if finite.size else 0
        elapsed = _dated(values, unit or min(1, 1e9 / (span or 1)), min(finite, default=0), 0)
        return Clock(elapsed, False, unit, rounding)
    times = _dated(values, unit or 1, zero, origin + round(np.longdouble(str(offset)) * 10**9))
    if epoch == "gps":
        leaps = np.sort(_LEAPS) + np.arange(1, _LEAPS.size + 1).astype("m8[s]")
        times = times - np.searchsorted(leaps, times, "right").astype("m8[s]")
    return Clock(times, True, unit, rounding)


def _dated(values: np.ndarray, unit: float, zero: float, origin: int) -> np.ndarray:
    """``origin`` is the time of the value ``zero``, in nanoseconds from 1970."""
    elapsed = (values.astype(np.longdouble) - zero) * (np.longdouble(f"{unit:.15g}") * 10**9)
    elapsed = elapsed + np.longdouble(str(origin))
    is_known = np.abs(elapsed) < 9e18
    if np.sum(is_known) < np.sum(np.isfinite(elapsed)) / 2:
        raise SettingsError(
            "time: the values lie outside the years 1700 to 2250; check their units"
        )
    times = np.rint(np.where(is_known, elapsed, 0)).astype(np.int64).astype("M8[ns]")
    return np.where(is_known, times, _NO_TIME)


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


def _of_fields(values: np.ndarray) -> np.ndarray | None:
    """Of rows of year, month, day, hour, minute and second: MATLAB's datevec."""
    if values.shape[-1:] != (6,):
        return None
    rows = values.reshape(-1, 6).astype(float)
    is_date = np.all((rows >= (1970, 1, 1, 0, 0, 0)) & (rows <= (2200, 12, 31, 24, 60, 61)), axis=1)
    if not is_date.any() or np.any(rows[~is_date, 0] > 0):
        return None
    year, month, day, *clock = np.where(is_date[:, None], rows, 1970).T
    months = (12 * (year - 1970) + month - 1).astype(int).astype("M8[M]")
    seconds = np.dot((DAY, 3600, 60, 1), [day - 1, *clock])
    times = months + np.rint(seconds * 1e9).astype("m8[ns]")
    return np.where(is_date, times, _NO_TIME).reshape(values.shape[:-1])


def _of_text(values: np.ndarray) -> np.ndarray:
    """Dates, or the numbers that the text holds."""
    if values.dtype == "S1":
        # netCDF 3 has only characters.
        values = np.ascontiguousarray(values).view(f"S{values.shape[-1]}")[..., 0]
    texts = [text.strip("\0 ") for text in as_texts(values)]
    texts = ["" if re.fullmatch(r"(?i)na[tn]|none|[-0:/ TZ.]*", text) else text for text in texts]
    # Digits that spell a date are read as one.
    number = r"(?!(19[7-9]|20\d)\d((0[1-9]|1[0-2])\d\d(\d\d|\d{4}|\d{6}(\.\d*)?)?)?$)-?\d+\.?\d*"
    if any(texts) and all(re.fullmatch(number, text) for text in texts if text):
        return np.array([text or "nan" for text in texts], np.longdouble).reshape(values.shape)
    found = [nanoseconds(text) if text else 2**63 for text in texts]
    times = [np.datetime64(n, "ns") if abs(n) < 9e18 else _NO_TIME for n in found]
    return np.array(times).reshape(values.shape)
