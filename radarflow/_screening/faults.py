"""A first pass over samples, as (gate, series, pulse), and the faults that it shows at once.

A series is a polarization, a look or an element. ``starts`` says where each ray begins, and where
the last ends.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._numerics.simd import (
    LANES,
    aligned_zeros,
    imag_total,
    largest,
    load,
    maximum,
    parts_of,
    real_total,
    splat,
    store,
    swapped,
    where,
)

# The limits are ours. Echo has another phase in each gate, and an offset the same one in all.
_VARIED = 1.001  # times its mean that a series' peak must be, for it to change at all
_LEAST_COPIES = 4  # gates that show a copy of I in Q
_LOPSIDED = 20.0  # ratio of the variances of I and Q, from which one may be dead
_LEAST_LOPSIDED = 16  # such gates for each one that leans the other way
_WHITE = 2.2  # root(pulses) times the summed sizes of lags 1 and 2; white noise gives 1.6
OFFSET_AGREEMENT = 14.0  # times what random phases would give, that the gates' means must add up to
LEAST_OFFSET = 0.005  # share of the weaker gates' power, from which an offset is removed
_STRETCHES = 8  # of a ray, which must agree on it


class Sums(NamedTuple):
    """As (gate, series); and the sum of the pulses' shares of power, as (ray, series, pulse)."""

    real_power: np.ndarray
    imag_power: np.ndarray
    mean_real: np.ndarray
    mean_imag: np.ndarray
    peak: np.ndarray
    extreme: np.ndarray
    zeros: np.ndarray
    shares: np.ndarray

    def power(self) -> np.ndarray:
        return self.real_power + self.imag_power

    def turned(self) -> "Sums":
        """As (series, gate), which is how they lie in memory."""
        return Sums(*(part.T for part in self))


def ray_starts(ray: np.ndarray) -> np.ndarray:
    """The ``starts`` of gates that each have the number of their ray."""
    return np.flatnonzero(np.concatenate([[True], ray[1:] != ray[:-1], [True]]))


