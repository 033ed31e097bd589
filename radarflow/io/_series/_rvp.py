"""Vaisala RVP8 and RVP900 time series: blocks of ``key=value`` text, and packed samples."""

import math
import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped
from radarflow.io._series._options import MAX_GATES, SeriesLayout
from radarflow.io._series._pulses import (
    ALTERNATING,
    CROSS_POLAR,
    PHASE_CODED,
    STAGGERED,
    Pulse,
    Radar,
    nanoseconds,
    packed_floats,
    read_exactly,
)

MAX_HEADER_BYTES = 1 << 16

_START = re.compile(rb"rvp(?:8|ts)Pulse(Info|Hdr) start\s*$", re.MULTILINE)
_END = re.compile(rb"\s*rvp(?:8|ts)Pulse(Info|Hdr) end")
_PADDING = b"\0 \t\r\n"
_UNEVEN_MODES = {12: STAGGERED, 15: PHASE_CODED}
_POLARIZATIONS = {0: "H", 1: "V", 3: "HV"}
_BURST_MARK = 9999
_SAMPLE_BYTES = 4


def is_rvp(head: bytes) -> bool:
    return bool(_START.match(head.lstrip(_PADDING)))


class _Block(dict[str, str]):
    def numbers(self, key: str) -> list[float]:
        """The values of ``key=a b``, or of ``key[0]=a`` and ``key[1]=b``."""
        words = self.get(key, "").split()
        while f"{key}[{len(words)}]" in self:
            words.append(self[f"{key}[{len(words)}]"])
        try:
            values = [float(word) for word in words]
        except ValueError:
            values = [math.nan]
        if not all(abs(value) < 1e15 for value in values):
            raise DataError(f"{key} is '{' '.join(words)[:40]}'; the file is damaged")
        return values

    def number(self, key: str, default: float | None = None) -> float:
        if found := self.numbers(key) or ([] if default is None else [default]):
            return found[0]
        raise DataError(f"a header lacks {key}; the file is damaged")


def read_rvp(stream: Any, layout: SeriesLayout, notes: set[str]) -> Iterator[Pulse]:
    setup = None
    while (block := _next_block(stream, notes)) is not None:
        kind, keys = block
        if kind == b"Info":
            setup = _Setup(keys, layout)
        elif setup is None:
            raise DataError("a pulse comes before any PulseInfo block; give the whole file")
        else:
            yield setup.pulse(keys, stream, notes)


def _next_block(stream: Any, notes: set[str]) -> tuple[bytes, _Block] | None:
    room, kind, keys = MAX_HEADER_BYTES, None, _Block()
    while line := stream.readline(room):
        room -= len(line)
        if room == 0:
            raise DataError(
                f"a header, or the padding before it, is over {MAX_HEADER_BYTES} bytes; the file "
                "is damaged"
            )
        if kind is None:
            start = _START.search(line)
            kind = start and start[1]
            stray = line[: start.start() if start else None].strip(_PADDING)
            if kind is None and stray and not line.endswith(b"\n"):
                raise EOFError
            if len(stray) >= _SAMPLE_BYTES:
                notes.add("stray bytes between pulses are skipped; check iNumVecs against the data")
        elif _END.match(line):
            return kind, keys
        else:
            key, _, value = line.decode("latin-1").partition("=")
            keys[key.strip()] = value.strip()
    if kind is not None:
        raise EOFError
    return None


class _Setup:
    """A PulseInfo block, which holds for the pulses after it."""

    def __init__(self, keys: _Block, layout: SeriesLayout) -> None:
        if problem := _UNEVEN_MODES.get(int(keys.number("iMajorMode", 0))):
            raise DataError(f"iMajorMode is {keys['iMajorMode']}, and {problem}")
        mode = int(keys.number("iPolarization", 0))
        if mode not in _POLARIZATIONS:
            raise DataError(f"iPolarization is {mode}, and {ALTERNATING}")
        self.layout, self.polarizations = layout, _POLARIZATIONS[mode]
        self.clock = 1e6 * (keys.number("fSyClkMHz", 0) or keys.number("fAqClkMHz"))
        self.mask = tuple(int(word) & 0xFFFF for word in keys.numbers("iRangeMask"))
        self.resolution = keys.number("fRangeMaskRes")
        saturation = keys.number("fSaturationDBM")
        if self.clock <= 0 or self.resolution <= 0 or abs(saturation) > 200:
            raise DataError("the clock, range or saturation cannot be true; the file is damaged")
        self.values = packed_floats() * np.float32(10 ** (saturation / 20))
        noise = dict(zip(self.polarizations, keys.numbers("fNoiseDBm"), strict=False))
        offsets = {}
        if noise and "fDBzCalib" in keys:
            first = noise[self.polarizations[0]]
            offsets = dict.fromkeys(self.polarizations, keys.number("fDBzCalib") - first)
        metadata = {"doppler_sign": 1.0}
        if wavelength := keys.number("fWavelengthCM", 0):
            metadata["wavelength"] = wavelength / 100
        pulses = int(keys.number("iSampleSize", 0))
        self.radar = Radar(metadata, noise, offsets, pulses, keys.get("sSiteName", ""))

    def pulse(self, keys: _Block, stream: Any, notes: set[str]) -> Pulse:
        samples, channels = int(keys.number("iNumVecs")), int(keys.number("iVIQPerBin"))
        burst = self._burst(keys)
        if not (0 <= burst < samples <= burst + MAX_GATES <= 2 * MAX_GATES and 1 <= channels <= 2):
            raise DataError(
                f"iNumVecs {samples} and iVIQPerBin {channels} cannot be true, with a burst of "
                f"{burst}; the limits are {MAX_GATES} gates and 2 channels"
            )
        ranges = _ranges(self.mask, self.resolution, self.layout.burst_bits, samples - burst)
        words = np.frombuffer(read_exactly(stream, _SAMPLE_BYTES * samples * channels), "<u2")
        polarizations = self.polarizations[:channels]
        if channels > len(polarizations):
            notes.add(CROSS_POLAR)
        iq = self.values[words].view(np.complex64).reshape(channels, samples)
        return Pulse(
            self.radar,
            polarizations,
            ranges,
            iq[: len(polarizations), burst:],
            nanoseconds(keys.number("iTimeUTC"), int(keys.number("iMSecUTC", 0) * 1e6)),
            keys.number("iAz") * 360 / 65536,
            wrapped(keys.number("iEl") * 360 / 65536),
            keys.number("iPrevPRT") / self.clock,
            int(keys.number("iSeqNum", 0)),
        )

    def _burst(self, keys: _Block) -> int:
        if self.layout.burst_samples is not None:
            return self.layout.burst_samples
        mark, count, *_ = [*keys.numbers("uiqOnce.iLong"), 0, 0]
        return int(count) if mark == _BURST_MARK else 2


@lru_cache(maxsize=16)
def _ranges(mask: tuple[int, ...], resolution: float, burst_bits: int, gates: int) -> np.ndarray:
    bits = np.flatnonzero(np.unpackbits(np.array(mask, "<u2").view(np.uint8), bitorder="little"))
    if bits.size >= 2:
        # Where the mask has no bit for the burst, the last gate lies one step past it.
        bits = np.append(bits, 2 * bits[-1] - bits[-2])
    if bits.size < burst_bits + gates:
        raise DataError(
            f"a pulse has {gates} gates, more than iRangeMask has bits; the file is damaged, or "
            "the layout needs another burst_samples"
        )
    return resolution * bits[burst_bits : burst_bits + gates]
