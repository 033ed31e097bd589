"""RadarKit's .rkc and .rkr files, versions 5 to 8: a header, the waveform, and the pulses."""

import struct
from typing import Any, NamedTuple

import numpy as np

from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped
from radarflow.io._time_series._pulse_table import (
    BOTH,
    POINTING,
    RHI,
    UNSTATED,
    Coding,
    Mark,
    RadarSetup,
    Scanner,
    known,
    like_records,
    nanoseconds,
    new_pulses,
    record_type,
    sound_width,
)
from radarflow.io._time_series._series_layout import MAX_GATES, SeriesLayout

MAX_RAW_GATES = 1 << 18

_FILE_BYTES, _WAVEFORM_BYTES, _FILTER_BYTES = 4096, 512, 64
_MAX_GROUPS, _MAX_FILTERS, _MAX_DEPTH = 22, 8, 1 << 14
_RAW, _COMPRESSED = 1, 2
_STARTS, _ENDS, _IN_SCAN = 2, 4, 7
_SAME_CARRIER = 0.3  # radians that two waveforms may drift apart over their length (ours)
_SWEEP_MODES = np.array([UNSTATED, UNSTATED, RHI, POINTING])
_FILTER = record_type(
    {
        "origin": (4, "u4"),
        "length": (8, "u4"),
        "first_input": (12, "u4"),
        "first_output": (16, "u4"),
        "gates": (20, "u4"),
        "sensitivity": (28, "f4"),
    },
    _FILTER_BYTES,
)


def _file_type(version: int) -> np.dtype:
    """Later versions have the same fields, moved along."""
    site, sweep, prt, noise = {5: (272, 1212, 1737, 1845), 8: (396, 1352, 1364, 1476)}.get(
        version, (396, 1336, 1348, 1460)
    )
    fields = {
        "kind": (2645 if version == 5 else 132, "u1"),
        "decimation": (140 if version == 5 else 264, "u2"),
        "position": (site, "2f8"),
        "wavelength": (site + 24, "f4"),
        "name": (site + 28, "S128"),
        "fixed": (sweep, "2f4"),
        "marker": (sweep + 8, "u4"),
        "prt": (prt, "8f4"),
        "width": (prt + 32, "8f4"),
        "gate": (prt + 68, "f4"),
        "noise": (noise, "2f4"),
        "dbz": (noise + 8, "2f4"),
        "zdr": (noise + 16, "f4"),
        "phidp": (noise + 20, "f4"),
        "filter_dbz": (noise + 24, "(8,2)f4"),
        "filter_zdr": (noise + 88, "8f4"),
        "filter_phidp": (noise + 120, "8f4"),
    }
    return record_type(fields, _FILE_BYTES)


def _pulse_type(is_padded: bool) -> np.dtype:
    size, marker, gate = (192, 44, 88) if is_padded else (106, 40, 86)
    fields = {
        "number": (0, "i8"),
        "gates": (32, "2u4"),
        "marker": (marker, "u4"),
        "seconds": (48, "i8"),
        "microseconds": (56, "i8"),
        "clock": (64, "f8"),
        "gate": (gate, "f4"),
        "elevation": (gate + 4, "f4"),
        "azimuth": (gate + 8, "f4"),
    }
    return record_type(fields, size)


class _Group(NamedTuple):
    filters: np.ndarray
    samples: np.ndarray


