"""``estimate_moments``: labels, units and metadata around the kernels."""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from scipy.constants import speed_of_light

from radarflow._errors import DataError, SettingsError
from radarflow._numerics.grids import median_of_known
from radarflow._screening.noise import FALSE_ALARM
from radarflow._settings import keywords_of
from radarflow._storage.format import format_attributes
from radarflow.cube import (
    TRAIN,
    VARIABLES,
    any_flag,
    checked_cube,
    is_spectra,
    labelled,
    map_cells,
    product_order,
    variable_or,
    whole_rays,
    with_dims,
    without_dims,
)
from radarflow.doppler._chain import estimate_gates
from radarflow.doppler._from_spectra import estimate_spectra
from radarflow.doppler._layout import check_dwell, layout_of, scheme_variables, with_ranges
from radarflow.doppler._options import FITTING_METHODS, SPECTRAL_METHODS, MomentOptions
from radarflow.doppler._prepare.calibration import decibels_to_dbz, is_calibrated, ratio_offsets
from radarflow.doppler._prepare.channels import (
    CHANNEL,
    first_channel,
    mean_of_scans,
    paired_channels,
    same_in_each,
)
from radarflow.doppler._prepare.patterns import Trains, trains_of
from radarflow.doppler._schemes.trips import CLASSICAL
from radarflow.doppler._series import Setup
from radarflow.doppler._sweep.sequence import has_split_cuts, needs_neighbours, with_neighbours

_IQ_ONLY = ("segments", "clutter", "polarimetry")
# An adaptive beam leaves a residue of the echoes that it cancels, which no Gaussian describes. On
# such beams pse and auto trust the shape only so many dB down. Tuned on the model storm and on a
# typhoon's fields.
_ADAPTIVE_RANGE = 22.0


