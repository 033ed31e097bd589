"""Small scenes and cubes for the tests. One cycle per pulse is 40 m/s."""

from pathlib import Path

import numpy as np
import xarray as xr
from references.signals import gaussian_iq as gaussian_iq, white as white

import radarflow as rf

ROOT = Path(__file__).parents[1]
RADAR = {"wavelength": 0.032, "prt": 4e-4}
CYCLE = 40.0
SMALL_GRID = {"start": -30, "stop": 30, "count": 24}
SMALL_ARRAY = 0.016 * np.arange(20)


def gate_cube(iq, **metadata):
    samples = xr.DataArray(iq, {"range": 1000.0 * (1 + np.arange(len(iq)))}, ("range", "pulse"))
    return rf.make_cube(samples, **(RADAR | metadata))


def small_scene(rays=4, gates=6, elevations=None):
    if elevations is None:
        elevations = np.linspace(-28.75, 28.75, 24)
    coords = {
        "elevation": elevations,
        "azimuth": np.arange(rays) * 360 / rays,
        "range": 1000.0 * (1 + np.arange(gates)),
    }
    shape = [len(values) for values in coords.values()]
    rng = np.random.default_rng(1)
    fields = {
        "signal_power": 10 ** rng.uniform(1.5, 2.5, shape),
        "VRADH": np.broadcast_to(np.array(elevations)[:, None, None] / 3, shape),
        "WRADH": np.full(shape, 2.0),
    }
    return xr.Dataset({name: (list(coords), values) for name, values in fields.items()}, coords)


def small_array_cube(rays=4, gates=6, pulses=16, **metadata):
    metadata = RADAR | {"element_position": SMALL_ARRAY, "dbz_offset": -10} | metadata
    return rf.simulate.simulate_cube(small_scene(rays, gates), pulses=pulses, **metadata).compute()


def small_beam_cube(rays=4, gates=6, pulses=16, **metadata):
    scene = small_scene(rays, gates, [0.5, 1.5])
    metadata = RADAR | {"dbz_offset": -10} | metadata
    return rf.simulate.simulate_cube(scene, pulses=pulses, **metadata).compute()


def retouched(content):
    """A time-series file of the same size, whose last sample is another."""
    return content[:-1] + bytes([content[-1] ^ 0x20])


def rays_of(report, **options):
    """The number of rays in each product that a batch has made or skipped, by its name."""
    return {
        volume.target.rpartition("/")[2]: rf.open_product(volume.target, **options).sizes["azimuth"]
        for volume in report.volumes
        if volume.status in ("done", "skipped")
    }


def decibels(ratio):
    return 10 * np.log10(ratio)


def folded(velocity, nyquist=CYCLE / 2):
    return (velocity + nyquist) % (2 * nyquist) - nyquist


def has_flag(fields, flag):
    return (fields.quality_flag & flag.value) != 0
