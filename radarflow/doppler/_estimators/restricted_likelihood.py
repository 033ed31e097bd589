"""The exact likelihood of a Gaussian spectrum, given all that lies outside a clutter notch.

Clutter is a term of unbounded power in the notch's sequences B. With R the covariance of weather
and noise, G = B^T R^-1 B and h = B^T R^-1 x, minus the log-likelihood of the rest is

    x^H R^-1 x - h^H G^-1 h + log det R + log det G,

and the weather in the notch is Gaussian, with the mean B^T x - G^-1 h and the covariance G^-1. So
one computation both judges a fit and restores the weather. Levinson's predictor whitens x and B.
The sequences are even and odd in turn, so G is real once the odd ones are multiplied by j. The
plain twin is ``restricted_cost`` in the tests' ``plain_doppler``.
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
    splat,
    sqrt,
    store,
    total,
    turn,
    where,
)
from radarflow.doppler._estimators.exact_likelihood import SHORTER, flushed, predictor_orders
from radarflow.doppler._estimators.filtered_likelihood import (
    FIRST_FIT,
    FISHER,
    UNIT,
    order_edges,
)
from radarflow.doppler._estimators.fisher_scoring import (
    COST,
    MEAN,
    NOISE,
    POWER,
    UNSEEN,
    VARIANCE,
    gather,
    row,
    scatter,
    scoring_step,
    set_row,
)

# The limits are ours.
_LEAST_FLOOR = 3e-4  # share of the power; under it the recursion would need float64
_FURTHER_STEPS = 2  # after the first, for the gates that need them
_SETTLED = 1.5  # standard errors; after a shorter first step, more would gain under 2% in error
SHORT_DWELL = 40  # pulses, up to which the first fit is so rough that it needs twice the care
_DIFFERENCE = 0.4  # standard errors over which a slope is taken
_USUAL_GAIN = np.log(25.0)  # of the weather's power over what is left of it; more is penalised
_LEAST_BINS = 0.5  # of width
CLEAR_MISFIT = 2.2  # which 1% of Gaussian spectra reach
_BLOCK = 3  # sequences that are whitened at once


def draw_weather(
    left: np.ndarray, fit: np.ndarray, rows: np.ndarray, orders: np.ndarray, draws: np.ndarray
) -> None:
    """Turn unit ``draws`` into the weather's coefficients in the notch, where there is a ``fit``.

    The dwells of ``left`` are in the units of that fit, and sorted by their ``orders``.
    """
    _each_order(left, fit.copy(), rows, orders, np.flatnonzero(np.isfinite(fit[:, UNIT])), 0, draws)


def refined_fit(
    iq: np.ndarray, fit: np.ndarray, rows: np.ndarray, orders: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The ``first_fit`` of (dwell, pulse), moved to this likelihood's peak; and the signal power.

    That power is the dwell's own: what lies outside the notch, and what is expected within it.
    """
    # Narrow spectra need longer predictors, so like dwells share a vector.
    found, dwells = fit.copy(), np.lexsort([fit[:, VARIANCE], orders])
    scaled = iq * (1 / np.sqrt(fit[:, UNIT, None]))
    spare = np.zeros((len(iq), orders.max()), np.complex64)
    _each_order(scaled, found, rows, orders, dwells, 1, spare)
    moved = np.square(found[:, MEAN:POWER] - fit[:, MEAN:POWER]) * fit[:, FISHER : FISHER + 2]
    # A step that was refused has not moved at all.
    factor = 2 if iq.shape[1] <= SHORT_DWELL else 1
    is_settled = (moved.sum(axis=1) > 0) & (moved.sum(axis=1) < (_SETTLED / factor**2) ** 2)
    _each_order(
        scaled, found, rows, orders, dwells[~is_settled[dwells]], factor * _FURTHER_STEPS, spare
    )
    return found, spare[:, 0].real * fit[:, UNIT]


