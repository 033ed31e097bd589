"""NCAR IWRF time series: a stream of binary packets."""

import math
import struct
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped
from radarflow.io._time_series import _pulse_table as kinds
from radarflow.io._time_series._pulse_table import (
    BOTH,
    Coding,
    H,
    Mark,
    RadarSetup,
    Scanner,
    V,
    known,
    like_records,
    nanoseconds,
    new_pulses,
    record_type,
    sound_width,
)
from radarflow.io._time_series._series_layout import MAX_GATES, SeriesLayout
from radarflow.io._time_series._words import WORD_BYTES, decoded

MAX_PACKET_BYTES = 1 << 22

_RADAR, _PROCESSING, _CALIBRATION, _PULSE = 0x77770002, 0x77770005, 0x77770008, 0x7777000C
_RVP_INFO = 0x77770070
_HEADER_BYTES, _KEPT_BYTES = 256, 288
_MISSING = -9999
_ENCODINGS = {1: "float32", 2: "int16", 3: "polar", 4: "vaisala", 5: "int32"}
_USUAL_SATURATION_DBM = 6.0
_CODES = {2: "random", 3: "SZ(8/64)"}
_SWEEP_MODES = {1: kinds.SECTOR, 3: kinds.RHI, 16: kinds.RHI, 4: kinds.VERTICAL, 7: kinds.IDLE}
_SWEEP_MODES |= {8: kinds.SURVEILLANCE, 12: kinds.POINTING}
# Transmit modes, and the one that each pol_mode stands for where only that is set.
_H_ONLY, _CO_ONLY, _CO_AND_CROSS, _ALTERNATING, _TOGETHER, _SWAPPED, _H_SENT, _V_SENT = range(1, 9)
_HHVV, _V_ONLY = 9, 10
_BY_POL_MODE = {1: _H_ONLY, 2: _V_ONLY, 3: _ALTERNATING, 4: _TOGETHER, 5: _HHVV}
_FIELDS = {
    "length": (4, "i4"),
    "seconds": (24, "i8"),
    "nanoseconds": (32, "i4"),
    "number": (56, "i8"),
    "scan_mode": (64, "i4"),
    "sweep": (72, "i8"),
    "fixed_elevation": (80, "f4"),
    "fixed_azimuth": (84, "f4"),
    "elevation": (88, "f4"),
    "azimuth": (92, "f4"),
    "before": (96, "f4"),
    "after": (100, "f4"),
    "width": (104, "f4"),
    "gates": (108, "i4"),
    "channels": (112, "i4"),
    "encoding": (116, "i4"),
    "hv_flag": (120, "i4"),
    "transition": (124, "i4"),
    "cohered": (128, "i4"),
    "starts": (140, "2i4"),
    "burst_phase": (172, "f4"),
    "burst_step": (188, "f4"),
    "scale": (204, "f4"),
    "offset": (208, "f4"),
    "burst": (212, "i4"),
    "start_range": (216, "f4"),
    "spacing": (220, "f4"),
    "events": (224, "i4"),
    "code_phase": (232, "f4"),
}
_ENDS, _STARTS = 0b0011, 0b1100
# Enough for any burst that a pulse is cohered by.
_BURST_BYTES = 8


def _byte_order(head: Any) -> str | None:
    """From a packet's id, which is 0x7777 and a small number."""
    if len(head) >= 4 and head[1:4] in (b"\x00ww", b"\x01ww"):
        return "<"
    return ">" if len(head) >= 4 and head[:3] in (b"ww\x00", b"ww\x01") else None


def _or_nan(values: Any) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        values = np.asarray(values, float)
    return np.where((values == _MISSING) | ~np.isfinite(values), np.nan, values)


@dataclass(frozen=True)
class _Packet:
    """A packet of information, from its first field on. One that never came is all missing."""

    data: bytes = b""
    order: str = "<"

    def integer(self, offset: int) -> int:
        return struct.unpack_from(self.order + "i", self.data, offset)[0] if self.data else 0

    def floats(self, offset: int, count: int) -> np.ndarray:
        if len(self.data) < offset + 4 * count:
            return np.full(count, np.nan)
        return _or_nan(struct.unpack_from(f"{self.order}{count}f", self.data, offset))

    def text(self, offset: int) -> str:
        return self.data[offset : offset + 32].partition(b"\0")[0].decode("latin-1").strip()


