"""Write RVP and IWRF files from their published layouts, with nothing of the readers'."""

import struct
from dataclasses import dataclass

import numpy as np
from builders import gaussian_iq

START = 1_714_564_798
WAVELENGTH = 0.0533
SATURATION, NOISE_DBM, BASE_DBZ = 6.0, (-80.0, -78.0), (-35.0, -33.5)


@dataclass
class Sweep:
    """Rain at 25 dB, receding at 5 m/s, with V 2 dB weaker than H."""

    elevation: float = 0.5
    start: float = 356.0
    step: float = 1.0
    rays: int = 8
    pulses: int = 16
    gates: int = 6
    prt: float = 1e-3
    spacing: float = 250.0
    channels: int = 2

    def samples(self, sign):
        """(ray, pulse, channel, gate), in root mW."""
        cycles = 2 * self.prt / WAVELENGTH
        count = self.rays * self.gates
        rain = gaussian_iq(count, self.pulses, 10**-5.5, sign * 5 * cycles, 1.5 * cycles, 0)
        both = [
            gain * rain + gaussian_iq(count, self.pulses, 0, 0, 0.1, 10 ** (noise / 10), seed)
            for seed, (gain, noise) in enumerate(zip((1, 10**-0.1), NOISE_DBM, strict=True), 1)
        ]
        return np.reshape(
            both[: self.channels], (-1, self.rays, self.gates, self.pulses)
        ).transpose(1, 3, 0, 2)


def pulses_of(sweeps, sign):
    number, time = 65_500, 0.0
    for index, sweep in enumerate(sweeps):
        for count, samples in enumerate(
            sweep.samples(sign).reshape(-1, sweep.channels, sweep.gates)
        ):
            azimuth = (sweep.start + sweep.step * (count + 0.5) / sweep.pulses) % 360
            number, time = number + 1, time + sweep.prt
            yield index, sweep, count, number, time, azimuth, samples


def pack_words(values):
    """Vaisala's 16-bit floats."""
    exponent = np.maximum(np.frexp(values)[1] + 13, 0)
    size = np.round(values * 2.0 ** (25 - np.maximum(exponent, 1))).astype(int)
    lowest = np.where(exponent == 0, -2048, np.where(values < 0, -4096, 2048))
    size = np.clip(size, lowest, lowest + np.where(exponent == 0, 4095, 2047))
    mantissa = np.where(
        exponent == 0, size & 0xFFF, np.where(size < 0, size + 4096 + 2048, size - 2048)
    )
    return (exponent << 12 | mantissa).astype("<u2")


def _block(name, keys):
    return "".join(
        [f"{name} start\n", *(f"{k}={v}\n" for k, v in keys.items()), f"{name} end\n"]
    ).encode()


def rvp(sweeps, prefix="rvp8", burst=2, padding=b"", info=(), header=lambda count: {}):
    parts = []
    for _, sweep, count, number, time, azimuth, samples in pulses_of(sweeps, 1):
        if count == 0:
            bits = np.zeros(512 * 16, np.uint8)
            bits[np.arange(sweep.gates + 1) * round(sweep.spacing / 125)] = 1
            keys = {
                "iMajorMode": 0,
                "iPolarization": 3 if sweep.channels == 2 else 0,
                "sSiteName": "Test site",
                "iSampleSize": sweep.pulses,
                "fWavelengthCM": WAVELENGTH * 100,
                "fSyClkMHz": 72.0,
                "fSaturationDBM": SATURATION,
                "fRangeMaskRes": 125.0,
                "iRangeMask": " ".join(map(str, np.packbits(bits, bitorder="little").view("<u2"))),
                "fNoiseDBm": " ".join(map(str, NOISE_DBM)),
                "fDBzCalib": BASE_DBZ[0],
            }
            parts += [_block(f"{prefix}PulseInfo", keys | dict(info))]
        keys = {
            "iSeqNum": number % 65536,
            "iAz": round(azimuth * 65536 / 360) % 65536,
            "iEl": round(sweep.elevation * 65536 / 360) % 65536,
            "iTimeUTC": START + int(time),
            "iMSecUTC": int(time % 1 * 1000),
            "iPrevPRT": round(sweep.prt * 72e6),
            "iNextPRT": round(sweep.prt * 72e6),
            "iNumVecs": sweep.gates + burst,
            "iVIQPerBin": sweep.channels,
        }
        values = np.pad(
            samples * 10 ** (-SATURATION / 20), ((0, 0), (burst, 0)), constant_values=0.9
        )
        words = pack_words(np.ascontiguousarray(values).view(float))
        parts += [padding, _block(f"{prefix}PulseHdr", keys | header(count)), words.tobytes()]
    return b"".join(parts)


def packet(order, kind, size, fields, data=b""):
    content = bytearray(size)
    for offset, (layout, *values) in ({0: ("ii", kind, size + len(data))} | fields).items():
        struct.pack_into(order + layout, content, offset, *values)
    return bytes(content) + data


def _encoded(values, encoding, order):
    """The bytes of (channel, gate), with their scale and offset."""
    parts = np.ascontiguousarray(values).view(float)
    if encoding == 3:
        power = np.round((20 * np.log10(abs(values)) + 70) / 0.002)
        phase = np.round(np.angle(values) * 32768 / np.pi).astype(int).astype("i2")
        return np.stack([power, phase], axis=-1).astype(order + "i2").tobytes(), 0.002, -70
    if encoding in (2, 5):
        return (
            np.round((parts - 1e-4) / 4e-7)
            .astype(order + ("i2" if encoding == 2 else "i4"))
            .tobytes(),
            4e-7,
            1e-4,
        )
    stored = parts.astype(order + "f4") if encoding == 1 else pack_words(parts).astype(order + "u2")
    return stored.tobytes(), 1, 0


def iwrf(sweeps, order="<", encoding=1, burst=0, processing=(), header=lambda count: {}):
    levels = {
        116: ("3f", NOISE_DBM[0], -9999, NOISE_DBM[1]),
        148: ("3f", BASE_DBZ[0], -9999, BASE_DBZ[1]),
    }
    site = {
        56: ("3f", 40.0, -105.25, 1600),
        80: ("f", WAVELENGTH * 100),
        192: ("32s", b"Test site"),
    }
    parts = [
        packet(order, 0x77770001, 256, {}),
        packet(order, 0x77770002, 256, site),
        packet(order, 0x77770008, 512, levels),
        packet(order, 0x7777002A, 300, {}),
    ]
    for index, sweep, count, number, time, azimuth, samples in pulses_of(sweeps, -1):
        if count == 0:
            fields = {56: ("3i", 5 if sweep.channels == 2 else 1, 1, 1), 100: ("i", sweep.pulses)}
            parts += [packet(order, 0x77770005, 256, fields | dict(processing))]
        values = np.pad(samples, ((0, 0), (burst, 0)), constant_values=0.01)
        data, scale, offset = _encoded(values, encoding, order)
        fields = {
            24: ("qi", START + int(time), int(time % 1 * 1e9)),
            56: ("q", number),
            76: ("i", index),
            80: ("6f", sweep.elevation, -9999, sweep.elevation, azimuth, sweep.prt, sweep.prt),
            108: ("3i", sweep.gates, sweep.channels, encoding),
            120: ("i", 3 if sweep.channels == 2 else 1),
            140: ("2i", 2 * burst, 2 * (sweep.gates + 2 * burst)),
            204: ("2fi2f", scale, offset, burst, sweep.spacing, sweep.spacing),
        }
        parts += [packet(order, 0x7777000C, 256, fields | header(count), data)]
    return b"".join(parts)
