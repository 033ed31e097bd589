"""``estimate_moments``: labels, units and metadata around the kernels."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow.cube._apply import map_cells, sample_gates, variable_or, with_dims, without_dims
from radarflow.cube._checks import checked_cube, is_spectra
from radarflow.cube._chunks import product_order
from radarflow.cube._format import format_attributes
from radarflow.cube._variables import VARIABLES, labelled
from radarflow.doppler import _ml
from radarflow.doppler._channels import (
    CHANNEL,
    any_of_scans,
    first_channel,
    mean_of_scans,
    paired_channels,
    same_in_each,
)
from radarflow.doppler._clutter import MAX_CLUTTER_PULSES
from radarflow.doppler._gates import estimate_gates, least_pulses
from radarflow.doppler._noise import SURVEY_GATES, ray_noise
from radarflow.doppler._options import FITTING_METHODS, SPECTRAL_METHODS, MomentOptions
from radarflow.doppler._spectra import estimate_spectra

_IQ_ONLY = ("segments", "window", "clutter")


def estimate_moments(cube: xr.Dataset, *, method: str = "pse", **options: Any) -> xr.Dataset:
    """Estimate power, velocity and width at each gate of a beam cube, or of Doppler spectra.

    Looks along ``scan`` are combined, and so are the polarizations H and V.

    Parameters
    ----------
    cube
        A beam cube, or spectra from ``make_spectra``. It stays lazy if it is lazy.
    method
        ``pse``, the parametric spectrum estimator of Dash et al. (2024, eq. 14); ``ml``, exact
        maximum likelihood on the time series; ``pulse_pair``; ``dft``, the periodogram's moments;
        or ``levin``, eq. 14 with a plain Gaussian. Spectra take ``pse``, ``dft`` or ``levin``.
    censor, false_alarm, min_snr
        Whether gates without signal are set to NaN (they are flagged either way); the share of
        pure-noise gates that may pass as signal; and a further threshold on ``SNRH``, in dB.
    noise
        For a cube without ``noise_power``: ``echo_free``, ``percentile`` or ``hildebrand_sekhon``.
    clutter, clutter_width
        ``mean`` removes each dwell's mean. ``regression`` filters the gates in which it finds
        ground clutter of about ``clutter_width`` (m/s), and restores the weather in the notch.
    clutter_bins
        An odd number of bins round zero velocity, which ``pse``, ``levin`` and ``dft`` leave out.
    segments
        Split each dwell into this many incoherent looks.
    window
        For ``dft``: ``rectangular``, ``hann``, ``hamming`` or ``blackman``.
    lags
        For ``pulse_pair``'s width: ``(0, 1)``, ``(1, 2)``, ``(1, 3)`` or ``"hybrid"``.
    dynamic_range
        For ``ml``: how far below the signal, in dB, the Gaussian shape is trusted at most.

    Returns
    -------
    xarray.Dataset
        ``signal_power`` (linear, noise removed), ``VRADH`` (m/s, positive away), ``WRADH`` (m/s),
        ``SNRH`` (dB), ``SQIH`` and ``quality_flag``; ``DBZH`` (dBZ) if the cube has ``dbz_offset``;
        ``log_likelihood``, ``VRADH_error`` and ``WRADH_error`` (m/s) from the fitting methods;
        ``ZDR`` (dB), ``PHIDP`` (degrees) and ``RHOHV`` from two polarizations.

    Notes
    -----
    The paper's eq. 11 includes the noise in the signal power. Here it is subtracted. ``dft`` and
    ``levin`` allow for aliasing, which the paper's do not.
    """
    settings = MomentOptions.load({"method": method, **options})
    cube = checked_cube(cube, allow_spectra=True)
    names = ["signal_power", "VRADH", "WRADH", "SNRH", "SQIH", "quality_flag"]
    names += ["DBZH"] if "dbz_offset" in cube.variables else []
    if settings.method in FITTING_METHODS:
        names += ["log_likelihood", "VRADH_error", "WRADH_error"]
    if is_spectra(cube):
        fields = _from_spectra(cube, settings, names)
        product = without_dims(cube, ["velocity"])
    else:
        cube = paired_channels(cube)
        fields = _from_iq(cube, settings, names)
        product = first_channel(without_dims(cube, ["pulse"]))
    product = product.drop_vars("power_correction", errors="ignore")
    product = product.assign({name: labelled(name, values) for name, values in fields.items()})
    product = product.assign_attrs(format_attributes("product"), moments_method=settings.method)
    return product.transpose(*product_order(product.dims))


def _from_iq(cube: xr.Dataset, settings: MomentOptions, names: list[str]) -> dict[str, xr.Variable]:
    _check_dwell(cube, settings)
    is_dual = CHANNEL in cube.dims
    names = names + (["ZDR", "PHIDP", "RHOHV"] if is_dual else [])
    pulse_count = same_in_each(cube, "pulse_count", cube.sizes["pulse"])
    nyquist = same_in_each(cube, "wavelength") / (4 * same_in_each(cube, "prt"))
    if "noise_power" in cube.variables:
        noise = mean_of_scans(cube.variables["noise_power"])
    else:
        gates = sample_gates(cube.variables["iq"], SURVEY_GATES)
        inputs = {"iq": (gates, ["range", "pulse"]), "pulse_count": (pulse_count, [])}
        survey = partial(ray_noise, method=settings.noise)
        noise = mean_of_scans(map_cells(survey, inputs, {"noise": (float, [])})["noise"])
    correction = mean_of_scans(variable_or(cube, "power_correction", 1.0))
    by_channel = {
        "noise": noise,
        "correction": correction,
        "flags": any_of_scans(variable_or(cube, "quality_flag", 0)),
        "dbz_offset": mean_of_scans(_decibels_to_dbz(cube)),
    }
    channels = {CHANNEL: cube.sizes.get(CHANNEL, 1)}
    iq = with_dims(cube.variables["iq"], {"scan": cube.sizes.get("scan", 1)} | channels)
    fields = map_cells(
        partial(estimate_gates, options=settings, names=names),
        {
            "iq": (iq, ["scan", CHANNEL, "pulse"]),
            "pulse_count": (pulse_count, []),
            "velocity_scale": (2 * nyquist * same_in_each(cube, "doppler_sign", -1), []),
            **{name: (with_dims(v, channels), [CHANNEL]) for name, v in by_channel.items()},
        },
        {name: (VARIABLES[name].dtype, []) for name in names},
    )
    noise = noise * correction
    for index, name in enumerate(["noise_power", "noise_power_v"][: 1 + is_dual]):
        fields[name] = noise.isel({CHANNEL: index}, missing_dims="ignore")
    if "scan" in cube.dims:
        fields["averages"] = xr.Variable((), cube.sizes["scan"])
    return fields | {"nyquist_velocity": nyquist, "pulse_count": pulse_count}


def _check_dwell(cube: xr.Dataset, settings: MomentOptions) -> None:
    if "element" in cube["iq"].dims:
        raise DataError("iq has an 'element' dimension; beamform the array cube first")
    if "sample" in cube["iq"].dims:
        raise DataError("iq has a 'sample' dimension; turn it into range first, by the fmcw step")
    pulses = cube.sizes["pulse"]
    if pulses < least_pulses(settings):
        raise DataError(
            f"iq has {pulses} pulses, but moments with these options need "
            f"{least_pulses(settings)} or more; give longer dwells, or simpler options"
        )
    if settings.method == "ml" and pulses > _ml.MAX_PULSES * settings.segments:
        raise DataError(
            f"ml takes up to {_ml.MAX_PULSES} pulses in a look, and iq has {pulses}; "
            f"set segments to {-(-pulses // _ml.MAX_PULSES)} or more"
        )
    is_restoring = settings.clutter == "mean" and settings.method == "ml"
    if (settings.clutter == "regression" or is_restoring) and pulses > MAX_CLUTTER_PULSES:
        raise DataError(
            f"this clutter filter takes up to {MAX_CLUTTER_PULSES} pulses, and iq has {pulses}; "
            "cut the dwell into looks along 'scan'"
        )


def _from_spectra(
    cube: xr.Dataset, settings: MomentOptions, names: list[str]
) -> dict[str, xr.Variable]:
    if settings.method not in SPECTRAL_METHODS:
        raise SettingsError(
            f"{settings.method} needs I/Q; for spectra use {', '.join(SPECTRAL_METHODS)}"
        )
    if unused := settings.model_dump(exclude_defaults=True).keys() & _IQ_ONLY:
        raise SettingsError(f"{min(unused)} needs I/Q; remove it (spectra take clutter_bins)")
    velocity = cube["velocity"].values.astype(float)
    inputs = {
        "spectra": (cube.variables["spectrum"], ["velocity"]),
        "averages": (cube.variables["averages"], []),
        "dbz_offset": (_decibels_to_dbz(cube), []),
    }
    if "noise_power" in cube.variables:
        inputs["noise"] = (cube.variables["noise_power"], [])
    fields = map_cells(
        partial(estimate_spectra, velocity=velocity, options=settings),
        inputs,
        {name: (VARIABLES[name].dtype, []) for name in [*names, "noise_power"]},
    )
    nyquist = np.ptp(velocity) * velocity.size / (2 * (velocity.size - 1))
    return fields | {
        "nyquist_velocity": xr.Variable((), nyquist),
        "pulse_count": xr.Variable((), velocity.size),
    }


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
