"""Check the intervals that the headers state against the pulses' own clock."""

from itertools import pairwise

import numpy as np

from radarflow._pulse_schemes import MOST_INTERVALS, PRT_JITTER

# The limits are ours.
_LEAST_PULSES = 16  # in a stretch that is checked
_DRIFT = 0.03  # share by which a clock may run fast or slow; RadarKit's test transceiver has 0.013
_RARE = 0.05  # share of the steps that may be pauses, or lost pulses
_LATE = 0.1  # share of an interval by which a steady clock's step may be out
_TICKS = 10.0 ** -np.arange(6)  # s, the steps in which clocks count
_FINEST_TICK = 1e-6  # s, which covers the rounding of Unix seconds in a float64


def checked_intervals(
    clock: np.ndarray, after: np.ndarray, breaks: np.ndarray, notes: set[str]
) -> np.ndarray:
    """``after``, in s, with the clock's intervals where it is steady and says otherwise.

    ``clock`` is in ns, and each stretch between two ``breaks`` is judged alone.
    """
    after, all_steps = after.copy(), np.diff(clock) / 1e9
    for start, stop in pairwise([*np.flatnonzero(breaks).tolist(), after.size]):
        stated, steps = after[start : stop - 1], all_steps[start : stop - 1]
        if stop - start < _LEAST_PULSES or not np.all(stated > 0) or not steps.any():
            continue
        if np.all(np.abs(steps - stated) <= _DRIFT * stated):
            continue
        tick = next((t for t in _TICKS if _counts_in(steps, t)), _FINEST_TICK)
        if np.ptp(steps) <= tick and np.ptp(stated) and _is_near(stated, steps.mean()).any():
            # A converter made this clock from one nominal PRT.
            continue
        found = _by_pulse(steps, stated, tick)
        found = _by_rate(steps, stated, tick) if found is None else found
        says = f"the headers give a PRT of {_shown(stated)}, but the pulses' clock"
        if found is None:
            notes.add(
                f"{says} disagrees; the clock is too unsteady to be used instead, so check the "
                "velocities"
            )
        elif found is not stated:
            notes.add(f"{says} shows {_shown(found)}, which is used instead")
            after[start:stop] = np.append(found, found[-2])
    return after


def _counts_in(steps: np.ndarray, tick: float) -> bool:
    return bool(np.abs(steps - tick * np.rint(steps / tick)).max() <= _FINEST_TICK)


def _is_near(values: np.ndarray, wanted: np.ndarray | float) -> np.ndarray:
    return np.abs(values - wanted) <= PRT_JITTER * wanted


def _shown(intervals: np.ndarray) -> str:
    texts = dict.fromkeys(f"{1e3 * prt:.3g}" for prt in np.unique(intervals))
    return " and ".join(list(texts)[:MOST_INTERVALS]) + " ms"


def _by_pulse(steps: np.ndarray, stated: np.ndarray, tick: float) -> np.ndarray | None:
    """Each interval, from a clock so fine that its steps take a few clear values."""
    if np.mean(np.abs(steps - stated) > _DRIFT * stated + tick) <= _RARE:
        return None
    ordered = np.sort(steps)
    groups = np.split(ordered, 1 + np.flatnonzero(np.diff(ordered) > PRT_JITTER * ordered[1:]))
    groups = [group for group in groups if group.size > _RARE * steps.size]
    levels = np.array([group.mean() for group in groups])
    if not 1 <= levels.size <= MOST_INTERVALS or np.diff(levels, prepend=0).min() < 1.5 * tick:
        return None
    nearest = levels[np.abs(steps[:, None] - levels).argmin(axis=1)]
    is_clear = _is_near(steps, nearest)
    # Stamps that a computer gave to bursts of pulses are clear too, but account for no time.
    if is_clear.mean() < 1 - _RARE or nearest.sum() < 0.8 * steps.sum():
        return None
    return np.where(_is_near(nearest, stated), stated, nearest)


def _by_rate(steps: np.ndarray, stated: np.ndarray, tick: float) -> np.ndarray | None:
    """The stated intervals, scaled if the clock runs at another rate. None if it is unsteady."""
    if abs(steps.sum() - stated.sum()) <= _DRIFT * stated.sum() + max(np.abs(steps).max(), tick):
        return stated
    usual = np.median(steps / stated) * stated
    is_usual = np.abs(steps - usual) <= 2 * tick + _LATE * usual
    elapsed, expected = np.cumsum(steps * is_usual), np.cumsum(stated * is_usual)
    rate, blur = elapsed[-1] / expected[-1], tick * (1 + np.count_nonzero(~is_usual))
    if abs(elapsed[-1] - expected[-1]) <= _DRIFT * expected[-1] + blur:
        return stated
    is_steady = np.abs(elapsed - rate * expected).max() <= 2 * blur + _LATE * rate * stated.max()
    is_whole = is_usual.mean() >= 1 - _RARE and elapsed[-1] >= 0.8 * steps.sum()
    return rate * stated if is_steady and is_whole and 0 < blur < _DRIFT * elapsed[-1] else None
