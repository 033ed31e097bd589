"""The likelihood of a periodogram (eq. 14 of Dash et al.), for any taper or with Levin's model.

Each bin is taken as exponential about its expectation. That is the Fourier series of the Gaussian's
correlation times the taper's; without a taper it is eq. 10 of Dash et al. Periodograms are in
FFT order and in units of the signal power. A NaN bin is left out. The plain twin is
``log_likelihood`` in the tests' ``plain_doppler``.
"""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import (
    LANES,
    Vector,
    aligned_zeros,
    exp,
    load,
    load_splat,
    log,
    maximum,
    rint,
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
    ROWS,
    UNSEEN,
    Fit,
    advance,
    fit_gates,
    gather,
    misfit_lags,
    row,
    scatter,
    set_row,
    trial_point,
)
from radarflow.doppler._estimators.tapers import Tapers

# Lags count until the Gaussian has fallen by this exponent, to float32's resolution.
_LAST_EXPONENT = -16.0
# The model's rounding errors lie below this, so it stays positive.
_LEAST_FLOOR = 1e-5
# A plain Gaussian narrower than this many bins can hide between two.
_LEVIN_LEAST_BINS = 0.25
# The cost is bins times lags. Past this many bins, a least width keeps the lags few.
_MANY_BINS, _LEAST_WIDTH = 4096, 5e-4


def fit_periodograms(
    periodograms: np.ndarray,
    mean: np.ndarray,
    width: np.ndarray,
    noise: np.ndarray,
    floor: np.ndarray,
    looks: np.ndarray | float,
    tapers: Tapers,
    is_levin: bool,
) -> Fit:
    """Fit (gate, bin) from a start. Noise is added to the bins up to the model's ``floor``."""
    bins = periodograms.shape[1]
    turns = np.exp(2j * np.pi * np.arange(bins) / bins).astype(np.complex64).view(np.float32)
    least_width = _LEVIN_LEAST_BINS / bins if is_levin else _LEAST_WIDTH * (bins > _MANY_BINS)
    model = tapers.correlations, tapers.chosen, turns, is_levin, least_width
    fit = fit_gates(
        lambda state, gates, steps, _: _run(periodograms, *model, state, gates, steps),
        mean,
        np.clip(width, max(0.5 / bins, least_width), 0.25),
        np.maximum(noise, _LEAST_FLOOR),
        np.maximum(floor, _LEAST_FLOOR),
        looks,
    )
    return fit._replace(misfit=fit.misfit / tapers.losses())


@kernel
def _run(
    periodograms: np.ndarray,
    correlations: np.ndarray,
    chosen: np.ndarray,
    turns: np.ndarray,
    is_levin: bool,
    least_width: float,
    state: np.ndarray,
    gates: np.ndarray,
    steps: int,
) -> None:
    bins = periodograms.shape[1]
    periodogram, lanes = aligned_zeros(bins * LANES), aligned_zeros(ROWS * LANES)
    series, model = aligned_zeros(bins * 6 * LANES), aligned_zeros(bins * 3 * LANES)
    excesses, tapers = aligned_zeros(bins * LANES), aligned_zeros(LANES)
    zero = splat(0)
    for first in range(0, gates.size, LANES):
        gather(periodograms, gates, first, periodogram)
        gather(state, gates, first, lanes)
        for lane in range(LANES):
            tapers[lane] = chosen[gates[min(first + lane, gates.size - 1)]]
        for _ in range(steps):
            mean, variance, _ = trial_point(lanes)
            if is_levin:
                _plain_gaussian(mean, variance, bins, model)
            else:
                active = row(lanes, ACTIVE)
                lags = _expand(mean, variance, active, correlations, load(tapers, 0), series)
                _sum_series(series, lags, turns, bins, model)
            cost, d_mean, d_variance, f_mean, f_cross, f_variance = _score(
                periodogram, model, row(lanes, NOISE), row(lanes, UNSEEN), excesses
            )
            gradient, diagonal = (d_mean, d_variance, zero), (f_mean, f_variance, zero)
            cross = (f_cross, zero, zero)
            ends = advance(lanes, cost, gradient, diagonal, cross, bins, least_width)
            if total(ends) > 0:
                set_row(lanes, MISFIT, ends, spectrum_misfit(excesses, turns, bins))
            if total(row(lanes, ACTIVE)) == 0:
                break
        scatter(lanes, gates, first, state)


@kernel
def _plain_gaussian(mean: Vector, variance: Vector, bins: int, model: np.ndarray) -> None:
    """The Gaussian with its two nearest aliases, and its two derivatives, at each bin."""
    precision = 1 / variance
    peak = sqrt(precision * (0.5 / np.pi))
    for index in range(bins):
        nearest = index / bins - mean
        nearest -= rint(nearest)
        value = by_mean = by_variance = splat(0)
        for alias in range(-1, 2):
            slope = (nearest + alias) * precision
            # Any smaller, and the products below would be slow subnormal numbers.
            term = peak * exp(maximum(-0.5 * slope * (nearest + alias), -40))
            value += term
            by_mean += term * slope
            by_variance += term * 0.5 * (slope * slope - precision)
        store(model, 3 * index * LANES, value)
        store(model, (3 * index + 1) * LANES, by_mean)
        store(model, (3 * index + 2) * LANES, by_variance)


