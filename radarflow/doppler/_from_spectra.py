"""The chain for Doppler spectra, which shares its fields and its censoring with that of I/Q."""

from functools import partial

import numpy as np
import xarray as xr
from scipy import fft

from radarflow._errors import SettingsError
from radarflow._pulse_schemes import PulsePattern
from radarflow._screening.noise import detection_threshold
from radarflow.cube import Flags, QualityFlag as Flag, map_cells
from radarflow.doppler._censoring import censored
from radarflow.doppler._estimators.auto import safe_moments
from radarflow.doppler._estimators.detection import is_noise
from radarflow.doppler._estimators.fits import dft_moments, spectrum_moments, spectrum_start
from radarflow.doppler._estimators.records import Estimates, Moments
from radarflow.doppler._estimators.stage import flag_fit, refined
from radarflow.doppler._estimators.tapers import one_taper
from radarflow.doppler._fields import FIELDS, fields_of, spec_of
from radarflow.doppler._lags import lags_needed, pulse_pair_width
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.calibration import decibels_to_dbz
from radarflow.doppler._prepare.channels import in_rays
from radarflow.doppler._prepare.noise import spectrum_noise
from radarflow.doppler._prepare.range_averaging import places_along_rays, pool_gates
from radarflow.doppler._series import Fields, Gates, Series, Setup, set_flag

# The limits are ours.
_MOST_NOTCH_BINS = 7  # that an instrument empties round zero velocity
_LEAST_FLOOR = 0.25  # share of all bins in which noise shows as a floor, beside padding


def spectra_fields(
    cube: xr.Dataset, options: MomentOptions, names: list[str], is_last: bool
) -> dict[str, xr.Variable]:
    if options.method == "dft" and options.window:
        raise SettingsError(
            "window needs I/Q with dft; remove it, or use pse, which allows for one"
        )
    spectra, ray_gates = in_rays(cube.variables["spectrum"], options)
    inputs = {
        "spectra": (spectra, ["velocity"]),
        "averages": (cube.variables["averages"], []),
        "dbz_offset": (decibels_to_dbz(cube, options.gas_attenuation), []),
    }
    if "noise_power" in cube.variables:
        inputs["noise"] = (cube.variables["noise_power"], [])
    is_by_snr = "noise_dbz" in cube.variables and "dbz_offset" not in cube.variables
    setup = Setup(options, names, ray_gates, is_by_snr=is_by_snr, is_last=is_last)
    kernel = partial(estimate_spectra, velocity=cube["velocity"].values.astype(float), setup=setup)
    fields = map_cells(kernel, inputs, {name: (spec_of(name).dtype, []) for name in names})
    if options.range_average > 1:
        fields["averages"] = cube.variables["averages"] * options.range_average
    return fields


def estimate_spectra(
    spectra: np.ndarray,
    averages: np.ndarray,
    dbz_offset: np.ndarray,
    velocity: np.ndarray,
    setup: Setup,
    noise: np.ndarray | None = None,
) -> Fields:
    """Fields from (gate, bin), on the evenly spaced ``velocity``."""
    options = setup.options
    if velocity[0] > velocity[-1]:
        spectra, velocity = spectra[:, ::-1], velocity[::-1]
    bins = velocity.size
    span = (velocity[-1] - velocity[0]) * bins / (bins - 1)
    # As in a periodogram, the mean of the bins is the power.
    power = spectra.astype(float) * bins
    zero = round(-velocity[0] / span * bins)
    left_out = (zero + options.bins_left_out(is_iq=False)) % bins
    total = np.nanmean(np.nan_to_num(power), axis=-1)
    power[:, left_out] = np.nan
    is_gap = _gaps(spectra, zero % bins)
    if noise is None:
        noise = np.empty(len(power))
        for count in np.unique(averages):
            gates = averages == count
            noise[gates] = spectrum_noise(power[gates], count, options.noise)
        # Noise leaves no bin empty, so it has been removed from these. Unless only gaps are empty,
        # and beside any padding there is a floor.
        is_empty = power == 0
        is_low = power < noise[:, None] * detection_threshold(averages, 0.01)[:, None]
        has_floor = np.sum(is_low & ~is_empty, axis=-1) >= _LEAST_FLOOR * bins
        is_padded = is_empty[:, 0] | is_empty[:, -1]
        is_padded &= is_empty.sum(axis=-1) > _MOST_NOTCH_BINS * (zero % bins == 0)
        noise[(is_empty & ~is_gap).any(axis=-1) | (is_padded & ~has_floor)] = 0

    is_cleaned = noise == 0
    is_gap[:, left_out] = False
    is_bridged = _bridge(power, is_gap & ~is_cleaned[:, None], noise, zero % bins)
    filled = np.count_nonzero(~np.isnan(power), axis=-1)
    invalid = np.isinf(power).any(axis=-1) | np.isnan(noise)
    invalid |= ~is_cleaned & ((filled < bins - left_out.size) | (power < 0).any(axis=-1))
    if options.range_average > 1:
        pool = pool_gates(
            places_along_rays(len(power), setup.ray_gates), ~invalid, options.range_average
        )
        averages = pool.mean(averages) * pool.worth(noise)
        power, noise, total = (pool.mean(np.nan_to_num(a)) for a in (power, noise, total))
        power[:, left_out], is_cleaned = np.nan, noise == 0
    tapers = one_taper(options.window or "rectangular", len(power), bins)
    start = spectrum_start(power, noise)
    level = noise + start.signal * bins / np.maximum(filled, 1)
    samples = (bins - left_out.size) * averages / tapers.losses()
    is_quiet = is_noise(level, noise, samples, options) & ~invalid
    flags = is_bridged * Flags(Flag.DC_REMOVED)
    set_flag(flags, Flag.INVALID_INPUT, invalid)
    set_flag(flags, Flag.NO_SIGNAL, is_quiet)
    if left_out.size:
        set_flag(flags, Flag.CLUTTER_ONLY, is_quiet & ~is_noise(total, noise, samples, options))

    def estimate(gates: Gates, begin: Moments) -> Moments:
        relative = power[gates] / begin.signal[:, None]
        # Where the noise was removed, the mean signal stands in for it. Without a floor, the
        # faintest bins would rule the fit.
        floor = is_cleaned[gates].astype(float)
        relative = np.where(
            is_cleaned[gates, None], np.fmax(relative, 0) + floor[:, None], relative
        )
        relative[:, left_out] = np.nan
        relative, level = relative.astype(np.float32), noise[gates] + floor * begin.signal
        if options.method == "dft":
            return dft_moments(relative, begin, level)
        is_levin, looks = options.method == "levin", averages[gates]
        fit = spectrum_moments(relative, begin, level, looks, tapers.of_gates(gates), is_levin)
        if options.method != "auto":
            return fit
        width = _hybrid_width(power[gates] - noise[gates, None], tapers.correlations[0])
        return safe_moments(fit, begin._replace(width=width), level, bins, looks)

    moments = refined(start, ~invalid & ~(is_quiet & options.censor), estimate)
    flag_fit(flags, moments)
    # The mean is reported on the given axis, which need not be centred on zero.
    mean = (moments.mean + 0.5 / bins) % 1 - 0.5 / bins + velocity[0] / span
    moments, total = moments._replace(mean=mean), np.fmax(total - noise, moments.signal)
    series = _as_series(power, noise, dbz_offset, span)
    fields = fields_of(Estimates(series, setup, flags, (moments,), (moments,), total))
    for name in fields.keys() & FIELDS.keys():
        if name == "SNRH" or "fit" in FIELDS[name].needs:
            fields[name] = np.where(is_cleaned, np.nan, fields[name])
    return censored(fields, options) if setup.is_last else fields