def _each_order(
    iq: np.ndarray,
    fit: np.ndarray,
    rows: np.ndarray,
    orders: np.ndarray,
    dwells: np.ndarray,
    steps: int,
    draws: np.ndarray,
) -> None:
    """For ``dwells`` that are sorted by their order."""
    pulses, most = iq.shape[1], orders.max() + _BLOCK
    work = aligned_zeros((FIRST_FIT + (2 * most + 12) * pulses + (most + 8) * most) * LANES)
    for first, end in order_edges(orders[dwells]) if dwells.size else ():
        count = orders[dwells[first]]
        notch = np.zeros((pulses, count + _BLOCK), np.float32)
        notch[:, :count] = rows[:count].T
        parts = iq.view(np.float32), draws.view(np.float32)
        _run(*parts, notch, fit, dwells[first:end], steps, work)


@kernel
def _run(
    iq: np.ndarray,
    draws: np.ndarray,
    notch: np.ndarray,
    state: np.ndarray,
    gates: np.ndarray,
    steps: int,
    work: np.ndarray,
) -> None:
    """With no ``steps``, the unit ``draws`` become the weather's. Else they get its power."""
    pulses = len(notch)
    at = FIRST_FIT + 2 * pulses
    lanes, samples = work[: FIRST_FIT * LANES], work[FIRST_FIT * LANES : at * LANES]
    drawn, rest = (
        work[at * LANES : (at + draws.shape[1]) * LANES],
        work[(at + draws.shape[1]) * LANES :],
    )
    for first in range(0, gates.size, LANES):
        gather(iq, gates, first, samples)
        gather(state, gates, first, lanes)
        gather(draws, gates, first, drawn)
        point = (row(lanes, MEAN), maximum(row(lanes, VARIANCE), 0), row(lanes, POWER))
        diagonal = (row(lanes, FISHER), row(lanes, FISHER + 1), row(lanes, FISHER + 2))
        cross = (row(lanes, FISHER + 3), row(lanes, FISHER + 4), row(lanes, FISHER + 5))
        store(lanes, COST * LANES, splat(np.inf))
        for step in range(steps + 1):
            floor = maximum(row(lanes, NOISE), _LEAST_FLOOR * exp(point[2]))
            orders = SHORTER * predictor_orders(point[1], exp(point[2]) / floor)
            cost = d_mean = d_variance = d_power = is_better = splat(0)
            # The point itself, and then a little way along each unknown.
            for axis in range(4 if step < steps else 1):
                reach = _DIFFERENCE / sqrt(diagonal[max(axis - 1, 0)] + 1)
                log_power = point[2] + reach * (axis == 3)
                own = _cost(
                    samples,
                    notch,
                    point[0] + reach * (axis == 1),
                    point[1] + reach * (axis == 2),
                    exp(log_power),
                    floor,
                    orders,
                    rest,
                )
                excess = maximum(log_power - _USUAL_GAIN, 0)
                own += 0.5 * excess * excess
                if axis == 0:
                    cost, is_better = own, own < row(lanes, COST)
                    power = _weather(samples, notch, steps == 0, drawn, rest)
                    if steps:
                        noise = row(lanes, NOISE) - row(lanes, UNSEEN)
                        set_row(drawn, 0, is_better, power - noise)
                slope = (own - cost) / reach - 0.5 * reach * diagonal[max(axis - 1, 0)]
                d_mean = slope if axis == 1 else d_mean
                d_variance = slope if axis == 2 else d_variance
                d_power = slope if axis == 3 else d_power
            set_row(lanes, COST, is_better, cost)
            for index in range(3):
                set_row(lanes, MEAN + index, is_better, point[index])
            gradient = (d_mean, d_variance, d_power)
            ahead = scoring_step(point[1], gradient, diagonal, cross, pulses, _LEAST_BINS / pulses)[
                0
            ]
            # After a step too far, the next point lies halfway back.
            point = (
                where(is_better, point[0] + ahead[0], 0.5 * (point[0] + row(lanes, MEAN))),
                where(is_better, point[1] + ahead[1], 0.5 * (point[1] + row(lanes, VARIANCE))),
                where(is_better, point[2] + ahead[2], 0.5 * (point[2] + row(lanes, POWER))),
            )
        scatter(lanes, gates, first, state)
        scatter(drawn, gates, first, draws)


