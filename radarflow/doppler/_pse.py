"""Dash's parametric spectrum estimator: eq. 14 maximised by Fisher scoring, a gate per lane.

The unknowns are the mean and the variance of the spectrum, in cycles per pulse. Unlike the width,
the variance has a gradient at zero. Spectra are in units of the signal power.
"""

import numpy as np
from scipy import fft

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import (
    LANES,
    Vector,
    aligned_zeros,
    cos,
    exp,
    load,
    load_splat,
    log,
    maximum,
    minimum,
    sin,
    splat,
    sqrt,
    store,
    total,
    where,
)
from radarflow.doppler._pulse_pair import MAX_WIDTH

# Steps in each round. Lanes wait for their slowest gate, so slow gates are packed anew.
_ROUNDS = (6, 12, 100)
# The fit ends when a step would gain less log-likelihood than this: 1% of a standard error.
_LEAST_GAIN = 5e-5
# Lags count until the Gaussian has fallen by this exponent, to float32's resolution.
_LAST_EXPONENT = -16.0
# The model's rounding errors lie below this, so it stays positive.
_LEAST_NOISE = 1e-5
_BLOCK_SAMPLES = 1 << 16


def fit_pse(
    iq: np.ndarray, signal: np.ndarray, noise: np.ndarray, mean: np.ndarray, width: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """From a start, each gate's mean, width, log-likelihood, and whether the fit converged."""
    gates, pulses = iq.shape
    turns = np.exp(2j * np.pi * np.arange(pulses) / pulses).astype(np.complex64).view(np.float32)
    start_width = np.clip(width, 0.5 / pulses, 0.25)
    state = np.stack([mean, start_width**2, np.maximum(noise / signal, _LEAST_NOISE), signal])
    state = state.astype(np.float32)
    cost, converged = np.empty(gates, np.float32), np.empty(gates, bool)
    block = max(_BLOCK_SAMPLES // pulses, LANES)
    for start in range(0, gates, block):
        left = np.arange(start, min(start + block, gates))
        spectra = fft.fft(iq[start : start + block], norm="ortho")
        for steps in _ROUNDS:
            state[0, left], state[1, left], cost[left], done = _fit(
                spectra, np.ascontiguousarray(state[:, left]), turns, steps
            )
            converged[left] = done
            left, spectra = left[~done], spectra[~done]
    likelihood = -cost - pulses * np.log(np.pi * signal)
    return (state[0] + 0.5) % 1 - 0.5, np.sqrt(state[1]), likelihood, converged


@kernel
def _fit(
    spectra: np.ndarray, start: np.ndarray, turns: np.ndarray, steps: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    gates, bins = spectra.shape
    results = np.empty((4, gates), np.float32)
    periodogram = aligned_zeros(bins * LANES)
    series = aligned_zeros(bins * 6 * LANES)
    lanes = aligned_zeros(4 * LANES).reshape(4, LANES)
    for first in range(0, gates, LANES):
        for lane in range(LANES):
            gate = min(first + lane, gates - 1)
            lanes[:, lane] = start[:, gate]
            scale = np.float32(1) / np.sqrt(start[3, gate])
            for index in range(bins):
                real, imag = spectra[gate, index].real * scale, spectra[gate, index].imag * scale
                periodogram[index * LANES + lane] = real * real + imag * imag
        _fit_lanes(periodogram, bins, turns, series, lanes, steps)
        count = min(LANES, gates - first)
        results[:, first : first + count] = lanes[:, :count]
    return results[0], results[1], results[2], results[3] > 0


@kernel
def _fit_lanes(
    periodogram: np.ndarray,
    bins: int,
    turns: np.ndarray,
    series: np.ndarray,
    lanes: np.ndarray,
    steps: int,
) -> None:
    """``lanes`` brings mean, variance and noise, and returns mean, variance, cost and success."""
    mean, variance, noise = load(lanes, 0), load(lanes, LANES), load(lanes, 2 * LANES)
    best = splat(np.inf)
    mean_step = variance_step = slope = splat(0)
    active = splat(1)
    for _ in range(steps):
        trial_mean, trial_variance = mean + mean_step, variance + variance_step
        lags = _expand(trial_mean, trial_variance, active, bins, series)
        cost, d_mean, d_variance, f_mean, f_cross, f_variance = _score(
            periodogram, bins, turns, series, lags, noise
        )
        better = active * (cost <= best)
        new_mean_step, new_variance_step = _scoring_step(
            trial_variance, bins, d_mean, d_variance, f_mean, f_cross, f_variance
        )
        # Scoring overshoots where the data are far from the model. The slopes at both ends of the
        # last step tell by how much.
        end_slope = d_mean * mean_step + d_variance * variance_step
        shorten = where(end_slope > 0, maximum(slope / (slope - end_slope), 0.2), 1)
        scale = where(better, shorten, minimum(shorten, 0.5))
        mean = where(better, trial_mean, mean)
        variance = where(better, trial_variance, variance)
        best = where(better, cost, best)
        new_slope = d_mean * new_mean_step + d_variance * new_variance_step
        slope = where(better, new_slope, slope) * scale
        mean_step = where(better, new_mean_step, mean_step) * scale
        variance_step = where(better, new_variance_step, variance_step) * scale
        active *= slope < -2 * _LEAST_GAIN
        if total(active) == 0:
            break
    store(lanes, 0, mean)
    store(lanes, LANES, variance)
    store(lanes, 2 * LANES, best)
    store(lanes, 3 * LANES, (1 - active) * (best < np.inf))


@kernel
def _scoring_step(
    variance: Vector,
    bins: int,
    d_mean: Vector,
    d_variance: Vector,
    f_mean: Vector,
    f_cross: Vector,
    f_variance: Vector,
) -> tuple[Vector, Vector]:
    """The scoring step, kept within a region where the model changes smoothly."""
    f_mean = f_mean * 1.0001 + 1e-6
    f_variance = f_variance * 1.0001 + 1e-6
    step = (f_cross * d_mean - f_mean * d_variance) / (f_mean * f_variance - f_cross * f_cross)
    floor = (0.1 / bins) ** 2
    lowest = maximum(0.1 * variance - floor, 0)
    highest = minimum(4 * variance + 25 * floor, MAX_WIDTH**2)
    step = minimum(maximum(variance + step, lowest), highest) - variance
    reach = sqrt(variance) + 0.5 / bins
    mean_step = (0 - d_mean - f_cross * step) / f_mean
    scale = minimum(reach / (abs(mean_step) + 1e-30), 1)
    return mean_step * scale, step * scale


@kernel
def _expand(mean: Vector, variance: Vector, active: Vector, bins: int, series: np.ndarray) -> int:
    """Fourier coefficients of eq. 10 and its two derivatives. Returns how many lags count."""
    turn_cos, turn_sin = cos(2 * np.pi * mean), sin(2 * np.pi * mean)
    lag_cos, lag_sin = splat(1), splat(0)
    for lag in range(1, bins):
        rate = 2 * np.pi * lag
        exponent = variance * (-0.5 * rate * rate)
        # Each lane ends its own sum, so that a gate's result does not depend on its neighbours.
        counts = active * (exponent > _LAST_EXPONENT)
        if total(counts) == 0:
            return lag
        lag_cos, lag_sin = (
            lag_cos * turn_cos - lag_sin * turn_sin,
            lag_sin * turn_cos + lag_cos * turn_sin,
        )
        size = counts * exp(exponent) * (2 - 2 * lag / bins)
        even, odd = size * lag_cos, size * lag_sin
        at = 6 * lag * LANES
        store(series, at, even)
        store(series, at + LANES, odd)
        store(series, at + 2 * LANES, odd * -rate)
        store(series, at + 3 * LANES, even * rate)
        store(series, at + 4 * LANES, even * (-0.5 * rate * rate))
        store(series, at + 5 * LANES, odd * (-0.5 * rate * rate))
    return bins


@kernel
def _score(
    periodogram: np.ndarray,
    bins: int,
    turns: np.ndarray,
    series: np.ndarray,
    lags: int,
    noise: Vector,
) -> tuple[Vector, Vector, Vector, Vector, Vector, Vector]:
    """Minus the log-likelihood, its gradient, and Fisher's matrix."""
    cost = d_mean = d_variance = f_mean = f_cross = f_variance = splat(0)
    # Bins at opposite frequencies share their cosine and sine sums.
    for index in range(bins // 2 + 1):
        even = splat(1)
        odd = mean_even = mean_odd = variance_even = variance_odd = splat(0)
        phase = 0
        for lag in range(1, lags):
            phase += index
            phase -= bins if phase >= bins else 0
            cosine, sine = load_splat(turns, 2 * phase), load_splat(turns, 2 * phase + 1)
            at = 6 * lag * LANES
            even += load(series, at) * cosine
            odd += load(series, at + LANES) * sine
            mean_even += load(series, at + 2 * LANES) * cosine
            mean_odd += load(series, at + 3 * LANES) * sine
            variance_even += load(series, at + 4 * LANES) * cosine
            variance_odd += load(series, at + 5 * LANES) * sine
        for side in range(2 if 0 < 2 * index < bins else 1):
            sign = 1 - 2 * side
            model = maximum(even + sign * odd, 0) + noise
            inverse = 1 / model
            ratio = load(periodogram, (bins - index if side else index) * LANES) * inverse
            by_mean = (mean_even + sign * mean_odd) * inverse
            by_variance = (variance_even + sign * variance_odd) * inverse
            cost += log(model) + ratio
            d_mean += (1 - ratio) * by_mean
            d_variance += (1 - ratio) * by_variance
            f_mean += by_mean * by_mean
            f_cross += by_mean * by_variance
            f_variance += by_variance * by_variance
    return cost, d_mean, d_variance, f_mean, f_cross, f_variance
