"""NCAR IWRF time series: a stream of binary packets."""

import math
import struct
from collections.abc import Iterator
from dataclasses import replace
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
    Pulse,
    Radar,
    nanoseconds,
    packed_floats,
    read_exactly,
)

MAX_PACKET_BYTES = 1 << 22

_RADAR, _PROCESSING, _CALIBRATION, _PULSE = 0x77770002, 0x77770005, 0x77770008, 0x7777000C
_HEADER_BYTES = 256
_MISSING = -9999
_ENCODINGS = {1: "f4", 2: "i2", 3: "i2", 4: "u2", 5: "i4"}
_POWER_AND_PHASE, _PACKED = 3, 4
_ALTERNATING_MODES, _SIMULTANEOUS_MODES, _V_MODES = (2, 3, 4, 6, 9), (5,), (8, 10)
_RANDOM_PHASE, _SZ_PHASE = 2, 3


def is_iwrf(head: bytes) -> bool:
    return _byte_order(head) is not None


def _byte_order(head: bytes) -> str | None:
    """From a packet's id, which is 0x7777 and a small number."""
    if len(head) >= 4 and head[1:4] in (b"\x00ww", b"\x01ww"):
        return "<"
    return ">" if len(head) >= 4 and head[:3] in (b"ww\x00", b"ww\x01") else None


class _Packet:
    def __init__(self, data: bytes, order: str) -> None:
        self.data, self.order = data, order

    def integers(self, offset: int, layout: str) -> tuple[int, ...]:
        return struct.unpack_from(self.order + layout, self.data, offset)

    def floats(self, offset: int, count: int) -> list[float]:
        """NaN where a value is missing."""
        values = struct.unpack_from(f"{self.order}{count}f", self.data, offset)
        return [
            value if value != _MISSING and math.isfinite(value) else math.nan for value in values
        ]

    def text(self, offset: int) -> str:
        return self.data[offset : offset + 32].partition(b"\0")[0].decode("latin-1").strip()


def read_iwrf(stream: Any, _layout: SeriesLayout, notes: set[str]) -> Iterator[Pulse]:
    radar, order = Radar({"doppler_sign": -1.0}), "<"
    processing = _Packet(bytes(_HEADER_BYTES), order)
    while head := stream.read(8):
        head += read_exactly(stream, 8 - len(head))
        order = _byte_order(head) or order
        kind, length = struct.unpack(order + "ii", head)
        least = _HEADER_BYTES if kind in (_RADAR, _PROCESSING, _CALIBRATION, _PULSE) else 8
        if not least <= length <= MAX_PACKET_BYTES:
            raise DataError(
                f"a packet's length of {length} bytes cannot be true; the limits are {least} to "
                f"{MAX_PACKET_BYTES}, so the file is damaged"
            )
        packet = _Packet(head + read_exactly(stream, min(length, _HEADER_BYTES) - 8), order)
        rest = length - len(packet.data)
        if kind == _PULSE:
            yield _pulse(packet, stream, rest, radar, processing, notes)
            continue
        read_exactly(stream, rest)
        if kind == _PROCESSING:
            processing, radar = packet, replace(radar, pulses=packet.integers(100, "i")[0])
        elif kind in (_RADAR, _CALIBRATION):
            radar = _with_site(radar, packet) if kind == _RADAR else _calibrated(radar, packet)


def _known(values: dict[str, float]) -> dict[str, float]:
    return {name: value for name, value in values.items() if not math.isnan(value)}


def _wavelength(packet: _Packet, offset: int) -> dict[str, float]:
    (centimetres,) = packet.floats(offset, 1)
    return {"wavelength": centimetres / 100} if centimetres > 0 else {}


def _with_site(radar: Radar, packet: _Packet) -> Radar:
    site = dict(zip(("latitude", "longitude", "altitude"), packet.floats(56, 3), strict=True))
    metadata = {**radar.metadata, **_known(site), **_wavelength(packet, 80)}
    return replace(radar, metadata=metadata, name=packet.text(192) or packet.text(224))


def _calibrated(radar: Radar, packet: _Packet) -> Radar:
    (h_noise, _, v_noise), (h_base, _, v_base) = packet.floats(116, 3), packet.floats(148, 3)
    # A field that was never filled in holds 0, which as noise would be a milliwatt.
    h_noise, v_noise = h_noise or math.nan, v_noise or math.nan
    return replace(
        radar,
        metadata={**_wavelength(packet, 56), **radar.metadata},
        noise_dbm=_known({"H": h_noise, "V": v_noise}),
        dbz_offset=_known({"H": h_base - h_noise, "V": v_base - v_noise}),
    )


