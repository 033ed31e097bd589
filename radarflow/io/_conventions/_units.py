"""The units that files state, converted to ours or refused."""

import re
from typing import NamedTuple

import numpy as np

from radarflow._errors import DataError
from radarflow._warnings import warn

_PREFIXES = {"": 1.0, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "M": 1e6, "G": 1e9}
_SPELT_PREFIXES = {"kilo": "k", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}
_SPELT_PREFIXES |= {"mega": "M", "giga": "G"}
_NO_UNITS = {"", "1", "none", "unitless", "dimensionless", "unknown", "n/a", "na", "-"}
_DEGREES = r"(decimal[ _])?(deg|degree|\N{DEGREE SIGN})s?\.?[ _]?"
_ANGLES = {
    _DEGREES + "(true|north|east|n|e|t|(clockwise )?from (true )?north)?": 1,
    "rad|radians?": 180 / np.pi,
}
_ABOVE_SEA = r"([ _]?\(?(a\.?s\.?l|a?msl|above[ _](mean[ _])?sea[ _]level)\)?)?"
_SPEED = r"m[ .]?s\^?-1|m/s(?:ec)?|met(?:er|re)s?[ _]per[ _]second"
# By our unit: the patterns of the units that convert to it, with their factors.
_KNOWN: dict[str, dict[str, float]] = {
    "m": {
        f"(m|meters?|metres?){_ABOVE_SEA}": 1,
        f"(ft|foot|feet){_ABOVE_SEA}": 0.3048,
        "nmi|nautical[ _]miles?": 1852,
        "mi|(statute[ _])?miles?": 1609.344,
    },
    "s": {"s|secs?|seconds?": 1, "mins?|minutes?": 60, "h|hrs?|hours?": 3600, "d|days?": 86400},
    "Hz": {r"hz|hertz|s(ec)?\^?-1|1?/s(ec)?|pps|pulses[ _]per[ _]second": 1},
    "m s-1": {_SPEED: 1, "kts?|knots?": 1852 / 3600},
    "degrees": _ANGLES,
    "degrees_north": _ANGLES | {_DEGREES + "(south|s)": -1},
    "degrees_east": _ANGLES | {_DEGREES + "(west|w)": -1},
}
# What samples and their powers are measured in.
_SIGNALS = {
    "V": {"v|volts?": 1.0},
    "V2": {r"(v|volts?)(\^|\*\*)?[2\N{SUPERSCRIPT TWO}]": 1.0},
    "W": {"w|watts?": 1.0},
    "Z": {r"z|mm\^?6[ .]?(m\^?-3|/ ?m\^?3)": 1.0},
}
_DENSITIES = {
    "m s-1": rf"(/|per) ?\(?({_SPEED})\)?|\(({_SPEED})\)\^?-1|\bs ?(/ ?m|m\^?-1)|\bm\^?-1 s",
    "Hz": r"(/|per) ?hz|hz\^?-1",
}


class Signal(NamedTuple):
    """The unit of samples or powers: ``size`` times ``base``, and for a density ``per`` another."""

    base: str = ""
    size: float = 1.0
    per: str = ""
    # The dB in one unit, 0 if it is linear, and NaN for a logarithm of no known base.
    decibels: float = 0.0


def _bare(stated: str | None) -> str:
    """Without brackets or a full stop round it."""
    text = (stated or "").strip().rstrip(".")
    if inner := re.fullmatch(r"\((.*)\)|\[(.*)\]|\{(.*)\}", text):
        text = inner[0][1:-1].strip().rstrip(".")
    text = re.sub("[\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}]", "u", text)
    return "" if text.lower() in _NO_UNITS else text


def factor_to(ours: str, stated: str) -> float | None:
    stated = _bare(stated)
    for word, letter in _SPELT_PREFIXES.items():
        stated = re.sub(f"^{word}[- ]?", letter, stated, flags=re.IGNORECASE)
    # Frequencies are never in millihertz, nor is anything else in mega.
    prefix = stated[:1].lower() if ours != "Hz" else stated[:1].upper().replace("K", "k")
    for size, name in ((1.0, stated), (_PREFIXES.get(prefix), stated[1:])):
        for pattern, factor in (_KNOWN | _SIGNALS)[ours].items():
            if size and re.fullmatch(pattern, name, re.IGNORECASE):
                return (size**2 if ours == "V2" else size) * factor
    return None


def is_foreign(stated: str, ours: str | None) -> bool:
    return ours in _KNOWN and factor_to(ours, stated) is None


def signal_unit(stated: str | None) -> Signal:
    text, per, decibels = _bare(stated), "", 0.0
    for name, pattern in _DENSITIES.items():
        text, count = re.subn(pattern, "", text, flags=re.IGNORECASE)
        per = name if count else per
    if level := re.match(r"(?i)(db|decibels?|[12]0 ?[*x.]? ?log_?(?:10)?|(log_?10))(.*)", text):
        decibels, text = 10.0 if level[2] else 1.0, _bare(level[3])
        text = "mW" if text.lower() == "m" else text
    elif re.match(r"(?i)(ln|log)\b", text):
        decibels = np.nan
    for base in _SIGNALS:
        if size := factor_to(base, text):
            return Signal(base, size, per, decibels)
    is_relative = re.fullmatch(r"(?i)(adu|counts?|fs|power)(\^?2)?", text := _bare(text))
    return Signal("" if is_relative else text.lower(), 1.0, per, decibels)


def signal_ratio(unit: Signal, wanted: Signal) -> float:
    """The factor that puts linear samples in the unit of those that they go with."""
    if (unit.base, unit.per) == (wanted.base, wanted.per):
        return unit.size / wanted.size
    if unit.per != wanted.per or (unit.base and wanted.base):
        warn(
            "the samples state units that do not convert to each other, and are taken as alike; "
            "if they are not, give them a scale in the layout",
            stacklevel=2,
        )
    return 1.0


def converted(
    key: str,
    values: np.ndarray,
    stated: str | None,
    ours: str | None,
    offset: float | None = None,
    power: Signal | None = None,
) -> np.ndarray:
    """Values in our units, plus an offset, which for a level is in dB.

    Powers and gains have no units of their own. ``power`` is that of the samples' power.
    """
    is_offset, offset = offset is not None, offset or 0.0
    if not (text := _bare(stated)):
        return values + offset
    # No range is in nanometres.
    text = "nmi" if key == "range" and text.lower() == "nm" else text
    if ours in _KNOWN and (factor := factor_to(ours, text)):
        return values * factor + offset
    unit = signal_unit(text)
    if ours == "dB" and unit.decibels > 0:
        return values * unit.decibels + offset
    if ours in (None, "1") and unit.decibels >= 0:
        is_alike = key == "noise_power" and power is not None and unit.base == power.base
        size = unit.size / power.size if power and is_alike else 1.0
        if not unit.decibels:
            return values * size + offset
        if key == "element_gain":
            return 10 ** ((values * unit.decibels + offset) / 20)
        # A level in dBm fits only samples that say so too, or by the user's own offset.
        if key == "noise_power" and (is_alike or is_offset or not unit.base):
            return 10 ** ((values * unit.decibels + offset) / 10) * size
    cure = "offset: DECIBELS" if key == "noise_power" else "scale: FACTOR"
    raise DataError(
        f"{key} is in '{stated}', which does not convert to {ours or 'the units of the samples'}; "
        f"give its value in the layout, or convert it: {key}: {{variable: NAME, {cure}}}"
    )
