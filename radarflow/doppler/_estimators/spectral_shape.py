"""The moments of a spectrum's main peak, as far as it stands above the noise."""

from typing import NamedTuple

import numpy as np

from radarflow.doppler._estimators.periodogram import periodogram
from radarflow.doppler._estimators.records import Estimates
from radarflow.doppler._estimators.tapers import one_taper, spectral_variance
from radarflow.doppler._series import Role

# The limits are ours.
_SMOOTHED = 5.0  # bins times looks, over which the ends of the peak are sought
_DYNAMIC_RANGE = 1e-4  # share of the peak under which a window's leakage may lie
_LEAST_RESOLVED = 0.5  # share of the window's variance that a peak needs, to show a shape


class Peak(NamedTuple):
    """In cycles. The ``third`` and ``fourth`` cumulants are those that a window leaves alone."""

    mean: np.ndarray
    variance: np.ndarray
    third: np.ndarray
    fourth: np.ndarray


def smoothed(values: np.ndarray, reach: int) -> np.ndarray:
    """Over ``reach`` bins on each side, round the last axis."""
    return np.mean([np.roll(values, n, axis=-1) for n in range(-reach, reach + 1)], axis=0)


def main_peak(power: np.ndarray, noise: np.ndarray, looks: np.ndarray) -> Peak:
    """Of (gate, bin). Bins that are NaN hold no echo."""
    bins, noise, looks = power.shape[1], noise[:, None], looks[:, None]
    excess = np.nan_to_num(power - noise)
    smooth = np.where(3 * looks < _SMOOTHED, smoothed(excess, 2), smoothed(excess, 1))
    offsets, top = np.arange(bins) - bins // 2, smooth.argmax(axis=1)[:, None]
    excess, smooth = (np.take_along_axis(a, (top + offsets) % bins, 1) for a in (excess, smooth))
    least = np.maximum(noise / np.sqrt(_SMOOTHED * looks), _DYNAMIC_RANGE * smooth[:, [bins // 2]])
    is_in = smooth > least
    for side in (is_in[:, bins // 2 :], is_in[:, bins // 2 :: -1]):
        side[:] = np.logical_and.accumulate(side, axis=1)
    weights = excess * is_in / np.sum(excess * is_in, axis=1, keepdims=True)
    shift = np.sum(weights * offsets, axis=1, keepdims=True)
    second, third, fourth = (
        np.sum(weights * ((offsets - shift) / bins) ** n, 1) for n in (2, 3, 4)
    )
    return Peak(((top + shift)[:, 0] / bins + 0.5) % 1 - 0.5, second, third, fourth - 3 * second**2)


def skewness_and_kurtosis(found: Estimates) -> tuple[np.ndarray, np.ndarray]:
    """Along the velocity. NaN where the samples have no spectrum, or do not resolve its peak."""
    series, window = found.series, found.setup.window
    if series.pattern.scheme == "staggered" or series.role in (Role.POWER, Role.WEAK_TRIP):
        return np.full(len(series), np.nan), np.full(len(series), np.nan)
    iq = (series.iq if series.restored is None or series.taper_loss > 1 else series.restored)[
        :, :, 0
    ]
    is_tapered = window is not None or series.taper_loss > 1
    tapers = one_taper("hann" if window is None else window, len(iq), iq.shape[-1])
    noise = series.floor()[:, 0]
    if series.role is Role.SPECTRA:
        power = iq[:, 0]
    else:
        unit = np.where(noise > 0, noise, 1)
        power = periodogram(iq, unit, tapers, is_tapered) * unit[:, None]
    peak, own = main_peak(power, noise, series.looks()), spectral_variance(tapers.weights[0])
    variance = np.where(peak.variance > (1 + _LEAST_RESOLVED) * own, peak.variance - own, np.nan)
    return np.sign(
        series.velocity_scale
    ) * peak.third / variance**1.5, 3 + peak.fourth / variance**2
