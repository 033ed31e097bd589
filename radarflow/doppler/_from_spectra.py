"""The chain for Doppler spectra, which shares its fields and its censoring with that of I/Q."""

from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple, get_args

import numpy as np
import xarray as xr
from scipy import fft

from radarflow._errors import DataError, SettingsError
from radarflow._numerics.windows import Window, taper
from radarflow._pulse_schemes import PulsePattern
from radarflow.cube import (
    SPECTRAL_WINDOW,
    Flags,
    QualityFlag as Flag,
    map_cells,
    variable_or,
    with_dims,
)
from radarflow.doppler._blocks import setup_for
from radarflow.doppler._censoring import censored
from radarflow.doppler._estimators.auto import safe_moments
from radarflow.doppler._estimators.detection import is_noise
from radarflow.doppler._estimators.fits import dft_moments, spectrum_moments, spectrum_start
from radarflow.doppler._estimators.periodogram import expected_shape
from radarflow.doppler._estimators.polarimetry import with_polarimetry
from radarflow.doppler._estimators.records import Estimates, Moments
from radarflow.doppler._estimators.spectral_shape import main_peak
from radarflow.doppler._estimators.stage import flag_fit, refined
from radarflow.doppler._estimators.tapers import Tapers, one_taper, spectral_variance
from radarflow.doppler._fields import FIELDS, fields_of, spec_of
from radarflow.doppler._lags import lags_needed, pulse_pair_width
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.calibration import calibration_of
from radarflow.doppler._prepare.channels import CHANNEL, in_rays, spectra_channels
from radarflow.doppler._prepare.emptied_bins import filled_spectra
from radarflow.doppler._prepare.range_averaging import Pool, places_along_rays, pool_gates
from radarflow.doppler._series import Fields, Gates, Role, Series, Setup, has_flag, set_flag

# Those that auto tries on spectra that state none. Most instruments' windows lie near one of them.
_USUAL_WINDOWS = ("rectangular", "hann")
_OF_NEIGHBOURS = 4 / 9  # correlation of the powers in adjacent bins under a Hann window


class _Channel(NamedTuple):
    """One channel's (gate, bin), with each gate's ``noise``, and its ``total`` with all bins."""

    power: np.ndarray
    noise: np.ndarray
    total: np.ndarray
    flags: np.ndarray

    def pooled(self, pool: Pool, left_out: np.ndarray) -> "_Channel":
        power, noise, total = (pool.mean(np.nan_to_num(values)) for values in self[:3])
        power[:, left_out] = np.nan
        return _Channel(power, noise, total, self.flags)


def window_of(cube: xr.Dataset, options: MomentOptions) -> Window | None:
    """That the spectra were made with, if the cube or the options say."""
    stated = cube.attrs.get(SPECTRAL_WINDOW)
    if stated is not None and stated not in get_args(Window):
        raise DataError(f"{SPECTRAL_WINDOW} is {stated!r}; give {', '.join(get_args(Window))}")
    if options.method == "dft" and options.window and not stated:
        raise SettingsError(
            "window needs I/Q with dft; remove it, and give it to make_spectra or the layout"
        )
    if stated and options.window not in (None, stated):
        raise SettingsError(f"these spectra were made with a {stated} window; remove window")
    return options.window or stated


def spectra_fields(
    cube: xr.Dataset, options: MomentOptions, names: list[str], is_last: bool
) -> dict[str, xr.Variable]:
    window, channels = window_of(cube, options), spectra_channels(cube)
    receivers = {CHANNEL: len(channels)}
    spectra, ray_gates = in_rays(with_dims(cube.variables["spectrum"], receivers), options)
    by_channel, by_gate = calibration_of(cube, options.gas_attenuation)
    by_channel["flags"] = variable_or(cube, "quality_flag", 0)
    by_channel |= (
        {"noise": cube.variables["noise_power"]} if "noise_power" in cube.variables else {}
    )
    inputs = {
        "spectra": (spectra, [CHANNEL, "velocity"]),
        "averages": (cube.variables["averages"], []),
        **{name: (with_dims(v, receivers), [CHANNEL]) for name, v in by_channel.items()},
        **{name: (variable, []) for name, variable in by_gate.items()},
    }
    if len(channels) == 2:
        cross = cube.variables["cross_spectrum_real"] + 1j * cube.variables["cross_spectrum_imag"]
        inputs["cross"] = (cross, ["velocity"])
    weights = None if window is None else taper(window, cube.sizes["velocity"])
    setup = replace(setup_for(cube, options, names, ray_gates, is_last), window=weights)
    velocity = cube["velocity"].values.astype(float)
    kernel = partial(estimate_spectra, velocity=velocity, channels=channels, setup=setup)
    fields = map_cells(kernel, inputs, {name: (spec_of(name).dtype, []) for name in names})
    if options.range_average > 1:
        fields["averages"] = cube.variables["averages"] * options.range_average
    return fields


