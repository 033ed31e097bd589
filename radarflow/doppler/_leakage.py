"""How much more ``pse`` scatters than Fisher's matrix says.

Eq. 14 takes the bins as independent and the power as known. But leakage ties the bins together, and
the power is estimated from them. The sandwich formula allows for both.
"""

from functools import lru_cache

import numpy as np
from scipy import fft

from radarflow.doppler._periodogram import correlation, leaked

# The factors are tabulated over the logarithms of the width in bins, and of noise over signal.
_WIDTHS = np.geomspace(0.1, 1e5, 121)
_NOISES = np.geomspace(1e-5, 1e2, 71)
# Where the mean lies between two bins.
_OFFSET = 0.25
_BLOCK_VALUES = 1 << 18


def scatter_factors(bins: int, width: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """Factors on the variances of the fitted mean and variance, as (gate, 2)."""
    cells = _nearest(_WIDTHS, width * bins) * _NOISES.size + _nearest(_NOISES, noise)
    table = _table(bins)
    # Cells are filled as they are first needed. Two threads would write the same values.
    new = np.unique(cells[np.isnan(table[:, 1].take(cells))])
    for block in np.array_split(new, new.size * bins // _BLOCK_VALUES + 1) if new.size else ():
        rows, columns = np.divmod(block, _NOISES.size)
        table[block] = _factors(bins, _WIDTHS[rows] / bins, _NOISES[columns])
    return table.take(cells, axis=0)


@lru_cache(maxsize=64)
def _table(bins: int) -> np.ndarray:
    return np.full((_WIDTHS.size * _NOISES.size, 2), np.nan, np.float32)


def _nearest(grid: np.ndarray, values: np.ndarray) -> np.ndarray:
    steps = np.log(np.fmin(np.fmax(values, grid[0]), grid[-1]) / grid[0], dtype=np.float32)
    return (steps * (1 / np.log(grid[1] / grid[0])) + 0.5).astype(np.intp)


def model_and_slopes(mean: np.ndarray, width: np.ndarray, bins: int) -> np.ndarray:
    """Eq. 35, and its derivatives by the mean and by the variance, as (gate, 3, bin)."""
    lags = np.arange(bins)
    factors = np.stack([np.ones(bins), 2j * np.pi * lags, -2 * (np.pi * lags) ** 2])
    return leaked(correlation(mean, width, bins)[:, None] * factors)


def _factors(bins: int, width: np.ndarray, noise: np.ndarray) -> np.ndarray:
    mean = np.full(width.size, _OFFSET / bins)
    slopes = model_and_slopes(mean, width, bins)
    expected = slopes[:, :1] + noise[:, None, None]
    # The three equations that the estimates solve: eq. 11, and the two scores.
    weights = slopes / expected**2
    weights[:, 0] = 1
    response = weights @ slopes.mT

    # Bins i and j have the covariance (g_i - g_j)^2 / (bins sin(pi (i - j) / bins))^2.
    g = fft.fft(correlation(mean, width, bins)).imag[:, None]
    distances = bins * np.sin(np.pi * np.arange(1, bins) / bins)
    transfer = fft.rfft(np.concatenate([[0], distances**-2.0]))
    plain, weighted = (fft.irfft(fft.rfft(a) * transfer, bins) for a in (weights, weights * g))
    shared = (weights * g**2) @ plain.mT - (weights * g) @ weighted.mT
    covariance = (weights * expected**2) @ weights.mT + shared + shared.mT

    inverse = np.linalg.inv(response)
    sandwich = np.diagonal(inverse @ covariance @ inverse.mT, axis1=1, axis2=2)[:, 1:]
    return sandwich / np.diagonal(np.linalg.inv(response[:, 1:, 1:]), axis1=1, axis2=2)
