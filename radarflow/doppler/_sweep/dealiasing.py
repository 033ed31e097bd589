"""Unfold the velocities of a dual-PRF sweep, and correct the gates where that went wrong."""

import numpy as np

from radarflow._numerics.jit import kernel
from radarflow._pulse_schemes import PRT_JITTER
from radarflow.doppler._sweep.geometry import REACH

# The limits are ours, tuned on the winds of a typhoon.
_GATES = 3  # on each side with which a gate is compared, on each of the neighbouring rays
_PASSES = 2  # of that comparison
_LEAST_NEIGHBOURS = 3  # that it needs


def unfolded(
    velocity: np.ndarray, nyquist: np.ndarray, extended: float, near: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of (ray, gate), with the gates that were corrected, or that had nothing to unfold them."""
    first = _by_pairs(np.ascontiguousarray(velocity, float), nyquist, extended, near)
    corrected = first
    for _ in range(_PASSES):
        corrected = _corrected(
            np.ascontiguousarray(velocity, float), corrected, nyquist, extended, near
        )
    return corrected, np.isfinite(velocity) & ~(np.abs(corrected - first) < 1e-3)


@kernel
def _by_pairs(
    velocity: np.ndarray, nyquist: np.ndarray, extended: float, near: np.ndarray
) -> np.ndarray:
    """Each gate's alias that best agrees with the nearest ray of the other PRT on each side."""
    result = np.full(velocity.shape, np.nan)
    for ray in range(len(velocity)):
        span, others = 2 * nyquist[ray], np.full(2, -1)
        for distance in range(REACH, 0, -1):
            for side in range(2):
                other = near[ray, REACH + (2 * side - 1) * distance]
                if other >= 0 and abs(nyquist[other] / nyquist[ray] - 1) > 2 * PRT_JITTER:
                    others[side] = other
        for gate in range(velocity.shape[1]):
            trial, least = (velocity[ray, gate] + extended) % span - extended, np.inf
            while trial <= extended:
                miss, count = 0.0, 0
                for other in others:
                    if other >= 0 and np.isfinite(velocity[other, gate]):
                        folds = (trial - velocity[other, gate]) / (2 * nyquist[other])
                        miss, count = miss + (folds - np.rint(folds)) ** 2, count + 1
                if count and miss < least:
                    result[ray, gate], least = trial, miss
                trial += span
    return result


@kernel
def _corrected(
    folded: np.ndarray, velocity: np.ndarray, nyquist: np.ndarray, extended: float, near: np.ndarray
) -> np.ndarray:
    """Each gate's alias that lies nearest its neighbours, who each count only up to a limit."""
    result, gates = velocity.copy(), velocity.shape[1]
    around = np.empty((2 * REACH + 1) * (2 * _GATES + 1))
    for ray in range(len(velocity)):
        limit = nyquist[ray]
        for gate in _outliers(velocity, ray, near[ray], limit):
            if not np.isfinite(folded[ray, gate] + limit):
                continue
            count = 0
            for other in near[ray]:
                for index in range(
                    max(gate - _GATES, 0), min(gate + _GATES + 1, gates) * (other >= 0)
                ):
                    value = velocity[other, index]
                    if np.isfinite(value) and (other != ray or index != gate):
                        around[count], count = value, count + 1
            trial, least, best, kept = (
                (folded[ray, gate] + extended) % (2 * limit) - extended,
                np.inf,
                0.0,
                np.inf,
            )
            while trial <= extended:
                miss = 0.0
                for value in around[:count]:
                    apart = abs(trial - value)
                    miss += min(apart, 2 * extended - apart, limit)
                if miss < least:
                    best, least = trial, miss
                kept = miss if abs(trial - velocity[ray, gate]) < 1e-3 else kept
                trial += 2 * limit
            # Where the neighbours agree on nothing, the pairs' choice stands.
            if kept - least > 0.25 * limit * count:
                result[ray, gate] = best
    return result


@kernel
def _outliers(velocity: np.ndarray, ray: int, near: np.ndarray, limit: float) -> np.ndarray:
    """The gates of a ray that have enough neighbours, and differ from half of them or more."""
    gates = velocity.shape[1]
    count, alike = np.zeros(gates), np.zeros(gates)
    for other in near:
        for shift in range(-_GATES, _GATES + 1):
            if other < 0 or (other == ray and shift == 0):
                continue
            for gate in range(max(-shift, 0), min(gates - shift, gates)):
                own, value = np.uint64(gate), velocity[other, np.uint64(gate + shift)]
                count[own] += abs(value) < np.inf
                alike[own] += abs(value - velocity[ray, own]) < 0.5 * limit
    return np.flatnonzero((count >= _LEAST_NEIGHBOURS) & (2 * alike <= count))
