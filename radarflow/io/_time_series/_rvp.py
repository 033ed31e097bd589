"""Vaisala RVP8 and RVP900 time series: blocks of ``key=value`` text, and packed samples."""

import math
import re

import numpy as np

from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped
from radarflow.io._time_series import _rvp_text as text
from radarflow.io._time_series._pulse_table import (
    BOTH,
    RHI,
    UNSTATED,
    Coding,
    H,
    Mark,
    RadarSetup,
    Scanner,
    V,
    known,
    nanoseconds,
    new_pulses,
    sound_width,
)
from radarflow.io._time_series._series_layout import MAX_GATES, SeriesLayout

_START = re.compile(rb"rvp(?:8|ts)Pulse(Info|Hdr) start\s*$", re.MULTILINE)
_INFO_END = re.compile(rb"rvp(?:8|ts)PulseInfo end[^\n]*\n")
_PADDING = b"\0 \t\r\n"
_SENT = {0: H, 1: V, 2: H, 3: BOTH}
_ALTERNATING, _RHI_SCAN = 2, 2
_CODES = {1: "random", 2: "custom", 3: "SZ(8/64)"}
_BURST_MARK = 9999
_GAP_FLAG, _BLANKED_FLAG = 2, 32
_DEGREES = 360 / 65536
_REQUIRED = ("iTimeUTC", "iAz", "iEl", "iPrevPRT")
_SHOWN = ("sVersionString", "taskID.sTaskName", "iMajorMode", "iPolarization", "fPWidthUSec")
_TOO_LONG = f"a header, or its padding, is over {text.MAX_HEADER_BYTES} bytes; the file is damaged"


class _Info(dict[str, str]):
    """A PulseInfo block. Where keys are numbered by pulse, the first pulse's are taken."""

    def numbers(self, key: str) -> list[float]:
        """The values of ``key=a b``, of ``key[0]=a b``, or of ``key[0]=a`` and ``key[1]=b``."""
        words = self.get(key, self.get(f"{key}[0]", "")).split()
        if key not in self and len(words) == 1:
            while f"{key}[{len(words)}]" in self:
                words.append(self[f"{key}[{len(words)}]"])
        try:
            values = [float(word) for word in words]
        except ValueError:
            values = [math.inf]
        if any(abs(value) > 1e15 for value in values):
            raise DataError(f"{key} is '{' '.join(words)[:40]}'; the file is damaged")
        return values

    def number(self, key: str, default: float | None = None) -> float:
        """A calibration that was never made is written as nan, which counts as absent."""
        value = [*self.numbers(key), math.nan][0]
        if math.isnan(value) and default is None:
            raise DataError(f"a header lacks {key}; the file is damaged")
        return default if math.isnan(value) and default is not None else value

    def pair(self, key: str) -> np.ndarray:
        """For the first channel and the second."""
        return np.array([*self.numbers(key), math.nan, math.nan][:2])


