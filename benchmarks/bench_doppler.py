"""``rf.estimate_moments`` at 64 pulses, beside SciPy's optimiser and two pulse-pair codes.

pyart_mch installs as ``pyart``, so it is timed only if PYART_MCH_PYTHON names the interpreter of an
environment of its own.
"""

import os
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import xarray as xr
from references import plain_doppler as plain
from timing import best_times, report

import radarflow as rf

RAYS, GATES = 200, 500
PLAIN_GATES = 100


def rain():
    """With this wavelength and PRT, 40 m/s is one cycle per pulse."""
    rng, dims, shape = np.random.default_rng(0), ("azimuth", "range"), (RAYS, GATES)
    scene = xr.Dataset(
        {
            "signal_power": (dims, 10 ** rng.uniform(1, 3, shape)),
            "VRADH": (dims, rng.uniform(-20, 20, shape)),
            "WRADH": (dims, rng.uniform(1, 4, shape)),
        }
    )
    return rf.simulate.simulate_cube(scene, wavelength=0.032, prt=4e-4, pulses=64).compute()


def pyart_seconds(python, iq):
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "iq.npy", iq)
        command = [python, Path(__file__).with_name("time_pyart_mch.py"), path]
        output = subprocess.run(command, check=True, capture_output=True, text=True).stdout
    return float(output.split()[-1])


if __name__ == "__main__":
    cube = rain()
    iq = cube.iq.values
    few = iq[0, :PLAIN_GATES].astype(complex)
    grounded = cube.assign(iq=cube.iq + 3000).isel(azimuth=slice(RAYS // 10))
    methods = ("pse", "auto", "ml", "levin", "dft", "pulse_pair")
    scipy_time, numpy_time, filter_time, *times = best_times(
        lambda: [plain.pse(gate, 1.0) for gate in few],
        # A ray at a time stays in the cache, which is NumPy's fastest way.
        lambda: [plain.pulse_pair(ray, 1.0) for ray in iq],
        lambda: rf.estimate_moments(grounded, clutter="regression"),
        *(lambda method=method: rf.estimate_moments(cube, method=method) for method in methods),
    )
    each = {method: time / (RAYS * GATES) for method, time in zip(methods, times, strict=True)}
    baseline = scipy_time / PLAIN_GATES
    report("SciPy's L-BFGS-B on eq. 14, per gate", baseline * 1e3, unit="ms")
    for method in methods:
        report(f"{method}: per gate", each[method] * 1e6, unit="us")
    report(
        "pse: per gate that needs the regression filter",
        filter_time * 1e7 / (RAYS * GATES),
        unit="us",
    )
    bare, screened, unknown = best_times(
        lambda: rf.estimate_moments(cube, screen=False),
        lambda: rf.estimate_moments(cube),
        lambda: rf.estimate_moments(cube.drop_vars("noise_power")),
        repeats=9,
    )
    report("pse: what the screening adds", 100 * (screened / bare - 1), unit="%")
    report(
        "pse: what estimating the noise adds, on rays full of rain",
        100 * (unknown / screened - 1),
        unit="%",
    )
    report("pse: speed-up over SciPy", baseline / each["pse"])
    report("ml: speed-up over SciPy", baseline / each["ml"])
    report("pulse_pair: speed-up over NumPy", numpy_time / times[-1])
    if python := os.environ.get("PYART_MCH_PYTHON"):
        seconds = pyart_seconds(python, iq)
        report(
            "pyart_mch's velocity and width, per gate", seconds / (RAYS * GATES) * 1e6, unit="us"
        )
        report("pse: time against pyart_mch's pulse pair", times[0] / seconds)
