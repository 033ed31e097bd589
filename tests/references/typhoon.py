"""The typhoon that the Japan Meteorological Agency measured, as the I/Q of a C-band radar."""

import numpy as np
import xarray as xr

import radarflow as rf

_FILES = {
    "ZDR": ("zdr", "ZDR"),
    "RHOHV": ("correlation", "RHOHV"),
    "PHIDP": ("phase", "PSIDP"),
    "KDP": ("kdp", "KDP"),
}
WAVELENGTH = 0.056


def agency_fields(folder):
    """With the velocity as the agency dealiased it, and its KDP."""
    fields = rf.simulate.read_scene(*(folder / "typhoon").glob("*.nc"))
    for name, (file, stored) in _FILES.items():
        with xr.open_dataset(folder / "typhoon" / f"{file}.nc") as sweep:
            fields[name] = fields.DBZH.dims, sweep[stored].values[None].astype(np.float32)
    return fields


def as_iq(fields, nyquist=20.0, system_phidp=150.0, seed=0, dbz_offset=-40.0):
    scene = fields.drop_vars("KDP").assign(
        ZDR=fields.ZDR.fillna(0),
        RHOHV=fields.RHOHV.fillna(0.98).clip(max=1),
        PHIDP=fields.PHIDP.fillna(0) + system_phidp,
    )
    radar = {"wavelength": WAVELENGTH, "prt": WAVELENGTH / (4 * nyquist), "dbz_offset": dbz_offset}
    return rf.simulate.simulate_cube(scene, pulses=32, dual_polarization=True, seed=seed, **radar)