def _pulse(
    header: _Packet, stream: Any, size: int, radar: Radar, processing: _Packet, notes: set[str]
) -> Pulse:
    gates, channels, encoding, hv_flag, transition, cohered = header.integers(108, "6i")
    (burst,) = header.integers(212, "i")
    burst = 0 if burst == _MISSING else burst
    if encoding not in _ENCODINGS:
        raise DataError(f"a pulse has the encoding {encoding}, not 1 to 5; the file is damaged")
    dtype = np.dtype(header.order + _ENCODINGS[encoding])
    count = 2 * channels * (gates + burst)
    if (
        not (1 <= gates <= MAX_GATES and 1 <= channels <= 4 and burst >= 0)
        or count * dtype.itemsize > size
    ):
        raise DataError(
            f"{gates} gates and {channels} channels cannot be true of a pulse with {size} bytes; "
            f"the limits are {MAX_GATES} and 4, so the file is damaged"
        )
    polarizations, first = _channels(processing, hv_flag, channels, cohered)
    if channels > len(polarizations):
        notes.add(CROSS_POLAR)
    values = np.frombuffer(read_exactly(stream, size), dtype, count)
    starts = header.integers(140, "4i")
    rows = []
    for channel in range(first, first + len(polarizations)):
        # Writers that leave the offsets unset put each channel after the last.
        start = starts[channel] if starts[channel] > 0 else 2 * (channel * (gates + burst) + burst)
        if start + 2 * gates > count:
            raise DataError(f"a channel's offset of {start} is past its pulse; the file is damaged")
        rows.append(values[start : start + 2 * gates])
    fixed_elevation, _, elevation, azimuth, interval = header.floats(80, 5)
    start_range, spacing = header.floats(216, 2)
    if not spacing > 0:
        start_range, spacing = processing.floats(92, 2)
    if not spacing > 0 or math.isnan(start_range):
        raise DataError(
            "neither a pulse nor a processing packet gives the gates' ranges; give the whole file"
        )
    return Pulse(
        radar,
        polarizations,
        _ranges(start_range, spacing, gates),
        _decoded(np.array(rows), encoding, *header.floats(204, 2)),
        nanoseconds(*header.integers(24, "qi")),
        azimuth,
        wrapped(elevation),
        interval if interval > 0 else processing.floats(72, 1)[0] * 1e-6,
        header.integers(56, "q")[0],
        header.integers(72, "2i"),
        fixed_elevation,
        transition == 1,
    )


def _channels(processing: _Packet, hv_flag: int, channels: int, cohered: int) -> tuple[str, int]:
    """The co-polar channels' polarizations, and the index of the first."""
    mode, phase = processing.integers(56, "2i")
    if phase == _SZ_PHASE or (phase == _RANDOM_PHASE and cohered != 1):
        kind = "SZ" if phase == _SZ_PHASE else "random, and not cohered"
        raise DataError(f"the transmitted phase is {kind}, and {PHASE_CODED}")
    if hv_flag == 3 or mode in _SIMULTANEOUS_MODES:
        return "HV"[:channels], 0
    if mode in _ALTERNATING_MODES:
        raise DataError(f"the transmit mode is {mode}, and {ALTERNATING}")
    if mode in _V_MODES or (hv_flag == 0 and mode not in (1, 7)):
        return "V", int(mode == 8 and channels > 1)
    return "H", 0


@np.errstate(all="ignore")
def _decoded(values: np.ndarray, encoding: int, scale: float, offset: float) -> np.ndarray:
    if encoding == _POWER_AND_PHASE:
        size = 10 ** ((values[:, ::2] * scale + offset) / 20)
        return (size * np.exp(2j * np.pi / 65536 * values[:, 1::2])).astype(np.complex64)
    if encoding == _PACKED:
        parts = packed_floats()[values]
    elif values.dtype.kind == "f":
        parts = np.where(values == _MISSING, np.nan, values)
    else:
        parts = values * scale + offset
    return parts.astype(np.float32).view(np.complex64)


@lru_cache(maxsize=16)
def _ranges(start: float, spacing: float, gates: int) -> np.ndarray:
    return start + spacing * np.arange(gates)
