"""Centre a dwell on each step of the scanning angle."""

import math
from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from radarflow._antenna.angles import filled_angles
from radarflow._antenna.scans import HELD, TURNING, reversals
from radarflow._errors import SettingsError
from radarflow._pulse_schemes import MOST_INTERVALS, PRT_JITTER
from radarflow.io._time_series._ray_cutting import Run, counted_dwells
from radarflow.io._time_series._rays import ANGLES, DWELL, Rays, new_dwells
from radarflow.io._time_series._series_layout import MAX_PULSES, SeriesLayout
from radarflow.io._time_series._stated_sweeps import Sweep

# The limits are ours.
_LONGEST_DWELL = 2  # times the usual pulses of a step; where the antenna lingers, no more are taken
_LONGEST_CODE = 32  # pulses after which a code's steps repeat; those of SZ(8/64) do after 8
_SAME_PHASE = 10.0  # degrees by which those steps may differ
_DUAL_PRF_STEPS = (0.75, 1.5)  # steps that a block may span, for the PRFs to take turns
_AT_REST = -1


def scanning_axes(rays: Rays, sweeps: Sequence[Sweep], step: float) -> np.ndarray:
    """For each pulse, the place in ``ANGLES`` of the one that moves, from rays of any length."""
    by_ray = np.full(rays.first.size, _AT_REST)
    for sweep in sweeps:
        pulses = rays.pulses[rays.first[sweep.rays[0]] :][: rays.count[sweep.rays].sum()]
        if sweep.mode == "rhi" or sweep.mode in TURNING:
            by_ray[sweep.rays] = sweep.mode == "rhi"
        elif sweep.mode == "vertical_pointing" or sweep.rays.size <= 2:
            # A vertical antenna may turn, and a ray or two show no motion but their own.
            moves = [np.ptp(_path(pulses[name])) for name in ANGLES]
            by_ray[sweep.rays] = np.argmax(moves) if max(moves) > max(step, HELD) else _AT_REST
    return by_ray[np.searchsorted(rays.first, np.arange(rays.pulses.size), "right").clip(1) - 1]


def centred_dwells(
    pulses: np.ndarray, runs: Sequence[Run], axes: np.ndarray, layout: SeriesLayout, notes: set[str]
) -> np.ndarray:
    """In order of time. An antenna at rest keeps its dwells of a count of pulses."""
    found = [np.empty(0, DWELL)]
    for run, axis in _of_one_axis(runs, axes):
        if axis == _AT_REST:
            found.append(counted_dwells([run]))
            continue
        path = _path(pulses[ANGLES[axis]][run.start : run.stop])
        for start, stop in pairwise([0, *reversals(path), path.size]):
            leg = run.within(run.start + start, run.start + stop)
            if leg.stop - leg.start > 1 and np.isfinite(path).all():
                own = path[leg.start - run.start : leg.stop - run.start]
                found.append(_of_leg(pulses[leg.start : leg.stop], leg, own, axis, layout, notes))
    return np.concatenate(found)


