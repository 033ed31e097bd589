"""The radar of Kitahara's section V-A, looking at the scene in examples/reference-scene."""

from pathlib import Path

import numpy as np
import xarray as xr

import radarflow as rf
from references import plain_beamforming as plain

RADAR = {"wavelength": 0.0318, "prt": 4e-4}
POSITIONS = 0.0165 * np.arange(128)
NOISE = 2.5
NYQUIST = RADAR["wavelength"] / (4 * RADAR["prt"])


def load_scene(beams):
    path = Path(__file__).parents[2] / "examples" / "reference-scene" / f"beams-{beams}.csv"
    elevation, *columns = np.loadtxt(path, delimiter=",", skiprows=1).T
    names = ("signal_power", "VRADH", "WRADH")
    fields = {name: ("elevation", column) for name, column in zip(names, columns, strict=True)}
    return xr.Dataset(fields, {"elevation": elevation})


def observe(scene, pulses, cells, positions=POSITIONS, noise=NOISE, seed=0):
    """The true beams X (cell, beam, pulse), and the array cube of eq. 15."""
    repeated = scene.expand_dims(range=1000.0 + np.arange(cells))
    truth = rf.simulate.simulate_cube(repeated, **RADAR, pulses=pulses, noise_power=0, seed=seed)
    x = truth.iq.transpose("range", "elevation", "pulse").values
    white = np.random.default_rng(seed).standard_normal((cells, len(positions), 2 * pulses))
    y = steering(scene, positions) @ x + np.sqrt(noise / 2) * white.view(complex)
    iq = xr.DataArray(y, {"range": repeated.range}, ("range", "element", "pulse"))
    return x, rf.make_cube(iq, **RADAR, element_position=positions, noise_power=noise)


def steering(scene, positions=POSITIONS):
    return plain.steering(positions, scene.elevation.values, RADAR["wavelength"])


def nmse(estimate, truth):
    """Eq. 74 for each cell."""
    return np.sum(np.abs(estimate - truth) ** 2, axis=(-2, -1)) / np.sum(
        np.abs(truth) ** 2, axis=(-2, -1)
    )
