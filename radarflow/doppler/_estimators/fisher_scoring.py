"""Fisher scoring of a Gaussian spectrum's parameters, a gate per lane, for any likelihood.

The unknowns are the mean and the variance of the spectrum, in cycles per pulse, and the logarithm
of its power. Unlike the width, the variance has a gradient at zero. Data are scaled to unit signal.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import (
    LANES,
    Vector,
    load,
    maximum,
    minimum,
    sqrt,
    store,
    where,
)
from radarflow.doppler._lags import MAX_WIDTH

# The rows of a fit's state.
MEAN, VARIANCE, POWER, NOISE = range(4)
_MEAN_STEP, _VARIANCE_STEP, _POWER_STEP, _SLOPE = range(4, 8)
COST, _MEAN_SCATTER, _VARIANCE_SCATTER, ACTIVE = range(8, 12)
MISFIT, UNSEEN = range(12, 14)
ROWS = 14

# The misfit sums the residual's correlation over this many lags, or a third of a short dwell's.
_MISFIT_LAGS = 10

# Steps in each round. Lanes wait for their slowest gate, so slow gates are packed anew.
_ROUNDS, _HURRIED_ROUNDS = (3, 1, 1, 2, 4, 100), (5,)
# The last step is the one that promises less log-likelihood than this, and is taken on trust. It
# is about 3% of a standard error.
_LEAST_GAIN = 5e-4
# A fit whose gains count only so much ends at a step of an eighth of a standard error.
ROUGHLY = 0.06
_POWER_STRIDE = 1.0

Triple = tuple[Vector, Vector, Vector]


class Fit(NamedTuple):
    """Each gate's optimum. ``cost`` and the variances of the two estimates are for one look.

    ``misfit`` is the mean of n |r_k|^2 over the first lags, where r is the correlation of the n
    samples of one look once the model has whitened them. It is about 1 / looks if the model holds.
    """

    mean: np.ndarray
    variance: np.ndarray
    floor: np.ndarray
    misfit: np.ndarray
    cost: np.ndarray
    mean_scatter: np.ndarray
    variance_scatter: np.ndarray
    converged: np.ndarray


def starting_state(
    mean: np.ndarray,
    width: np.ndarray,
    noise: np.ndarray,
    floor: np.ndarray,
    looks: np.ndarray | float,
) -> np.ndarray:
    """As (gate, row). The model's ``floor`` may lie above the ``noise``, which is no misfit."""
    state = np.zeros((len(mean), ROWS), np.float32)
    state[:, MEAN], state[:, VARIANCE], state[:, NOISE] = mean, width**2, floor
    state[:, UNSEEN] = floor - noise
    state[:, COST] = np.inf
    # The weight of a gate's gain, while it is active.
    state[:, ACTIVE] = looks
    return state


def fit_gates(
    run: Callable[[np.ndarray, np.ndarray, int, bool], None],
    mean: np.ndarray,
    width: np.ndarray,
    noise: np.ndarray,
    floor: np.ndarray,
    looks: np.ndarray | float,
    is_hurried: bool = False,
) -> Fit:
    """Call ``run(state, gates, steps, is_last)`` until every gate has converged."""
    state = starting_state(mean, width, noise, floor, looks)
    # Narrow spectra need more lags, so like gates share a vector.
    gates = np.argsort(state[:, VARIANCE])
    rounds = _HURRIED_ROUNDS if is_hurried else _ROUNDS
    for number, steps in enumerate(rounds, 1):
        run(state, gates, steps, is_hurried and number == len(rounds))
        gates = gates[state[gates, ACTIVE] > 0]
    state[gates, ACTIVE] *= not is_hurried
    return fit_of(state)


def fit_of(state: np.ndarray) -> Fit:
    return Fit(
        (state[:, MEAN] + 0.5) % 1 - 0.5,
        np.maximum(state[:, VARIANCE], 0),
        state[:, NOISE],
        state[:, MISFIT],
        state[:, COST],
        state[:, _MEAN_SCATTER],
        state[:, _VARIANCE_SCATTER],
        (state[:, ACTIVE] == 0) & np.isfinite(state[:, COST]),
    )


