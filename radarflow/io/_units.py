"""The units that files state, converted to ours or refused."""

import re

import numpy as np

from radarflow._errors import DataError

_PREFIXES = {"": 1.0, "k": 1e3, "c": 1e-2, "m": 1e-3, "u": 1e-6, "n": 1e-9, "M": 1e6, "G": 1e9}
_SPELT_PREFIXES = {"kilo": "k", "centi": "c", "milli": "m", "micro": "u", "nano": "n"}
_SPELT_PREFIXES |= {"mega": "M", "giga": "G"}
_NO_UNITS = {"", "1", "none", "unitless", "dimensionless", "n/a", "na", "-"}
_ANGLE = r"(deg|degree|\N{DEGREE SIGN})s?([ _]?(true|north|east|n|e|t))?"
# By our unit: the patterns of the units that convert to it, with their factors.
_KNOWN: dict[str, dict[str, float]] = {
    "m": {"m|meters?|metres?|m ?(asl|amsl|msl)": 1, "ft|foot|feet": 0.3048, "nmi": 1852},
    "s": {"s|secs?|seconds?": 1, "min|minutes?": 60, "h|hours?": 3600, "d|days?": 86400},
    "Hz": {r"hz|hertz|s\^?-1|1/s|/s": 1},
    "m s-1": {
        r"m[ .]?s\^?-1|m/s(ec)?|met(er|re)s?[ _]per[ _]second": 1,
        "kts?|knots?": 1852 / 3600,
    },
    "degrees": {_ANGLE: 1, "rad|radians?": 180 / np.pi},
    "degrees_north": {_ANGLE: 1, "rad|radians?": 180 / np.pi, "degrees?[ _]?(south|s)": -1},
    "degrees_east": {_ANGLE: 1, "rad|radians?": 180 / np.pi, "degrees?[ _]?(west|w)": -1},
}


def is_decibels(units: str | None) -> bool:
    return bool(re.match(r"\s*(db|decibel)", units or "", re.IGNORECASE))


def factor_to(ours: str, stated: str) -> float | None:
    stated = stated.strip().replace("\N{MICRO SIGN}", "u").replace("\N{GREEK SMALL LETTER MU}", "u")
    for word, letter in _SPELT_PREFIXES.items():
        stated = re.sub(f"^{word}-?", letter, stated, flags=re.IGNORECASE)
    # Frequencies are never in millihertz, nor lengths and times in mega.
    prefix = stated[:1].lower() if ours != "Hz" else stated[:1].upper().replace("K", "k")
    for size, name in ((1.0, stated), (_PREFIXES.get(prefix), stated[1:])):
        for pattern, factor in _KNOWN[ours].items():
            if size and re.fullmatch(pattern, name, re.IGNORECASE):
                return size * factor
    return None


def converted(key: str, values: np.ndarray, stated: str | None, ours: str | None) -> np.ndarray:
    """Values in our units. Powers and gains have none of their own, but may be in decibels."""
    if stated is None or stated.strip().lower() in _NO_UNITS:
        return values
    # No range is in nanometres.
    stated = "nmi" if key == "range" and stated.strip().lower() == "nm" else stated
    if ours in _KNOWN and (factor := factor_to(ours, stated)):
        return values * factor
    if ours == "dB" and is_decibels(stated):
        return values
    if ours in (None, "1"):
        if not is_decibels(stated):
            return values
        if key == "element_gain":
            return 10 ** (values / 20)
        # Levels in dBm fit the samples only if those are in root mW, which no file says.
        if key == "noise_power" and re.fullmatch(
            r"db ?(adu|counts?|fs)?|decibels?", stated.strip().lower()
        ):
            return 10 ** (values / 10)
    raise DataError(
        f"{key} is in '{stated}', which does not convert to {ours or 'the units of the samples'}; "
        f"give its value in the layout, or convert it: {key}: {{variable: NAME, scale: FACTOR}}"
    )
