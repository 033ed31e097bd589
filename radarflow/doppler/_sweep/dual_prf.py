"""Dual PRF: rays at two or more PRTs in turn, whose velocities unfold one another."""

from typing import NamedTuple

import numpy as np

from radarflow._numerics.grids import wrapped
from radarflow._numerics.jit import kernel
from radarflow._pulse_schemes import PRT_JITTER
from radarflow.doppler._prepare.patterns import nyquist_extent

# The PRT changes at least so many times, and after this share of the rays.
_LEAST_CHANGES, _LEAST_SHARE = 3, 0.29
# A PRT of fewer rays than this share is unfolded too, but does not set the interval.
_USUAL_SHARE = 0.22
# Rays further apart than so many usual steps are not neighbours.
_GAP = 2.5
# A gate is compared with so many rays and gates on each side, and that is done so many times.
_RAYS, _GATES, _PASSES = 2, 3, 2
_LEAST_NEIGHBOURS = 3


class Pattern(NamedTuple):
    """The longest PRT over the shortest, and the Nyquist velocity in units of the shortest's."""

    ratio: float
    extent: float
    shortest: float


def dual_pattern(prt: np.ndarray) -> Pattern | None:
    """Of one sweep's PRTs, which are NaN for rays that do not count."""
    prt = prt[np.isfinite(prt)]
    if prt.size <= _LEAST_CHANGES:
        return None
    ordered = np.sort(prt)
    alike = np.split(ordered, np.flatnonzero(ordered[1:] > ordered[:-1] * (1 + PRT_JITTER)) + 1)
    usual = np.array([np.median(own) for own in alike if own.size >= _USUAL_SHARE * prt.size])
    if usual.size < 2 or prt_changes(prt) < max(_LEAST_CHANGES, _LEAST_SHARE * prt.size):
        return None
    extent = nyquist_extent(usual / usual[0])
    return Pattern(usual[-1] / usual[0], extent, usual[0]) if extent > 1 else None


def prt_changes(prt: np.ndarray) -> int:
    """How often the PRT changes from one ray that counts to the next."""
    return int(np.sum(np.abs(np.diff(np.log(prt[np.isfinite(prt)]))) > PRT_JITTER))


def neighbours_of(angles: np.ndarray) -> np.ndarray:
    """(ray, offset): the rays from ``_RAYS`` before each to as many after it, or -1."""
    rays, offsets = np.arange(angles.size)[:, None], np.arange(-_RAYS, _RAYS + 1)
    near = (rays + offsets) % angles.size
    is_inside = near == rays + offsets
    steps = np.abs(wrapped(np.diff(angles)))
    step = np.median(steps[np.isfinite(steps)]) if np.isfinite(steps).any() else 0
    if not step > 0:
        return np.where(is_inside, near, -1)
    apart = np.abs(wrapped(angles[near] - angles[rays]))
    is_near = apart <= (np.abs(offsets) + _GAP - 1) * step
    is_round = angles.size * step > 180
    return np.where(np.where(is_inside, is_near | np.isnan(apart), is_near & is_round), near, -1)


def unfolded(
    velocity: np.ndarray, nyquist: np.ndarray, extended: float, near: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Of (ray, gate), with the gates that were mended, or that had nothing to unfold them."""
    first = _by_rules(np.ascontiguousarray(velocity, float), nyquist, extended, near)
    mended = first
    for _ in range(_PASSES):
        mended = _mended(np.ascontiguousarray(velocity, float), mended, nyquist, extended, near)
    return mended, np.isfinite(velocity) & ~(np.abs(mended - first) < 1e-3)


@kernel
def _by_rules(
    velocity: np.ndarray, nyquist: np.ndarray, extended: float, near: np.ndarray
) -> np.ndarray:
    """Each gate's alias that best agrees with the nearest ray of the other PRT on each side."""
    result = np.full(velocity.shape, np.nan)
    for ray in range(len(velocity)):
        span, others = 2 * nyquist[ray], np.full(2, -1)
        for distance in range(_RAYS, 0, -1):
            for side in range(2):
                other = near[ray, _RAYS + (2 * side - 1) * distance]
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
def _mended(
    folded: np.ndarray, velocity: np.ndarray, nyquist: np.ndarray, extended: float, near: np.ndarray
) -> np.ndarray:
    """Each gate's alias that lies nearest its neighbours, who each count only up to a limit."""
    result, gates = velocity.copy(), velocity.shape[1]
    around = np.empty((2 * _RAYS + 1) * (2 * _GATES + 1))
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
            # Where the neighbours agree on nothing, the rules' choice stands.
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