def estimate_spectra(
    spectra: np.ndarray,
    averages: np.ndarray,
    velocity: np.ndarray,
    channels: tuple[str, ...],
    setup: Setup,
    noise: np.ndarray | None = None,
    cross: np.ndarray | None = None,
    **metadata: Any,
) -> Fields:
    """Fields from (gate, receiver, bin), on the evenly spaced ``velocity``."""
    options, bins, step = setup.options, velocity.size, int(np.sign(velocity[1] - velocity[0]))
    span, first = np.ptp(velocity) * bins / (bins - 1), velocity.min()
    zero = round(-first / span * bins) % bins
    left_out = (zero + options.bins_left_out(is_iq=False)) % bins
    order = [1, 0] if channels == ("V", "Vx") else list(range(len(channels)))
    metadata = {name: v[:, order] if v.ndim > 1 else v for name, v in metadata.items()}
    stated = [None if noise is None else noise[:, receiver] for receiver in order]
    found = [
        _channel(spectra[:, receiver, ::step], averages, own, flags, zero, left_out, options)
        for receiver, own, flags in zip(order, stated, metadata["flags"].T, strict=True)
    ]
    if cross is not None:
        cross = np.delete(np.nan_to_num(cross[:, ::step]), left_out, axis=1).mean(axis=1) * bins
    if options.range_average > 1:
        is_usable = ~has_flag(found[0].flags, Flag.INVALID_INPUT)
        places = places_along_rays(len(spectra), setup.ray_gates)
        pool = pool_gates(places, is_usable, options.range_average)
        averages = pool.mean(averages) * pool.worth(found[0].noise)
        cross = None if cross is None else pool.mean(cross)
        found = [one.pooled(pool, left_out) for one in found]
    series = _as_series(found, channels, averages, span, 1 - left_out.size / bins, metadata)
    levels = [np.nan_to_num(one.power).mean(axis=1) / series.kept_share() for one in found]
    flags, (_, noise, total, _), samples = (
        found[0].flags.copy(),
        found[0],
        series.samples(setup.window),
    )
    is_valid = ~has_flag(flags, Flag.INVALID_INPUT)
    is_quiet = is_valid & is_noise(levels[0], noise, samples, options)
    set_flag(flags, Flag.NO_SIGNAL, is_quiet)
    if left_out.size:
        set_flag(flags, Flag.CLUTTER_ONLY, is_quiet & ~is_noise(total, noise, samples, options))
    wanted, moments = is_valid & ~(is_quiet & options.censor), []
    for one in found[: setup.estimated_channels(series)]:
        estimate = partial(_estimate, one, averages, left_out, setup)
        own = refined(spectrum_start(one.power, one.noise), wanted, estimate)
        # The mean is reported on the given axis, which need not be centred on zero.
        moments.append(own._replace(mean=(own.mean + 0.5 / bins) % 1 - 0.5 / bins + first / span))
    flag_fit(flags, moments[0])
    total = np.fmax(total - noise, moments[0].signal)
    estimates = Estimates(series, setup, flags, tuple(moments), tuple(moments), total)
    fields = fields_of(estimates if cross is None else with_polarimetry(estimates, levels, cross))
    for name in fields.keys() & FIELDS.keys():
        if name.startswith("SNR") or "fit" in FIELDS[name].needs:
            fields[name] = np.where(noise == 0, np.nan, fields[name])
    return censored(fields, options) if setup.is_last else fields


def _channel(
    spectra: np.ndarray,
    averages: np.ndarray,
    noise: np.ndarray | None,
    flags: np.ndarray,
    zero: int,
    left_out: np.ndarray,
    options: MomentOptions,
) -> _Channel:
    whole = own = filled_spectra(spectra, averages, noise, zero, left_out, options.noise)
    if left_out.size:
        whole = filled_spectra(spectra, averages, own.noise, zero, left_out[:0], options.noise)
    flags = flags.astype(Flags)
    set_flag(flags, Flag.DC_REMOVED, own.is_bridged)
    set_flag(flags, Flag.INVALID_INPUT, own.is_invalid)
    return _Channel(own.power, own.noise, np.nan_to_num(whole.power).mean(axis=1), flags)


