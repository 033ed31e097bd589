"""The calibration that turns powers into DBZH, ZDR and LDRH."""

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow.cube import in_memory, variable_or
from radarflow.doppler._prepare.channels import CHANNEL, mean_of_scans
from radarflow.doppler._series import Series, Setup

_WAVELENGTHS = (0.033, 0.05, 0.1)  # m
_GAS_FACTORS = (1.5, 1.2, 1.0)  # loss at those over the loss at 10 cm, as in LROSE
_SHORTEST_WAVE = 0.028  # m; the model ends at X band


def is_calibrated(cube: xr.Dataset) -> bool:
    return "dbz_offset" in cube.variables or "noise_dbz" in cube.variables


def decibels_to_dbz(cube: xr.Dataset, gas: bool | float) -> xr.Variable:
    """What turns 10 log10(signal_power) into DBZH; or the SNR, for a cube with ``noise_dbz``."""
    if not is_calibrated(cube):
        return xr.Variable((), np.nan)
    name = "dbz_offset" if "dbz_offset" in cube.variables else "noise_dbz"
    if "range" not in cube.variables:
        raise DataError(f"{name} needs a range coordinate; give one in m, or drop {name}")
    kilometres = cube.variables["range"].to_base_variable() / 1000
    spreading = 20 * np.log10(kilometres.where(kilometres > 0))
    per_degree = 10 * np.log10(variable_or(cube, "bin_width", 1.0))
    lost = _gas_loss(cube, kilometres) if gas is True else gas * kilometres
    return mean_of_scans(cube.variables[name] + spreading - per_degree + lost)


def _gas_loss(cube: xr.Dataset, kilometres: xr.Variable) -> xr.Variable:
    """Two-way dB in the standard atmosphere, by the fit that LROSE uses."""
    name = "ray_elevation" if "ray_elevation" in cube.variables else "elevation"
    wavelength = variable_or(cube, "wavelength", np.nan)
    metres = in_memory(wavelength)
    if name not in cube.variables or not np.fmin.reduce(metres, axis=None) >= _SHORTEST_WAVE:
        raise DataError(
            "the model of gas_attenuation needs an elevation, and a wavelength of 3 cm or more; "
            "give those, or give gas_attenuation as a number, in two-way dB a km"
        )
    angle = (90 - abs(90 - cube.variables[name].to_base_variable())).clip(min=0)
    reach = 27.8 + 154 * np.exp(-angle / 2.2)
    factor = xr.Variable(wavelength.dims, np.interp(metres, _WAVELENGTHS, _GAS_FACTORS))
    return factor * (0.4 + 3.45 * np.exp(-angle / 1.8)) * (1 - np.exp(-kilometres / reach))


def calibration_of(
    cube: xr.Dataset, gas: bool | float
) -> tuple[dict[str, xr.Variable], dict[str, xr.Variable]]:
    """The offsets that each channel has, and those of the pair.

    A ratio without its own offset takes the difference of the channels' ``dbz_offset``.
    """
    gain, excess = variable_or(cube, "dbz_offset", 0.0).to_base_variable(), xr.Variable((), 0.0)
    if CHANNEL in gain.dims:
        excess = (gain - gain.isel({CHANNEL: [1, 0]})).fillna(0)
    by_channel = {
        "dbz_offset": decibels_to_dbz(cube, gas),
        "ldr_offset": mean_of_scans(cube.variables.get("ldr_offset", -excess)),
    }
    usual = {
        "zdr_offset": excess,
        "system_phidp": xr.Variable((), 0.0),
        "phidp_sign": xr.Variable((), 1.0),
    }
    of_pair = {
        name: mean_of_scans(cube.variables.get(name, own).isel({CHANNEL: 0}, "ignore"))
        for name, own in usual.items()
    }
    return by_channel, of_pair


def dbz_offset_of(series: Series, setup: Setup, channel: int) -> np.ndarray:
    """What turns 10 log10 of that channel's signal power into dBZ."""
    # One calibration for both channels is that of the first, and zdr_offset tells the other's.
    if channel and not setup.is_calibrated_by_channel:
        return dbz_offset_of(series, setup, 0) - series.zdr_offset
    offset = series.dbz_offset[:, channel]
    if setup.is_by_snr:
        return offset - 10 * np.log10(series.noise[:, channel] * series.correction[:, channel])
    return offset
