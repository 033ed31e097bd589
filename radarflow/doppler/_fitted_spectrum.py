"""``fitted_spectrum``: each gate's periodogram beside the one that its moments predict."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import xarray as xr
from scipy import fft

from radarflow._screening.noise import FALSE_ALARM
from radarflow._settings import keywords_of
from radarflow.cube import map_cells
from radarflow.doppler._blocks import map_blocks
from radarflow.doppler._chain import prepared
from radarflow.doppler._estimate import moments_of
from radarflow.doppler._estimators.methods import segment_count, tapered_looks
from radarflow.doppler._estimators.periodogram import expected_shape
from radarflow.doppler._estimators.stage import dwells_of, start_of
from radarflow.doppler._estimators.tapers import one_taper
from radarflow.doppler._from_spectra import window_of
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.channels import CHANNEL, in_rays, spectra_channels
from radarflow.doppler._prepare.range_averaging import places_along_rays, pool_gates
from radarflow.doppler._product import checked
from radarflow.doppler._series import ALL, Fields, Series, Setup
from radarflow.doppler._survey import surveyed
from radarflow.doppler._to_spectra import common_axis


@keywords_of(MomentOptions)
def fitted_spectrum(
    cube: xr.Dataset,
    *,
    method: str = "pse",
    censor: bool = True,
    false_alarm: float = FALSE_ALARM,
    detection: str = "power",
    min_snr: float | None = None,
    min_sqi: float | None = None,
    speckle: bool = False,
    screen: bool = True,
    noise: str = "echo_free",
    clutter: str | None = None,
    clutter_width: float = 0.3,
    clutter_gates: str = "detected",
    clutter_bins: int = 0,
    segments: int = 1,
    range_average: int = 1,
    whiten: bool = False,
    window: str | None = None,
    lags: tuple[int, int] | str = (0, 1),
    dynamic_range: float = 35.0,
    polarimetry: str = "lag_zero",
    extra_fields: Sequence[str] = (),
    gas_attenuation: bool | float = False,
    unfold: bool = True,
) -> xr.Dataset:
    """Give each gate's observed periodogram, and the model that was fitted to it.

    The periodogram has the window that the method uses for that gate. It is that of the co-polar
    channel, after the screening and the phase decoding but before any clutter filter, and it is
    averaged over any repeated dwells. The model is the periodogram that a Gaussian spectrum is
    expected to have under that window. For ``levin`` it is the plain Gaussian.

    All keywords other than ``method`` are passed on to ``estimate_moments``, which describes them.

    Parameters
    ----------
    cube
        A beam cube, or spectra from ``make_spectra``. All its gates must have the same Nyquist
        velocity.
    method
        The estimator whose fit is wanted, as for ``estimate_moments``.

    Returns
    -------
    xarray.Dataset
        The spectra ``observed`` and ``fitted`` along ``velocity`` (m/s, positive away), and the
        fields ``VRADH`` and ``WRADH``. The spectra are in the units of ``signal_power``, and on
        average the mean of their bins is signal plus noise.
    """
    settings = MomentOptions.of_call(locals())
    cube, patterns = checked(cube)
    span, pulses = (0.0, 0) if patterns is None else common_axis(cube, patterns)
    fields = moments_of(cube, patterns, settings, is_folded=True)
    if patterns is None:
        velocity = cube["velocity"].values
        span = 2 * float(fields["nyquist_velocity"]) * np.sign(velocity[1] - velocity[0])
        found = _of_spectra(cube, settings, fields.variables["noise_power"])
    else:
        velocity = fft.fftfreq(-(-pulses // segment_count(settings, pulses))) * span
        unfiltered = settings.model_copy(update={"clutter": None})
        outputs = dict.fromkeys(("observed", "taper"), (np.float32, {"velocity": velocity.size}))
        work = partial(_of_block, bins=velocity.size)
        survey = surveyed(cube, patterns, settings)
        found = map_blocks(work, cube, patterns, unfiltered, outputs, **survey)
    inputs = {
        "taper": (found["taper"], ["velocity"]),
        "signal": (fields.variables["signal_power"], []),
        "noise": (fields.get("gate_noise_power", fields["noise_power"]).variable, []),
        "mean": ((fields.variables["VRADH"] - velocity[0]) / span, []),
        "width": (fields.variables["WRADH"] / abs(span), []),
    }
    kernel = partial(_fitted, is_levin=settings.method == "levin")
    fitted = map_cells(kernel, inputs, {"fitted": (np.float32, ["velocity"])})["fitted"]
    return (
        fields[["VRADH", "WRADH"]]
        .drop_attrs(deep=False)
        .assign_coords(velocity=xr.Variable("velocity", velocity, {"units": "m s-1"}))
        .assign(observed=found["observed"], fitted=fitted)
        .transpose(*fields["VRADH"].dims, "velocity")
        .isel(velocity=np.argsort(velocity))
    )


def _of_block(block: Series, setup: Setup, bins: int) -> Fields:
    """The periodogram of the samples as the chain prepares them, and its taper's correlation."""
    series = prepared(block, setup.with_options(clutter_bins=0))["all"]
    start = start_of(series, 0, setup.with_options(clutter_bins=0))
    looks, tapers = tapered_looks(dwells_of(series, 0, ALL, setup), start)
    # A dwell that is shorter than the others is padded, and so keeps their bins.
    pulses = looks.shape[-1]
    padding = [(0, 0), (0, 0), (0, bins - pulses)]
    weights = tapers.weights[tapers.chosen, None] if setup.window is None else np.float32(1)
    spectra = np.abs(fft.fft(np.pad(looks * weights, padding))) ** 2 / pulses
    return {
        "observed": spectra.mean(axis=1) * series.correction[:, :1],
        "taper": np.pad(tapers.correlations, padding[1:])[tapers.chosen],
    }


def _of_spectra(
    cube: xr.Dataset, options: MomentOptions, noise: xr.Variable
) -> dict[str, xr.Variable]:
    bins = cube.sizes["velocity"]
    copolar = {CHANNEL: int(spectra_channels(cube) == ("V", "Vx"))}
    spectra = cube.variables["spectrum"].isel(copolar, "ignore") * bins
    spectra, ray_gates = in_rays(spectra, options)
    if options.range_average > 1:
        kernel = partial(_pooled, count=options.range_average, ray_gates=ray_gates)
        inputs = {"spectra": (spectra, ["velocity"]), "noise": (noise, [])}
        spectra = map_cells(kernel, inputs, {"spectra": (np.float32, ["velocity"])})["spectra"]
    taper = one_taper(window_of(cube, options) or "rectangular", 1, bins).correlations[0]
    return {"observed": spectra.astype(np.float32), "taper": xr.Variable("velocity", taper)}


def _pooled(spectra: np.ndarray, noise: np.ndarray, count: int, ray_gates: int) -> Fields:
    pool = pool_gates(places_along_rays(len(spectra), ray_gates), np.isfinite(noise), count)
    return {"spectra": pool.mean(np.nan_to_num(spectra))}


def _fitted(
    taper: np.ndarray,
    signal: np.ndarray,
    noise: np.ndarray,
    mean: np.ndarray,
    width: np.ndarray,
    is_levin: bool,
) -> Fields:
    return {
        "fitted": signal[:, None] * expected_shape(mean, width, taper, is_levin) + noise[:, None]
    }
