"""Rain and ground clutter as an S-band dish hears them, in units of the noise.

Samples are (polarization, azimuth, range, pulse).
"""

import numpy as np
import xarray as xr

import radarflow as rf
from references.signals import gaussian_iq, white

WAVELENGTH, PRT = 0.107, 1e-3
CYCLE = WAVELENGTH / (2 * PRT)
ZDR, PHIDP, RHOHV = 1.5, 30.0, 0.98


def rain(shape, pulses, snr_db, velocity, width, seed=0, zdr=ZDR, phidp=PHIDP, rhohv=RHOHV):
    """All but the width may vary over ``shape``, which is (azimuth, range)."""
    h, other = (
        gaussian_iq(np.prod(shape), pulses, 1, 0, width / CYCLE, 0, 2 * seed + n + 1).reshape(
            *shape, pulses
        )
        for n in range(2)
    )
    size, speed, ratio = (
        np.asarray(values)[..., None]
        for values in (
            10 ** (np.asarray(snr_db) / 20),
            velocity,
            10 ** (-np.asarray(zdr) / 20) * np.exp(1j * np.radians(phidp)),
        )
    )
    v = ratio * (rhohv * h + np.sqrt(1 - rhohv**2) * other)
    return np.stack([h, v]) * size * np.exp(-2j * np.pi * speed / CYCLE * np.arange(pulses))


def ground(shape, pulses, cnr_db, seed=0):
    """Up to 10 dB under ``cnr_db``, with a polarimetry of its own in each gate."""
    rng = np.random.default_rng(seed)
    power, zdr, phidp = rng.uniform(-10, 0, shape), rng.normal(0, 4, shape), 360 * rng.random(shape)
    return rain(shape, pulses, cnr_db + power, 0, 0.25, seed + 100, zdr, phidp, 0.9)


def jittered(echo, degrees, is_shared=True, seed=0):
    """With an error in each pulse's phase, which the gates of a ray share or not."""
    shape = echo.shape[1], 1 if is_shared else echo.shape[2], echo.shape[3]
    return echo * np.exp(1j * np.radians(np.random.default_rng(seed).normal(0, degrees, shape)))


def dish_cube(echo, seed=0, spacing=150.0, **metadata):
    """With noise added."""
    coords = {
        "polarization": ["H", "V"][: len(echo)],
        "azimuth": np.arange(echo.shape[1]) + 0.5,
        "range": spacing * np.arange(1, echo.shape[2] + 1),
    }
    iq = xr.DataArray(echo + white(*echo.shape, seed=seed + 5000), coords, (*coords, "pulse"))
    known = {"wavelength": WAVELENGTH, "prt": PRT, "noise_power": 1, "dbz_offset": -30} | metadata
    return rf.make_cube(
        iq if len(echo) == 2 else iq.isel(polarization=0, drop=True),
        **{name: value for name, value in known.items() if value is not None},
    )


def errors_of(fields, snr_db, velocity, width):
    found = {
        "power": 10 * np.log10(fields.signal_power.where(fields.signal_power > 0)) - snr_db,
        "VRADH": fields.VRADH - velocity,
        "WRADH": fields.WRADH - width,
    }
    if "ZDR" in fields:
        found["ZDR"], found["RHOHV"] = fields.ZDR - ZDR, fields.RHOHV - RHOHV
        found["PHIDP"] = (fields.PHIDP - PHIDP + 180) % 360 - 180
    return {name: error.values for name, error in found.items()}


def typical(error):
    """The 68th percentile of its size, over the gates that have one."""
    return float(np.nanpercentile(np.abs(error), 68))