@dataclass(frozen=True)
class _Stretch:
    """Pulses under one set of information packets."""

    packets: dict[int, _Packet]
    order: str
    headers: list[bytes] = field(default_factory=list)
    places: list[int] = field(default_factory=list)
    bursts: list[bytes] = field(default_factory=list)

    def packet(self, kind: int) -> _Packet:
        return self.packets.get(kind, _Packet())


class IwrfScanner(Scanner):
    def __init__(self, layout: SeriesLayout, notes: set[str]) -> None:
        super().__init__(layout, notes)
        self._stretches = [_Stretch({}, "<")]

    @staticmethod
    def recognises(head: bytes) -> bool:
        return _byte_order(head) is not None

    def scan(self, data: memoryview, origin: int) -> int:
        at, stretch = 0, self._stretches[-1]
        while at + 8 <= len(data):
            order = stretch.order
            kind, length = struct.unpack_from(order + "ii", data, at)
            if kind != _PULSE:
                order = _byte_order(bytes(data[at : at + 4])) or order
                kind, length = struct.unpack_from(order + "ii", data, at)
            least = _HEADER_BYTES if kind in (_PULSE, _RADAR, _PROCESSING, _CALIBRATION) else 8
            if not least <= length <= MAX_PACKET_BYTES:
                raise DataError(
                    f"a packet's length of {length} bytes cannot be true; the limits are {least} "
                    f"to {MAX_PACKET_BYTES}, so the file is damaged"
                )
            if at + length > len(data):
                break
            packets = stretch.packets
            if kind in (_RADAR, _PROCESSING, _CALIBRATION, _RVP_INFO):
                # Files repeat these, and only their time and number differ.
                body = bytes(data[at + 56 : at + min(length, _KEPT_BYTES)])
                packets = packets | {kind: _Packet(bytes(56) + body, order)}
            if order != stretch.order or (
                packets is not stretch.packets and packets != stretch.packets
            ):
                self._stretches.append(stretch := _Stretch(packets, order))
            if kind == _PULSE:
                # Pulses of one length are taken together, where the next is like this one.
                is_run = data[at : at + 8] == data[at + length : at + length + 8]
                run = like_records(data if is_run else data[: at + length], at, length, slice(8))
                stretch.headers.append(run[:, :_HEADER_BYTES].tobytes())
                stretch.places.extend(
                    range(
                        origin + at + _HEADER_BYTES, origin + at + _HEADER_BYTES + run.size, length
                    )
                )
                stretch.bursts.extend(
                    _last_burst(row.data, order) for row in run[run[:, 212:216].any(axis=1)]
                )
                length = run.size
            at += length
        return at

    def pulses(self) -> np.ndarray:
        self.facts = {"format": "NCAR IWRF"}
        found = [self._of_stretch(stretch) for stretch in self._stretches if stretch.headers]
        return np.concatenate([new_pulses(0), *found])

    def _of_stretch(self, stretch: _Stretch) -> np.ndarray:
        kind = record_type(_FIELDS, _HEADER_BYTES, stretch.order)
        headers, processing = (
            np.frombuffer(b"".join(stretch.headers), kind),
            stretch.packet(_PROCESSING),
        )
        pulses = new_pulses(headers.size)
        for name in ("before", "after", "azimuth", "elevation", "scale", "offset"):
            pulses[name] = _or_nan(headers[name])
        for name in ("fixed_azimuth", "fixed_elevation", "burst_phase", "burst_step", "code_phase"):
            pulses[name] = _or_nan(headers[name])
        pulses["before"] = np.where(
            pulses["before"] > 0, pulses["before"], processing.floats(72, 1) * 1e-6
        )
        for name in ("elevation", "fixed_elevation"):
            pulses[name] = wrapped(pulses[name])
        pulses["time"] = pulses["clock"] = nanoseconds(headers["seconds"], headers["nanoseconds"])
        for name in ("number", "sweep", "gates"):
            pulses[name] = headers[name]
        for stated, mode in _SWEEP_MODES.items():
            pulses["mode"][headers["scan_mode"] == stated] = mode
        events = np.maximum(headers["events"], 0)
        for mark, is_set in (
            (Mark.ENDS_SWEEP, events & _ENDS > 0),
            (Mark.STARTS_SWEEP, events & _STARTS > 0),
            (Mark.IN_TRANSITION, headers["transition"] == 1),
            (Mark.COHERED, headers["cohered"] == 1),
        ):
            pulses["marks"] |= is_set * np.uint8(mark)
        mode = _transmit_mode(processing, headers["hv_flag"])
        self.facts |= {"transmit mode": mode, "encoding": int(headers["encoding"][0])}
        self._route(pulses, headers, _channel_places(headers, stretch.places), mode)
        self._add_setups(pulses, headers, stretch, mode)
        _move_misplaced_steps(pulses)
        return pulses

    def _route(self, pulses: np.ndarray, headers: np.ndarray, at: np.ndarray, mode: int) -> None:
        """Say what was sent, and which channel is which receiver."""
        flag, is_alone = headers["hv_flag"], at[:, 1] < 0
        is_h = (flag != 0) != self.layout.invert_polarization
        if mode in (_TOGETHER, _SWAPPED):
            # Where the flag only says "both", the swaps follow the count of pulses.
            is_h = np.where(flag == 3, headers["number"] % 2 == 0, is_h)
            pulses["sent"], is_swapped = BOTH, ~is_h & ~is_alone & (mode == _SWAPPED)
        elif mode in (_H_ONLY, _H_SENT, _V_ONLY, _V_SENT):
            is_v = mode in (_V_ONLY, _V_SENT)
            pulses["sent"], is_swapped = V if is_v else H, is_v & (is_alone | (mode == _V_ONLY))
        else:
            pulses["sent"] = np.where(is_h, H, V)
            is_swapped = ~is_h & (is_alone | (mode in (_CO_ONLY, _CO_AND_CROSS)))
        if mode in (_H_ONLY, _V_ONLY, _CO_ONLY) and not is_alone.all():
            self.notes.add("a second channel, whose polarization is not stated, is left out")
            at[:, 1] = -1
        pulses["at"] = np.where(np.reshape(is_swapped, (-1, 1)), at[:, ::-1], at)

    def _add_setups(
        self, pulses: np.ndarray, headers: np.ndarray, stretch: _Stretch, mode: int
    ) -> None:
        processing, radar = stretch.packet(_PROCESSING), stretch.packet(_RADAR)
        calibration = stretch.packet(_CALIBRATION)
        usual_start, usual_spacing = processing.floats(92, 2)
        start, spacing = _or_nan(headers["start_range"]), _or_nan(headers["spacing"])
        start = np.where(((start == 0) & (usual_spacing > 0)) | np.isnan(start), usual_start, start)
        spacing = np.where(spacing > 0, spacing, usual_spacing)
        if not np.all((spacing > 0) & np.isfinite(start)):
            raise DataError(
                "neither a pulse nor a processing packet gives the gates' ranges; give the whole "
                "file"
            )
        common = RadarSetup(
            (0, 0),
            Coding(""),
            _metadata(radar, calibration, mode),
            processing.integer(100),
            radar.text(192) or radar.text(224),
            _CODES.get(processing.integer(60), ""),
            "co_cross" if mode == _CO_AND_CROSS else "fixed",
        )
        saturation = stretch.packet(_RVP_INFO).floats(200, 1)[0]
        saturation = saturation if 0 < abs(saturation) < 200 else _USUAL_SATURATION_DBM
        usual_width = np.fmax(processing.floats(88, 1)[0], 0) or calibration.floats(76, 1)[0]
        width = np.nan_to_num(
            np.where(_or_nan(headers["width"]) > 0, headers["width"], usual_width)
        )
        keys = np.stack([start, spacing, headers["encoding"], width], axis=1)
        firsts = np.flatnonzero(np.append(True, (keys[1:] != keys[:-1]).any(axis=1)))
        for first, end in zip(firsts, [*firsts[1:], len(keys)], strict=True):
            own, coding = (
                pulses[first:end],
                Coding(_ENCODINGS[headers["encoding"][first]], stretch.order == ">"),
            )
            own["setup"] = len(self.setups)
            metadata = {
                **common.metadata,
                **known({"pulse_width": sound_width(1e-6 * width[first], 1)}),
            }
            gates = (start[first], spacing[first])
            self.setups.append(replace(common, gates=gates, coding=coding, metadata=metadata))
            if coding.kind == "float32":
                own["scale"], own["offset"] = 1, 0
            elif coding.kind == "vaisala":
                # A converter keeps the saturation level in the scale. Others leave that at 1.
                is_kept = (own["scale"] > 0) & (own["scale"] != 1)
                own["scale"] = np.where(is_kept, own["scale"], 10 ** (saturation / 20))
                own["offset"] = 0
            if len(stretch.bursts) == len(pulses) and headers["burst"].min() > 0:
                _add_burst_phases(own, stretch.bursts[first:end], coding)


