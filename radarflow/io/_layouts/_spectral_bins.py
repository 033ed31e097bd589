"""Doppler spectra as a cube holds them: power in each bin, on an ordered axis, positive away."""

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow._errors import DataError


def as_binned(dataset: xr.Dataset, per: str) -> xr.Dataset:
    """``per`` is the unit along the axis, if the spectra are densities."""
    velocity = dataset.variables["velocity"]
    if velocity.dims != ("velocity",):
        return dataset
    if _is_toward(velocity.attrs.pop("positive", ""), dataset.get("elevation")):
        dataset = dataset.assign_coords(velocity=("velocity", 0 - velocity.values, velocity.attrs))
    steps = np.diff(dataset["velocity"])
    if np.any(steps > 0) and np.any(steps < 0):
        # As an FFT leaves them.
        dataset = dataset.sortby("velocity")
    if per:
        dataset["iq"] = dataset["iq"] * _bin_width(dataset, per)
    if "noise_power" in dataset and (per := dataset["noise_power"].attrs.pop("per", "")):
        span = _bin_width(dataset, per) * dataset.sizes["velocity"]
        dataset["noise_power"] = dataset["noise_power"] * span
    return dataset


def _is_toward(positive: str, elevation: xr.DataArray | None) -> bool:
    looks_down = elevation is not None and bool(elevation.max() < 0)
    vertical = "up" if looks_down else "down"
    return positive.startswith(("toward", "inward", "inbound", "approach", vertical))


def _bin_width(dataset: xr.Dataset, per: str) -> xr.DataArray:
    width = abs(dataset["velocity"].diff("velocity").mean())
    if per == "Hz" and "frequency" in dataset:
        width = 2 * width * dataset["frequency"] / speed_of_light
    elif per == "Hz" and "wavelength" in dataset:
        width = 2 * width / dataset["wavelength"]
    elif per == "Hz":
        raise DataError("the spectra are per Hz, and the bins are in m/s; give the wavelength")
    return width.astype(np.float32).drop_attrs()
