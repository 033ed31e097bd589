"""The noise of recorded spectra, and the bins that an instrument has emptied."""

from typing import NamedTuple

import numpy as np

from radarflow._screening.noise import detection_threshold
from radarflow.doppler._prepare.noise import NoiseMethod, spectrum_noise

# The limits are ours.
_MOST_NOTCH_BINS = 7  # that an instrument empties round zero velocity
_LEAST_FLOOR = 0.25  # share of all bins in which noise shows as a floor, beside empty ones
_MOST_HOLES = 0.125  # share of the bins that may be empty amid such a floor
_FILL_STEP = 30.0  # factor under the weakest other bin, from which a repeated value is a fill
_FILL_RANGE = 1e12  # factor over it, likewise; NetCDF's fill is 1e37
_ECHO = 3.0  # times the noise, from which a bridged bin counts as echo


class FilledSpectra(NamedTuple):
    """The ``power`` of (gate, bin), and its ``noise``, which is 0 where it had been removed.

    A gate ``is_bridged`` if echo was interpolated across empty bins.
    """

    power: np.ndarray
    noise: np.ndarray
    is_bridged: np.ndarray
    is_invalid: np.ndarray


def filled_spectra(
    spectra: np.ndarray,
    averages: np.ndarray,
    noise: np.ndarray | None,
    zero: int,
    left_out: np.ndarray,
    method: NoiseMethod,
) -> FilledSpectra:
    """As in a periodogram, the mean of the bins is the power. Those ``left_out`` are NaN."""
    bins, is_empty = spectra.shape[1], _is_empty(spectra)
    is_lost = np.isnan(spectra).all(axis=1)
    power = np.where(is_empty, np.nan, spectra.astype(float) * bins)
    power[:, left_out] = np.nan
    is_notch, is_padding = _gaps(is_empty, zero)
    is_empty[:, left_out] = False
    holes = np.sum(is_empty & ~is_notch & ~is_padding, axis=1)
    if noise is None:
        noise = np.empty(len(power))
        for count in np.unique(averages):
            noise[averages == count] = spectrum_noise(power[averages == count], count, method)
        # Noise leaves no bin empty, so it has been removed unless a floor shows beside them.
        is_low = power < noise[:, None] * detection_threshold(averages, 0.01)[:, None]
        has_floor = (is_low.sum(axis=1) >= _LEAST_FLOOR * bins) & (holes <= _MOST_HOLES * bins)
        is_notched = ~(is_empty & ~is_notch).any(axis=1)
        noise = np.where(has_floor | is_notched, noise, np.where(is_lost, np.nan, 0))
    is_cleaned = noise == 0
    is_invalid = np.isinf(power).any(axis=1) | np.isnan(noise)
    is_invalid |= ~is_cleaned & (is_lost | (power < 0).any(axis=1))
    gates = np.flatnonzero(is_empty.any(axis=1) & ~is_cleaned & ~is_invalid)
    # Where so many bins are empty, those were the ones that held only noise.
    is_hole = is_empty & (is_notch | ~is_padding & (holes <= _MOST_HOLES * bins)[:, None])
    is_bridged = np.zeros(len(power), bool)
    if gates.size:
        filled = np.where((is_empty & ~is_hole)[gates], noise[gates, None], power[gates])
        power[gates] = np.where(is_hole[gates], _across(filled), filled)
        is_bridged[gates] = np.any(is_hole[gates] & (power[gates] > _ECHO * noise[gates, None]), 1)
    return FilledSpectra(power, noise, is_bridged, is_invalid)


def _is_empty(spectra: np.ndarray) -> np.ndarray:
    """NaN, zero, or a fill: a value that is repeated, and far from all powers."""
    is_empty = (spectra == 0) | np.isnan(spectra)
    known = np.where(is_empty, np.nan, spectra.astype(float))
    for extreme in (np.fmax, np.fmin):
        value = extreme.reduce(known, axis=1, keepdims=True)
        is_it = known == value
        others = np.where(is_it, np.nan, known)
        least, most = (
            of.reduce(np.abs(others), axis=1, keepdims=True) for of in (np.fmin, np.fmax)
        )
        is_repeated = is_it.sum(axis=1, keepdims=True) > 1
        if extreme is np.fmax:
            is_fill = (value > _FILL_RANGE * most) & is_repeated | (value > 1e36) & (value < np.inf)
        else:
            is_far = (value * _FILL_STEP < least) & ~(others < 0).any(axis=1, keepdims=True)
            is_fill = is_repeated & (is_far | (value < 0) & np.isnan(least))
            # A noiseless floor is repeated too, but a peak rises from it in small steps.
            is_fill &= (value < 0) | (value * _FILL_RANGE**0.5 < most)
        is_empty |= is_it & is_fill
        known = np.where(is_empty, np.nan, known)
    return is_empty


def _gaps(is_empty: np.ndarray, zero: int) -> tuple[np.ndarray, np.ndarray]:
    """A notch at zero velocity, and padding at the ends of the axis."""
    bins, reach = is_empty.shape[1], np.arange(_MOST_NOTCH_BINS // 2 + 2)
    is_notch, is_padding = np.zeros((2, *is_empty.shape), bool)
    for run in ((zero + reach) % bins, (zero - reach) % bins):
        is_notch[:, run] |= np.logical_and.accumulate(is_empty[:, run], axis=1)
    is_notch &= ~is_notch[:, (zero + reach[-1] * np.array([-1, 1])) % bins].any(axis=1)[:, None]
    for run in (np.arange(bins), np.arange(bins)[::-1]):
        is_padding[:, run] |= np.logical_and.accumulate(is_empty[:, run], axis=1)
    return is_notch, is_padding & ~is_notch & (2 * is_padding.sum(axis=1, keepdims=True) <= bins)


def _across(power: np.ndarray) -> np.ndarray:
    """(gate, bin) with a straight line across each run of NaN, round the axis."""
    bins = power.shape[1]
    thrice, at = np.tile(power, 3), np.arange(3 * bins)
    below = np.maximum.accumulate(np.where(np.isnan(thrice), 0, at), axis=1)[:, bins:-bins]
    above = np.minimum.accumulate(np.where(np.isnan(thrice), at[-1], at)[:, ::-1], axis=1)
    above = above[:, ::-1][:, bins:-bins]
    low, high = (np.take_along_axis(thrice, side, axis=1) for side in (below, above))
    return low + (high - low) * (at[bins:-bins] - below) / np.maximum(above - below, 1)