def _estimate(
    channel: _Channel,
    averages: np.ndarray,
    left_out: np.ndarray,
    setup: Setup,
    gates: Gates,
    start: Moments,
) -> Moments:
    power, noise, looks = channel.power[gates], channel.noise[gates], averages[gates]
    method, (count, bins) = setup.options.method, power.shape
    # Where the noise was removed, the mean signal stands in for it. Without a floor, the faintest
    # bins would rule the fit.
    relative, is_cleaned = power / start.signal[:, None], noise == 0
    relative = np.where(is_cleaned[:, None], np.fmax(relative, 0) + 1, relative).astype(np.float32)
    relative[:, left_out], level = np.nan, noise + is_cleaned * start.signal
    if method == "dft":
        return _plain_moments(dft_moments(relative, start, level), power, noise, looks, setup)

    def fit_with(window: Any) -> tuple[Moments, Tapers]:
        tapers = one_taper(window, count, bins)
        return spectrum_moments(relative, start, level, looks, tapers, method == "levin"), tapers

    if method != "auto":
        return fit_with("rectangular" if setup.window is None else setup.window)[0]
    fits = [fit_with(one) for one in (_USUAL_WINDOWS if setup.window is None else [setup.window])]
    found = []
    for fit, tapers in fits:
        width = _hybrid_width(power - noise[:, None], tapers.correlations[0])
        found.append(safe_moments(fit, start._replace(width=width), level, bins, looks))
    if len(found) == 1:
        return found[0]
    is_tapered = _odds_of_taper(relative, level / start.signal, fits[0][0], *fits[1]) > 0
    return found[0].where(is_tapered, found[1])


def _odds_of_taper(
    relative: np.ndarray, floor: np.ndarray, plain: Moments, tapered: Moments, tapers: Tapers
) -> np.ndarray:
    """As a logarithm. A window removes the leakage, and correlates adjacent bins."""
    assert plain.fit is not None
    assert tapered.fit is not None
    shape = expected_shape(tapered.mean, tapered.width, tapers.correlations[tapers.chosen], False)
    misses = np.nan_to_num(relative / (shape + floor[:, None]) - 1)
    misses -= misses.mean(axis=1, keepdims=True)
    alike = np.vecdot(misses, np.roll(misses, 1, axis=1)) / np.vecdot(misses, misses)
    alike = np.nan_to_num(alike).clip(0, _OF_NEIGHBOURS)
    of_scatter = misses.shape[1] * _OF_NEIGHBOURS * (alike - _OF_NEIGHBOURS / 2)
    return tapered.fit.log_likelihood - plain.fit.log_likelihood + of_scatter


def _plain_moments(
    found: Moments, power: np.ndarray, noise: np.ndarray, looks: np.ndarray, setup: Setup
) -> Moments:
    """Where the noise of far bins leaves no width, the peak alone gives the moments."""
    peak, is_lost = main_peak(power, noise, looks), ~(found.width > 0)
    variance = np.where(is_lost, peak.variance, found.width**2)
    if setup.window is not None and np.ptp(setup.window):
        variance = variance - spectral_variance(setup.window)
    mean = np.where(is_lost & np.isfinite(peak.mean), peak.mean, found.mean)
    return found._replace(mean=mean, width=np.sqrt(np.where(variance > 0, variance, np.nan)))


def _as_series(
    found: list[_Channel],
    channels: tuple[str, ...],
    averages: np.ndarray,
    span: float,
    share: float,
    metadata: dict[str, np.ndarray],
) -> Series:
    """What the fields need to know of the gates. The bins take the place of the pulses."""
    power, noise, _, flags = (np.stack(values, axis=1) for values in zip(*found, strict=True))
    unknown = dict.fromkeys(Series.__match_args__[3 : Series.__match_args__.index("role")])
    known = {
        "noise": noise,
        "flags": flags,
        "correction": np.ones(noise.shape),
        "velocity_scale": np.full(len(power), span),
        # The cross-spectrum's phase is PHIDP.
        "phidp_sign": np.full(len(power), -1),
        "role": Role.SPECTRA,
        "share": np.full(len(power), share),
        "worth": averages,
    }
    return Series(power[:, None], channels, PulsePattern(), **unknown | metadata | known)  # type: ignore[arg-type]


def _hybrid_width(excess: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Of (gate, bin) without noise. The window's own width is removed, as it is in the fit."""
    lags = np.abs(fft.rfft(np.nan_to_num(excess))).T[: lags_needed("hybrid")]
    pairs: tuple[int, int] | str = "hybrid" if len(lags) == lags_needed("hybrid") else (0, 1)
    return pulse_pair_width(list(lags / correlation[: len(lags), None]), pairs)