def _last_burst(packet: memoryview, order: str) -> bytes:
    """The first channel's sample before gate 0."""
    (encoding,), (burst,) = (struct.unpack_from(order + "i", packet, at) for at in (116, 212))
    size = WORD_BYTES[_ENCODINGS.get(encoding, "int16")]
    at = _HEADER_BYTES + max(burst - 1, 0) * size
    return bytes(packet[at : at + _BURST_BYTES]).ljust(_BURST_BYTES, b"\0")


def _add_burst_phases(pulses: np.ndarray, bursts: list[bytes], coding: Coding) -> None:
    """A burst that was cohered along with its pulse no longer shows the phase."""
    size = WORD_BYTES[coding.kind]
    words = np.frombuffer(b"".join(burst[:size] for burst in bursts), f"u{size}")
    samples = decoded(words, coding, pulses["scale"], pulses["offset"])
    is_told = (pulses["marks"] & Mark.COHERED == 0) & (np.abs(samples) > 0)
    pulses["burst_phase"] = np.where(is_told, np.angle(samples, deg=True), pulses["burst_phase"])


def _move_misplaced_steps(pulses: np.ndarray) -> None:
    """TsConvert writes RVP's step from burst to burst where the burst's phase belongs."""
    code_steps, stated = -np.diff(pulses["code_phase"]), pulses["burst_phase"][1:]
    if stated.size > 2 and np.ptp(stated) > 0:
        misses = np.abs(
            wrapped(np.array([stated - code_steps, np.diff(pulses["burst_phase"]) + code_steps]))
        )
        if misses[0].mean() < misses[1].mean() / 4:
            pulses["burst_step"], pulses["burst_phase"] = pulses["burst_phase"].copy(), np.nan


