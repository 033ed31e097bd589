"""The exact likelihood of a Gaussian spectrum, given the time series.

With the mean Doppler removed, the covariance is real and Toeplitz. Levinson's recursion then turns
the samples into independent prediction errors, and carries its own derivatives along.
"""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import (
    LANES,
    Vector,
    aligned_zeros,
    exact_exp,
    exp,
    load,
    log,
    maximum,
    splat,
    store,
    turn,
    where,
)
from radarflow.doppler._scoring import (
    NOISE,
    ROWS,
    Fit,
    Triple,
    advance,
    fit_gates,
    gather,
    row,
    scatter,
    trial_point,
)

MAX_PULSES = 1024

# Smaller terms count for nothing, and their products would be slow subnormal numbers.
_NEGLIGIBLE = 1e-12
# Longer dwells resolve peaks so far above the noise that the recursion needs float64.
_FLOAT32_PULSES = 64


def fit_series(iq: np.ndarray, mean: np.ndarray, width: np.ndarray, noise: np.ndarray) -> Fit:
    """Fit (gate, look, pulse), scaled to unit signal power, from a start."""
    gates, looks, pulses = iq.shape
    flat = np.ascontiguousarray(iq, np.complex64).reshape(gates, looks * pulses).view(np.float32)
    work = aligned_zeros(12 * pulses * LANES)
    work = work.view(np.float64 if pulses > _FLOAT32_PULSES else np.float32).reshape(2, -1)
    return fit_gates(
        lambda *arguments: _run(flat, looks, pulses, *work, *arguments),
        mean,
        # From too narrow a start, a vast power can pass for the missing width.
        np.minimum(np.maximum(width, 2 / pulses), 0.25),
        noise,
        looks,
    )


@kernel
def _run(
    iq: np.ndarray,
    looks: int,
    pulses: int,
    covariance: np.ndarray,
    predictor: np.ndarray,
    state: np.ndarray,
    gates: np.ndarray,
    steps: int,
) -> None:
    samples, centred = aligned_zeros(iq.shape[1] * LANES), aligned_zeros(iq.shape[1] * LANES)
    lanes = aligned_zeros(ROWS * LANES)
    for first in range(0, gates.size, LANES):
        gather(iq, gates, first, samples)
        gather(state, gates, first, lanes)
        for _ in range(steps):
            mean, variance, power = trial_point(lanes)
            _remove_mean_doppler(samples, mean, looks, pulses, centred)
            _tabulate(variance, exp(power), pulses, covariance)
            cost, gradient, diagonal, cross = _score(
                centred, covariance, row(lanes, NOISE), looks, pulses, predictor
            )
            if not advance(lanes, cost, gradient, diagonal, cross, pulses, 0.0):
                break
        scatter(lanes, gates, first, state)


# A triple is a value, and its derivatives by the variance and by the logarithm of the power.
@kernel
def _get(array: np.ndarray, index: int) -> Triple:
    at = 3 * index * LANES
    return load(array, at), load(array, at + LANES), load(array, at + 2 * LANES)


@kernel
def _put(array: np.ndarray, index: int, value: Triple) -> None:
    at = 3 * index * LANES
    store(array, at, value[0])
    store(array, at + LANES, value[1])
    store(array, at + 2 * LANES, value[2])


@kernel
def _add_product(base: Triple, a: Triple, b: Triple) -> Triple:
    return (
        base[0] + a[0] * b[0],
        base[1] + a[1] * b[0] + a[0] * b[1],
        base[2] + a[2] * b[0] + a[0] * b[2],
    )


@kernel
def _flushed(value: Vector) -> Vector:
    return where(abs(value) < _NEGLIGIBLE, 0, value)


@kernel
def _remove_mean_doppler(
    samples: np.ndarray, mean: Vector, looks: int, pulses: int, centred: np.ndarray
) -> None:
    for pulse in range(pulses):
        cosine, sine = turn(mean * pulse)
        for look in range(looks):
            at = 2 * (look * pulses + pulse) * LANES
            real, imag = load(samples, at), load(samples, at + LANES)
            store(centred, at, real * cosine + imag * sine)
            store(centred, at + LANES, imag * cosine - real * sine)


@kernel
def _tabulate(variance: Vector, power: Vector, pulses: int, covariance: np.ndarray) -> None:
    for lag in range(pulses):
        rate = -2 * (np.pi * lag) ** 2
        if pulses > _FLOAT32_PULSES:
            # Passing through the array widens the variance first.
            store(covariance, 3 * lag * LANES, variance)
            decay = exact_exp(load(covariance, 3 * lag * LANES) * rate)
        else:
            decay = exp(variance * rate)
        value = power * _flushed(decay)
        _put(covariance, lag, (value, value * rate, value))


