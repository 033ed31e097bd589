"""Write RVP, IWRF and RadarKit files from their published layouts, with nothing of the readers'."""

import struct
from dataclasses import dataclass

import numpy as np

from references.signals import gaussian_iq

START = 1_714_564_798
WAVELENGTH = 0.0533
SATURATION, NOISE_DBM, BASE_DBZ = 6.0, (-80.0, -78.0), (-35.0, -33.5)


@dataclass
class Sweep:
    """Rain at 25 dB, receding at 5 m/s, with V 2 dB weaker than H.

    The nearest gates, as far as the share ``clutter``, have ground 30 to 40 dB over that.
    """

    elevation: float = 0.5
    start: float = 356.0
    step: float = 1.0
    rays: int = 8
    pulses: int = 16
    gates: int = 6
    prt: float = 1e-3
    spacing: float = 250.0
    channels: int = 2
    clutter: float = 0.0

    def samples(self, sign):
        """(ray, pulse, channel, gate), in root mW."""
        cycles = 2 * self.prt / WAVELENGTH
        count = self.rays * self.gates
        rain = gaussian_iq(count, self.pulses, 10**-5.5, sign * 5 * cycles, 1.5 * cycles, 0)
        both = [
            gain * rain + gaussian_iq(count, self.pulses, 0, 0, 0.1, 10 ** (noise / 10), seed)
            for seed, (gain, noise) in enumerate(zip((1, 10**-0.1), NOISE_DBM, strict=True), 1)
        ]
        if self.clutter:
            is_near = np.arange(count) % self.gates < self.clutter * self.gates
            for seed, channel in enumerate(both, 3):
                power = is_near * 10 ** np.random.default_rng(seed).uniform(-2.5, -1.5, count)
                ground = gaussian_iq(count, self.pulses, 1, 0, 0.25 * cycles, 0, seed)
                channel += ground * np.sqrt(power)[:, None]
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


def rvp_of_cube(cube, info=()):
    """One sweep of H and V, in root mW, whose gates start one step out."""
    spacing, gates = float(cube.range[1] - cube.range[0]), cube.sizes["range"]
    bits = np.arange(512 * 16) <= gates
    keys = {
        "iPolarization": 3,
        "iSampleSize": cube.sizes["pulse"],
        "fWavelengthCM": 100 * float(cube.wavelength),
        "fSyClkMHz": 72.0,
        "fSaturationDBM": SATURATION,
        "fRangeMaskRes": spacing,
        "iRangeMask": " ".join(map(str, np.packbits(bits, bitorder="little").view("<u2"))),
        "fNoiseDBm": " ".join([str(10 * np.log10(float(cube.noise_power)))] * 2),
        "fDBzCalib": float(cube.dbz_offset + 10 * np.log10(cube.noise_power)),
    }
    parts, steps = [_block("rvptsPulseInfo", keys | dict(info))], np.diff(cube.pulse_time)
    steps, phases = (
        np.append(steps, steps[-2]),
        np.zeros(steps.size + 1) + cube.get("transmit_phase", 0),
    )
    # The processor takes the first trip's phase off.
    iq = cube.iq.transpose("azimuth", "pulse", "polarization", "range").values
    iq = iq * np.exp(-1j * np.radians(np.array(phases)))[:, None, None] * 10 ** (-SATURATION / 20)
    words = pack_words(np.pad(np.nan_to_num(iq), [(0, 0)] * 3 + [(2, 0)]).view(float))
    time, turn = float(cube.time.astype("M8[s]").astype(int)), 360 / cube.sizes["azimuth"]
    for ray, pulse in np.ndindex(iq.shape[:2]):
        count, time = np.isfinite(iq[ray, pulse, 0]).sum() + 2, time + steps[pulse - 1]
        azimuth = float(cube.azimuth.values[ray]) + turn * ((pulse + 0.5) / steps.size - 0.5)
        keys = {
            "iSeqNum": (ray * steps.size + pulse) % 65536,
            "iAz": round(azimuth * 65536 / 360) % 65536,
            "iEl": round(float(cube.elevation) * 65536 / 360),
            "iTimeUTC": int(time),
            "iMSecUTC": int(time % 1 * 1000),
            "iPrevPRT": round(steps[pulse - 1] * 72e6),
            "iNextPRT": round(steps[pulse] * 72e6),
            "iTxPhase": round(float(np.array(phases)[pulse]) * 65536 / 360) % 65536,
            "iNumVecs": count,
            "iVIQPerBin": 2,
        }
        parts += [_block("rvptsPulseHdr", keys), words[ray, pulse, :, : 2 * count].tobytes()]
    return b"".join(parts)


def received(pulses, rain, *, gates=40, prt=1e-3, velocity=5.0, width=1.5, noise=NOISE_DBM, seed=0):
    """(pulse, H and V, gate) in root mW: noise, and one long echo at 25 dB in the gates ``rain``.

    V is 2 dB weaker, and PHIDP is 40 degrees. ``prt`` is the interval after each pulse.
    """
    rng, times = np.random.default_rng(seed), np.cumsum(np.broadcast_to(prt, pulses)) - prt
    samples = rng.standard_normal((pulses, 2, gates, 2)) @ [1, 1j]
    samples *= np.sqrt(10 ** (np.array(noise)[:, None] / 10) / 2)
    for gate in np.arange(gates)[rain]:
        speeds, starts = rng.normal(velocity, width, 24), rng.random(24)
        echo = np.exp(2j * np.pi * (starts - 2 * times[:, None] * speeds / WAVELENGTH)).sum(axis=1)
        pair = np.array([1, 10**-0.1 * np.exp(1j * np.radians(40))])
        samples[:, :, gate] += np.sqrt(10**-5.5 / 24) * echo[:, None] * pair
    return samples


