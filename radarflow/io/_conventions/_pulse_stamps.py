"""What the time stamps of pulses show of their PRT, given how finely the clock counts."""

import numpy as np

from radarflow._numerics.grids import mean_where
from radarflow._pulse_schemes import MOST_INTERVALS, PRT_JITTER
from radarflow._warnings import warn
from radarflow.io._conventions._clocks import Clock

_UNEVEN = 0.1  # share by which steps must differ to be no late stamps of one PRT (ours)
_TOO_COARSE = "are too coarse to show whether the PRT is uniform, so it is taken as uniform"


def uneven_times(stamps: np.ndarray, clock: Clock, prts: np.ndarray) -> np.ndarray | None:
    """The pulses' times, or None for a uniform PRT.

    ``stamps`` are in s along the last axis, and ``prts`` are those that the layout states.
    """
    steps = np.diff(stamps).reshape(stamps[..., 0].size, -1)
    is_known = np.isfinite(steps)
    known = np.sort(steps[is_known])
    if not known.size or known[0] < 0 or known[-1] == 0:
        return None
    low = np.min(steps, axis=1, where=is_known, initial=np.inf)
    spread = np.max(steps, axis=1, where=is_known, initial=0) - low
    is_uneven = spread > _UNEVEN * low
    if not is_uneven.any():
        return None
    blur = 2 * clock.rounding + 2e-9
    tick = _tick(known, clock.unit or 1, blur) if known[0] else known[-1]
    mean = mean_where(steps, is_known)[is_uneven]
    # Each run of known stamps may be out by a tick.
    runs = 1 + np.sum(np.diff(is_known.astype(int)) > 0, axis=1)
    slack = (tick + blur) * runs[is_uneven] / is_known.sum(axis=1)[is_uneven]
    is_one_tick = np.all(spread[is_uneven] <= tick + blur)
    is_on_time = np.all(_distance(mean, prts) <= slack + PRT_JITTER * mean)
    if known[0] == 0:
        # The clock is slower than the pulses, and shows only their mean interval.
        if prts.size and not is_on_time:
            _warn(_TOO_COARSE)
        return None
    # A clock that ticks once a pulse would show a lost pulse in the same way.
    may_be_lost = spread.max() > blur and _distance(np.array(tick), prts) <= blur
    if is_one_tick and is_on_time and not may_be_lost:
        return None

    groups = np.split(known, 1 + np.flatnonzero(np.diff(known) > PRT_JITTER * known[1:] + blur))
    widths = sum(max(np.ptp(group) - 2 * blur, 0) / group[0] for group in groups)
    if len(groups) > MOST_INTERVALS or widths > MOST_INTERVALS * PRT_JITTER:
        _warn("are irregular, so they are taken as the delayed time stamps of a uniform PRT")
        return None
    levels = np.array([group.mean() for group in groups])
    kinds = np.where(is_known, np.abs(steps[..., None] - levels).argmin(axis=-1), -1)
    misses = _distance(levels, prts)
    is_stated = np.any(misses <= PRT_JITTER * levels + blur)
    if levels.size == 1 or np.diff(levels).min() <= tick + blur:
        is_told = is_stated and levels.size > 1 and _is_pattern(kinds[is_uneven])
    else:
        # A stated PRT that rounds to an interval shows that the intervals are rounded.
        is_told = is_stated or misses[0] > tick * (1 - PRT_JITTER)
    if not is_told:
        _warn(_TOO_COARSE)
        return None
    for row in np.flatnonzero(~is_known.all(axis=1) & is_known.any(axis=1)):
        # A ray that lacks a stamp has the times of a whole one that agrees with it.
        agrees = is_known.all(axis=1) & np.all((kinds == kinds[row]) | ~is_known[row], axis=1)
        if agrees.any():
            steps[row], kinds[row] = steps[agrees.argmax()], kinds[agrees.argmax()]
    if blur > PRT_JITTER * levels[0] / 10:
        steps = np.where(kinds < 0, np.nan, levels[kinds])
    return np.cumsum(np.pad(steps, ((0, 0), (1, 0))), axis=1).reshape(stamps.shape)


def _tick(steps: np.ndarray, unit: float, blur: float) -> float:
    """The largest round time of which every step is a multiple, or 0."""
    distinct, tenths = np.unique(steps), 0.1 ** np.arange(10)
    for tick in np.unique([*tenths, *unit * tenths, *0.5 ** np.arange(20)])[::-1]:
        if tick > 4 * blur and np.all(np.abs(distinct - tick * np.rint(distinct / tick)) <= blur):
            return tick
    return 0.0


def _distance(intervals: np.ndarray, prts: np.ndarray) -> np.ndarray:
    """To the nearest PRT."""
    ends = np.concatenate([[-np.inf], np.unique(prts[np.isfinite(prts)]), [np.inf]])
    after = np.searchsorted(ends, intervals)
    return np.minimum(intervals - ends[after - 1], ends[after] - intervals)


def _is_pattern(kinds: np.ndarray) -> bool:
    """Whether the intervals take turns, or come in blocks. Rounding errors do neither."""
    used = np.unique(kinds[kinds >= 0])
    a, b = kinds[:, used.size :], kinds[:, : -used.size]
    repeated = kinds[:, 1:][kinds[:, 1:] == kinds[:, :-1]]
    return bool(np.all((a == b) | (a < 0) | (b < 0)) or np.isin(used, repeated).all())


def _warn(finding: str) -> None:
    warn(
        f"the pulses' times {finding}; if the PRT is not uniform, give exact times as pulse_time",
        stacklevel=3,
    )
