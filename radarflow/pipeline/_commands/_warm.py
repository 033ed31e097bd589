"""Run each kernel once on a little data, so that Numba's cache holds it."""

from typing import Any

import numpy as np
import xarray as xr

import radarflow as rf
from radarflow.io import warm_readers

_RADAR: dict[str, Any] = {"wavelength": 0.1, "prt": 1e-3, "dbz_offset": -30}


def compile_kernels() -> None:
    """Compile the kernels of recipes now, and not in each worker on first use.

    They are stored in ``NUMBA_CACHE_DIR``, or beside the package, for this kind of processor.
    """
    warm_readers()
    scene = rf.simulate.storm_scene(
        np.arange(0.5, 24), np.arange(40, 48), 15e3 + 250 * np.arange(32)
    )
    even = 0.05 * np.arange(16)
    for positions in (even, even + 0.01 * (np.arange(16) % 3)):
        cube = rf.simulate.simulate_cube(scene, pulses=16, element_position=positions, **_RADAR)
        cube = cube.isel(azimuth=[0]).drop_vars("noise_power").compute()
        cube["iq"][{"pulse": 9, "range": 0}] += 1e5
        for stored in _read_only_and_copied(cube):
            for method in ("auto", "nl1", "mmse", "fourier"):
                rf.beamform(stored, np.arange(-10, 34, 2.0), method=method)
    sweep = scene.isel(elevation=1).assign(ZDR=1.0)
    clean = rf.simulate.simulate_cube(sweep, pulses=32, dual_polarization=True, **_RADAR)
    for stored in _read_only_and_copied(clean.compute()):
        for method in ("auto", "pulse_pair", "pse"):
            rf.estimate_moments(stored, method=method)
    clutter = xr.DataArray(1e6 * (np.arange(32) < 8), dims="range")
    schemes = [rf.simulate.pulse_train(name, prt=1e-3, pulses=32) for name in rf.simulate.SCHEMES]
    for scheme in [{"pulses": 32}, {"pulses": 80}, *schemes]:
        cube = rf.simulate.simulate_cube(
            sweep, clutter_power=clutter, dual_polarization=True, **(_RADAR | scheme)
        ).compute()
        cube["iq"][{"pulse": 9, "azimuth": 0}] += 1e5
        for method in ("auto", "pulse_pair", "pse"):
            fields = rf.estimate_moments(cube, method=method, clutter="regression")
        rf.estimate_moments(cube.drop_vars("noise_power"), polarimetry="multi_lag")
    dual: dict[str, Any] = {"prt": np.resize([1e-3, 1.5e-3], sweep.sizes["azimuth"])}
    cube = rf.simulate.simulate_cube(sweep, pulses=16, **(_RADAR | dual)).compute()
    fields = rf.estimate_moments(cube, method="dft")
    for method in ("map", "sir"):
        rf.deconvolution.sharpen_product(fields, beamwidth=2, method=method)


def _read_only_and_copied(cube: xr.Dataset) -> tuple[xr.Dataset, xr.Dataset]:
    """Samples in the kernels' order reach them read-only, and others as a writable copy.

    Numba compiles once for each.
    """
    order = ..., "range", "polarization", "element", "pulse"
    cube = cube.transpose(*order, missing_dims="ignore")
    rows, columns = (cube["iq"].copy(data=cube["iq"].values.copy(way)) for way in ("C", "F"))
    return cube.assign(iq=rows), cube.assign(iq=columns)
