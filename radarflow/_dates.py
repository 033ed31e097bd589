"""Dates that are written as text."""

import re
from datetime import date as Date
from functools import lru_cache
from typing import Any

import numpy as np

from radarflow._errors import SettingsError

DAY = 86_400
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_MONTH = rf"(?P<m>{'|'.join(_MONTHS)})[a-z]*\.?"
_DATES = [
    re.compile(rf"\s*{form}(?P<rest>.*)", re.IGNORECASE)
    for form in (
        r"(?P<y>\d{4}|[01](?=-))[-/._](?P<m>\d\d?)[-/._](?P<d>\d\d?)(?!\d)",
        r"(?P<y>\d{4})(?P<m>\d\d)(?P<d>\d\d)",
        r"(?P<y>\d{4}) (?P<m>\d\d?) (?P<d>\d\d?)(?!\d)",
        rf"(?P<d>\d\d?)[-/ ]?{_MONTH}[-/ ]?(?P<y>\d{{4}})",
        rf"(?P<y>\d{{4}})[-/ ]{_MONTH}[-/ ](?P<d>\d\d?)",
        rf"{_MONTH} (?P<d>\d\d?),? (?P<y>\d{{4}})",
        r"(?P<m>\d\d?)(?P<either>[-/.])(?P<d>\d\d?)[-/.](?P<y>\d{4})",
        r"(?P<y>\d{4})(?:-(?P<m>\d\d))?$",
        rf"{_MONTH} (?P<y>\d{{4}})$",
    )
]
# The clock takes all the digits that it can. A zone may lack its sign, as in ARM's files.
_CLOCK = re.compile(
    r"""(?:(?:[T_,\s]*|-(?=\d{6}))
        (?P<clock>\d\d?(?::\d\d?){1,2}|\d\d(?:[-._ ]\d\d){2}|\d\d?\ \d\d(?!:)|(?:\d\d){1,3}|\d)
        (?P<fraction>[.,]\d*)?(?![\d:])(?:\s*(?P<half>[ap])m)?)?
    \s*(?:Z|UTC?|GMT|Etc/UTC$)?\s*
    (?:(?P<sign>[+-]|(?<=\s))(?P<hours>\d\d??):?(?P<minutes>[0-5]\d)?)?
    \s*(?:Z|UTC)?\s*""",
    re.IGNORECASE | re.VERBOSE,
)
_WIDEST_ZONE = 14 * 3600


def is_date(text: str) -> bool:
    return text[:4].isdigit() or any(form.match(text) for form in _DATES)


def read_date(value: Any, name: str) -> np.datetime64:
    """In UTC, from text or a date of Python, NumPy or pandas. ``name`` is for the error."""
    import pandas as pd

    count: Any = None
    if isinstance(value, str):
        count = nanoseconds(value, name=name)
    elif isinstance(value, Date | np.datetime64) and not pd.isna(value):
        stamp = pd.Timestamp(value)
        count = stamp.value if 1700 < stamp.year < 2250 else None
    if count is None or abs(count) > 9e18:
        raise _no_date(name, value)
    return np.datetime64(count, "ns")


def _no_date(name: str, value: Any) -> SettingsError:
    return SettingsError(f"{name}: {value} is no date; give a date like 2024-05-01T12:00Z")


def nanoseconds(text: str, calendar: str = "proleptic_gregorian", name: str = "time") -> int:
    """From 1970 to the date, in UTC."""
    problem = _no_date(name, text)
    bare = re.sub(r"[][()]", " ", text).strip().rstrip(".")
    date = next(filter(None, (form.match(bare) for form in _DATES)), None)
    if not (date and (clock := _CLOCK.fullmatch(date["rest"]))):
        raise problem
    parts = date.groupdict()
    spelt, day = (parts["m"] or "1").lower(), int(parts.get("d", 1))
    month = _MONTHS.index(spelt) + 1 if spelt in _MONTHS else int(spelt)
    if "either" in parts and month != day and max(month, day) <= 12:
        raise SettingsError(
            f"{name}: in {text} the day cannot be told from the month; give a date with its year "
            "first, like 2024-05-01"
        )
    if "either" in parts and month > 12:
        month, day = day, month
    fields = [int(field) for field in re.findall(r"\d\d?", clock["clock"] or "0")]
    if clock["half"]:
        fields[0] = fields[0] % 12 + 12 * (clock["half"].lower() == "p")
    sizes = (3600, 60, 1)[: len(fields)]
    seconds = sum(field * size for field, size in zip(fields, sizes, strict=True))
    fraction = float((clock["fraction"] or ".").replace(",", ".") + "0") * sizes[-1]
    zone = int(clock["hours"] or 0) * 3600 + int(clock["minutes"] or 0) * 60
    # Without a sign, and with no minutes before them, the digits are no zone.
    is_loose = zone and not clock["sign"] and len(fields) < 2
    if is_loose or zone > _WIDEST_ZONE or seconds > DAY or max(fields) > 60:
        raise problem
    try:
        seconds += _days(int(parts["y"]), month, day, calendar) * DAY
    except ValueError:
        raise problem from None
    return (seconds + (zone if clock["sign"] == "-" else -zone)) * 10**9 + round(fraction * 1e9)


@lru_cache
def _days(year: int, month: int, day: int, calendar: str) -> int:
    import cftime

    if year == 0:
        # MATLAB counts from the day 0000-01-00.
        return _days(400, month, 1, "proleptic_gregorian") + day - 1 - 146_097
    date, epoch = (
        cftime.datetime(*d, calendar=calendar) for d in ((year, month, day), (1970, 1, 1))
    )
    return date.toordinal() - epoch.toordinal()
