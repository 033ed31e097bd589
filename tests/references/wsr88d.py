"""A volume as a WSR-88D records it, a file for each cut, from any sweep of fields."""

import numpy as np
import xarray as xr

import radarflow as rf
from references.series_files import rvp_of_cube

RADAR = {"wavelength": 0.1064, "noise_power": 1e-8, "dbz_offset": 45.0, "dual_polarization": True}
SHORT_PRT = 1 / 1013
CUTS = [
    (0.5, rf.simulate.pulse_train("plain", prt=1 / 321, pulses=16)),
    (0.5, rf.simulate.pulse_train("sz", prt=SHORT_PRT, pulses=64)),
    (1.8, rf.simulate.pulse_train("batch", prt=SHORT_PRT, pulses=54, ratio=1013 / 321)),
]


def stretched(fields, rays, spacing):
    """The sweep at twice its ranges, on even rays and gates out to 460 km, with winds that fit."""
    grid = {
        "azimuth": (np.arange(rays) + 0.5) * 360 / rays,
        "range": np.arange(spacing, 4.6e5, spacing),
    }
    fields = fields[["DBZH", "VRADH", "WRADH"]].reset_coords(drop=True).sortby("azimuth")
    scene = fields.assign_coords(range=2 * fields.range).reindex(
        azimuth=grid["azimuth"], method="nearest"
    )
    scene = scene.reindex(range=grid["range"], method="nearest", tolerance=spacing)
    return scene.assign(
        VRADH=scene.VRADH / 3, WRADH=scene.WRADH.clip(1, 4), ZDR=xr.Variable((), 1.0)
    )


def write_volume(scene, folder):
    folder.mkdir(parents=True)
    for number, (elevation, train) in enumerate(CUTS):
        time = np.datetime64("2023-08-01T20:00") + np.timedelta64(number, "m")
        cut = scene.assign_coords(elevation=elevation)
        cube = rf.simulate.simulate_cube(cut, seed=number, time=time, **RADAR, **train).compute()
        (folder / f"cut-{number}.rvp").write_bytes(rvp_of_cube(cube))
