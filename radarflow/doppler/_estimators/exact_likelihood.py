"""The exact likelihood of a Gaussian spectrum, given the time series.

With the mean Doppler removed, the covariance is real and Toeplitz. Levinson's recursion then turns
the samples into independent prediction errors, and carries its own derivatives along. Its
predictor stops growing once further terms count for nothing, which is soon on a wide spectrum.
The plain twin is ``exact_log_likelihood`` in the tests' ``plain_doppler``.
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
    minimum,
    splat,
    sqrt,
    store,
    total,
    turn,
    where,
)
from radarflow.doppler._estimators.fisher_scoring import (
    ACTIVE,
    MISFIT,
    NOISE,
    ROUGHLY,
    ROWS,
    UNSEEN,
    Fit,
    Triple,
    advance,
    fit_gates,
    gather,
    misfit_lags,
    row,
    scatter,
    set_row,
    trial_point,
)

MAX_PULSES = 1024

# Smaller terms count for nothing, and their products would be slow subnormal numbers.
_NEGLIGIBLE = 1e-12
# Longer dwells resolve peaks so far above the noise that the recursion needs float64.
_FLOAT32_PULSES = 64
# The predictor ends where its terms have decayed by this exponent. That moves the log-likelihood
# of a hundred pulses by under 0.01.
_LAST_DECAY = 7.0
SHORTER = 0.6  # share of that predictor which a rough fit takes; the cost moves by under 0.05
# From a narrower start, a vast power can pass for the missing width.
_LEAST_START_BINS = 2
_LEAST_LINE_BINS = 0.05  # for a hurried fit, whose start is good


def fit_series(
    iq: np.ndarray,
    mean: np.ndarray,
    width: np.ndarray,
    noise: np.ndarray,
    floor: np.ndarray,
    worth: np.ndarray,
    is_hurried: bool = False,
    is_rough: bool = False,
) -> Fit:
    """Fit (gate, look, pulse), scaled to unit signal power, from a start.

    The looks are ``worth`` so many independent ones. A fit that ``is_hurried`` ends after a few
    steps, where it then stands. One that ``is_rough`` may be an eighth of a standard error off.
    """
    gates, looks, pulses = iq.shape
    flat = np.ascontiguousarray(iq, np.complex64).reshape(gates, looks * pulses).view(np.float32)
    work = aligned_zeros(12 * pulses * LANES)
    work = work.view(np.float64 if pulses > _FLOAT32_PULSES else np.float32).reshape(2, -1)
    return fit_gates(
        lambda *arguments: _run(
            flat, looks, pulses, SHORTER if is_rough else 1.0, *work, *arguments
        ),
        mean,
        np.minimum(
            np.maximum(width, (_LEAST_LINE_BINS if is_hurried else _LEAST_START_BINS) / pulses),
            0.25,
        ),
        noise,
        floor,
        worth * (ROUGHLY if is_rough else 1),
        is_hurried,
    )


@kernel
def _run(
    iq: np.ndarray,
    looks: int,
    pulses: int,
    length: float,
    covariance: np.ndarray,
    predictor: np.ndarray,
    state: np.ndarray,
    gates: np.ndarray,
    steps: int,
    is_last: bool,
) -> None:
    size = iq.shape[1] * LANES
    samples, centred, white = aligned_zeros(size), aligned_zeros(size), aligned_zeros(size)
    lanes = aligned_zeros(ROWS * LANES)
    for first in range(0, gates.size, LANES):
        gather(iq, gates, first, samples)
        gather(state, gates, first, lanes)
        for step in range(steps):
            mean, variance, log_power = trial_point(lanes)
            power, floor = exp(log_power), row(lanes, NOISE)
            orders = where(
                row(lanes, ACTIVE), length * predictor_orders(variance, power / floor), 0
            )
            longest = 0
            while longest < pulses - 1 and total(orders >= longest + 1) > 0:
                longest += 1
            _remove_mean_doppler(samples, mean, looks, pulses, centred)
            _tabulate(variance, power, pulses, longest, covariance)
            cost, gradient, diagonal, cross, floor_share = _score(
                centred, covariance, floor, looks, pulses, orders, longest, predictor, white
            )
            ends = advance(lanes, cost, gradient, diagonal, cross, pulses, 0.0)
            ends = maximum(ends, row(lanes, ACTIVE) * (is_last and step == steps - 1))
            if total(ends) > 0:
                unseen = floor_share * row(lanes, UNSEEN) / floor
                misfit = _misfit(white, looks, pulses, predictor, longest, unseen)
                set_row(lanes, MISFIT, ends, misfit)
            if total(row(lanes, ACTIVE)) == 0:
                break
        scatter(lanes, gates, first, state)


@kernel
def predictor_orders(variance: Vector, snr: Vector) -> Vector:
    """How long a predictor each lane needs.

    Its terms decay by 2 pi y a lag, where x + j y is the zero of the spectrum that lies nearest the
    real axis. There the Gaussian meets the floor, or at x = 1/2 its own alias, and x y = pi w^2.
    """
    variance = maximum(variance, 1e-12)
    height = maximum(log(snr / sqrt(2 * np.pi * variance)), 0)
    crossing = sqrt(variance * (sqrt(height * height + np.pi**2) + height))
    return minimum(crossing, 0.5) / variance * (_LAST_DECAY / (2 * np.pi**2)) + 2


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
def flushed(value: Vector) -> Vector:
    return where(abs(value) < _NEGLIGIBLE, 0, value)


@kernel
def _remove_mean_doppler(
    samples: np.ndarray, mean: Vector, looks: int, pulses: int, centred: np.ndarray
) -> None:
    turn_cosine, turn_sine = turn(mean)
    cosine, sine = splat(1), splat(0)
    for pulse in range(pulses):
        for look in range(looks):
            at = 2 * (look * pulses + pulse) * LANES
            real, imag = load(samples, at), load(samples, at + LANES)
            store(centred, at, real * cosine + imag * sine)
            store(centred, at + LANES, imag * cosine - real * sine)
        cosine, sine = (
            cosine * turn_cosine - sine * turn_sine,
            sine * turn_cosine + cosine * turn_sine,
        )


@kernel
def _tabulate(
    variance: Vector, power: Vector, pulses: int, lags: int, covariance: np.ndarray
) -> None:
    # Passing through the array widens the variance to the array's type.
    store(covariance, 0, variance)
    ratio = load(covariance, 0) * (-2 * np.pi**2)
    if pulses > _FLOAT32_PULSES:
        ratio = exact_exp(ratio)
    decay, step = ratio * 0 + 1, ratio
    for lag in range(lags + 1):
        rate = -2 * (np.pi * lag) ** 2
        if pulses <= _FLOAT32_PULSES:
            decay = exp(variance * rate)
        value = power * flushed(decay)
        _put(covariance, lag, (value, value * rate, value))
        if pulses > _FLOAT32_PULSES:
            decay, step = flushed(decay * step), flushed(step * ratio * ratio)


@kernel
def _extend(
    predictor: np.ndarray, covariance: np.ndarray, order: int, error: Triple, grows: Vector
) -> Triple:
    """One step of Levinson's recursion. Returns the new variance of the prediction error."""
    mismatch = _get(covariance, order)
    for lag in range(1, order):
        mismatch = _add_product(mismatch, _get(predictor, lag), _get(covariance, order - lag))
    # A lane that has ended adds exact zeros, so its result does not depend on its neighbours.
    inverse = (0 - grows) / error[0]
    value = flushed(mismatch[0] * inverse)
    reflection = (
        value,
        flushed((mismatch[1] + value * error[1]) * inverse),
        flushed((mismatch[2] + value * error[2]) * inverse),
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
    orders: Vector,
    longest: int,
    predictor: np.ndarray,
    white: np.ndarray,
) -> tuple[Vector, Triple, Triple, Triple, Vector]:
    """Minus the log-likelihood of one look, its gradient, and Fisher's matrix.

    The prediction errors go to ``white``, at unit variance. Last comes how many of a look's are
    due to the noise.
    """
    cost = d_mean = d_variance = d_power = noise_share = splat(0)
    f_mean = f_variance = f_power = f_mean_variance = f_mean_power = f_variance_power = splat(0)
    weight = root = log_spread = by_variance = by_power = splat(0)
    signal = _get(covariance, 0)
    error = (signal[0] + noise, signal[1], signal[2])
    for pulse in range(pulses):
        order = min(pulse, longest)
        if pulse <= longest:
            if order:
                error = _extend(predictor, covariance, order, error, orders >= order)
            # In exact arithmetic no prediction beats the noise.
            spread = maximum(error[0], 0.5 * noise)
            inverse = 1 / spread
            weight, root, log_spread = inverse * (1 / looks), sqrt(inverse), log(splat(spread))
            by_variance, by_power = error[1] * inverse, error[2] * inverse
        surprise = splat(0)
        for look in range(looks):
            at = 2 * (look * pulses + pulse) * LANES
            real = _predict(centred, at, predictor, order)
            imag = _predict(centred, at + LANES, predictor, order)
            store(white, at, real[0] * root)
            store(white, at + LANES, imag[0] * root)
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
        cost += log_spread + surprise
        noise_share += 1 - by_power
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
        splat(noise_share),
    )


