"""Pulses that another transmitter has hit: find them, and put the likeliest weather in their place.

A value that follows from its neighbours, plus the scatter that they leave open, carries no trace of
the pulse that it replaces. So every estimator can go on as for a whole dwell.
"""

from functools import lru_cache

import numpy as np
from scipy import special

from radarflow._numerics.jit import kernel

# The chance that noise or weather passes for interference in one gate.
_FALSE_ALARM = 1e-8
# Several pulses stand out only if the strongest of the rest is this far below them.
_GAP = 3.0
# A pulse is hit along the ray if its mean share of the gates' powers is this many times the usual
# one, and this many deviations over it.
_RAY_RATIO, _RAY_DEVIATIONS = 1.5, 12.0
# It is then left out where its share, over so many gates on each side, is this many times too high.
_REACH, _LOCAL_RATIO = 8, 1.7
_LEAST_TRIPLES = 4


@lru_cache(maxsize=64)
def spike_limits(pulses: int) -> np.ndarray:
    """At index k, how far k pulses must all stand above the mean of the others."""
    count = np.arange(1, pulses // 4 + 1)
    chance = np.log(special.comb(pulses, np.minimum(count, 20)) / _FALSE_ALARM)
    limits = np.expm1(chance / (pulses - count)) * (pulses - count) / count
    # Weather is correlated, so that it fades more deeply than noise does.
    return np.append(np.inf, np.maximum(limits, 25.0))


@kernel
def find_spikes(series: np.ndarray, limits: np.ndarray, is_hit: np.ndarray) -> None:
    """Mark the pulses of (series, pulse) that stand far above the others."""
    pulses = series.shape[1]
    power = np.empty(pulses)
    for index in range(len(series)):
        for pulse in range(pulses):
            value = np.complex128(series[index, pulse])
            power[pulse] = value.real**2 + value.imag**2
        ordered = np.sort(power)
        rests = np.cumsum(ordered)
        # The most pulses that stand out together count.
        for count in range(limits.size - 1, 0, -1):
            weakest, last = ordered[pulses - count], pulses - count - 1
            is_apart = count == 1 or weakest > _GAP * ordered[last]
            if is_apart and weakest > limits[count] * rests[last] / (last + 1) > 0:
                is_hit[index] = power >= weakest
                break


def pulses_hit_along_rays(shares: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """From (..., pulse): each pulse's power over its gate's, as a mean over so many ``gates``."""
    limit = np.maximum(_RAY_RATIO, 1 + 8 / np.sqrt(gates))[..., None]
    is_hit = shares > limit * shares.min(axis=-1, keepdims=True)
    if is_hit.any():
        usual = np.median(shares, axis=-1, keepdims=True)
        deviation = 1.48 * np.median(np.abs(shares - usual), axis=-1, keepdims=True)
        is_hit = shares > np.maximum(limit * usual, usual + _RAY_DEVIATIONS * deviation)
    return is_hit & (is_hit.mean(axis=-1, keepdims=True) <= 0.25)


def gates_hit(series: np.ndarray, is_suspect: np.ndarray) -> np.ndarray:
    """Where along one ray's (gate, pulse) the suspect pulses are hit, as (gate, pulse)."""
    from scipy.ndimage import uniform_filter1d

    power = np.abs(series).astype(float) ** 2
    ratio = power[:, is_suspect] / power[:, ~is_suspect].mean(axis=1, keepdims=True)
    ratio = np.nan_to_num(np.minimum(ratio, 10), nan=1)
    is_hit = np.zeros(series.shape, bool)
    is_hit[:, is_suspect] = uniform_filter1d(ratio, 2 * _REACH + 1, axis=0) > _LOCAL_RATIO
    return is_hit


@kernel
def mend(series: np.ndarray, is_hit: np.ndarray, period: int) -> None:
    """Replace the pulses that are hit, in (series, pulse). The intervals repeat with ``period``."""
    pulses = series.shape[1]
    for index in range(len(series)):
        values, is_lost = series[index].astype(np.complex128), is_hit[index].copy()
        for pulse in range(pulses):
            if not is_lost[pulse]:
                continue
            has_before = pulse > 0 and not is_lost[pulse - 1]
            has_after = pulse < pulses - 1 and not is_lost[pulse + 1]
            # At an end of the dwell, both neighbours lie on one side.
            first = -1 if has_before else 2 * has_after
            second = 1 if has_after else -2 * has_before
            first = first if 0 <= pulse + first < pulses and not is_lost[pulse + first] else 0
            second = second if 0 <= pulse + second < pulses and not is_lost[pulse + second] else 0
            guess, scatter = _predicted(values, is_hit[index], pulse, first, second, period)
            # Its own phase stands in for a random one, so that a rerun gives the same result.
            phase = np.angle(values[pulse]) if values[pulse] != 0 else 2.4 * pulse * pulse
            values[pulse], is_lost[pulse] = guess + scatter * np.exp(1j * phase), False
        series[index] = values


@kernel
def _predicted(
    values: np.ndarray, is_hit: np.ndarray, pulse: int, first: int, second: int, period: int
) -> tuple[complex, float]:
    """By least squares from the pulses at two offsets (0 for none), with its RMS error."""
    aa = bb = yy = 0.0
    ab = ay = by = 0j
    count = 0
    for at in range(pulse % period, values.size, period):
        if min(at + first, at + second) < 0 or max(at + first, at + second) >= values.size:
            continue
        if not (is_hit[at] or is_hit[at + first] or is_hit[at + second]):
            a, b, y = (
                values[at + first] * (first != 0),
                values[at + second] * (second != 0),
                values[at],
            )
            aa, bb, yy = aa + abs(a) ** 2, bb + abs(b) ** 2, yy + abs(y) ** 2
            ab, ay, by = ab + a.conjugate() * b, ay + a.conjugate() * y, by + b.conjugate() * y
            count += 1
    if count < _LEAST_TRIPLES or not yy > 0:
        return 0j, np.sqrt(np.mean(np.abs(values[~is_hit]) ** 2))
    aa, bb = aa + 1e-9 * yy, bb + 1e-9 * yy
    determinant = aa * bb - abs(ab) ** 2
    weight_a, weight_b = (
        (bb * ay - ab * by) / determinant,
        (aa * by - ab.conjugate() * ay) / determinant,
    )
    left = yy - (weight_a.conjugate() * ay + weight_b.conjugate() * by).real
    guess = weight_a * values[pulse + first] + weight_b * values[pulse + second]
    return guess, np.sqrt(max(left, 0.0) / count)
