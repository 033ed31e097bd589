"""The kernel that ``estimate_moments`` maps over Doppler spectra."""

import numpy as np
from scipy import fft

from radarflow._screening.noise import detection_threshold
from radarflow.cube import Flags, QualityFlag
from radarflow.doppler._estimators.auto import safe_moments
from radarflow.doppler._estimators.fits import (
    Gates,
    Moments,
    dft_moments,
    spectrum_moments,
    spectrum_start,
)
from radarflow.doppler._estimators.lags import lags_needed, pulse_pair_width
from radarflow.doppler._estimators.periodogram import first_lag
from radarflow.doppler._estimators.tapers import one_taper
from radarflow.doppler._fields import is_weak, product_fields, refine, screen
from radarflow.doppler._options import MomentOptions
from radarflow.doppler._prepare.noise import spectrum_noise
from radarflow.doppler._prepare.range_averaging import places_along_rays, pool_gates

_NEED_NOISE = ("SNRH", "log_likelihood", "goodness_of_fit", "VRADH_error", "WRADH_error")
# An instrument empties at most so many bins round zero velocity.
_MOST_NOTCH_BINS = 7
# Beside padding, noise shows as a floor in this share of all bins.
_LEAST_FLOOR = 0.25


def estimate_spectra(
    spectra: np.ndarray,
    averages: np.ndarray,
    dbz_offset: np.ndarray,
    velocity: np.ndarray,
    options: MomentOptions,
    ray_gates: int,
    noise: np.ndarray | None = None,
) -> dict[str, np.ndarray]:
    """Fields from (gate, bin), on the evenly spaced ``velocity``."""
    if velocity[0] > velocity[-1]:
        spectra, velocity = spectra[:, ::-1], velocity[::-1]
    bins = velocity.size
    span = (velocity[-1] - velocity[0]) * bins / (bins - 1)
    # As in a periodogram, the mean of the bins is the power.
    power = spectra.astype(float) * bins
    zero = round(-velocity[0] / span * bins)
    left_out = (zero + options.bins_left_out(is_iq=False)) % bins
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
        pool = pool_gates(places_along_rays(len(power), ray_gates), ~invalid, options)
        averages = pool.mean(averages) * pool.worth(noise)
        power, noise = pool.mean(np.nan_to_num(power)), pool.mean(noise)
        power[:, left_out], is_cleaned = np.nan, noise == 0
    tapers = one_taper(options.window or "rectangular", len(power), bins)
    start = spectrum_start(power, noise)
    level = noise + start["signal"] * bins / np.maximum(filled, 1)
    start["coherence"] = np.abs(first_lag(np.nan_to_num(power))) / (start["signal"] + noise)
    flags = is_bridged * Flags(QualityFlag.DC_REMOVED)
    weak = is_weak(level, noise, (bins - left_out.size) * averages / tapers.losses(), options)
    kept = screen(flags, invalid, weak, start, options)

    def estimate(gates: Gates, begin: Moments) -> Moments:
        relative = power[gates] / begin["signal"][:, None]
        # Where the noise was removed, the mean signal stands in for it. Without a floor, the
        # faintest bins would rule the fit.
        floor = is_cleaned[gates].astype(float)
        relative = np.where(
            is_cleaned[gates, None], np.fmax(relative, 0) + floor[:, None], relative
        )
        relative[:, left_out] = np.nan
        relative, level = relative.astype(np.float32), noise[gates] + floor * begin["signal"]
        if options.method == "dft":
            return dft_moments(relative, begin, level)
        is_levin, looks = options.method == "levin", averages[gates]
        fit = spectrum_moments(relative, begin, level, looks, tapers.of_gates(gates), is_levin)
        if options.method != "auto":
            return fit
        width = _hybrid_width(power[gates] - noise[gates, None], tapers.correlations[0])
        return safe_moments(fit, begin | {"width": width}, level, bins, looks)

    moments = refine(start, kept, estimate, options)
    # The mean is reported on the given axis, which need not be centred on zero.
    moments["mean"] = (moments["mean"] + 0.5 / bins) % 1 - 0.5 / bins + velocity[0] / span
    fields = product_fields(moments, flags, kept, noise, 1.0, span, dbz_offset)
    for name in fields.keys() & _NEED_NOISE:
        fields[name][is_cleaned] = np.nan
    return fields | {"noise_power": noise}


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