@keywords_of(MomentOptions)
def estimate_moments(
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
    """Estimate power, velocity and width at each gate of a beam cube, or of Doppler spectra.

    Looks along ``scan`` are combined, and so are the polarizations H and V. Staggered, batch,
    phase-coded and alternating trains are told from the cube's pulses.

    Parameters
    ----------
    cube
        A beam cube, or spectra from ``make_spectra``. It stays lazy if it is lazy.
    method
        ``auto``, the best fields: ``ml`` where the spectrum is Gaussian, and else the hybrid pulse
        pair; ``pse``, a Gaussian fitted to the periodogram; ``ml``, exact maximum likelihood on
        the time series; ``pulse_pair``; ``dft``, the periodogram's moments; or ``levin``, a fit
        that ignores leakage. Spectra take ``auto``, ``pse``, ``dft`` or ``levin``.
    censor, false_alarm, min_snr
        Whether gates without signal are set to NaN (they are flagged either way); the share of
        pure-noise gates that may pass as signal; and a further threshold on ``SNRH``, in dB.
    min_sqi, speckle
        A further threshold on ``SQIH``; and whether to censor echo that stands alone.
    screen
        Whether to look for interference, padding, a DC offset, clipping and a missing Q.
    noise
        For a cube without ``noise_power``: ``echo_free``, which may vary along the ray;
        ``percentile``; or ``hildebrand_sekhon``.
    clutter, clutter_width
        ``mean`` removes each dwell's mean. ``regression`` filters the gates in which it finds
        ground clutter of about ``clutter_width`` (m/s), and restores the weather in the notch.
    clutter_bins
        An odd number of bins round zero velocity, which all but ``ml`` and ``pulse_pair`` can
        leave out.
    segments
        Split each dwell into this many incoherent looks.
    range_average
        Pool the samples of this many neighbouring gates, before anything is estimated.
    window
        For ``pse`` and ``dft``: ``rectangular``, ``hann``, ``hamming`` or ``blackman``. By default
        ``pse`` chooses a taper for each gate, and ``dft`` has none. ``rectangular`` is the paper's.
    lags
        For ``pulse_pair``'s width: ``(0, 1)``, ``(1, 2)``, ``(1, 3)`` or ``"hybrid"``.
    dynamic_range
        For ``ml``: how far below the signal, in dB, the Gaussian shape is trusted at most.
    polarimetry
        ``lag_zero``, or ``multi_lag`` for a ``ZDR`` and ``RHOHV`` that need no noise level.
    gas_attenuation
        Correct ``DBZH`` for gases: True for the standard atmosphere, or two-way dB a km.
    unfold
        Whether to unfold dual PRF from neighbouring rays, and to merge split cuts.

    Returns
    -------
    xarray.Dataset
        ``signal_power`` (linear, noise removed), ``VRADH`` (m/s, positive away), ``WRADH`` (m/s),
        ``SNRH`` (dB), ``SQIH`` and ``quality_flag``; ``DBZH`` (dBZ) if the cube has ``dbz_offset``;
        ``log_likelihood``, ``goodness_of_fit``, ``VRADH_error`` and ``WRADH_error`` (m/s) from the
        fits; ``ZDR`` (dB), ``PHIDP`` (degrees) and ``RHOHV`` from two polarizations, and ``LDRH``
        (dB) from a cross-polar channel. A phase code's second trip lengthens ``range``.

    References
    ----------
    Dash, Driessen, Krasnov and Yarovoy (2024), "Doppler Spectrum Parameter Estimation for Weather
    Radar Echoes Using a Parametric Semianalytical Model", IEEE Transactions on Geoscience and
    Remote Sensing, 62, doi:10.1109/TGRS.2023.3338233. Their signal power includes the noise; ours
    does not.

    Examples
    --------
    >>> import radarflow as rf, xarray as xr
    >>> rain = xr.Dataset({"signal_power": 100.0, "VRADH": 7.0, "WRADH": 2.0})
    >>> cube = rf.simulate.simulate_cube(
    ...     rain.expand_dims(range=500), wavelength=0.032, prt=4e-4, pulses=64
    ... )
    >>> fields = rf.estimate_moments(cube, method="auto").compute()
    >>> round(float(fields.VRADH.mean()), 1), round(float(fields.WRADH.mean()), 1)
    (7.0, 2.0)
    """
    settings = MomentOptions.of_call(locals())
    cube, trains = _checked(cube)
    product = _product(cube, trains, settings, **_layout(cube, trains, settings))
    return with_neighbours(product, settings) if needs_neighbours(product, settings) else product


def product_layout(cube: xr.Dataset, settings: MomentOptions) -> dict[str, Any]:
    """The keywords of ``gate_moments`` that depend on all of the rays."""
    return _layout(*_checked(cube), settings)


def gate_moments(cube: xr.Dataset, settings: MomentOptions, **layout: Any) -> xr.Dataset:
    """The fields that each ray gives alone."""
    return _product(*_checked(cube), settings, **layout)


def _checked(cube: xr.Dataset) -> tuple[xr.Dataset, Trains | None]:
    """Spectra have no trains."""
    cube = checked_cube(cube, allow_spectra=True)
    if is_spectra(cube):
        return cube, None
    if "element" in cube["iq"].dims:
        raise DataError("iq has an 'element' dimension; beamform the array cube first")
    if "sample" in cube["iq"].dims:
        raise DataError("iq has a 'sample' dimension; turn it into range first, by the fmcw step")
    cube = paired_channels(cube)
    return cube, trains_of(cube)


def _layout(cube: xr.Dataset, trains: Trains | None, settings: MomentOptions) -> dict[str, Any]:
    if trains is None:
        return {}
    layout = layout_of(cube, trains)
    is_fitted = settings.method != "pulse_pair"
    layout["extra"] += CLASSICAL * (is_fitted and settings.unfold and has_split_cuts(cube))
    return layout


def _product(
    cube: xr.Dataset,
    trains: Trains | None,
    settings: MomentOptions,
    extra: Sequence[str] = (),
    further: Sequence[float] = (),
) -> xr.Dataset:
    names = ["signal_power", "VRADH", "WRADH", "SNRH", "SQIH", "quality_flag"]
    names += ["DBZH"] if is_calibrated(cube) else []
    if settings.method in FITTING_METHODS:
        names += ["log_likelihood", "goodness_of_fit", "VRADH_error", "WRADH_error"]
    if trains is None:
        fields = _from_spectra(cube, settings, names)
        product = without_dims(cube, ["velocity"])
    else:
        if further:
            cube = with_ranges(cube, list(further))
            trains = trains_of(cube)
        fields = _from_iq(cube, trains, settings, [*names, *extra])
        product = first_channel(without_dims(cube, ["pulse"]))
    product = product.drop_vars(["power_correction", "cohered", *TRAIN], errors="ignore")
    product.update({name: labelled(name, values) for name, values in fields.items()})
    product.attrs = (
        product.attrs | format_attributes("product") | {"moments_method": settings.method}
    )
    return product.transpose(*product_order(product.dims))


def _from_iq(
    cube: xr.Dataset, trains: Trains, settings: MomentOptions, names: list[str]
) -> dict[str, xr.Variable]:
    channels = {CHANNEL: cube.sizes.get(CHANNEL, 1)}
    check_dwell(cube, settings, trains)
    pulse_count = same_in_each(cube, "pulse_count", cube.sizes["pulse"])
    nyquist = same_in_each(cube, "wavelength") / (4 * trains.prt)
    by_channel = {
        "noise": mean_of_scans(variable_or(cube, "noise_power", np.nan)),
        "correction": mean_of_scans(variable_or(cube, "power_correction", 1.0)),
        "flags": any_flag(variable_or(cube, "quality_flag", 0), "scan"),
    }
    to_dbz = decibels_to_dbz(cube, settings.gas_attenuation)
    by_gate = ratio_offsets(cube) | {
        "dbz_offset": to_dbz.isel({CHANNEL: 0}, missing_dims="ignore"),
        "velocity_scale": 2 * nyquist * same_in_each(cube, "doppler_sign", -1),
        "distance": variable_or(cube, "range", np.nan).to_base_variable(),
        "trip": trains.prt * (speed_of_light / 2),
        "cohered": same_in_each(cube, "cohered", -1),
        "pulse_count": pulse_count,
        "kind": trains.kind,
        "code": trains.code,
    }
    iq = with_dims(cube.variables["iq"], {"scan": cube.sizes.get("scan", 1)} | channels)
    iq, ray_gates = in_rays(iq, settings, always=True)
    is_known, given = (
        "noise_power" in cube.variables,
        by_channel["noise"] * by_channel["correction"],
    )
    noise_names = ["noise_power", "noise_power_v"][: channels[CHANNEL]]
    if not is_known or (settings.range_average > 1 and "range" in given.dims):
        names = names + noise_names
    is_adaptive = cube.attrs.get("beamform_method", "fourier") != "fourier"
    trusted = _ADAPTIVE_RANGE if is_adaptive and settings.method != "ml" else settings.dynamic_range
    is_by_snr = "noise_dbz" in cube.variables and "dbz_offset" not in cube.variables
    window = pulse_window(cube)
    setup = Setup(
        settings,
        names,
        ray_gates,
        trusted,
        window,
        is_known,
        is_by_snr,
        trains.kinds,
        trains.phasors,
    )
    fields = map_cells(
        partial(estimate_gates, setup=setup),
        {
            "iq": (iq, ["scan", CHANNEL, "pulse"]),
            **{name: (with_dims(v, channels), [CHANNEL]) for name, v in by_channel.items()},
            **{name: (variable, []) for name, variable in by_gate.items()},
        },
        {name: (VARIABLES[name].dtype, []) for name in names},
    )
    for index, name in enumerate(noise_names):
        fields.setdefault(name, given.isel({CHANNEL: index}, missing_dims="ignore"))
    if not is_known and "range" in iq.dims:
        fields["gate_noise_power"] = fields["noise_power"]
        for name in noise_names:
            fields[name] = map_cells(
                _usual_noise, {"noise": (fields[name], ["range"])}, {"noise": (float, [])}
            )["noise"]
    if "scan" in cube.dims or settings.range_average > 1:
        fields["averages"] = xr.Variable((), cube.sizes.get("scan", 1) * settings.range_average)
    extended = nyquist * trains.by_ray([train.extent for train in trains.kinds])
    return (
        fields
        | scheme_variables(cube, trains)
        | {"nyquist_velocity": extended, "pulse_count": pulse_count}
    )


def _usual_noise(noise: np.ndarray) -> dict[str, np.ndarray]:
    return {"noise": median_of_known(noise)}


def in_rays(
    samples: xr.Variable, settings: MomentOptions, always: bool = False
) -> tuple[xr.Variable, int]:
    """The samples in whole rays if gates need their neighbours, and the gates of such a ray."""
    if settings.range_average == 1 and not (always and "range" in samples.dims):
        return samples, 1
    if "range" not in samples.dims:
        raise DataError("range_average needs a 'range' dimension; name it so, or drop the option")
    return whole_rays(samples, ["scan", CHANNEL, "pulse", "velocity"]), samples.sizes["range"]


def pulse_window(cube: xr.Dataset) -> np.ndarray | None:
    """What a beamformer has multiplied the pulses by, at unit mean square."""
    if "pulse_window" not in cube.variables:
        return None
    window = cube["pulse_window"].values.astype(np.float32)
    if window.ndim != 1 or not np.all(window > 0) or abs(np.mean(window**2) - 1) > 1e-3:
        raise DataError(
            "pulse_window should be positive along 'pulse', with a mean square of 1; select "
            "pulses before beamforming, not after"
        )
    return window


def _from_spectra(
    cube: xr.Dataset, settings: MomentOptions, names: list[str]
) -> dict[str, xr.Variable]:
    if settings.method not in SPECTRAL_METHODS:
        raise SettingsError(
            f"{settings.method} needs I/Q; for spectra use {', '.join(SPECTRAL_METHODS)}"
        )
    if unused := settings.model_dump(exclude_defaults=True).keys() & _IQ_ONLY:
        raise SettingsError(f"{min(unused)} needs I/Q; remove it (spectra take clutter_bins)")
    if settings.method == "dft" and settings.window:
        raise SettingsError(
            "window needs I/Q with dft; remove it, or use pse, which allows for one"
        )
    velocity = cube["velocity"].values.astype(float)
    spectra, ray_gates = in_rays(cube.variables["spectrum"], settings)
    inputs = {
        "spectra": (spectra, ["velocity"]),
        "averages": (cube.variables["averages"], []),
        "dbz_offset": (decibels_to_dbz(cube, settings.gas_attenuation), []),
    }
    if "noise_power" in cube.variables:
        inputs["noise"] = (cube.variables["noise_power"], [])
    fields = map_cells(
        partial(estimate_spectra, velocity=velocity, options=settings, ray_gates=ray_gates),
        inputs,
        {name: (VARIABLES[name].dtype, []) for name in [*names, "noise_power"]},
    )
    if settings.range_average > 1:
        fields["averages"] = cube.variables["averages"] * settings.range_average
    nyquist = np.ptp(velocity) * velocity.size / (2 * (velocity.size - 1))
    return fields | {
        "nyquist_velocity": xr.Variable((), nyquist),
        "pulse_count": xr.Variable((), velocity.size),
    }