def lattice(low: float, high: float, axis: int, layout: SeriesLayout) -> np.ndarray:
    """The rays' angles, from before ``low`` to after ``high``. Azimuths start anew each turn."""
    step = layout.angle_step or 1.0
    first = layout.first_angle % step
    if axis:
        return (first + step * np.arange(low // step - 2, high // step + 3)).round(6)
    turns = 360 * np.arange(low // 360 - 1, high // 360 + 2)[:, None]
    return (turns + first + step * np.arange(round(360 / step))).ravel().round(6)


def _path(angles: np.ndarray) -> np.ndarray:
    return np.unwrap(filled_angles(angles), period=360)


def _of_one_axis(runs: Sequence[Run], axes: np.ndarray) -> Iterator[tuple[Run, int]]:
    for run in runs:
        changes = run.start + 1 + np.flatnonzero(np.diff(axes[run.start : run.stop]))
        for start, stop in pairwise([run.start, *changes.tolist(), run.stop]):
            if (part := run.within(start, stop)).stop - part.start > 1:
                yield part, int(axes[start])


def _of_leg(
    pulses: np.ndarray, leg: Run, path: np.ndarray, axis: int, layout: SeriesLayout, notes: set[str]
) -> np.ndarray:
    """The dwells of pulses during which the angle, ``path``, goes one way."""
    sense = 1 if path[-1] >= path[0] else -1
    centres = lattice(path.min(), path.max(), axis, layout)[::sense]
    # An encoder's jitter is removed without favouring either direction.
    rising = sense * path
    rising = (np.maximum.accumulate(rising) + np.minimum.accumulate(rising[::-1])[::-1]) / 2
    edges, centres = sense * (centres[1:] + centres[:-1]) / 2, centres[1:-1]
    # A step at the end counts if half of it was scanned.
    pace = (rising[-1] - rising[0]) / (rising.size - 1)
    scanned = np.diff(edges.clip(rising[0] - pace, rising[-1] + pace))
    is_kept = scanned >= np.diff(edges) / 2
    if not is_kept.any():
        return np.empty(0, DWELL)
    bounds, centres = np.searchsorted(rising, edges), centres[is_kept]
    if leg.blocks is None:
        unit = _period(pulses, leg.unit)
        bounds = np.minimum(np.rint(bounds / unit), path.size // unit).astype(int)
        low, high = bounds[:-1][is_kept], bounds[1:][is_kept]
        count = _lengths(low, high, path.size // unit, unit, layout)
        first, count = leg.start + (low + high - count) // 2 * unit, count * unit
    else:
        first, count = _nearest_blocks(leg, path, centres, layout.angle_step or 1.0, notes)
    dwells = new_dwells(first, count)
    dwells["aim"][:, axis] = centres if axis else (centres % 360).round(6)
    return dwells[count > 1]


def _lengths(
    low: np.ndarray, high: np.ndarray, size: int, unit: int, layout: SeriesLayout
) -> np.ndarray:
    """In units of the pattern. Near an end a dwell is shorter, so that it stays centred."""
    if layout.pulses:
        return np.minimum(np.minimum(low + high, 2 * size - low - high), layout.pulses // unit)
    longest = np.ceil(_LONGEST_DWELL * np.median(high - low))
    return np.minimum(high - low, int(min(longest, MAX_PULSES // unit)))


def _period(pulses: np.ndarray, unit: int) -> int:
    """The pulses after which their intervals, polarizations and phase code repeat."""
    head = pulses[: 8 * _LONGEST_CODE]

    def least(values: np.ndarray, slack: Any, most: int) -> int:
        lags = range(1, min(most, values.size // 2) + 1)
        return next((n for n in lags if np.all(np.abs(values[n:] - values[:-n]) <= slack)), 1)

    intervals = head["after"][:-1]
    periods = [least(intervals, PRT_JITTER * intervals.min(), 2 * MOST_INTERVALS)]
    periods += [least(head["sent"].astype(int), 0, 2 * MOST_INTERVALS)]
    for steps in (np.diff(head["code_phase"]), np.diff(head["burst_phase"]), head["burst_step"]):
        periods += [least(np.exp(1j * np.radians(steps)), np.radians(_SAME_PHASE), _LONGEST_CODE)]
    return math.lcm(unit, *periods)


def _nearest_blocks(
    leg: Run, path: np.ndarray, centres: np.ndarray, step: float, notes: set[str]
) -> tuple[np.ndarray, np.ndarray]:
    """The dwells of a batch or a dual PRF were cut when the pulses were sent."""
    bounds = np.asarray(leg.blocks)
    counts = np.diff(bounds)
    middles = np.add.reduceat(path, bounds[:-1] - leg.start) / counts
    width = np.ptp(path) / counts.size
    if leg.is_dual_prf and not _DUAL_PRF_STEPS[0] <= width / step <= _DUAL_PRF_STEPS[1]:
        raise SettingsError(
            f"angle_step: the PRF changes every {width:.2g} degrees, and a dwell is one such "
            "block; give that step, or leave it out"
        )
    # Blocks midway between the steps must all go to the same side.
    phase = np.mean(np.exp(2j * np.pi * (middles - centres[0]) / step))
    shift = step * np.angle(phase) / (2 * np.pi) if abs(phase) > 0.5 else 0
    if abs(shift) > step / 4 and counts.size > 2:
        notes.add(
            "the blocks of pulses that make the dwells lie between the steps; to centre the rays "
            f"on them, give first_angle: {(centres[0] + shift) % step:.1g}"
        )
    order = np.argsort(middles)
    halfway = (middles[order][1:] + middles[order][:-1]) / 2
    nearest = order[np.searchsorted(halfway, centres + shift)]
    return bounds[nearest], counts[nearest]


def one_for_each_step(sweep: Sweep, rays: Rays) -> Sweep:
    """Of the rays that an overrun or a lost pulse gives one step, the longest."""
    aims = rays.aim[sweep.rays, int(sweep.mode == "rhi")]
    if np.isnan(aims).mean() > 0.5:
        return sweep
    order = np.argsort(-rays.count[sweep.rays], stable=True)
    order = order[np.isfinite(aims[order])]
    kept = np.sort(order[np.unique(aims[order], return_index=True)[1]])
    return Sweep(sweep.rays[kept], sweep.mode, sweep.fixed_angle)
