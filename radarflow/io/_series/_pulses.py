"""What a parser yields, and the byte stream that it reads."""

import gzip
import math
import zlib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from radarflow._errors import DataError

STAGGERED = "staggered pulse trains are not supported; give sweeps at one PRT"
PHASE_CODED = "phase-coded pulse trains are not supported; give sweeps without phase coding"
ALTERNATING = "alternating polarization is not supported; give sweeps with H, V or both at once"
CROSS_POLAR = "the cross-polar channel is left out"

# What datetime64[ns] can hold.
_LAST_SECOND = 9e9


@dataclass(frozen=True)
class Radar:
    """What the file says of the radar, as keywords of ``make_cube``; levels by polarization."""

    metadata: Mapping[str, float] = field(default_factory=dict)
    noise_dbm: Mapping[str, float] = field(default_factory=dict)
    dbz_offset: Mapping[str, float] = field(default_factory=dict)
    pulses: int = 0
    name: str = ""


class Pulse(NamedTuple):
    """``samples`` is (polarization, gate), in root mW. ``interval`` is the time since the last."""

    radar: Radar
    polarizations: str
    ranges: np.ndarray
    samples: np.ndarray
    time: int
    azimuth: float
    elevation: float
    interval: float
    number: int
    sweep: tuple[int, ...] = ()
    fixed_elevation: float = math.nan
    in_transition: bool = False


def nanoseconds(seconds: float, fraction: int) -> int:
    if not 0 <= seconds < _LAST_SECOND or not 0 <= fraction <= 10**9:
        raise DataError(f"a pulse has a time that cannot be true, {seconds} s; the file is damaged")
    return int(seconds) * 10**9 + fraction


@contextmanager
def open_stream(path: Path) -> Iterator[Any]:
    """The file's bytes, unpacked if it is gzip."""
    with path.open("rb") as file:
        if file.peek(2)[:2] != b"\x1f\x8b":
            yield file
            return
        try:
            with gzip.open(file) as unpacked:
                yield unpacked
        except (gzip.BadGzipFile, zlib.error) as error:
            raise DataError(f"the gzip stream is damaged ({error}); copy it again") from None


def read_exactly(stream: Any, count: int) -> bytes:
    """Raises EOFError, as gzip does, if the file is cut short."""
    data = stream.read(count)
    if len(data) < count:
        raise EOFError
    return data


@cache
def packed_floats() -> np.ndarray:
    """The value of each of Vaisala's 16-bit words."""
    words = np.arange(1 << 16)
    exponent, sign, mantissa = words >> 12, words >> 11 & 1, words & 0x7FF
    scaled = (mantissa + np.where(sign, -4096, 2048)) * 2.0 ** (exponent - 25)
    return np.where(exponent, scaled, (mantissa - 2048 * sign) * 2.0**-24).astype(np.float32)
