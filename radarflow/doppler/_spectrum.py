"""``fitted_spectrum``: each gate's periodogram beside the one that its moments predict."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from radarflow._errors import DataError
from radarflow.cube._apply import map_cells, variable_or, with_dims
from radarflow.cube._checks import is_spectra
from radarflow.doppler._channels import CHANNEL, mean_of_scans, paired_channels, same_in_each
from radarflow.doppler._estimate import estimate_moments
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._periodogram import expected_shape, periodogram, split_looks


def fitted_spectrum(cube: xr.Dataset, *, method: str = "pse", **options: Any) -> xr.Dataset:
    """The ``observed`` periodogram of each gate, and the ``fitted`` one.

    The fit is Dash's eq. 10, or for ``levin`` the plain Gaussian. Both run along ``velocity``, in
    m/s and positive away, and are in the units of ``signal_power``; their mean is signal plus
    noise. ``observed`` is the mean over the looks of H, before any clutter filter. ``VRADH`` and
    ``WRADH`` come along. The arguments are those of ``estimate_moments``. All gates must share one
    Nyquist velocity and one length of dwell.
    """
    settings = MomentOptions.load({"method": method, **options})
    fields = estimate_moments(cube, method=method, **options)
    if is_spectra(cube):
        velocity = cube["velocity"].values
        observed = cube.variables["spectrum"] * velocity.size
        span = 2 * float(fields["nyquist_velocity"]) * np.sign(velocity[1] - velocity[0])
    else:
        observed, span = _periodograms(paired_channels(cube), fields, settings)
        velocity = fft.fftfreq(observed.sizes["velocity"]) * span
    fitted = map_cells(
        partial(_model, bins=velocity.size, is_levin=settings.method == "levin"),
        {
            "signal": (fields.variables["signal_power"], []),
            "noise": (fields.variables["noise_power"], []),
            "mean": ((fields.variables["VRADH"] - velocity[0]) / span, []),
            "width": (fields.variables["WRADH"] / abs(span), []),
        },
        {"fitted": (np.float32, ["velocity"])},
        {"velocity": velocity.size},
    )["fitted"]
    return (
        fields[["VRADH", "WRADH"]]
        .drop_attrs(deep=False)
        .assign_coords(velocity=xr.Variable("velocity", velocity, {"units": "m s-1"}))
        .assign(observed=observed.transpose(*fitted.dims), fitted=fitted)
        .isel(velocity=np.argsort(velocity))
    )


def _periodograms(
    cube: xr.Dataset, fields: xr.Dataset, settings: MomentOptions
) -> tuple[xr.Variable, float]:
    """In FFT order, with the signed m/s of one cycle per pulse."""
    sign = same_in_each(cube, "doppler_sign", -1)
    spans = np.unique(2 * fields.variables["nyquist_velocity"] * sign)
    counts = np.unique(fields["pulse_count"])
    if np.ptp(spans) > 1e-4 * abs(spans[0]) or counts.size > 1:
        raise DataError("the gates differ in Nyquist velocity or pulses; select those of one prt")
    cube = cube.isel({CHANNEL: 0, "pulse": slice(counts[0])}, missing_dims="ignore")

    def observe(iq: np.ndarray, correction: np.ndarray) -> dict[str, np.ndarray]:
        looks = split_looks(iq.astype(np.complex64), settings.segments)
        return {"observed": periodogram(looks, 1 / correction, settings.window)}

    inputs = {
        "iq": (with_dims(cube.variables["iq"], {"scan": 1}), ["scan", "pulse"]),
        "correction": (mean_of_scans(variable_or(cube, "power_correction", 1.0)), []),
    }
    sizes: Any = {"velocity": -(-int(counts[0]) // settings.segments)}
    observed = map_cells(observe, inputs, {"observed": (np.float32, ["velocity"])}, sizes)
    return observed["observed"], float(spans[0])


def _model(
    signal: np.ndarray,
    noise: np.ndarray,
    mean: np.ndarray,
    width: np.ndarray,
    bins: int,
    is_levin: bool,
) -> dict[str, np.ndarray]:
    shape = expected_shape(mean, width, bins, is_levin)
    return {"fitted": signal[:, None] * shape + noise[:, None]}