@kernel
def _misfit(
    white: np.ndarray, looks: int, pulses: int, predictor: np.ndarray, order: int, unseen: Vector
) -> Vector:
    """See ``Fit``. Noise that the model has and the data lack is added as the predictor colours it.

    ``unseen`` is the energy that such noise would add to one look of ``white``.
    """
    energy = splat(0)
    for at in range(0, 2 * looks * pulses * LANES, LANES):
        energy += load(white, at) * load(white, at)
    gain = splat(1)
    for index in range(1, order + 1):
        weight = splat(_get(predictor, index)[0])
        gain += weight * weight
    lags, squares = misfit_lags(pulses), splat(0)
    for lag in range(1, lags + 1):
        colour = splat(_get(predictor, lag)[0]) if lag <= order else splat(0)
        for index in range(1, order + 1 - lag):
            colour += splat(_get(predictor, index)[0]) * splat(_get(predictor, index + lag)[0])
        real, imag = colour / gain * unseen * (looks * (pulses - lag) / pulses), splat(0)
        for look in range(looks):
            for pulse in range(look * pulses, (look + 1) * pulses - lag):
                early, late = 2 * pulse * LANES, 2 * (pulse + lag) * LANES
                early_real, early_imag = load(white, early), load(white, early + LANES)
                late_real, late_imag = load(white, late), load(white, late + LANES)
                real += late_real * early_real + late_imag * early_imag
                imag += late_imag * early_real - late_real * early_imag
        squares += (real * real + imag * imag) * (pulses * pulses / (pulses - lag) / lags)
    energy += unseen * looks
    return squares / (energy * energy)