def rvp_of_pulses(samples, azimuth, elevation=0.5, *, prt=1e-3, clock=None, info=(), **columns):
    """From (pulse, channel, gate). ``clock`` is in Unix seconds; by default it follows ``prt``."""
    count, channels, gates = samples.shape
    after = np.broadcast_to(prt, count)
    clock = START + np.cumsum(after) - after if clock is None else clock
    keys = {
        "iPolarization": 3 if channels == 2 else 0,
        "iSampleSize": 64,
        "fWavelengthCM": 100 * WAVELENGTH,
        "fPWidthUSec": 1.0,
        "fSyClkMHz": 72.0,
        "fSaturationDBM": SATURATION,
        "fRangeMaskRes": 250.0,
        "iRangeMask": " ".join(
            map(str, np.packbits(np.arange(8192) <= gates, bitorder="little").view("<u2"))
        ),
        "fNoiseDBm": " ".join(map(str, NOISE_DBM)),
        "fDBzCalib": BASE_DBZ[0],
    }
    columns = {
        "iSeqNum": np.arange(count) % 65536,
        "iAz": np.rint(np.multiply(azimuth, 65536 / 360)) % 65536,
        "iEl": np.rint(np.multiply(elevation, 65536 / 360)) % 65536,
        "iTimeUTC": clock // 1,
        "iMSecUTC": clock % 1 * 1000,
        "iPrevPRT": np.rint(np.roll(after, 1) * 72e6),
        "iNextPRT": np.rint(after * 72e6),
        "iNumVecs": gates + 2,
        "iVIQPerBin": channels,
    } | columns
    rows = np.transpose([np.broadcast_to(values, count) for values in columns.values()]).astype(int)
    padded = np.pad(samples * 10 ** (-SATURATION / 20), [(0, 0), (0, 0), (2, 0)])
    parts = [_block("rvptsPulseInfo", keys | dict(info))]
    for row, words in zip(
        rows.tolist(), pack_words(np.ascontiguousarray(padded).view(float)), strict=True
    ):
        parts += [_block("rvptsPulseHdr", dict(zip(columns, row, strict=True))), words.tobytes()]
    return b"".join(parts)


def _block(name, keys):
    return "".join(
        [f"{name} start\n", *(f"{k}={v}\n" for k, v in keys.items()), f"{name} end\n"]
    ).encode()


def rvp(sweeps, prefix="rvp8", burst=2, padding=b"", info=(), header=lambda count: {}):
    parts = []
    for _, sweep, count, number, time, azimuth, samples in pulses_of(sweeps, -1):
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
    stored = (
        parts.astype(order + "f4")
        if encoding == 1
        else pack_words(parts / 10 ** (SATURATION / 20)).astype(order + "u2")
    )
    return stored.tobytes(), 1, 0


def iwrf(
    sweeps, order="<", encoding=1, burst=0, processing=(), calibration=(), header=lambda count: {}
):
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
        packet(order, 0x77770008, 512, levels | dict(calibration)),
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


CHIRP = np.exp(1j * np.pi * np.linspace(-1, 1, 13) ** 2 * 3) / np.sqrt(13)


def _filled(size, fields):
    content = bytearray(size)
    for offset, (layout, *values) in fields.items():
        struct.pack_into("<" + layout, content, offset, *values)
    return bytes(content)


def radarkit(sweeps, version=8, is_raw=False):
    """Samples are in counts, a million to the root mW. Raw ones are spread by ``CHIRP``."""
    site, angles, prt, levels = {5: (272, 1212, 1737, 1845), 8: (396, 1352, 1364, 1476)}.get(
        version, (396, 1336, 1348, 1460)
    )
    first = sweeps[0]
    header = {
        0: ("11s", b"RadarKit/IQ"),
        128: ("I", version),
        2645 if version == 5 else 132: ("B", 1 if is_raw else 2),
        140 if version == 5 else 264: ("H", 1),
        site: ("2d3f9s", 35.2, -97.4, 0, 3, WAVELENGTH, b"Test site"),
        angles: ("2fI", first.elevation, 0, 1 << 5),
        prt: ("f", first.prt),
        prt + 64: ("If", first.gates, first.spacing),
        levels: ("6f", *(1e12 * 10 ** (np.array(NOISE_DBM) / 10)), -30, -30, 0.25, 0.5),
    }
    parts = [_filled(4096, header)]
    if version >= 7:
        parts += [_filled(512, {0: ("BI", 1, CHIRP.size), 137: ("2dB", 5e7, 2e7, 1)})]
        parts += [_filled(64, {4: ("5I", 0, CHIRP.size, 0, 0, 10_000)})]
        parts += [CHIRP.astype("<c8").tobytes(), bytes(4 * CHIRP.size)]
    size, marker, gate = (106, 40, 86) if version <= 6 else (192, 44, 88)
    for _, sweep, _, number, time, azimuth, samples in pulses_of(sweeps, 1):
        counts = 1e6 * samples
        if is_raw:
            counts = np.array([np.convolve(channel, CHIRP) for channel in counts])
        fields = {
            0: ("Q", number),
            32: ("2I", *[counts.shape[1]] * 2),
            marker: ("I", 1 << 5),
            48: ("2qd", START + int(time), int(time % 1 * 1e6), time),
            gate: ("3f", sweep.spacing, sweep.elevation, azimuth),
        }
        stored = (
            np.rint(counts.copy().view(float)).astype("<i2") if is_raw else counts.astype("<c8")
        )
        parts += [_filled(size, fields), stored.tobytes()]
    return b"".join(parts)