@kernel
def _extend(predictor: np.ndarray, covariance: np.ndarray, order: int, error: Triple) -> Triple:
    """One step of Levinson's recursion. Returns the new variance of the prediction error."""
    mismatch = _get(covariance, order)
    for lag in range(1, order):
        mismatch = _add_product(mismatch, _get(predictor, lag), _get(covariance, order - lag))
    inverse = -1 / error[0]
    value = _flushed(mismatch[0] * inverse)
    reflection = (
        value,
        _flushed((mismatch[1] + value * error[1]) * inverse),
        _flushed((mismatch[2] + value * error[2]) * inverse),
    )
    for lag in range(1, order // 2 + 1):
        near, far = _get(predictor, lag), _get(predictor, order - lag)
        _put(predictor, lag, _add_product(near, reflection, far))
        _put(predictor, order - lag, _add_product(far, reflection, near))
    _put(predictor, order, reflection)
    return _add_product(error, reflection, mismatch)


@kernel
def _predict(
    centred: np.ndarray, at: int, predictor: np.ndarray, order: int
) -> tuple[Vector, Vector, Vector, Vector]:
    """One real part's prediction error, its two derivatives, and its sum weighted by lag."""
    error = load(centred, at)
    by_variance = by_power = by_lag = splat(0)
    for lag in range(order, 0, -1):
        sample, weights = load(centred, at - 2 * lag * LANES), _get(predictor, lag)
        term = weights[0] * sample
        error += term
        by_lag += term * lag
        by_variance += weights[1] * sample
        by_power += weights[2] * sample
    return error, by_variance, by_power, by_lag


@kernel
def _score(
    centred: np.ndarray,
    covariance: np.ndarray,
    noise: Vector,
    looks: int,
    pulses: int,
    predictor: np.ndarray,
) -> tuple[Vector, Triple, Triple, Triple]:
    """Minus the log-likelihood of one look, its gradient, and Fisher's matrix."""
    cost = d_mean = d_variance = d_power = splat(0)
    f_mean = f_variance = f_power = f_mean_variance = f_mean_power = f_variance_power = splat(0)
    signal = _get(covariance, 0)
    error = (signal[0] + noise, signal[1], signal[2])
    for order in range(pulses):
        if order:
            error = _extend(predictor, covariance, order, error)
        # In exact arithmetic no prediction beats the noise.
        spread = maximum(error[0], 0.5 * noise)
        weight = 1 / (spread * looks)
        surprise = splat(0)
        for look in range(looks):
            at = 2 * (look * pulses + order) * LANES
            real = _predict(centred, at, predictor, order)
            imag = _predict(centred, at + LANES, predictor, order)
            mean_real, mean_imag = imag[3] * (-2 * np.pi), real[3] * (2 * np.pi)
            twice = 2 * weight
            surprise += (real[0] * real[0] + imag[0] * imag[0]) * weight
            d_mean += (real[0] * mean_real + imag[0] * mean_imag) * twice
            d_variance += (real[0] * real[1] + imag[0] * imag[1]) * twice
            d_power += (real[0] * real[2] + imag[0] * imag[2]) * twice
            f_mean += (mean_real * mean_real + mean_imag * mean_imag) * twice
            f_variance += (real[1] * real[1] + imag[1] * imag[1]) * twice
            f_power += (real[2] * real[2] + imag[2] * imag[2]) * twice
            f_mean_variance += (mean_real * real[1] + mean_imag * imag[1]) * twice
            f_mean_power += (mean_real * real[2] + mean_imag * imag[2]) * twice
            f_variance_power += (real[1] * real[2] + imag[1] * imag[2]) * twice
        by_variance, by_power = error[1] / spread, error[2] / spread
        cost += log(splat(spread)) + surprise
        d_variance += (1 - surprise) * by_variance
        d_power += (1 - surprise) * by_power
        f_variance += by_variance * by_variance
        f_power += by_power * by_power
        f_variance_power += by_variance * by_power
    return (
        splat(cost),
        (splat(d_mean), splat(d_variance), splat(d_power)),
        (splat(f_mean), splat(f_variance), splat(f_power)),
        (splat(f_mean_variance), splat(f_mean_power), splat(f_variance_power)),
    )
