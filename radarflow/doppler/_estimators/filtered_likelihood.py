"""Fit a Gaussian spectrum to the periodogram of a dwell that a clutter filter has notched.

With A the filter and then a taper, and m_k the k-th row of the DFT of A, bin k has the expectation

    S_k = sum_l R_l sum_n m_k[n + l] conj(m_k[n]),

which is linear in the weather's correlation R: one table for each notch. As in ``pse``, each bin is
taken as exponential about that, but the power is a third unknown, and a bin counts only as far as
the notch lets it through. The plain twin is ``filtered_cost`` in the tests' ``plain_doppler``.
"""

from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy import fft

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
    splat,
    store,
    total,
    turn,
)
from radarflow._numerics.windows import tukey
from radarflow.doppler._estimators.fisher_scoring import (
    ACTIVE,
    MISFIT,
    NOISE,
    ROUGHLY,
    ROWS,
    UNSEEN,
    Triple,
    advance,
    gather,
    row,
    scatter,
    set_row,
    starting_state,
    trial_point,
)
from radarflow.doppler._estimators.periodogram import first_lag, periodogram
from radarflow.doppler._estimators.periodogram_likelihood import spectrum_misfit
from radarflow.doppler._estimators.tapers import Tapers, one_taper
from radarflow.doppler._lags import gaussian_width, mean_frequency

# After a fit's state come Fisher's matrix, as its diagonal and its cross terms; the power that is
# the unit of the fit; and the level of the bins on both sides of the notch.
FISHER, UNIT, FLANKS, FIRST_FIT = ROWS, ROWS + 6, ROWS + 7, ROWS + 8

# The limits are ours, tuned on rain of 10 to 35 dB and 1 to 3 m/s, under 20 to 60 dB more clutter.
_TAPERED = 0.5  # share of the dwell that the Tukey taper bends
_LEAST_PASSED = 0.003  # share of white power that a bin must pass, to count
_DYNAMIC_RANGE = 10**-3.5  # share of the power under which the Gaussian shape is not trusted
_USUAL_GAIN = np.log(12.0)  # of the weather's power over what is left of it; more is penalised
_LEAST_BINS = 0.6  # of width; narrower weather in the notch is no different from clutter
_START_WIDER = 1.15  # factor on the pulse pair's width
_MOST_STEPS = 12
_LAST_EXPONENT = -16.0  # lags count until the Gaussian has fallen to float32's resolution


@lru_cache(maxsize=64)
def _taper(pulses: int) -> Tapers:
    return one_taper(tukey(_TAPERED, pulses), 0, pulses)


def taper_loss(pulses: int) -> float:
    """How many bins hold one independent value."""
    return float(np.mean(_taper(pulses).weights ** 4))


def filtered_periodograms(left: np.ndarray, unit: np.ndarray | None = None) -> np.ndarray:
    """Of (dwell, pulse), in units of each one's ``unit`` power."""
    tapers = _taper(left.shape[1])._replace(chosen=np.zeros(len(left), np.intp))
    return periodogram(left[:, None], np.ones(len(left)) if unit is None else unit, tapers)


