"""The times of rays, in whole ns, whose stamps may be stray, equal or shared between sweeps."""

from bisect import bisect_right

import numpy as np

# The limits are ours.
_LEAST_STEP_NS = 10_000  # between rays, which readers tell apart by float64 Unix seconds
_LONE_STEPS = 20  # usual steps from the other stamps, beyond which one is lone
_LONE_NS = 2e9  # and the least such distance
_FEW = 5  # stamps that may be lone together


def _lone(time: np.ndarray) -> np.ndarray:
    is_lone = np.zeros(time.size, bool)
    if time.size > 3:
        order = np.argsort(time, stable=True)
        steps = np.diff(time[order])
        bursts = np.append(0, np.cumsum(steps > max(_LONE_STEPS * np.median(steps), _LONE_NS)))
        is_lone[order] = np.bincount(bursts)[bursts] <= np.clip(time.size // 20, 1, _FEW)
    return is_lone & (is_lone.mean() < 0.5)


def without_strays(time: np.ndarray) -> np.ndarray:
    """Stamps far from a sweep's others, and out of turn, take their neighbours'."""
    if not (is_lone := _lone(time)).any():
        return time
    usual = np.concatenate([[-np.inf], time[~is_lone], [np.inf]])
    before = np.cumsum(~is_lone)
    return _interpolated(time, ~is_lone | ((usual[before] <= time) & (time <= usual[before + 1])))


def _interpolated(time: np.ndarray, is_good: np.ndarray) -> np.ndarray:
    good, rays = np.flatnonzero(is_good), np.arange(time.size)
    elapsed = time[good] - time[good[0]]
    step = np.median(np.diff(elapsed) / np.diff(good)) if good.size > 1 else 0
    line = np.interp(rays, good, elapsed) + step * (rays - rays.clip(good[0], good[-1]))
    return np.where(is_good, time, time[good[0]] + np.rint(line).astype(np.int64))


def _in_order(time: np.ndarray) -> np.ndarray:
    """The most rays whose times never fall."""
    tails: list[int] = []
    lengths = []
    for stamp in time.tolist():
        lengths.append(place := bisect_right(tails, stamp))
        tails[place : place + 1] = [stamp]
    is_kept, wanted = np.zeros(time.size, bool), len(tails) - 1
    for ray in reversed(range(time.size)):
        if lengths[ray] == wanted:
            is_kept[ray], wanted = True, wanted - 1
    return is_kept


def consecutive(times: list[np.ndarray]) -> list[np.ndarray]:
    """Strictly rising ray times, in ns, as near the sweeps' own as can be."""
    joined, cuts = np.concatenate(times), np.cumsum([part.size for part in times[:-1]], dtype=int)
    if np.any(np.diff(joined) < 0):
        is_good = _in_order(joined)
        if all(own.mean() >= 0.75 for own in np.split(is_good, cuts)):
            joined = _interpolated(joined, is_good)
        # Only the sweeps that overlap share out their time.
        latest, earliest = np.maximum.accumulate(joined), np.minimum.accumulate(joined[::-1])[::-1]
        for own in np.split(joined, cuts[latest[cuts - 1] <= earliest[cuts]]):
            if np.any(np.diff(own) < 0):
                stamps = np.unique(own)
                stamps = stamps[~_lone(stamps)]
                own[:] = stamps[0] + np.arange(own.size) * (np.ptp(stamps) // (own.size - 1))
    steps = np.arange(joined.size) * _LEAST_STEP_NS
    return np.split(np.maximum.accumulate(joined - steps) + steps, cuts)