@kernel
def misfit_lags(samples: int) -> int:
    return max(min(_MISFIT_LAGS, samples // 3), 1)


@kernel
def gather(values: np.ndarray, gates: np.ndarray, first: int, lanes: np.ndarray) -> None:
    """Put the rows of ``LANES`` gates side by side. Spare lanes repeat the last gate."""
    for lane in range(LANES):
        row = values[gates[min(first + lane, gates.size - 1)]]
        for index in range(row.size):
            lanes[np.uint64(index * LANES + lane)] = row[index]


@kernel
def scatter(lanes: np.ndarray, gates: np.ndarray, first: int, state: np.ndarray) -> None:
    for lane in range(min(LANES, gates.size - first)):
        for index in range(state.shape[1]):
            state[gates[first + lane], index] = lanes[index * LANES + lane]


@kernel
def row(lanes: np.ndarray, index: int) -> Vector:
    return load(lanes, index * LANES)


@kernel
def trial_point(lanes: np.ndarray) -> Triple:
    """Where the likelihood is wanted next."""
    return (
        row(lanes, MEAN) + row(lanes, _MEAN_STEP),
        row(lanes, VARIANCE) + row(lanes, _VARIANCE_STEP),
        row(lanes, POWER) + row(lanes, _POWER_STEP),
    )


@kernel
def set_row(lanes: np.ndarray, index: int, chosen: Vector, value: Vector) -> None:
    store(lanes, index * LANES, where(chosen, value, row(lanes, index)))


@kernel
def advance(
    lanes: np.ndarray,
    cost: Vector,
    gradient: Triple,
    diagonal: Triple,
    cross: Triple,
    bins: int,
    least_width: float,
) -> Vector:
    """Take or refuse the trial point, and plan the next. Returns the lanes that end here.

    ``cost`` is minus the log-likelihood. Fisher's matrix comes as its ``diagonal``, and its
    ``cross`` terms mean-variance, mean-power and variance-power.
    """
    trial, active = trial_point(lanes), row(lanes, ACTIVE)
    better = active * (cost <= row(lanes, COST))
    step, scatters = scoring_step(trial[1], gradient, diagonal, cross, bins, least_width)
    # Scoring overshoots where the data are far from the model. The slopes at both ends of the last
    # step tell by how much.
    old = (row(lanes, _MEAN_STEP), row(lanes, _VARIANCE_STEP), row(lanes, _POWER_STEP))
    slope, end_slope = row(lanes, _SLOPE), _dot(gradient, old)
    shorten = where(end_slope > 0, maximum(slope / (slope - end_slope), 0.2), 1)
    scale = where(better, shorten, minimum(shorten, 0.5))
    for index in range(3):
        set_row(lanes, MEAN + index, better, trial[index])
        store(lanes, (_MEAN_STEP + index) * LANES, where(better, step[index], old[index]) * scale)
    set_row(lanes, COST, better, cost)
    set_row(lanes, _MEAN_SCATTER, better, scatters[0])
    set_row(lanes, _VARIANCE_SCATTER, better, scatters[1])
    slope = where(better, _dot(gradient, step), slope) * scale
    store(lanes, _SLOPE * LANES, slope)
    ends = (active > 0) * (1 - (slope * active < -2 * _LEAST_GAIN))
    last = trial_point(lanes)
    for index in range(3):
        set_row(lanes, MEAN + index, ends * better, last[index])
    set_row(lanes, COST, ends * better, cost + 0.5 * slope)
    store(lanes, ACTIVE * LANES, where(ends, 0, active))
    return ends


@kernel
def _dot(a: Triple, b: Triple) -> Vector:
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


@kernel
def scoring_step(
    variance: Vector,
    gradient: Triple,
    diagonal: Triple,
    cross: Triple,
    bins: int,
    least_width: float,
) -> tuple[Triple, tuple[Vector, Vector]]:
    """The step, kept where the model changes smoothly, and the inverse matrix's diagonal."""
    # The power is eliminated first.
    by_power = 1 / (diagonal[2] * 1.0001 + 1e-6)
    d_mean = gradient[0] - cross[1] * gradient[2] * by_power
    d_variance = gradient[1] - cross[2] * gradient[2] * by_power
    f_mean = diagonal[0] * 1.0001 + 1e-6 - cross[1] * cross[1] * by_power
    f_variance = diagonal[1] * 1.0001 + 1e-6 - cross[2] * cross[2] * by_power
    f_cross = cross[0] - cross[1] * cross[2] * by_power
    inverse = 1 / (f_mean * f_variance - f_cross * f_cross)

    floor = (0.1 / bins) ** 2
    lowest = maximum(0.1 * variance - floor, least_width**2)
    highest = minimum(4 * variance + 25 * floor, MAX_WIDTH**2)
    step = (f_cross * d_mean - f_mean * d_variance) * inverse
    step = minimum(maximum(variance + step, lowest), highest) - variance
    mean_step = (0 - d_mean - f_cross * step) / f_mean
    power_step = (0 - gradient[2] - cross[1] * mean_step - cross[2] * step) * by_power
    reach = sqrt(variance) + 0.5 / bins
    scale = 1 / maximum(maximum(abs(mean_step) / reach, abs(power_step) / _POWER_STRIDE), 1)
    return (
        (mean_step * scale, step * scale, power_step * scale),
        (f_variance * inverse, f_mean * inverse),
    )
