"""Lag products of each gate's pulses, and the classical moments from them."""

from typing import Any

import numpy as np

from radarflow._numerics.jit import inlined, kernel
from radarflow._numerics.polar import phase_cycles
from radarflow._numerics.simd import LANES, load, parts_of, splat, total

# Widths are in cycles per pulse. At this one the spectrum is flat to a few percent.
MAX_WIDTH = 0.45

_HYBRID_WIDE = 0.1  # width above which the hybrid takes lags (0, 1); ours
_HYBRID_NARROW = 0.05  # and below which it takes (1, 3); ours
# Sums of squares outside these are taken again in float64.
_FLOAT32_POWERS = (1e-28, 1e36)
_LANE_NUMBERS = np.arange(LANES, dtype=np.float32)
_IS_I = 1 - _LANE_NUMBERS % 2


def lag_products(iq: np.ndarray, lags: int) -> np.ndarray:
    """R_k = mean(x[n + k] conj(x[n])) of (gate, look, pulse), as (lag, gate)."""
    return _lag_products(side_by_side(iq), lags)


def side_by_side(iq: np.ndarray) -> np.ndarray:
    """As ``parts_of`` needs it, with no copy if it is so already."""
    is_ready = iq.dtype == np.complex64 and iq.strides[2] == iq.itemsize
    return iq if is_ready else np.ascontiguousarray(iq, np.complex64)


@kernel
def _lag_products(iq: np.ndarray, lags: int) -> np.ndarray:
    gates, looks, pulses = iq.shape
    products = np.zeros((lags, gates), np.complex128)
    for gate in range(gates):
        for look in range(looks):
            parts = parts_of(iq, gate, look)
            for lag in range(lags):
                product = _lag_sum(parts, lag) if pulses - lag > LANES // 2 else 0j
                if (
                    not _FLOAT32_POWERS[0]
                    < abs(product.real) + abs(product.imag)
                    < _FLOAT32_POWERS[1]
                ):
                    wide = parts[: 2 * (pulses - lag)], parts[2 * lag :]
                    sums = _sum_products(wide[0], wide[1], 1.0)
                    product = complex(sums[2], sums[3])
                products[lag, gate] += product * (1 / (looks * (pulses - lag)))
    return products


@inlined
def _lag_sum(parts: np.ndarray, lag: int) -> complex:
    """With I and Q left side by side. The last vector overlaps the one before, and is masked."""
    count, lane = parts.size - 2 * lag, load(_LANE_NUMBERS, 0)
    real = rising = falling = splat(0)
    if lag == 0 and count % LANES == 0:
        for at in range(0, count, LANES):
            real += load(parts, at) * load(parts, at)
        return complex(total(real), 0)
    # In the lanes that hold an I, the vectors that start one place on hold its Q.
    for start in range(0, count - 1, LANES):
        at = min(start, count - 1 - LANES)
        early, late = load(parts, at), load(parts, at + 2 * lag)
        if at < start:
            is_new = lane >= start - at
            real += early * late * is_new
            last = early * load(parts, at + 2 * lag + 1) - load(parts, at + 1) * late
            falling = last * is_new
        else:
            real += early * late
            rising += early * load(parts, at + 2 * lag + 1) - load(parts, at + 1) * late
    # The overlapping vector starts on a Q.
    is_i = load(_IS_I, 0)
    imag = total(rising * is_i + falling * (1 - is_i))
    return complex(total(real) + parts[count - 1] * parts[parts.size - 1], imag)


def mean_frequency(first_lag: np.ndarray) -> np.ndarray:
    """Cycles per pulse."""
    return phase_cycles(first_lag)


def gaussian_width(nearer: np.ndarray, farther: np.ndarray, lags: tuple[int, int]) -> np.ndarray:
    """The width of the Gaussian through the correlation's size at two lags."""
    decay = np.log(np.maximum(nearer / farther, 1), dtype=np.float32).astype(float)
    return np.minimum(np.sqrt(decay / (2 * np.pi**2 * (lags[1] ** 2 - lags[0] ** 2))), MAX_WIDTH)


def lags_needed(lags: tuple[int, int] | str) -> int:
    return 4 if isinstance(lags, str) else lags[1] + 1


