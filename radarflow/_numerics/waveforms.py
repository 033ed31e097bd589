"""Signal shapes that several methods share."""

import numpy as np


def gaussian_correlation(
    lags: np.ndarray, width: np.ndarray | float, mean: np.ndarray | float = 0.0
) -> np.ndarray:
    """Of a Gaussian spectrum of unit power, whose width and mean are in cycles per lag."""
    return np.exp(2j * np.pi * mean * lags - 2 * (np.pi * width * lags) ** 2)


def linear_chirp(count: int, sampling_rate: float, sweep_rate: float) -> np.ndarray:
    """Samples of unit modulus, centred on zero frequency. The rates are in Hz and Hz/s."""
    times = (np.arange(count) - (count - 1) / 2) / sampling_rate
    return np.exp(1j * np.pi * sweep_rate * times**2)