class RvpScanner(Scanner):
    def __init__(self, layout: SeriesLayout, notes: set[str]) -> None:
        super().__init__(layout, notes)
        self._blocks: list[tuple[_Info, list[np.ndarray]]] = []
        self._table = np.empty((512, text.COLUMNS))

    @staticmethod
    def recognises(head: bytes) -> bool:
        return bool(_START.match(head.lstrip(_PADDING)))

    def scan(self, data: memoryview, origin: int) -> int:
        at, table = 0, self._table
        while True:
            count, at, cause = text.walk(np.frombuffer(data, np.uint8), at, table)
            if count:
                if not self._blocks:
                    raise DataError("a pulse comes before any PulseInfo block; give the whole file")
                table[:count, text.DATA] += origin
                self._blocks[-1][1].append(table[:count].copy())
            if cause == text.BAD_SIZE:
                raise _bad_size(table[count])
            if cause == text.AT_INFO:
                block = bytes(data[at : at + text.MAX_HEADER_BYTES])
                if end := _INFO_END.search(block):
                    lines = (
                        line.partition("=")
                        for line in block[: end.start()].decode("latin-1").split("\n")
                    )
                    self._blocks.append((_Info({k.strip(): v.strip() for k, _, v in lines}), []))
                    at += end.end()
                    continue
                cause = text.TOO_LONG if len(block) == text.MAX_HEADER_BYTES else text.NEEDS_MORE
            if cause == text.TOO_LONG:
                raise DataError(_TOO_LONG)
            if cause == text.NEEDS_MORE:
                return at

    def is_cut_short(self, rest: bytes) -> bool:
        return bool(rest.strip(_PADDING))

    def pulses(self) -> np.ndarray:
        found = [self._of_block(info, np.vstack(rows)) for info, rows in self._blocks if rows]
        return np.concatenate([new_pulses(0), *found])

    def _of_block(self, info: _Info, table: np.ndarray) -> np.ndarray:
        column = {keys[0]: table[:, index] for index, keys in enumerate(text.KEYS)}
        for key, values in column.items():
            if np.isinf(values).any() or (key in _REQUIRED and np.isnan(values).any()):
                raise DataError(f"a header lacks {key}, or it is no number; the file is damaged")
        clock = 1e6 * (info.number("fSyClkMHz", 0) or info.number("fAqClkMHz"))
        saturation, polarization = info.number("fSaturationDBM"), info.number("iPolarization", 0)
        if clock <= 0 or abs(saturation) > 200 or polarization not in _SENT:
            raise DataError(
                "the clock, saturation or polarization cannot be true; the file is damaged"
            )
        pulses = new_pulses(len(table))
        pulses["sent"] = _SENT[int(polarization)]
        if polarization == _ALTERNATING:
            is_h = (np.nan_to_num(column["iPolarBits"]) != 0) != self.layout.invert_polarization
            pulses["sent"] = np.where(is_h, H, V)
        self._locate(pulses, table, column, polarization == _ALTERNATING)
        nano = np.where(column["iNanoUTC"] > 0, column["iNanoUTC"], 0)
        milli = np.nan_to_num(column["iMSecUTC"]) * 1e6
        # The nanoseconds may be of the second, or of the millisecond.
        pulses["time"] = nanoseconds(column["iTimeUTC"], np.where(nano < 1e6, milli + nano, nano))
        pulses["clock"] = pulses["time"]
        pulses["azimuth"] = column["iAz"] * _DEGREES % 360
        pulses["elevation"] = wrapped(column["iEl"] * _DEGREES)
        pulses["before"], pulses["after"] = column["iPrevPRT"] / clock, column["iNextPRT"] / clock
        pulses["number"] = np.nan_to_num(column["iSeqNum"])
        pulses["sweep"] = info.number("taskID.iSweep", 0)
        pulses["mode"] = RHI if info.number("taskID.iScanType", 0) == _RHI_SCAN else UNSTATED
        pulses["burst_step"] = column["RX[0].iBurstArg"] * _DEGREES
        # Some processors count the phase in 256ths of a turn. In 65536ths it would be no code.
        is_byte = np.nan_to_num(column["iTxPhase"]).max() < 256
        pulses["code_phase"] = column["iTxPhase"] * (360 / 256 if is_byte else _DEGREES)
        flags = np.nan_to_num(column["iFlags"]).astype(np.int64)
        pulses["marks"] = Mark.COHERED | (flags & _GAP_FLAG > 0) * Mark.GAP_BEFORE
        pulses["marks"] |= (flags & _BLANKED_FLAG > 0) * np.uint8(Mark.BLANKED)
        pulses["scale"], pulses["setup"] = 10 ** (saturation / 20), len(self.setups)
        is_single = table[:, text.CHANNELS].max() == 1
        self.setups.append(self._setup(info, pulses["gates"].max(), int(polarization), is_single))
        self.facts = {"format": "Vaisala RVP"} | {key: info[key] for key in _SHOWN if key in info}
        return pulses

    def _locate(
        self, pulses: np.ndarray, table: np.ndarray, column: dict[str, np.ndarray], alternates: bool
    ) -> None:
        """Fill in the gates, and where each receiver's begin."""
        stated = np.where(column["uiqOnce.iLong"] == _BURST_MARK, column["uiqOnce.iLong[1]"], 2)
        burst = stated if self.layout.burst_samples is None else self.layout.burst_samples
        samples, channels = np.floor(column["iNumVecs"]), np.floor(column["iVIQPerBin"])
        gates = samples - burst
        if not (is_sound := (gates >= 1) & (gates <= np.minimum(samples, MAX_GATES))).all():
            raise _bad_size(table[~is_sound][0])
        later = np.floor(np.fmax(column["iNumVecs[1]"], 0))
        if later.any():
            self.notes.add("only the first pulse of each hybrid pair is read")
            # Such files may have more samples than they count, and the next header shows how many.
            later += (
                np.median(table[1:, text.SKIPPED]) // (text.SAMPLE_BYTES * channels)
                if len(table) > 1
                else 0
            )
        elif table[:, text.STRAY].max() >= text.SAMPLE_BYTES:
            self.notes.add(
                "stray bytes between pulses are skipped; check iNumVecs against the data"
            )
        first = table[:, text.DATA] + text.SAMPLE_BYTES * burst
        second = np.where(channels == 2, first + text.SAMPLE_BYTES * (samples + later), -1)
        # The first channel is the co-polar one. Two for alternate pulses are taken as fixed.
        is_v_first = (pulses["sent"] == V) & ~(alternates & (channels == 2))
        pulses["at"] = np.where(is_v_first, [second, first], [first, second]).T
        pulses["gates"] = gates

    def _setup(self, info: _Info, gates: int, polarization: int, is_single: bool) -> RadarSetup:
        noise = info.pair("fNoiseDBm")[[0, 0] if is_single else [0, 1]]
        base = info.pair("fDBzCalib")
        base[1] = info.number("fDBzCalibCx", base[1] if "fDBzCalib" not in info else math.nan)
        # The base is for the noise at calibration. Without one of its own, V is scaled as H is.
        at_calibration = info.pair("fNoiseCalib")
        offset = base - np.where(at_calibration < 0, at_calibration, noise)
        offset[1] = offset[0] if math.isnan(offset[1]) else offset[1]
        order = slice(None, None, -1 if polarization == 1 else 1)
        metadata = {
            "doppler_sign": -1,
            "wavelength": info.number("fWavelengthCM", 0) / 100 or math.nan,
            "noise_power": tuple(10 ** (noise[order].clip(max=300) / 10)),
            "dbz_offset": tuple(offset[order]),
            "noise_dbz": tuple(np.where(np.isnan(base), base[0], base)[order]),
            "pulse_width": sound_width(info.number("fPWidthUSec", 0) * 1e-6, 1),
            "zdr_offset": info.number("fGdrOffset", 0),
            "ldr_offset": info.number("fXdrOffset", 0),
        }
        return RadarSetup(
            self._ranges(info, gates),
            Coding("vaisala"),
            known(metadata),
            int(info.number("iSampleSize", 0)),
            info.get("sSiteName", ""),
            _CODES.get(int(info.number("iPhaseModSeq", 0)), ""),
            receivers="",
        )

    def _ranges(self, info: _Info, gates: int) -> np.ndarray:
        mask = np.nan_to_num(info.numbers("iRangeMask")).astype(np.int64).astype("<u2")
        bits = np.flatnonzero(np.unpackbits(mask.view(np.uint8), bitorder="little"))
        if bits.size >= 2:
            # Where the mask has no bit for the burst, the last gate lies one step past it.
            bits = np.append(bits, 2 * bits[-1] - bits[-2])
        resolution = info.number("fRangeMaskRes")
        if bits.size < self.layout.burst_bits + gates or resolution <= 0:
            raise DataError(
                f"a pulse has {gates} gates, more than iRangeMask has bits; the file is damaged, "
                "or the layout needs another burst_samples"
            )
        return resolution * bits[self.layout.burst_bits :]


def _bad_size(row: np.ndarray) -> DataError:
    return DataError(
        f"iNumVecs {row[text.SAMPLES]:.0f} and iVIQPerBin {row[text.CHANNELS]:.0f} cannot be true "
        f"after the burst; the limits are {MAX_GATES} gates and 2 channels"
    )