def _as_series(power: np.ndarray, noise: np.ndarray, offset: np.ndarray, span: float) -> Series:
    """What the fields need to know of the gates. The bins take the place of the pulses."""
    unknown = dict.fromkeys(Series.__match_args__[3 : Series.__match_args__.index("role")])
    known = {
        "noise": noise[:, None],
        "dbz_offset": offset[:, None],
        "correction": np.ones((len(power), 1)),
        "velocity_scale": np.full(len(power), span),
    }
    return Series(power[:, None, None], ("H",), PulsePattern(), **unknown | known)  # type: ignore[arg-type]


def _hybrid_width(excess: np.ndarray, correlation: np.ndarray) -> np.ndarray:
    """Of (gate, bin) without noise. The window's own width is taken off, as it is in the fit."""
    lags = np.abs(fft.rfft(np.nan_to_num(excess))).T[: lags_needed("hybrid")]
    pairs: tuple[int, int] | str = "hybrid" if len(lags) == lags_needed("hybrid") else (0, 1)
    return pulse_pair_width(list(lags / correlation[: len(lags), None]), pairs)


def _gaps(spectra: np.ndarray, zero: int) -> np.ndarray:
    """The bins that an instrument empties: a notch at zero velocity, and padding at the ends."""
    is_empty, bins = (spectra == 0) | np.isnan(spectra), spectra.shape[1]
    is_gap = np.zeros_like(is_empty)
    reach = np.arange(_MOST_NOTCH_BINS // 2 + 1)
    for run in (
        np.arange(bins),
        np.arange(bins)[::-1],
        (zero + reach) % bins,
        (zero - reach) % bins,
    ):
        is_gap[:, run] |= np.logical_and.accumulate(is_empty[:, run], axis=1)
    return is_gap & (2 * is_gap.sum(axis=1, keepdims=True) <= bins)


def _bridge(power: np.ndarray, is_gap: np.ndarray, noise: np.ndarray, zero: int) -> np.ndarray:
    """Fill padding with noise, and a notch from its two sides. Returns where that held echo."""
    gates, bins = np.flatnonzero(is_gap.any(axis=1)), power.shape[1]
    filled = np.where(is_gap[gates], noise[gates, None], power[gates])
    offsets = np.arange(-(_MOST_NOTCH_BINS // 2) - 1, _MOST_NOTCH_BINS // 2 + 2)
    near, middle = (zero + offsets) % bins, offsets.size // 2
    is_near = is_gap[gates][:, near]
    below, above = np.argmin(is_near[:, middle::-1], axis=1), np.argmin(is_near[:, middle:], axis=1)
    low, high = (
        filled[np.arange(gates.size), near[middle + side], None] for side in (-below, above)
    )
    is_notch = (offsets > -below[:, None]) & (offsets < above[:, None])
    line = low + (high - low) * (offsets + below[:, None]) / (above + below)[:, None]
    filled[:, near] = np.where(is_notch & np.isfinite(line), line, filled[:, near])
    power[gates], held_echo = filled, np.zeros(len(power), bool)
    held_echo[gates] = is_notch.any(axis=1) & ((low + high)[:, 0] > 6 * noise[gates])
    return held_echo