def white_floor(power: np.ndarray, orders: np.ndarray) -> np.ndarray:
    """The mean of the quarter of each periodogram opposite its echo, outside the notch."""
    bins = power.shape[1]
    opposite = np.nan_to_num((mean_frequency(first_lag(power)) + 0.375) * bins).astype(int)
    far = (opposite[:, None] + np.arange(bins // 4 + 1)) % bins
    is_open = np.minimum(far, bins - far) > orders[:, None] / 2 + 1
    return np.sum(np.take_along_axis(power, far, axis=1) * is_open, axis=1) / is_open.sum(axis=1)


def first_fit(
    left: np.ndarray, noise: np.ndarray, rows: np.ndarray, orders: np.ndarray
) -> np.ndarray:
    """As (dwell, ``FIRST_FIT``), for (dwell, pulse) without the first ``orders`` of the ``rows``.

    The dwells come sorted by their order. Those with no more than noise are NaN.
    """
    pulses, parts = left.shape[1], left.view(np.float32)
    signal = np.vecdot(parts, parts) / pulses - noise * (1 - orders / pulses)
    # What is under a standard deviation of the noise would not be detected either.
    dwells = np.flatnonzero(signal > noise / np.sqrt(pulses))
    found = np.full((len(left), FIRST_FIT), np.nan, np.float32)
    if not dwells.size:
        return found
    unit, floor = signal[dwells], noise[dwells] / signal[dwells]
    power = filtered_periodograms(left[dwells], unit)
    lag = first_lag(power)
    # From too narrow a start, a vast power can pass for the missing width.
    width = gaussian_width(power.mean(axis=1) - floor, np.abs(lag), (0, 1))
    width = np.fmax(_START_WIDER * width, 2 / pulses).clip(max=0.25)
    state = starting_state(
        mean_frequency(lag), width, floor, np.maximum(floor, _DYNAMIC_RANGE), ROUGHLY / 3
    )
    state = np.pad(state, ((0, 0), (0, FIRST_FIT - ROWS)))
    turns = np.exp(2j * np.pi * np.arange(pulses) / pulses).astype(np.complex64).view(np.float32)
    work, edges = aligned_zeros((8 * pulses + FIRST_FIT) * LANES), order_edges(orders[dwells])
    for first, end in edges:
        table = _expectations(rows[: orders[dwells[first]]].tobytes(), pulses)
        _run(power, *table, turns, state, np.arange(first, end), work)
    state[:, MISFIT] /= taper_loss(pulses)
    beside = orders[dwells, None] // 2 + np.arange(1, 4)
    flanks = np.take_along_axis(power, np.hstack([beside, -beside]), axis=1)
    state[:, UNIT], state[:, FLANKS] = unit, flanks.mean(axis=1)
    found[dwells] = state
    return found


def order_edges(orders: np.ndarray) -> list[tuple[int, int]]:
    """Where each run of one order begins and ends."""
    edges = [0, *(np.flatnonzero(np.diff(orders)) + 1).tolist(), orders.size]
    return list(pairwise(edges))


@lru_cache(maxsize=48)
def _expectations(notch: bytes, pulses: int) -> tuple[np.ndarray, np.ndarray]:
    """What R_l adds to each bin up to the middle, as (bin, lag, by its real or imaginary part).

    With it, each bin's weight. Lag 0 tells what the bin passes of white power.
    """
    rows = np.frombuffer(notch).reshape(-1, pulses)
    filtering = _taper(pulses).weights.T * (np.eye(pulses) - rows.T @ rows)
    bins = fft.rfft(filtering, axis=0, norm="ortho")
    lags = fft.ifft(np.abs(fft.fft(bins, 2 * pulses)) ** 2)[:, :pulses]
    table = np.stack([2 * lags.real, -2 * lags.imag], axis=-1)
    table[:, 0] /= 2
    passed = table[:, 0, 0]
    weights = np.sqrt(np.minimum(passed, 1)) * (passed > _LEAST_PASSED)
    return table.astype(np.float32), weights.astype(np.float32)


@kernel
def _run(
    periodograms: np.ndarray,
    table: np.ndarray,
    weights: np.ndarray,
    turns: np.ndarray,
    state: np.ndarray,
    gates: np.ndarray,
    work: np.ndarray,
) -> None:
    bins = periodograms.shape[1]
    size = bins * LANES
    observed, excesses = work[:size], work[size : 2 * size]
    series, lanes = work[2 * size : 8 * size], work[8 * size :]
    for first in range(0, gates.size, LANES):
        gather(periodograms, gates, first, observed)
        gather(state, gates, first, lanes)
        for step in range(_MOST_STEPS):
            mean, variance, log_power = trial_point(lanes)
            active = row(lanes, ACTIVE)
            lags = _expand(mean, variance, exp(log_power), active, bins, series)
            cost, gradient, diagonal, cross = _score(
                observed, series, lags, table, weights, lanes, excesses
            )
            excess = maximum(log_power - _USUAL_GAIN, 0)
            gradient = (gradient[0], gradient[1], gradient[2] + excess)
            diagonal = (diagonal[0], diagonal[1], diagonal[2] + (excess > 0))
            for index in range(3):
                set_row(lanes, FISHER + index, active, diagonal[index])
                set_row(lanes, FISHER + 3 + index, active, cross[index])
            cost += 0.5 * excess * excess
            ends = advance(lanes, cost, gradient, diagonal, cross, bins, _LEAST_BINS / bins)
            ends = active if step == _MOST_STEPS - 1 else ends
            if total(ends) > 0:
                set_row(lanes, MISFIT, ends, spectrum_misfit(excesses, turns, bins))
            if total(row(lanes, ACTIVE)) == 0:
                break
        scatter(lanes, gates, first, state)


@kernel
def _expand(
    mean: Vector, variance: Vector, power: Vector, active: Vector, bins: int, series: np.ndarray
) -> int:
    """R_l and its derivatives by the mean and the variance. Returns how many lags count."""
    turn_cos, turn_sin = turn(mean)
    real, imag = splat(1), splat(0)
    for lag in range(bins):
        rate = 2 * np.pi * lag
        exponent = variance * (-0.5 * rate * rate)
        # Each lane ends its own sum, so that a gate's result does not depend on its neighbours.
        counts = (active > 0) * (exponent > _LAST_EXPONENT)
        if total(counts) == 0:
            return lag
        size, at = counts * power * exp(maximum(exponent, _LAST_EXPONENT)), 6 * lag * LANES
        even, odd = size * real, size * imag
        store(series, at, even)
        store(series, at + LANES, odd)
        store(series, at + 2 * LANES, odd * -rate)
        store(series, at + 3 * LANES, even * rate)
        store(series, at + 4 * LANES, even * (-0.5 * rate * rate))
        store(series, at + 5 * LANES, odd * (-0.5 * rate * rate))
        real, imag = real * turn_cos - imag * turn_sin, imag * turn_cos + real * turn_sin
    return bins


@kernel
def _score(
    observed: np.ndarray,
    series: np.ndarray,
    lags: int,
    table: np.ndarray,
    weights: np.ndarray,
    lanes: np.ndarray,
    excesses: np.ndarray,
) -> tuple[Vector, Triple, Triple, Triple]:
    """Minus the log-likelihood, its gradient, and Fisher's matrix."""
    bins, floor, added = table.shape[1], row(lanes, NOISE), row(lanes, UNSEEN)
    cost = d_mean = d_variance = d_power = splat(0)
    f_mean = f_variance = f_power = f_mean_variance = f_mean_power = f_variance_power = splat(0)
    for index in range(weights.size):
        even = odd = mean_even = mean_odd = variance_even = variance_odd = splat(0)
        for lag in range(lags if weights[index] else 0):
            at, by = 6 * lag * LANES, 2 * (index * bins + lag)
            cosine, sine = load_splat(table, by), load_splat(table, by + 1)
            even += load(series, at) * cosine
            odd += load(series, at + LANES) * sine
            mean_even += load(series, at + 2 * LANES) * cosine
            mean_odd += load(series, at + 3 * LANES) * sine
            variance_even += load(series, at + 4 * LANES) * cosine
            variance_odd += load(series, at + 5 * LANES) * sine
        weight, passed = (
            load_splat(weights, index),
            maximum(load_splat(table, 2 * index * bins), 1e-6),
        )
        # Opposite bins share their sums, but for the sign of the odd one.
        for side in range(2 if 0 < 2 * index < bins else 1):
            sign, at = 1 - 2 * side, (bins - index if side else index) * LANES
            weather = maximum(even + odd * sign, 0)
            inverse = 1 / (weather + floor * passed)
            ratio = (load(observed, at) + added * passed) * inverse
            excess = (ratio - 1) * weight
            store(excesses, at, excess)
            by_mean, by_power = (mean_even + mean_odd * sign) * inverse, weather * inverse
            by_variance = (variance_even + variance_odd * sign) * inverse
            cost += (ratio - log(inverse)) * weight
            d_mean, d_variance = d_mean - excess * by_mean, d_variance - excess * by_variance
            d_power -= excess * by_power
            f_mean += by_mean * by_mean * weight
            f_variance += by_variance * by_variance * weight
            f_power += by_power * by_power * weight
            f_mean_variance += by_mean * by_variance * weight
            f_mean_power += by_mean * by_power * weight
            f_variance_power += by_variance * by_power * weight
    return (
        cost,
        (d_mean, d_variance, d_power),
        (f_mean, f_variance, f_power),
        (f_mean_variance, f_mean_power, f_variance_power),
    )
