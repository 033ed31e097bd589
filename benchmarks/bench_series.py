"""From a raw sweep to its product, beside the script that a user would write.

Times are the processor's, summed over threads. Needs 3 GB in the temporary folder.
"""

import subprocess
import sys
import tempfile
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from references.series_files import NOISE_DBM, Sweep, iwrf, radarkit, rvp
from timing import best_times, report

import radarflow as rf

PEAK = """
import re, sys, radarflow as rf
rf.process(*sys.argv[1:], {"moments": {"method": "pulse_pair"}})
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


class HalfRain(Sweep):
    """Six rays over and over, with rain in the nearer half of their gates."""

    def samples(self, sign):
        ray = Sweep.samples(replace(self, rays=6), sign)
        far = ray[..., self.gates // 2 :]
        noise = np.random.default_rng(0).standard_normal((*far.shape, 2)) @ [1, 1j]
        far[:] = noise * np.sqrt(10 ** (np.array(NOISE_DBM)[:, None] / 10) / 2)
        return np.tile(ray, (self.rays // 6, 1, 1, 1))


def word_values():
    words = np.arange(1 << 16)
    exponent, is_negative, mantissa = words >> 12, words & 0x800 > 0, words & 0x7FF
    normal = np.ldexp(mantissa + np.where(is_negative, -4096.0, 2048.0), exponent - 25)
    return np.where(exponent > 0, normal, np.ldexp(mantissa - 2048.0 * is_negative, -24)).astype(
        "f4"
    )


def script(source, target, values=word_values()):  # noqa: B008
    """Six fields by pulse pair, a ray at a time, with no check, noise, calibration or angle."""
    content, at, fields = source.read_bytes(), 0, []
    while content.find(b"PulseHdr start", at) >= 0:
        pulses = []
        for _ in range(64):
            start = content.index(b"PulseHdr start", at)
            at = content.index(b"PulseHdr end\n", start) + 13
            header = dict(line.split(b"=") for line in content[start:at].splitlines()[1:-1])
            pulses.append(np.frombuffer(content, "<u2", 4 * int(header[b"iNumVecs"]), at))
            at += pulses[-1].nbytes
        h, v = values.take(pulses).view(np.complex64).reshape(64, 2, -1).swapaxes(0, 1)
        h_power, v_power = ((x.real**2 + x.imag**2).mean(axis=0) for x in (h, v))
        lag, cross = (h[1:] * h[:-1].conj()).mean(axis=0), (v * h.conj()).mean(axis=0)
        doppler = [np.log10(h_power), np.angle(lag), np.sqrt(abs(np.log(h_power / abs(lag))))]
        fields.append(
            [
                *doppler,
                np.log10(h_power / v_power),
                np.angle(cross),
                abs(cross) / np.sqrt(h_power * v_power),
            ]
        )
    np.save(target, fields)


def batch(source, folder, method, layout=None, **options):
    recipe = {"moments": {"method": method, **options}}
    assert not rf.batch(source, tempfile.mkdtemp(dir=folder), recipe, layout=layout).failed


def main(folder):
    sweep = HalfRain(start=0, rays=360, pulses=64, gates=1000, prt=5e-4, clutter=0.2)
    writers = {"RVP": rvp, "IWRF": partial(iwrf, encoding=4), "RadarKit": radarkit}
    for name, write in writers.items():
        (folder / name).write_bytes(write([sweep]))
    raw, runs = folder / "RVP", {}
    for method in ("auto", "pse", "pulse_pair"):
        runs[f"`batch`, RVP, `{method}`, filtered"] = partial(
            batch, raw, folder, method, clutter="regression"
        )
    runs["`batch`, RVP, `auto`, filtered, coherent detection"] = partial(
        batch, raw, folder, "auto", clutter="regression", detection="coherent"
    )
    for name, method in [
        *(("RVP", m) for m in ("pulse_pair", "pse", "auto")),
        ("IWRF", "pulse_pair"),
        ("RadarKit", "pulse_pair"),
    ]:
        runs[f"`batch`, {name}, `{method}`"] = partial(batch, folder / name, folder, method)
    for name, layout in {
        "`angle_step: 0.99` (63 or 64 pulses)": {"angle_step": 0.99},
        "`angle_step: 0.5, pulses: 64` (twice the rays)": {"angle_step": 0.5, "pulses": 64},
    }.items():
        runs[f"`batch`, RVP, `pulse_pair`, {name}"] = partial(
            batch, raw, folder, "pulse_pair", layout
        )
    runs["`ingest`"] = partial(rf.ingest, raw, folder / "cube", overwrite=True)
    plain, *times = best_times(
        partial(script, raw, folder / "plain.npy"),
        *runs.values(),
        repeats=7,
        clock=time.process_time,
    )
    report("The script", plain, unit="s")
    for name, seconds in zip(runs, times, strict=True):
        report(f"{name}: against the script", seconds / plain)
    for count in (1, 10):
        raw.write_bytes(rvp([replace(sweep, elevation=0.5 + number) for number in range(count)]))
        command = [sys.executable, "-c", PEAK, raw, folder / f"peak-{count}"]
        kilobytes = int(subprocess.run(command, check=True, capture_output=True).stdout)
        report(
            f"Peak memory of the whole process, {count} sweep(s) in the file",
            kilobytes / 1e3,
            unit="MB",
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
