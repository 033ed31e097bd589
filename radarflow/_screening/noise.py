"""Statistics of receiver noise: thresholds, and the floor under a set of powers."""

from typing import Any

import numpy as np
from scipy import fft, special

from radarflow._numerics.windows import taper

# The limits are ours.
FALSE_ALARM = 1e-4  # share of the gates of noise that may pass for echo, by default
_START_QUANTILE = 0.05  # of the powers, from which the search for their floor starts
_MAX_STEPS = 30  # of that search


def detection_threshold(samples: Any, false_alarm: float = FALSE_ALARM) -> Any:
    """Multiple of the noise power that a mean of noise samples exceeds with ``false_alarm``."""
    threshold = special.gammainccinv(samples, false_alarm) / samples
    # A plain float leaves float32 data in float32.
    return threshold if np.ndim(samples) else float(threshold)


def tapered_spectra(iq: np.ndarray) -> np.ndarray:
    """Periodograms along the last axis, with a window that keeps echo from leaking far."""
    tapered = iq * taper("hann", iq.shape[-1])
    return np.abs(fft.fft(tapered, norm="ortho")).astype(np.float64) ** 2


def spectral_noise(iq: np.ndarray) -> np.ndarray:
    """The floor of the Doppler spectra of (..., series, pulse), over the last two axes."""
    return noise_floor(tapered_spectra(iq).reshape(*iq.shape[:-2], -1), 1)


def noise_floor(
    power: np.ndarray, samples: float, kept_share: float = 0.95, least_start: int = 1
) -> np.ndarray:
    """Mean of the values that are noise alone, along the last axis.

    Each value is a mean of ``samples`` powers, and any may hold echo as well. From the weakest
    values, ``least_start`` or more, the estimate grows until it is the mean of all that fall
    within the ``kept_share`` of noise. Values that are not positive and finite are left out; with
    none left, the result is NaN.
    """
    ordered = np.sort(np.where(np.isfinite(power) & (power > 0), power, np.nan), axis=-1)
    sums = np.cumsum(ordered, axis=-1, dtype=np.float64)
    count = np.count_nonzero(np.isfinite(ordered), axis=-1, keepdims=True)
    cut = special.gammaincinv(samples, kept_share) / samples
    kept_mean = special.gammainc(samples + 1, cut * samples) / kept_share

    kept = np.maximum(
        (count * _START_QUANTILE).astype(np.intp), np.clip(count // 2, 1, least_start)
    )
    start = special.gammaincinv(samples, _START_QUANTILE) / samples
    floor = np.take_along_axis(ordered, kept - 1, axis=-1) / start
    for _ in range(_MAX_STEPS):
        previous = kept
        kept = np.maximum(np.count_nonzero(ordered <= cut * floor, axis=-1, keepdims=True), 1)
        floor = np.take_along_axis(sums, kept - 1, axis=-1) / (kept * kept_mean)
        if np.array_equal(kept, previous):
            break
    return floor[..., 0]
