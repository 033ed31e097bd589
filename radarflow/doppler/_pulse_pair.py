"""Lag products of each gate's pulses, and the classical moments from them."""

import numpy as np

from radarflow._numerics.jit import kernel

# Widths are in cycles per pulse. At this one the spectrum is flat to a few percent.
MAX_WIDTH = 0.45

# The hybrid takes lags (0, 1) above the first width, and (1, 3) below the second.
_HYBRID_WIDE, _HYBRID_NARROW = 0.1, 0.05


@kernel
def lag_products(iq: np.ndarray, lags: int) -> np.ndarray:
    """R_k = mean(x[n + k] conj(x[n])) of (gate, look, pulse), as (lag, gate)."""
    gates, looks, pulses = iq.shape
    products = np.zeros((lags, gates), np.complex128)
    real, imag = np.empty(pulses), np.empty(pulses)
    for gate in range(gates):
        for look in range(looks):
            for pulse in range(pulses):
                real[pulse], imag[pulse] = iq[gate, look, pulse].real, iq[gate, look, pulse].imag
            for lag in range(lags):
                sum_real = sum_imag = 0.0
                for pulse in range(pulses - lag):
                    later = np.uint64(pulse + lag)
                    sum_real += real[later] * real[pulse] + imag[later] * imag[pulse]
                    sum_imag += imag[later] * real[pulse] - real[later] * imag[pulse]
                share = 1 / (looks * (pulses - lag))
                products[lag, gate] += complex(sum_real * share, sum_imag * share)
    return products


def mean_frequency(first_lag: np.ndarray) -> np.ndarray:
    """Cycles per pulse."""
    return np.angle(first_lag.astype(np.complex128)) / (2 * np.pi)


def gaussian_width(nearer: np.ndarray, farther: np.ndarray, lags: tuple[int, int]) -> np.ndarray:
    """The width of the Gaussian through the correlation's size at two lags."""
    decay = np.log(np.maximum(nearer / farther, 1))
    return np.minimum(np.sqrt(decay / (2 * np.pi**2 * (lags[1] ** 2 - lags[0] ** 2))), MAX_WIDTH)


def lags_needed(lags: tuple[int, int] | str) -> int:
    return 4 if isinstance(lags, str) else lags[1] + 1


def pulse_pair_width(sizes: list[np.ndarray], lags: tuple[int, int] | str) -> np.ndarray:
    """From the signal power and abs(R_k), by one pair of lags or by the hybrid."""
    if not isinstance(lags, str):
        return gaussian_width(sizes[lags[0]], sizes[lags[1]], lags)
    wide, medium, narrow = (pulse_pair_width(sizes, pair) for pair in ((0, 1), (1, 2), (1, 3)))
    # A far lag sinks into its own scatter on a wide spectrum, so nearer ones share each choice.
    return np.select(
        [wide + medium > 2 * _HYBRID_WIDE, medium + narrow < 2 * _HYBRID_NARROW],
        [wide, narrow],
        medium,
    )
