"""Random I/Q with a Gaussian Doppler spectrum, addressed by cell so that chunking is irrelevant."""

import numpy as np

from radarflow._numerics.jit import kernel

# White noise 100 dB down keeps the covariance of a very narrow spectrum positive definite.
_NUGGET = 1e-10
_NEGLIGIBLE = 1e-18


def white_noise(seed: int, stream: int, cells: np.ndarray, count: int) -> np.ndarray:
    """Complex normal values of unit power, (cell, count). Each cell number has its own."""
    uniform = np.empty((len(cells), 2 * count), np.float32)
    breaks = np.flatnonzero(np.diff(cells) != 1) + 1
    for first, end in zip([0, *breaks], [*breaks, len(cells)], strict=True):
        # One 64-bit draw makes one value, so a jump reaches any cell.
        source = np.random.PCG64([seed, stream]).advance(int(cells[first]) * count)
        np.random.Generator(source).random(out=uniform[first:end], dtype=np.float32)
    size = np.sqrt(-np.log(1 - uniform[:, :count]))
    phase = np.float32(2 * np.pi) * uniform[:, count:]
    values = np.empty(size.shape, np.complex64)
    values.real, values.imag = size * np.cos(phase), size * np.sin(phase)
    return values


def gaussian_spectrum(
    white: np.ndarray, power: np.ndarray, mean: np.ndarray, width: np.ndarray
) -> np.ndarray:
    """Colour (gate, pulse) to the covariance P exp(j 2 pi mean k - 2 pi^2 width^2 k^2), exactly.

    Schur's algorithm yields the Cholesky factor column by column, and only as far down as the
    correlation reaches.
    """
    iq, pulses = np.zeros(white.shape, np.complex64), white.shape[1]
    scratch = np.empty(pulses), np.empty(pulses + 1), np.empty(pulses, complex)
    _colour(white, power, mean, width, *scratch, iq)
    return iq


@kernel
def _colour(
    white: np.ndarray,
    power: np.ndarray,
    mean: np.ndarray,
    width: np.ndarray,
    column: np.ndarray,
    other: np.ndarray,
    series: np.ndarray,
    iq: np.ndarray,
) -> None:
    gates, pulses = white.shape
    for gate in range(gates):
        if not power[gate] > 0:
            continue
        band = _correlation(width[gate], column)
        for lag in range(pulses):
            other[lag], series[lag] = column[lag], 0
        other[band] = 0
        for pulse in range(pulses):
            length = min(band, pulses - pulse)
            for lag in range(length):
                series[pulse + lag] += column[lag] * white[gate, pulse]
            reflection = other[1] / column[0]
            shrink = np.sqrt(1 - reflection * reflection)
            for lag in range(min(band, pulses - pulse - 1)):
                column[lag] = (column[lag] - reflection * other[lag + 1]) * (1 / shrink)
                other[lag] = shrink * other[lag + 1] - reflection * column[lag]
        phase, turn = np.sqrt(power[gate]) + 0j, np.exp(2j * np.pi * mean[gate])
        for pulse in range(pulses):
            iq[gate, pulse] = series[pulse] * phase
            phase *= turn


@kernel
def _correlation(width: float, out: np.ndarray) -> int:
    """Fill ``out`` from lag 0 on, and return how many lags matter."""
    out[0] = 1
    for lag in range(1, out.size):
        out[lag] = (1 - _NUGGET) * np.exp(-2 * (np.pi * width * lag) ** 2)
        if out[lag] < _NEGLIGIBLE:
            return lag
    return out.size