def _channel_places(headers: np.ndarray, places: list[int]) -> np.ndarray:
    """The bytes at which the gates of the first two channels begin, or -1."""
    if wrong := np.setdiff1d(headers["encoding"], list(_ENCODINGS)).tolist():
        raise DataError(f"a pulse has the encoding {wrong[0]}, not 1 to 5; the file is damaged")
    size = np.array([0, *(WORD_BYTES[kind] for kind in _ENCODINGS.values())])[headers["encoding"]]
    gates, channels, burst = (
        headers[key].astype(np.int64) for key in ("gates", "channels", "burst")
    )
    burst[burst == _MISSING] = 0
    is_sound = (
        (gates >= 1) & (gates <= MAX_GATES) & (channels >= 1) & (channels <= 4) & (burst >= 0)
    )
    room = channels * (gates + burst)
    if not (is_sound := is_sound & (room * size <= headers["length"] - _HEADER_BYTES)).all():
        bad = headers[~is_sound][0]
        raise DataError(
            f"{bad['gates']} gates and {bad['channels']} channels cannot be true of a packet of "
            f"{bad['length']} bytes; the limits are {MAX_GATES} and 4, so the file is damaged"
        )
    # Writers that leave the offsets unset put each channel after the last.
    usual = 2 * (np.arange(2) * (gates + burst)[:, None] + burst[:, None])
    starts = np.where(headers["starts"] > 0, headers["starts"], usual)
    is_there = np.arange(2) < channels[:, None]
    if np.any(is_there & (starts + 2 * gates[:, None] > 2 * room[:, None])):
        raise DataError("a channel's offset is past its pulse; the file is damaged")
    return np.where(is_there, np.array(places)[:, None] + starts * size[:, None] // 2, -1)


def _transmit_mode(processing: _Packet, flags: np.ndarray) -> int:
    """Converters set the mode, or only pol_mode, or neither; and CHILL's marks V as mode 1."""
    mode = processing.integer(56)
    if mode in (_CO_ONLY, _CO_AND_CROSS, _ALTERNATING, _HHVV) and np.all(flags == 3):
        return _TOGETHER
    if _H_ONLY < mode <= _V_ONLY:
        return mode
    if {0, 1} <= set(np.unique(flags)) and processing.integer(128) not in (1, 2):
        return _ALTERNATING
    if stated := _BY_POL_MODE.get(processing.integer(128)):
        return stated
    return _TOGETHER if flags[0] == 3 else _V_ONLY if flags[0] == 0 and mode != _H_ONLY else _H_ONLY


def _metadata(radar: _Packet, calibration: _Packet, mode: int) -> dict[str, Any]:
    def levels(offset: int) -> tuple[np.ndarray, np.ndarray]:
        """Co-polar and cross-polar, each for H and V. A field that was never filled in holds 0."""
        values = calibration.floats(offset, 4)
        co, cross = np.where(values == 0, np.nan, values).reshape(2, 2).T
        co[1] = co[0] if mode == _V_ONLY and math.isnan(co[1]) else co[1]
        return co, np.where(np.isnan(cross), co, cross)

    (co, cross), (gain, _), (base, _) = levels(116), levels(132), levels(148)
    # Without a base, the radar constant gives it. LROSE writes that with a minus sign.
    constant = np.abs(calibration.floats(108, 2))
    by_constant = np.where(constant > 0, constant, np.nan) - gain
    noise = {_H_SENT: [co[0], cross[1]], _V_SENT: [cross[0], co[1]]}.get(mode, co)
    noise = 10 ** (np.minimum(noise, 300) / 10)
    if mode == _SWAPPED:
        noise = (noise + 10 ** (np.minimum(cross, 300) / 10)) / 2
    zdr, h_ldr, v_ldr, phidp, dbz = np.nan_to_num(
        [*calibration.floats(212, 4), *calibration.floats(280, 1)]
    )
    offset = np.where(np.isnan(base), by_constant, base - co) + dbz
    sent = int(mode in (_V_SENT, _V_ONLY))
    beams = np.array([radar.floats(72, 2), calibration.floats(60, 2)])
    beams = np.where((beams > 1e-3) & (beams < 360), beams, np.nan)
    h_beam, v_beam = np.where(np.isnan(beams[0]), beams[1], beams[0]).round(4)
    wavelengths = [*radar.floats(80, 1), *calibration.floats(56, 1)]
    metadata = {
        "doppler_sign": -1,
        "wavelength": next(
            (centimetres / 100 for centimetres in wavelengths if centimetres > 0), np.nan
        ),
        **dict(zip(("latitude", "longitude", "altitude"), radar.floats(56, 3), strict=True)),
        "noise_power": tuple(noise),
        "dbz_offset": tuple(np.where(np.isnan(offset), offset[sent], offset)),
        "noise_dbz": tuple(np.where(np.isnan(base), base[sent], base) + dbz),
        "zdr_offset": zdr,
        "ldr_offset": (h_ldr, v_ldr),
        "system_phidp": phidp,
        "beamwidth": h_beam,
        "beamwidth_v": np.nan if v_beam == h_beam else v_beam,
    }
    if mode in (_CO_AND_CROSS, _ALTERNATING, _HHVV):
        metadata["cross_noise_power"] = tuple(10 ** (np.minimum(cross, 300) / 10))
    return known(metadata)
