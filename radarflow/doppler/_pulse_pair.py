"""Lag products of each gate's pulses, and the classical moments from them."""

import numpy as np

from radarflow._numerics.jit import kernel

# Widths are in cycles per pulse. At this one the spectrum is flat to a few percent.
MAX_WIDTH = 0.45


@kernel
def lag_products(iq: np.ndarray, lags: int) -> np.ndarray:
    """R_k = mean(x[n + k] conj(x[n])) for k below ``lags``, as (lag, gate)."""
    gates, pulses = iq.shape
    products = np.empty((lags, gates), np.complex128)
    real, imag = np.empty(pulses), np.empty(pulses)
    for gate in range(gates):
        for pulse in range(pulses):
            real[pulse], imag[pulse] = iq[gate, pulse].real, iq[gate, pulse].imag
        for lag in range(lags):
            sum_real = sum_imag = 0.0
            for pulse in range(pulses - lag):
                later = np.uint64(pulse + lag)
                sum_real += real[later] * real[pulse] + imag[later] * imag[pulse]
                sum_imag += imag[later] * real[pulse] - real[later] * imag[pulse]
            products[lag, gate] = complex(sum_real / (pulses - lag), sum_imag / (pulses - lag))
    return products


def mean_frequency(first_lag: np.ndarray) -> np.ndarray:
    """Cycles per pulse."""
    return np.angle(first_lag.astype(np.complex128)) / (2 * np.pi)


def gaussian_width(nearer: np.ndarray, farther: np.ndarray, lags: tuple[int, int]) -> np.ndarray:
    """The width of the Gaussian through the correlation's size at two lags."""
    decay = np.log(np.maximum(nearer / farther, 1))
    return np.minimum(np.sqrt(decay / (2 * np.pi**2 * (lags[1] ** 2 - lags[0] ** 2))), MAX_WIDTH)
