"""Put back the weather that a clutter filter took.

A Gaussian spectrum is fitted to what the filter left, allowing for the filter. The removed part is
then replaced by what that weather would most likely have put there, plus its expected scatter.
"""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow.doppler._estimators.lags import MAX_WIDTH, lag_products

# The most that the power outside the notch is raised.
_MAX_GAIN = 7.0
_STEPS = 25
# The Gaussian's skirts are not trusted further below the signal than this.
_LEAST_NOISE = 3e-3


def restore_weather(iq: np.ndarray, noise: np.ndarray, notch: np.ndarray) -> np.ndarray:
    """(gate, pulse) with new coefficients for the orthonormal sequences in ``notch``'s rows."""
    removed = iq.astype(complex) @ notch.T
    left = iq - removed @ notch
    lags = lag_products(left[:, None], 2)
    power, mean, width = _fit_weather(lags, noise.astype(float), _filter_response(notch))
    floor = np.maximum(noise, _LEAST_NOISE * power)
    is_sound = np.isfinite(power) & (floor > 0)
    precision, pull = _notch_precision(
        left[is_sound], notch, (power / floor)[is_sound], mean[is_sound], width[is_sound]
    )
    # The clutter's own phases stand in for random ones, so that a rerun gives the same result.
    phases = np.exp(1j * np.angle(removed[is_sound])) * np.sqrt(floor[is_sound, None])
    scatter = np.linalg.cholesky(precision) @ phases[..., None]
    left[is_sound] += np.linalg.solve(precision, scatter - pull[..., None])[..., 0] @ notch
    return left.astype(np.complex64)


def _filter_response(notch: np.ndarray) -> np.ndarray:
    """What each lag of a correlation, from 1 - pulses on, adds to R_0 and R_1 after the filter."""
    from scipy.signal import fftconvolve

    pulses = notch.shape[1]
    response = np.zeros((2, 2 * pulses - 1))
    for lag in range(2):
        # With the shift S and the projector P, these are the diagonal sums of (1 - P) S (1 - P).
        later, earlier = np.zeros_like(notch), np.zeros_like(notch)
        later[:, lag:], earlier[:, : pulses - lag] = notch[:, : pulses - lag], notch[:, lag:]
        for left, right in ((notch, (notch @ later.T) @ notch - earlier), (-later, notch)):
            response[lag] += fftconvolve(left, right[:, ::-1], axes=1).sum(axis=0)
        response[lag, pulses - 1 + lag] += pulses - lag
        response[lag] /= pulses - lag
    return response


@kernel
def _fit_weather(
    lags: np.ndarray, noise: np.ndarray, response: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The power, mean and width whose R_0 and R_1, once filtered, are those observed."""
    gates, zero = lags.shape[1], response.shape[1] // 2
    power, mean, width = np.zeros(gates), np.zeros(gates), np.zeros(gates)
    narrowest, widest = (
        np.exp(-2 * (np.pi / (zero + 1)) ** 2),
        np.exp(-2 * (np.pi * MAX_WIDTH) ** 2),
    )
    for gate in range(gates):
        seen_power = lags[0, gate].real - noise[gate] * response[0, zero]
        seen_first = lags[1, gate] - noise[gate] * response[1, zero]
        if seen_power <= 0:
            continue
        guess, first = seen_power, seen_first
        for _ in range(_STEPS):
            size = max(min(abs(first) / guess, narrowest), widest)
            turn = first / abs(first) if abs(first) > 0 else 1 + 0j
            term, ratio = 1 + 0j, turn * size
            kept_power, kept_first = response[0, zero], response[1, zero] + 0j
            for lag in range(1, zero + 1):
                term *= ratio
                ratio *= size * size
                kept_power += 2 * response[0, zero + lag] * term.real
                kept_first += response[1, zero + lag] * term
                kept_first += response[1, zero - lag] * term.conjugate()
                if abs(term.real) + abs(term.imag) < 1e-6:
                    break
            guess = seen_power / max(kept_power, 1 / _MAX_GAIN)
            first = seen_first + guess * (turn * size - kept_first)
        power[gate], mean[gate] = guess, np.angle(turn) / (2 * np.pi)
        width[gate] = np.sqrt(-np.log(size) / 2) / np.pi
    return power, mean, width


@kernel
def _notch_precision(
    left: np.ndarray, notch: np.ndarray, snr: np.ndarray, mean: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """B^T R^-1 B and B^T R^-1 x, for the notch B and the covariance R in units of the noise."""
    (gates, pulses), order = left.shape, len(notch)
    products = np.empty((gates, order + 1, order + 1), np.complex128)
    series = np.empty((pulses, order + 1), np.complex128)
    whitener, steps = np.zeros((pulses, pulses)), np.arange(pulses)
    for gate in range(gates):
        covariance = snr[gate] * np.exp(np.maximum(-2 * (np.pi * width[gate] * steps) ** 2, -40))
        covariance[0] += 1
        _whitener(covariance, whitener)
        phase, turn = 1 + 0j, np.exp(-2j * np.pi * mean[gate])
        for pulse in range(pulses):
            for index in range(order):
                series[pulse, index] = notch[index, pulse] * phase
            series[pulse, order] = left[gate, pulse] * phase
            phase *= turn
        white = (whitener @ series.view(np.float64)).view(np.complex128)
        products[gate] = white.conj().T @ white
    return products[:, :order, :order], products[:, :order, order]


@kernel
def _whitener(covariance: np.ndarray, out: np.ndarray) -> None:
    """The inverse Cholesky factor of a Toeplitz matrix, by Levinson's recursion."""
    out[0, 0] = covariance[0] ** -0.5
    for order in range(1, covariance.size):
        last = out[order - 1]
        reflection = 0.0
        for index in range(order):
            reflection -= last[index] * covariance[index + 1]
        reflection *= last[order - 1]
        scale = (1 - reflection * reflection) ** -0.5
        out[order, 0], out[order, order] = (
            reflection * last[order - 1] * scale,
            last[order - 1] * scale,
        )
        for index in range(1, order):
            out[order, index] = (last[index - 1] + reflection * last[order - 1 - index]) * scale