def sums_of(series: np.ndarray, starts: np.ndarray, of_steps: bool = False) -> Sums:
    """Of the samples, or of their steps from pulse to pulse."""
    pulses = series.shape[-1] - of_steps
    if 2 * pulses < LANES:
        series, of_steps = np.diff(series) if of_steps else series, False
        series = np.pad(series, ((0, 0), (0, 0), (0, LANES // 2 - pulses)))
    firsts, is_new, places = _lanes_for(pulses)
    by_gate, shares = _sum_series(series, starts, firsts, is_new, pulses, of_steps)
    # Each series has its gates side by side, for the loops along a ray.
    return Sums(*by_gate.mT, shares.take(places, axis=-1))  # type: ignore[call-arg]


@lru_cache(maxsize=64)
def _lanes_for(pulses: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Where each vector starts, which of their lanes count, and each pulse's lane."""
    # The last vector overlaps the one before it, so as not to pass the end.
    firsts = np.minimum(np.arange(0, 2 * pulses, LANES), max(2 * pulses - LANES, 0))
    lanes = (firsts[:, None] + np.arange(LANES)).ravel()
    is_new = (lanes >= np.arange(lanes.size) // LANES * LANES) & (lanes < 2 * pulses)
    return firsts, is_new.astype(np.float32), np.flatnonzero(is_new)[::2]


@kernel
def _sum_series(
    series: np.ndarray,
    starts: np.ndarray,
    firsts: np.ndarray,
    is_new: np.ndarray,
    pulses: int,
    of_steps: bool,
) -> tuple[np.ndarray, np.ndarray]:
    gates, count, _ = series.shape
    sums, width = np.empty((7, count, gates), np.float32), is_new.size
    shares, power = aligned_zeros((starts.size - 1) * count * width), aligned_zeros(width)
    each = np.float32(1 / pulses)
    for ray in range(starts.size - 1):
        for gate in range(starts[ray], starts[ray + 1]):
            for index in range(count):
                parts = parts_of(series, gate, index)
                squares = values = peaks = extremes = heard = splat(0)
                for step in range(firsts.size):
                    own = load(parts, firsts[step])
                    if of_steps:
                        own = load(parts, firsts[step] + 2) - own
                    own = where(load(is_new, step * LANES), own, splat(0))
                    both = own * own + swapped(own * own)
                    store(power, step * LANES, both)
                    squares, values, heard = squares + own * own, values + own, heard + (both > 0)
                    peaks, extremes = maximum(both, peaks), maximum(abs(own), extremes)
                real, imag = real_total(squares) * each, imag_total(squares) * each
                sums[0, index, gate], sums[1, index, gate] = real, imag
                sums[2, index, gate] = real_total(values) * each
                sums[3, index, gate] = imag_total(values) * each
                sums[4, index, gate], sums[5, index, gate] = largest(peaks), largest(extremes)
                sums[6, index, gate] = pulses - real_total(heard)
                scale, first = np.float32(1) / (real + imag), (ray * count + index) * width
                if 0 < scale < np.inf:
                    for at in range(0, width, LANES):
                        store(
                            shares, first + at, load(shares, first + at) + load(power, at) * scale
                        )
    return sums, shares.reshape(-1, count, width)


def on_an_axis(sums: Sums) -> np.ndarray:
    """Where I or Q is zero in all pulses. A steady target without noise may be so, and is not."""
    return ((sums.real_power == 0) ^ (sums.imag_power == 0)) & (sums.peak > _VARIED * sums.power())


def lacks_q(series: np.ndarray, sums: Sums, starts: np.ndarray) -> np.ndarray:
    """As (ray, series). Small integers lie on an axis now and then, but not all along a ray."""
    is_real, weaker = _lopsided(sums.turned(), starts)
    for ray, index in zip(*np.nonzero((weaker >= 0) & ~is_real), strict=True):
        is_real[ray, index] = _is_dead(
            series[starts[ray] : starts[ray + 1], index], weaker[ray, index]
        )
    return is_real


def _sound_gates(series: np.ndarray) -> np.ndarray:
    """Of (gate, pulse), without the blank gates and those that lack a sample."""
    return series[series.any(axis=1) & np.isfinite(series).all(axis=1)]


def _is_dead(series: np.ndarray, side: int) -> bool:
    """Whether I (0) or Q (1) of a ray's (gate, pulse) holds only a constant or white noise."""
    part = _sound_gates(series).view(np.float32)[:, side::2]
    pulses, means = part.shape[1], part.mean(axis=1, dtype=float)
    part = part - means[:, None]
    power, *lags = (np.vecdot(part[:, k:], part[:, : pulses - k]) for k in range(3))
    is_white = np.sum(np.abs(lags)) <= _WHITE / np.sqrt(pulses) * power.sum()
    # A slow target that spans many gates may change along one axis, but stands off both.
    return is_white and np.var(means) <= 4 * power.mean() / pulses**2 + 1e-10 * np.mean(means**2)


@kernel
def _lopsided(sums: Sums, starts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """From sums as (series, gate), two findings as (ray, series).

    The first is whether I is zero, or Q is, or one is a copy of the other, in most gates. The
    second is the part that varies far less in many gates: 0 for I, 1 for Q, or -1.
    """
    real_power, imag_power, real, imag, peak = sums[:5]
    is_real = np.zeros((starts.size - 1, len(real)), np.bool_)
    weaker = np.full(is_real.shape, -1)
    for ray in range(starts.size - 1):
        for index in range(len(real)):
            heard = no_i = no_q = copied = along_i = along_q = 0
            for gate in range(np.uint64(starts[ray]), np.uint64(starts[ray + 1])):
                of_i, of_q = real_power[index, gate], imag_power[index, gate]
                mean_i, mean_q = real[index, gate], imag[index, gate]
                is_varied = peak[index, gate] > np.float32(_VARIED) * (of_i + of_q)
                heard += of_i + of_q > 0
                no_i, no_q = no_i + (is_varied & (of_i == 0)), no_q + (is_varied & (of_q == 0))
                copied += is_varied & (of_i == of_q) & (abs(mean_i) == abs(mean_q))
                in_i, in_q = of_i - mean_i * mean_i, of_q - mean_q * mean_q
                rounding = np.float32(1e-5) * (of_i + of_q)
                along_i += in_i > np.float32(_LOPSIDED) * max(in_q, rounding)
                along_q += in_q > np.float32(_LOPSIDED) * max(in_i, rounding)
            is_real[ray, index] = 2 * max(no_i, no_q, copied * (heard >= _LEAST_COPIES)) > heard
            if max(along_i, along_q) >= _LEAST_LOPSIDED * (1 + min(along_i, along_q)):
                weaker[ray, index] = along_i > along_q
    return is_real, weaker


def steady_offset(series: np.ndarray) -> complex:
    """What one ray's (gate, pulse) share. 0 if it is not steady, or too small to matter."""
    series = _sound_gates(series).astype(complex)
    if not len(series):
        return 0j
    means = series.mean(axis=1)
    start = complex(np.median(means.real), np.median(means.imag))
    power = np.mean(np.abs(series - start) ** 2, axis=1)
    weights = 1 / np.maximum(power, np.median(power))
    common = weights @ series / weights.sum()
    offset, chance = common.mean(), weights**2 @ power / weights.sum() ** 2
    size = abs(offset) ** 2
    # A test signal can be the same in every gate, and leak into zero velocity.
    is_steady = np.var(common) < 2 * chance + min(0.1 * size, 0.5 * np.quantile(power, 0.25))
    # Gates that overlap agree with their neighbours, but not with those of another stretch.
    stretches = np.array_split(weights * (means - offset) / weights.sum(), _STRETCHES)
    is_steady &= size > OFFSET_AGREEMENT * sum(abs(own.sum()) ** 2 for own in stretches)
    is_shared = np.median(np.abs(means - offset) ** 2) < size + 3 * np.median(power) / common.size
    matters = size > LEAST_OFFSET * np.quantile(power, 0.25) > 0
    return offset if is_steady and is_shared and matters else 0j