@kernel
def _cost(
    samples: np.ndarray,
    notch: np.ndarray,
    mean: Vector,
    variance: Vector,
    power: Vector,
    floor: Vector,
    orders: Vector,
    work: np.ndarray,
) -> Vector:
    """Minus the log-likelihood. ``work`` begins with G's triangular root L, and then L^-1 h."""
    pulses, width = notch.shape
    count, longest = width - _BLOCK, 0
    while longest < pulses - 1 and total(orders >= longest + 1) > 0:
        longest += 1
    # By lag: the covariance, the predictor, the Doppler's turn, and the predictor so turned.
    lagged = (count + 4) * count * LANES
    white = lagged + 6 * pulses * LANES
    turn_cos, turn_sin = turn(mean)
    cosine, sine = splat(1), splat(0)
    for lag in range(longest + 1):
        at = lagged + 6 * lag * LANES
        store(work, at, power * flushed(exp(variance * (-2 * (np.pi * lag) ** 2))))
        store(work, at + 2 * LANES, cosine)
        store(work, at + 3 * LANES, sine)
        cosine, sine = cosine * turn_cos - sine * turn_sin, sine * turn_cos + cosine * turn_sin
    error, cost, scale, log_error = power + floor, splat(0), splat(0), splat(0)
    for pulse in range(pulses):
        order = min(pulse, longest)
        if pulse <= longest:
            if order:
                error = _extend(work, lagged, order, error, orders >= order)
            # In exact arithmetic no prediction beats the noise.
            scale, log_error = (
                1 / sqrt(maximum(error, 0.5 * floor)),
                log(maximum(error, 0.5 * floor)),
            )
        cost += log_error
        _whiten(samples, notch, pulse, order, scale, work, lagged, white)
    # Cholesky's factor of G, row by row, and with the samples as two further rows.
    size = 2 * pulses * LANES
    for index in range(count + 2):
        own = white + (width + index - count if index >= count else index) * size
        for other in range(min(index + 1, count)):
            value = _dot(work, own, white + other * size, size)
            for inner in range(other):
                value -= row(work, index * count + inner) * row(work, other * count + inner)
            if other == index:
                value = sqrt(maximum(value, 1e-3 / (pulses * power + floor)))
                cost += 2 * log(value)
            else:
                value /= row(work, other * count + other)
            store(work, (index * count + other) * LANES, value)
            if index >= count:
                cost -= value * value
    return cost + _dot(work, white + width * size, white + width * size, size)