class RadarKitScanner(Scanner):
    def __init__(self, layout: SeriesLayout, notes: set[str]) -> None:
        super().__init__(layout, notes)
        self._file: Any = None
        self._version, self._pulse = 0, _pulse_type(True)
        self._groups: list[_Group] = []
        self._headers: list[bytes] = []
        self._places: list[int] = []

    @staticmethod
    def recognises(head: bytes) -> bool:
        return head.startswith(b"RadarKit")

    def scan(self, data: memoryview, origin: int) -> int:
        at = self._read_start(data) if self._file is None else 0
        if self._file is None:
            return 0
        size, is_raw = self._pulse.itemsize, self._file["kind"] == _RAW
        limit = MAX_RAW_GATES if is_raw else MAX_GATES
        while at + size <= len(data):
            (gates,) = struct.unpack_from("<I", data, at + (32 if is_raw else 36))
            if not 1 <= gates <= limit:
                raise DataError(
                    f"a pulse's {gates} gates cannot be true; the limit is {limit}, so the file is "
                    "damaged"
                )
            end = at + size + gates * (8 if is_raw else 16)
            if end > len(data):
                break
            run = like_records(data, at, end - at, slice(32, 40))
            self._headers.append(run[:, :size].tobytes())
            self._places.extend(range(origin + at + size, origin + at + size + run.size, end - at))
            at += run.size
        return at

    def _read_start(self, data: memoryview) -> int:
        if len(data) < _FILE_BYTES + _WAVEFORM_BYTES:
            return 0
        (version,) = struct.unpack_from("<I", data, 128)
        if not 5 <= version <= 8:
            raise DataError(f"this is RadarKit's version {version}; only 5 to 8 can be read")
        header = np.frombuffer(bytes(data[:_FILE_BYTES]), _file_type(version))[0]
        if header["kind"] not in (_RAW, _COMPRESSED) or header["decimation"] == 0:
            raise DataError("the data type or the decimation cannot be true; the file is damaged")
        at, groups = _FILE_BYTES, []
        if version == 5:
            filters = np.frombuffer(bytes(data[1225:1737]), _FILTER)[: data[1224]]
            groups = [_Group(filters, np.empty(0))]
        elif _is_waveform(data[at:]):
            groups, size = _waveform(data[at:])
            at += size
        elif version > 6:
            raise DataError(
                f"the waveform cannot be true; the limits are {_MAX_GROUPS} groups of "
                f"{_MAX_FILTERS} filters and {_MAX_DEPTH} samples, so the file is damaged"
            )
        if at + self._pulse.itemsize > len(data):
            return 0
        if version <= 6:
            # Release 3.1 says version 6, but has the pulse header of 7. The gate size shows which.
            kinds = [_pulse_type(False), _pulse_type(True)]
            sizes = np.array([np.frombuffer(data, kind, 1, at)["gate"][0] for kind in kinds])
            self._pulse = kinds[int(sizes[1] == header["gate"] != sizes[0])]
        self._file, self._version, self._groups = header, version, groups
        return at

    @np.errstate(all="ignore")
    def pulses(self) -> np.ndarray:
        pulses = new_pulses(len(self._places))
        if not self._headers:
            return pulses
        headers, file = (
            np.frombuffer(b"".join(self._headers), self._pulse),
            self._file,
        )
        is_raw = file["kind"] == _RAW
        pulses["gates"] = headers["gates"][:, 0 if is_raw else 1]
        pulses["at"] = np.array(self._places)[:, None]
        pulses["at"][:, 1] += pulses["gates"] * (4 if is_raw else 8)
        seconds, fraction = headers["seconds"], headers["microseconds"] * 1e3
        if not seconds.any():
            seconds, fraction = np.divmod(headers["clock"] * 1e9, 1e9)
        pulses["time"], pulses["number"] = nanoseconds(seconds, fraction), headers["number"]
        is_timed = np.ptp(headers["clock"]) > 0 and np.abs(headers["clock"]).max() < 9e9
        pulses["clock"] = headers["clock"] * 1e9 if is_timed else pulses["time"]
        pulses["after"] = _intervals(file["prt"], headers["clock"])
        pulses["azimuth"], pulses["elevation"] = headers["azimuth"], wrapped(headers["elevation"])
        pulses["fixed_elevation"], pulses["fixed_azimuth"] = file["fixed"]
        marker = headers["marker"]
        scans = np.where(marker >> 5 & 3, marker, file["marker"]) >> 5 & 3
        pulses["mode"], pulses["sent"] = _SWEEP_MODES[scans], BOTH
        pulses["marks"] = (marker & _STARTS > 0) * Mark.STARTS_SWEEP | (
            marker & _ENDS > 0
        ) * Mark.ENDS_SWEEP
        if (marker & _IN_SCAN).any():
            is_between = (marker & _IN_SCAN == 0) & (pulses["mode"] != POINTING)
            pulses["marks"] |= is_between * np.uint8(Mark.IN_TRANSITION)
        raw_gate = float(headers["gate"][0] if headers["gate"][0] > 0 else file["gate"])
        stride = int(file["decimation"])
        gates = -(-int(pulses["gates"].max()) // (stride if is_raw else 1))
        if not (0 < raw_gate < 1e5 and 1 <= gates <= MAX_GATES):
            raise DataError(
                f"{gates} gates of {raw_gate:g} m cannot be true; the limit is {MAX_GATES} gates, "
                "so the file is damaged"
            )
        coding = Coding("int16", False, self._filters(), stride) if is_raw else Coding("float32")
        name = file["name"].partition(b"\0")[0].decode("latin-1").strip()
        metadata = self._metadata(gates, raw_gate)
        ranges, hops = (0.0, stride * raw_gate), self._hops()
        self.setups.append(
            RadarSetup(ranges, coding, metadata, name=name, hops=hops, power_units="")
        )
        self.facts = {"format": "RadarKit", "version": self._version}
        self.facts["pulses"] = "raw, compressed as they are read" if is_raw else "compressed"
        return pulses

    def _hops(self) -> bool:
        """Whether the waveform's groups come in pairs at one frequency."""
        waves = [group.samples.astype(complex) for group in self._groups]
        if len(waves) < 2:
            return False
        # Each waveform's mean turn from sample to sample.
        turns = np.array([np.vdot(wave[:-1], wave[1:]) for wave in waves])
        is_hop = np.abs(np.angle(np.roll(turns, -1) * turns.conj())) * waves[0].size > _SAME_CARRIER
        if is_hop[::2].any() or (is_hop.any() and is_hop.size % 2):
            raise DataError(
                "the frequency hops from one pulse to the next, which leaves no pair for a "
                "velocity; give a file that hops by pairs"
            )
        return bool(is_hop.any())

    def _filters(self) -> Any:
        if not self._groups or not self._groups[0].samples.size:
            raise DataError("the pulses are raw, but the file has no waveform to compress them by")
        return tuple(
            tuple(
                (tuple(samples[origin : origin + length].view(np.float32).tolist()), *place)
                for origin, length, *place in filters[list(_FILTER.names or ())[:5]].tolist()
            )
            for filters, samples in self._groups
        )

    def _metadata(self, gates: int, raw_gate: float) -> dict[str, Any]:
        """Each filter has a calibration of its own, for the gates that it makes."""
        file, filters = (
            self._file,
            self._groups[0].filters if self._groups else np.empty(0, _FILTER),
        )
        stride = 1 if self._version == 5 else int(file["decimation"])
        chosen, sensitivity = np.zeros(gates, int), np.zeros(gates)
        for index, anchor in enumerate(filters[:_MAX_FILTERS]):
            first, count = int(anchor["first_output"]), int(anchor["gates"])
            edges = (-(-edge // stride) for edge in (first, first + count))
            own = slice(*edges) if index else slice(None)
            chosen[own], sensitivity[own] = index, anchor["sensitivity"]
        offsets = file["dbz"] + file["filter_dbz"][chosen] - 10 * np.log10(raw_gate / 150)
        latitude, longitude = file["position"] if file["position"].any() else (np.nan, np.nan)
        metadata = {
            "doppler_sign": 1,
            "wavelength": float(file["wavelength"]) or np.nan,
            "latitude": latitude,
            "longitude": longitude,
            "noise_power": tuple(np.where(file["noise"] > 0, file["noise"], np.nan)),
            "dbz_offset": tuple(offsets.T - sensitivity),
            # RadarKit's ZDR is that of its calibrated reflectivities.
            "zdr_offset": file["zdr"] + file["filter_zdr"][chosen] + offsets[:, 0] - offsets[:, 1],
            "pulse_width": sound_width(file["width"][0], file["prt"][0]),
            # RadarKit adds its correction.
            "system_phidp": -np.degrees(file["phidp"] + file["filter_phidp"][chosen]),
        }
        return known(metadata)


def _is_waveform(data: memoryview) -> bool:
    """Version 6 may lack one, and then a pulse's counter stands here."""
    groups, depth = struct.unpack_from("<BI", data)
    counts = np.frombuffer(data, np.uint8, _MAX_GROUPS, 153)[:groups]
    is_sized = 1 <= groups <= _MAX_GROUPS and 1 <= depth <= _MAX_DEPTH
    (rate,) = struct.unpack_from("<d", data, 145)
    return is_sized and bool(np.all((counts >= 1) & (counts <= _MAX_FILTERS))) and 0 <= rate < 1e12


def _waveform(data: memoryview) -> tuple[list[_Group], int]:
    """The groups and their bytes, which may be more than ``data`` has yet."""
    count, depth = struct.unpack_from("<BI", data)
    at, groups = _WAVEFORM_BYTES, []
    for filters in data[153 : 153 + count]:
        samples = at + filters * _FILTER_BYTES
        if samples + 8 * depth <= len(data):
            anchors = np.frombuffer(bytes(data[at:samples]), _FILTER)
            groups.append(
                _Group(anchors, np.frombuffer(bytes(data[samples : samples + 8 * depth]), "<c8"))
            )
        # The same samples follow as integers, for the transmitter.
        at = samples + 12 * depth
    return groups, at


def _intervals(prts: np.ndarray, clock: np.ndarray) -> np.ndarray | float:
    """Pulses do not state theirs. Of those that the file lists, the nearest to the clock's."""
    listed = np.unique(prts[(prts > 0) & np.isfinite(prts)]).astype(float)
    if listed.size < 2 or clock.size < 2 or not np.ptp(clock) > 0:
        return float(prts[0])
    steps = np.diff(clock, append=2 * clock[-1] - clock[-2])
    return listed[np.abs(steps[:, None] - listed).argmin(axis=1)]