@kernel
def _expand(
    mean: Vector,
    variance: Vector,
    active: Vector,
    correlations: np.ndarray,
    tapers: Vector,
    series: np.ndarray,
) -> int:
    """Fourier coefficients of the model and its two derivatives. Returns how many lags count."""
    bins = correlations.shape[1]
    turn_cos, turn_sin = turn(mean)
    lag_cos, lag_sin = splat(1), splat(0)
    for lag in range(1, bins):
        rate = 2 * np.pi * lag
        exponent = variance * (-0.5 * rate * rate)
        # Each lane ends its own sum, so that a gate's result does not depend on its neighbours.
        counts = (active > 0) * (exponent > _LAST_EXPONENT)
        if total(counts) == 0:
            return lag
        lag_cos, lag_sin = (
            lag_cos * turn_cos - lag_sin * turn_sin,
            lag_sin * turn_cos + lag_cos * turn_sin,
        )
        window = load_splat(correlations, lag)
        for taper in range(1, len(correlations)):
            window = where(tapers < taper, window, load_splat(correlations, taper * bins + lag))
        size = counts * exp(maximum(exponent, _LAST_EXPONENT)) * 2 * window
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
def _sum_series(
    series: np.ndarray, lags: int, turns: np.ndarray, bins: int, model: np.ndarray
) -> None:
    """The model and its two derivatives at each bin.

    Bins at opposite frequencies share their cosine and sine sums. So do bins half a cycle apart,
    but for the sign of the odd lags.
    """
    half = bins // 2
    for index in range((half if bins % 2 else half // 2) + 1):
        even = _alternate_lags(series, 2, lags, turns, bins, index)
        odd = _alternate_lags(series, 1, lags, turns, bins, index)
        for part in range(3):
            constant = 1 if part == 0 else 0
            cosines, sines = even[2 * part] + constant, even[2 * part + 1]
            at = part * LANES
            near_cosines, near_sines = cosines + odd[2 * part], sines + odd[2 * part + 1]
            store(model, at + 3 * LANES * (bins - index if index else 0), near_cosines - near_sines)
            store(model, at + 3 * LANES * index, near_cosines + near_sines)
            if bins % 2 == 0:
                far_cosines, far_sines = cosines - odd[2 * part], sines - odd[2 * part + 1]
                store(model, at + 3 * LANES * (half - index), far_cosines - far_sines)
                store(model, at + 3 * LANES * (half + index), far_cosines + far_sines)


@kernel
def _alternate_lags(
    series: np.ndarray, first: int, lags: int, turns: np.ndarray, bins: int, index: int
) -> tuple[Vector, Vector, Vector, Vector, Vector, Vector]:
    even = odd = mean_even = mean_odd = variance_even = variance_odd = splat(0)
    phase = first * index
    for lag in range(first, lags, 2):
        phase -= bins if phase >= bins else 0
        cosine, sine = load_splat(turns, 2 * phase), load_splat(turns, 2 * phase + 1)
        phase += 2 * index
        at = 6 * lag * LANES
        even += load(series, at) * cosine
        odd += load(series, at + LANES) * sine
        mean_even += load(series, at + 2 * LANES) * cosine
        mean_odd += load(series, at + 3 * LANES) * sine
        variance_even += load(series, at + 4 * LANES) * cosine
        variance_odd += load(series, at + 5 * LANES) * sine
    return even, odd, mean_even, mean_odd, variance_even, variance_odd


@kernel
def _score(
    periodogram: np.ndarray, model: np.ndarray, floor: Vector, added: Vector, excesses: np.ndarray
) -> tuple[Vector, Vector, Vector, Vector, Vector, Vector]:
    """Minus the log-likelihood, its gradient, and Fisher's matrix.

    ``excesses`` gets each bin over its expectation, less 1; or 0 for a bin that is left out.
    """
    cost = d_mean = d_variance = f_mean = f_cross = f_variance = splat(0)
    product, bins = splat(1), excesses.size // LANES
    for index in range(bins):
        observed = load(periodogram, index * LANES)
        kept = observed >= 0
        expected = where(kept, maximum(load(model, 3 * index * LANES), 0) + floor, 1)
        inverse = kept / expected
        ratio = (maximum(observed, 0) + added) * inverse
        excess = ratio - kept
        store(excesses, index * LANES, excess)
        by_mean = load(model, (3 * index + 1) * LANES) * inverse
        by_variance = load(model, (3 * index + 2) * LANES) * inverse
        cost += ratio
        d_mean -= excess * by_mean
        d_variance -= excess * by_variance
        f_mean += by_mean * by_mean
        f_cross += by_mean * by_variance
        f_variance += by_variance * by_variance
        # One logarithm serves four bins, whose product still fits float32.
        product *= expected
        if index % 4 == 3 or index == bins - 1:
            cost += log(product)
            product = splat(1)
    return cost, d_mean, d_variance, f_mean, f_cross, f_variance


@kernel
def spectrum_misfit(excesses: np.ndarray, turns: np.ndarray, bins: int) -> Vector:
    """See ``Fit``. The whitened samples' correlation is the Fourier series of the excesses."""
    energy = splat(bins)
    for index in range(bins):
        energy += load(excesses, index * LANES)
    # Opposite bins share a cosine, and a sine but for its sign.
    for index in range(1, (bins + 1) // 2):
        near, far = load(excesses, index * LANES), load(excesses, (bins - index) * LANES)
        store(excesses, index * LANES, near + far)
        store(excesses, (bins - index) * LANES, near - far)
    lags, squares = misfit_lags(bins), splat(0)
    for lag in range(1, lags + 1):
        real, imag, phase = load(excesses, 0), splat(0), 0
        for index in range(1, bins // 2 + 1):
            phase += lag - (bins if phase + lag >= bins else 0)
            real += load(excesses, index * LANES) * load_splat(turns, 2 * phase)
            imag += load(excesses, (bins - index) * LANES) * load_splat(turns, 2 * phase + 1)
        squares += real * real + imag * imag
    return squares * (bins / lags) / (energy * energy)