@kernel
def _extend(work: np.ndarray, lagged: int, order: int, error: Vector, grows: Vector) -> Vector:
    """One step of Levinson's recursion. Returns the new variance of the prediction error."""
    step = 6 * LANES
    mismatch = load(work, lagged + order * step)
    for lag in range(1, order):
        mismatch += load(work, lagged + lag * step + LANES) * load(
            work, lagged + (order - lag) * step
        )
    # A lane that has ended adds exact zeros, so its result does not depend on its neighbours.
    reflection = flushed((0 - grows) * mismatch / error)
    for lag in range(1, order // 2 + 1):
        near, far = lagged + lag * step + LANES, lagged + (order - lag) * step + LANES
        a, b = load(work, near), load(work, far)
        store(work, near, a + reflection * b)
        store(work, far, b + reflection * a)
    store(work, lagged + order * step + LANES, reflection)
    for at in range(lagged + step, lagged + (order + 1) * step, step):
        store(work, at + 4 * LANES, load(work, at + LANES) * load(work, at + 2 * LANES))
        store(work, at + 5 * LANES, load(work, at + LANES) * load(work, at + 3 * LANES))
    return error + reflection * mismatch


@kernel
def _whiten(
    samples: np.ndarray,
    notch: np.ndarray,
    pulse: int,
    order: int,
    scale: Vector,
    work: np.ndarray,
    lagged: int,
    white: int,
) -> None:
    """One pulse's prediction errors: of each sequence, of the samples, and of those over j."""
    pulses, width = notch.shape
    size, here = 2 * pulses * LANES, white + 2 * pulse * LANES
    for first in range(0, width - _BLOCK, _BLOCK):
        at = pulse * width + first
        a, b, c = load_splat(notch, at), load_splat(notch, at + 1), load_splat(notch, at + 2)
        a_imag = b_imag = c_imag = splat(0)
        for lag in range(1, order + 1):
            real = load(work, lagged + (6 * lag + 4) * LANES)
            imag = load(work, lagged + (6 * lag + 5) * LANES)
            at -= width
            x, y, z = load_splat(notch, at), load_splat(notch, at + 1), load_splat(notch, at + 2)
            a, b, c = a + real * x, b + real * y, c + real * z
            a_imag, b_imag, c_imag = a_imag + imag * x, b_imag + imag * y, c_imag + imag * z
        reals, imags = (a, b, c), (a_imag, b_imag, c_imag)
        for index in range(_BLOCK):
            is_odd, at = (first + index) % 2, here + (first + index) * size
            store(work, at + is_odd * LANES, reals[index] * scale)
            store(work, at + (1 - is_odd) * LANES, imags[index] * scale * (1 - 2 * is_odd))
    real, imag = load(samples, 2 * pulse * LANES), load(samples, (2 * pulse + 1) * LANES)
    less = more = splat(0)
    for lag in range(1, order + 1):
        a, b = (
            load(work, lagged + (6 * lag + 4) * LANES),
            load(work, lagged + (6 * lag + 5) * LANES),
        )
        x, y = (
            load(samples, 2 * (pulse - lag) * LANES),
            load(samples, (2 * (pulse - lag) + 1) * LANES),
        )
        real, less, imag, more = real + a * x, less + b * y, imag + a * y, more + b * x
    real, imag = (real - less) * scale, (imag + more) * scale
    store(work, here + width * size, real)
    store(work, here + width * size + LANES, imag)
    store(work, here + (width + 1) * size, imag)
    store(work, here + (width + 1) * size + LANES, 0 - real)


@kernel
def _dot(work: np.ndarray, first: int, second: int, size: int) -> Vector:
    a = b = c = d = splat(0)
    for at in range(0, size - 3 * LANES, 4 * LANES):
        a += load(work, first + at) * load(work, second + at)
        b += load(work, first + at + LANES) * load(work, second + at + LANES)
        c += load(work, first + at + 2 * LANES) * load(work, second + at + 2 * LANES)
        d += load(work, first + at + 3 * LANES) * load(work, second + at + 3 * LANES)
    for at in range(size - size % (4 * LANES), size, LANES):
        a += load(work, first + at) * load(work, second + at)
    return a + b + c + d


@kernel
def _weather(
    samples: np.ndarray, notch: np.ndarray, is_drawn: bool, drawn: np.ndarray, work: np.ndarray
) -> Vector:
    """The dwell's expected power without its clutter, from what ``_cost`` has left in ``work``.

    If ``is_drawn``, the unit values in ``drawn`` become a draw of what the notch must gain.
    """
    pulses, count = len(notch), notch.shape[1] - _BLOCK
    energy, solved, column = splat(0), count * count, (count + 2) * count
    for at in range(2 * pulses):
        energy += row(samples, at) * row(samples, at)
    for index in range(count - 1, -1, -1):
        real, imag = row(work, solved + index), row(work, solved + count + index)
        if is_drawn:
            real, imag = real - row(drawn, 2 * index), imag - row(drawn, 2 * index + 1)
        for later in range(index + 1, count):
            factor = row(work, later * count + index)
            real -= factor * row(work, solved + later)
            imag -= factor * row(work, solved + count + later)
        inverse = 1 / row(work, index * count + index)
        store(work, (solved + index) * LANES, real * inverse)
        store(work, (solved + count + index) * LANES, imag * inverse)
        real, imag = (imag, 0 - real) if index % 2 else (0 - real, 0 - imag)
        real, imag = real * inverse, imag * inverse
        if is_drawn:
            store(drawn, 2 * index * LANES, real)
            store(drawn, (2 * index + 1) * LANES, imag)
            continue
        had_real = had_imag = splat(0)
        for pulse in range(pulses):
            weight = load_splat(notch, pulse * notch.shape[1] + index)
            had_real += weight * row(samples, 2 * pulse)
            had_imag += weight * row(samples, 2 * pulse + 1)
        energy += real * (real + 2 * had_real) + imag * (imag + 2 * had_imag)
        # The trace of G^-1 is the energy of the columns of L^-1.
        for later in range(index, count):
            value = splat(later == index)
            for inner in range(index, later):
                value -= row(work, later * count + inner) * row(work, column + inner)
            value /= row(work, later * count + later)
            store(work, (column + later) * LANES, value)
            energy += value * value
    return energy / pulses
