"""How much larger the variance of ``pse`` is than Fisher's matrix says.

Eq. 14 takes the bins as independent and the power as known. But leakage and tapers tie the bins
together, and the power is estimated from the same samples. The sandwich formula allows for both.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from radarflow.doppler._estimators.periodogram import correlation, leaked
from radarflow.doppler._estimators.tapers import Tapers, one_taper

# The factors are tabulated over the logarithms of the width in bins, and of noise over signal.
_WIDTHS = np.geomspace(0.1, 1e5, 81)
_NOISES = np.geomspace(1e-5, 1e2, 36)
# Where the mean lies between two bins.
_OFFSET = 0.25
_BLOCK_VALUES = 1 << 18
# With a taper the bins' whole covariance is formed, so a long dwell is scaled down to this many.
# The peak keeps its height over the noise, and its width in bins up to this share of them.
_MOST_TAPERED_BINS, _WIDEST_SCALED = 128, 0.1


def scatter_factors(tapers: Tapers, width: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Factors on the variances of the fitted mean and variance, as (gate, 2)."""
    count, bins = tapers.weights.shape
    shape = (count, _WIDTHS.size, _NOISES.size)
    cells = tapers.chosen * shape[1] + _nearest(_WIDTHS, width * bins)
    cells = cells * shape[2] + _nearest(_NOISES, noise)
    table = _table(tapers.weights.tobytes(), count)
    # Cells are filled as they are first needed. Two threads would write the same values.
    new = np.unique(cells[np.isnan(table[:, 1].take(cells))])
    rows, widths, noises = np.unravel_index(new, shape)
    for taper in np.unique(rows):
        own = np.flatnonzero(rows == taper)
        pieces = own.size * max(bins, min(bins, _MOST_TAPERED_BINS) ** 2) // _BLOCK_VALUES + 1
        for block in np.array_split(own, min(pieces, own.size)):
            table[new[block]] = _factors(
                tapers.weights[taper], _WIDTHS[widths[block]] / bins, _NOISES[noises[block]]
            )
    return table.take(cells, axis=0)


@lru_cache(maxsize=64)
def _table(_weights: bytes, tapers: int) -> np.ndarray:
    return np.full((tapers * _WIDTHS.size * _NOISES.size, 2), np.nan, np.float32)


def _nearest(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    steps = np.log(np.fmin(np.fmax(values, grid[0]), grid[-1]) / grid[0], dtype=np.float32)
    return (steps * (1 / np.log(grid[1] / grid[0])) + 0.5).astype(np.intp)


def model_and_slopes(
    mean: np.ndarray, width: np.ndarray, bins: int, window: np.ndarray | None = None
) -> np.ndarray:
    """Eq. 35, and its derivatives by the mean and by the variance, as (gate, 3, bin)."""
    lags = np.arange(bins)
    factors = np.stack([np.ones(bins), 2j * np.pi * lags, -2 * (np.pi * lags) ** 2])
    return leaked(correlation(mean, width, bins)[:, None] * factors, window)


def _factors(taper: np.ndarray, width: np.ndarray, noise: np.ndarray) -> np.ndarray:
    is_flat = np.ptp(taper) == 0
    if not is_flat and taper.size > _MOST_TAPERED_BINS:
        taper, width, noise = _scaled_down(taper, width, noise)
    bins = taper.size
    mean = np.full(width.size, _OFFSET / bins)
    window = None if is_flat else one_taper(taper, 0, bins).correlations[0]
    slopes = model_and_slopes(mean, width, bins, window)
    expected = np.maximum(slopes[:, :1], 0) + noise[:, None, None]
    # The three equations that the estimates solve: eq. 11, and the two scores.
    weights = slopes / expected**2
    weights[:, 0] = 1
    response = weights @ slopes.mT
    lags = correlation(mean, width, bins)
    if is_flat:
        covariance = _flat_covariance(weights, lags, expected)
    else:
        lags[:, 0] += noise
        covariance = _tapered_covariance(weights, lags, taper)
    inverse = np.linalg.inv(response)
    sandwich = np.diagonal(inverse @ covariance @ inverse.mT, axis1=1, axis2=2)[:, 1:]
    return sandwich / np.diagonal(np.linalg.inv(response[:, 1:, 1:]), axis1=1, axis2=2)


def _scaled_down(
    taper: np.ndarray, width: np.ndarray, noise: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    step = taper.size / _MOST_TAPERED_BINS
    short = np.interp((np.arange(_MOST_TAPERED_BINS) + 0.5) * step - 0.5, range(taper.size), taper)
    scaled = np.maximum(np.minimum(width * step, _WIDEST_SCALED), width)
    return short / np.sqrt(np.mean(short**2)), scaled, noise * width / scaled


def _flat_covariance(weights: np.ndarray, lags: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Of the three weighted sums of bins.

    Bins i and j have the covariance (g_i - g_j)^2 / (bins sin(pi (i - j) / bins))^2.
    """
    bins = lags.shape[1]
    g = fft.fft(lags).imag[:, None]
    distances = bins * np.sin(np.pi * np.arange(1, bins) / bins)
    transfer = fft.rfft(np.concatenate([[0], distances**-2.0]))
    plain, weighted = (fft.irfft(fft.rfft(a) * transfer, bins) for a in (weights, weights * g))
    shared = (weights * g**2) @ plain.mT - (weights * g) @ weighted.mT
    return (weights * expected**2) @ weights.mT + shared + shared.mT


def _tapered_covariance(weights: np.ndarray, lags: np.ndarray, taper: np.ndarray) -> np.ndarray:
    """The same under a taper. The first sum is the power of the samples before it."""
    bins = taper.size
    distance = np.subtract.outer(np.arange(bins), np.arange(bins))
    samples = np.hstack([lags[:, :0:-1].conj(), lags])[:, distance + bins - 1]
    # The covariance of two powers is the squared size of their voltages' covariance.
    bins_with_samples = fft.fft(samples * taper[:, None], axis=1, norm="ortho")
    bins_with_bins = fft.ifft(bins_with_samples * taper, axis=2, norm="ortho")
    covariance = weights @ np.abs(bins_with_bins) ** 2 @ weights.mT
    with_power = np.vecdot(weights, np.sum(np.abs(bins_with_samples) ** 2, axis=2)[:, None])
    covariance[:, 0], covariance[:, :, 0] = with_power, with_power
    covariance[:, 0, 0] = np.sum(np.abs(samples) ** 2, axis=(1, 2))
    return covariance
