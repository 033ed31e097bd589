"""``estimate_moments``: labels, units and metadata around the kernels."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow.cube._apply import map_cells, sample_gates, variable_or, without_dims
from radarflow.cube._checks import checked_cube
from radarflow.cube._chunks import product_order
from radarflow.cube._format import format_attributes
from radarflow.cube._variables import VARIABLES, labelled
from radarflow.doppler._gates import estimate_gates
from radarflow.doppler._noise import SURVEY_GATES, ray_noise
from radarflow.doppler._options import MomentOptions

MIN_PULSES = 3


def estimate_moments(cube: xr.Dataset, *, method: str = "pse", **options: Any) -> xr.Dataset:
    """Estimate power, velocity and width at each gate of a beam cube.

    Parameters
    ----------
    cube
        A beam cube. It stays lazy if it is lazy. Without ``noise_power``, noise is estimated for
        each ray.
    method
        ``pse``, the parametric spectrum estimator of Dash et al. (2024, eq. 14), or ``pulse_pair``.
    censor
        Set gates without signal to NaN (default). They are flagged either way.
    false_alarm
        The share of pure-noise gates that may pass as signal.
    min_snr
        A further threshold on ``SNRH``, in dB.

    Returns
    -------
    xarray.Dataset
        ``signal_power`` (linear, noise removed), ``VRADH`` (m/s, positive away), ``WRADH`` (m/s),
        ``SNRH`` (dB), ``SQIH`` and ``quality_flag``; ``DBZH`` (dBZ) if the cube has ``dbz_offset``;
        ``log_likelihood`` from ``pse``.

    Notes
    -----
    The paper's eq. 11 includes the noise in the signal power. Here it is subtracted.
    """
    settings = MomentOptions.load({"method": method, **options})
    cube = checked_cube(cube)
    if "element" in cube["iq"].dims:
        raise DataError("iq has an 'element' dimension; beamform the array cube first")
    if cube.sizes["pulse"] < MIN_PULSES:
        raise DataError(f"iq has {cube.sizes['pulse']} pulses; moments need {MIN_PULSES} or more")
    noise = cube.variables["noise_power"] if "noise_power" in cube.variables else _noise(cube)
    nyquist = cube.variables["wavelength"] / (4 * cube.variables["prt"])
    names = ["signal_power", "VRADH", "WRADH", "SNRH", "SQIH", "quality_flag"]
    names += ["DBZH"] if "dbz_offset" in cube.variables else []
    names += ["log_likelihood"] if settings.method == "pse" else []

    fields = map_cells(
        partial(estimate_gates, options=settings),
        {
            "iq": (cube.variables["iq"], ["pulse"]),
            "noise": (noise, []),
            "correction": (variable_or(cube, "power_correction", 1.0), []),
            "flags": (variable_or(cube, "quality_flag", 0), []),
            "velocity_scale": (2 * nyquist * variable_or(cube, "doppler_sign", -1), []),
            "dbz_offset": (_decibels_to_dbz(cube), []),
        },
        {name: (VARIABLES[name].dtype, []) for name in names},
    )
    fields["noise_power"] = noise
    if "power_correction" in cube.variables:
        fields["noise_power"] = noise * cube.variables["power_correction"]
    fields |= {"nyquist_velocity": nyquist, "pulse_count": xr.Variable((), cube.sizes["pulse"])}
    product = without_dims(cube, ["pulse"]).drop_vars("power_correction", errors="ignore")
    product = product.assign({name: labelled(name, values) for name, values in fields.items()})
    product = product.assign_attrs(format_attributes("product"), moments_method=settings.method)
    return product.transpose(*product_order(product.dims))


def _noise(cube: xr.Dataset) -> xr.Variable:
    iq = sample_gates(cube.variables["iq"], SURVEY_GATES)
    return map_cells(ray_noise, {"iq": (iq, ["range", "pulse"])}, {"noise": (float, [])})["noise"]


def _decibels_to_dbz(cube: xr.Dataset) -> xr.Variable:
    """What turns 10 log10(signal_power) into DBZH."""
    if "dbz_offset" not in cube.variables:
        return xr.Variable((), np.nan)
    if "range" not in cube.variables:
        raise DataError("dbz_offset needs a range coordinate; give one in m, or drop dbz_offset")
    kilometres = cube.variables["range"].to_base_variable() / 1000
    spreading = 20 * np.log10(kilometres.where(kilometres > 0))
    per_degree = 10 * np.log10(variable_or(cube, "bin_width", 1.0))
    return cube.variables["dbz_offset"] + spreading - per_degree