def pulse_pair_width(sizes: list[np.ndarray], lags: tuple[int, int] | str) -> np.ndarray:
    """From the signal power and abs(R_k), by one pair of lags or by the hybrid."""
    if not isinstance(lags, str):
        return gaussian_width(sizes[lags[0]], sizes[lags[1]], lags)
    wide, medium, narrow = (pulse_pair_width(sizes, pair) for pair in ((0, 1), (1, 2), (1, 3)))
    # A far lag sinks into its own error on a wide spectrum, so nearer ones share each choice.
    return np.select(
        [wide + medium > 2 * _HYBRID_WIDE, medium + narrow < 2 * _HYBRID_NARROW],
        [wide, narrow],
        medium,
    )


def mean_product(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The mean of later conj(earlier) over the looks and pulses of (gate, look, pulse)."""
    return covariances(earlier, later)[2]


def mean_power(iq: np.ndarray) -> np.ndarray:
    return covariances(iq, iq)[0]


def covariances(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The mean powers of two (gate, look, pulse), and the mean of b conj(a)."""
    return _covariances(side_by_side(a), side_by_side(b))


@kernel
def _covariances(a: np.ndarray, b: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    gates, looks, pulses = a.shape
    a_power, b_power, cross = np.zeros(gates), np.zeros(gates), np.zeros(gates, np.complex128)
    share = 1 / (looks * pulses)
    for gate in range(gates):
        for look in range(looks):
            x, y = parts_of(a, gate, look), parts_of(b, gate, look)
            sums = _sum_products(x, y, np.float32(1))
            if sums[0] + sums[1] < _FLOAT32_POWERS[0] or sums[0] + sums[1] > _FLOAT32_POWERS[1]:
                sums = _sum_products(x, y, 1.0)
            a_power[gate] += sums[0] * share
            b_power[gate] += sums[1] * share
            cross[gate] += complex(sums[2] * share, sums[3] * share)
    return a_power, b_power, cross


@inlined
def _sum_products(x: np.ndarray, y: np.ndarray, one: Any) -> tuple[float, float, float, float]:
    """In the precision of ``one``."""
    xx = yy = real = imag = one - one
    for pulse in range(x.size // 2):
        x_i, x_q = one * x[np.uint64(2 * pulse)], one * x[np.uint64(2 * pulse + 1)]
        y_i, y_q = one * y[np.uint64(2 * pulse)], one * y[np.uint64(2 * pulse + 1)]
        xx += x_i * x_i + x_q * x_q
        yy += y_i * y_i + y_q * y_q
        real += x_i * y_i + x_q * y_q
        imag += x_i * y_q - x_q * y_i
    return np.float64(xx), np.float64(yy), np.float64(real), np.float64(imag)


def sums_by_step(iq: np.ndarray, is_step: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """R_1, and the power of the later pulses, over each row of intervals; as (row, gate)."""
    weights = is_step / (is_step.sum(axis=1, keepdims=True) * iq.shape[1])
    return _sums_by_step(side_by_side(iq), weights.astype(np.float32))


@kernel
def _sums_by_step(iq: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    (gates, looks, pulses), rows = iq.shape, len(weights)
    lags, powers = np.zeros((rows, gates), np.complex128), np.zeros((rows, gates))
    size = (pulses + LANES - 2) // LANES * LANES
    terms, padded = np.zeros((3, size), np.float32), np.zeros((rows, size), np.float32)
    padded[:, : pulses - 1] = weights
    for gate in range(gates):
        for look in range(looks):
            x = parts_of(iq, gate, look)
            for step in range(pulses - 1):
                i, q = x[np.uint64(2 * step)], x[np.uint64(2 * step + 1)]
                later_i, later_q = x[np.uint64(2 * step + 2)], x[np.uint64(2 * step + 3)]
                terms[0, step] = later_i * i + later_q * q
                terms[1, step] = later_q * i - later_i * q
                terms[2, step] = later_i * later_i + later_q * later_q
            for row in range(rows):
                real = imag = power = splat(0)
                for at in range(0, size, LANES):
                    weight = load(padded, row * size + at)
                    real += weight * load(terms, at)
                    imag += weight * load(terms, size + at)
                    power += weight * load(terms, 2 * size + at)
                lags[row, gate] += complex(total(real), total(imag))
                powers[row, gate] += total(power)
    return lags, powers
