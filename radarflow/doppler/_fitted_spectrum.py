"""``fitted_spectrum``: each gate's periodogram beside the one that its moments predict."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy import fft

from radarflow._errors import DataError
from radarflow._screening.noise import FALSE_ALARM
from radarflow._settings import keywords_of
from radarflow.cube import checked_cube, is_spectra, map_cells, variable_or, with_dims
from radarflow.doppler._estimate import estimate_moments, in_rays, pulse_window
from radarflow.doppler._estimators.dwells import choose_tapers, dwell_segments, pulse_pair_moments
from radarflow.doppler._estimators.periodogram import expected_shape, periodogram, split_looks
from radarflow.doppler._estimators.tapers import one_taper
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.channels import (
    CHANNEL,
    mean_of_scans,
    paired_channels,
    same_in_each,
)
from radarflow.doppler._prepare.patterns import trains_of
from radarflow.doppler._prepare.range_averaging import places_along_rays, pool_gates


@keywords_of(MomentOptions)
def fitted_spectrum(
    cube: xr.Dataset,
    *,
    method: str = "pse",
    censor: bool = True,
    false_alarm: float = FALSE_ALARM,
    min_snr: float | None = None,
    min_sqi: float | None = None,
    speckle: bool = False,
    screen: bool = True,
    noise: str = "echo_free",
    clutter: str | None = None,
    clutter_width: float = 0.3,
    clutter_bins: int = 0,
    segments: int = 1,
    range_average: int = 1,
    window: str | None = None,
    lags: tuple[int, int] | str = (0, 1),
    dynamic_range: float = 35.0,
    polarimetry: str = "lag_zero",
    gas_attenuation: bool | float = False,
    unfold: bool = True,
) -> xr.Dataset:
    """The ``observed`` periodogram of each gate, and the ``fitted`` one.

    The periodogram has the taper that the method uses for that gate, and the fit is a Gaussian as
    that taper shows it (without one, Dash's eq. 10; for ``levin``, the plain Gaussian). Both run
    along ``velocity``, in m/s and positive away, and are in the units of ``signal_power``; on
    average their mean is signal plus noise. ``observed`` is the mean over the looks of H, before
    any clutter filter. ``VRADH`` and ``WRADH`` come along. The arguments are those of
    ``estimate_moments``. All gates must share one Nyquist velocity and one length of dwell.
    """
    settings = MomentOptions.of_call(locals())
    options = settings.model_dump(exclude_defaults=True)
    options["unfold"] = False
    fields = estimate_moments(cube, **options)
    kernel: Any
    if is_spectra(cube):
        velocity = cube["velocity"].values
        span = 2 * float(fields["nyquist_velocity"]) * np.sign(velocity[1] - velocity[0])
        spectra, ray_gates = in_rays(cube.variables["spectrum"] * velocity.size, settings)
        kernel, inputs = _of_spectra, {"spectra": (spectra, ["velocity"])}
    else:
        cube = paired_channels(checked_cube(cube))
        if schemes := {train.scheme for train in trains_of(cube).kinds} - {"uniform"}:
            raise DataError(
                f"a {min(schemes)} train has no one spectrum; select rays of plain pulses"
            )
        span, pulses = _common_dwell(cube, fields)
        cube = cube.isel({CHANNEL: 0, "pulse": slice(pulses)}, missing_dims="ignore")
        velocity = fft.fftfreq(-(-pulses // dwell_segments(settings, pulses))) * span
        iq, ray_gates = in_rays(with_dims(cube.variables["iq"], {"scan": 1}), settings)
        kernel = partial(_of_series, window=pulse_window(cube))
        correction = mean_of_scans(variable_or(cube, "power_correction", 1.0))
        inputs = {"iq": (iq, ["scan", "pulse"]), "correction": (correction, [])}
    inputs |= {
        "signal": (fields.variables["signal_power"], []),
        "noise": (fields.get("gate_noise_power", fields["noise_power"]).variable, []),
        "mean": ((fields.variables["VRADH"] - velocity[0]) / span, []),
        "width": (fields.variables["WRADH"] / abs(span), []),
    }
    found = map_cells(
        partial(kernel, options=settings, ray_gates=ray_gates),
        inputs,
        {name: (np.float32, ["velocity"]) for name in ("observed", "fitted")},
        {"velocity": velocity.size},
    )
    return (
        fields[["VRADH", "WRADH"]]
        .drop_attrs(deep=False)
        .assign_coords(velocity=xr.Variable("velocity", velocity, {"units": "m s-1"}))
        .assign(found)
        .transpose(*fields["VRADH"].dims, "velocity")
        .isel(velocity=np.argsort(velocity))
    )


def _common_dwell(cube: xr.Dataset, fields: xr.Dataset) -> tuple[float, int]:
    """The signed m/s of one cycle per pulse, and the pulses."""
    sign = same_in_each(cube, "doppler_sign", -1)
    spans = np.unique(2 * fields.variables["nyquist_velocity"] * sign)
    counts = np.unique(fields["pulse_count"])
    if np.ptp(spans) > 1e-4 * abs(spans[0]) or counts.size > 1:
        raise DataError("the gates differ in Nyquist velocity or pulses; select those of one prt")
    return float(spans[0]), int(counts[0])


def _of_series(
    iq: np.ndarray,
    correction: np.ndarray,
    signal: np.ndarray,
    noise: np.ndarray,
    mean: np.ndarray,
    width: np.ndarray,
    window: np.ndarray | None,
    options: MomentOptions,
    ray_gates: int,
) -> dict[str, np.ndarray]:
    iq = (iq * np.sqrt(correction)[:, None, None]).astype(np.complex64, order="C")
    is_sound = np.isfinite(iq).all(axis=(1, 2))
    iq = pool_gates(places_along_rays(len(iq), ray_gates), is_sound, options).as_looks(iq)
    start, _ = pulse_pair_moments(iq, noise, window, options)
    looks = split_looks(iq, dwell_segments(options, iq.shape[-1]))
    tapers = choose_tapers(looks, start, noise, window, options)
    shape = expected_shape(mean, width, tapers, options.method == "levin")
    return {
        "observed": periodogram(looks, np.ones(len(iq)), tapers, window is not None),
        "fitted": signal[:, None] * shape + noise[:, None],
    }


def _of_spectra(
    spectra: np.ndarray,
    signal: np.ndarray,
    noise: np.ndarray,
    mean: np.ndarray,
    width: np.ndarray,
    options: MomentOptions,
    ray_gates: int,
) -> dict[str, np.ndarray]:
    if options.range_average > 1:
        places = places_along_rays(len(spectra), ray_gates)
        spectra = pool_gates(places, np.isfinite(noise), options).mean(np.nan_to_num(spectra))
    tapers = one_taper(options.window or "rectangular", *spectra.shape)
    shape = expected_shape(mean, width, tapers, options.method == "levin")
    return {"observed": spectra, "fitted": signal[:, None] * shape + noise[:, None]}
