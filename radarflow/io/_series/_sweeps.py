"""Group rays into sweeps, and find each ray a place on one azimuth axis."""

from collections.abc import Iterable

import numpy as np
from scipy.optimize import linear_sum_assignment

from radarflow._numerics.grids import wrapped
from radarflow.io._series._rays import Ray

Sweep = list[Ray]

# A sweep holds its elevation to this many degrees, or to the second if the file states it.
_WOBBLE, _STATED_WOBBLE = 0.2, 0.5
# Rays closer in azimuth than this belong to an antenna at rest.
_AT_REST = 0.05
# Beside sweeps this many times longer, a few rays are the antenna on its way.
_TRANSITION_RAYS, _TRANSITION_RATIO = 4, 20


def group_sweeps(rays: Iterable[Ray]) -> list[Sweep]:
    """A sweep ends with its number, its elevation, its direction, or a full circle."""
    sweeps: list[Sweep] = []
    travel = tilts = 0.0
    for ray in rays:
        if sweeps:
            sweep = sweeps[-1]
            step = wrapped(ray.azimuth - sweep[-1].azimuth)
            is_back = abs(travel) > 1 and step * np.sign(travel) < -_AT_REST
            if (
                ray.first.sweep == sweep[0].first.sweep
                and abs(_tilt(ray) - tilts / len(sweep)) <= _WOBBLE
                and abs(travel + step) + abs(travel + step) / (2 * len(sweep)) < 360
                and not is_back
            ):
                sweep.append(ray)
                travel, tilts = travel + step, tilts + _tilt(ray)
                continue
        sweeps.append([ray])
        travel, tilts = 0.0, _tilt(ray)
    return sweeps


def _tilt(ray: Ray) -> float:
    stated = ray.first.fixed_elevation
    return stated if abs(stated - ray.elevation) < _STATED_WOBBLE else ray.elevation


def without_transitions(sweeps: list[Sweep]) -> list[Sweep]:
    """The first and the last stay, since a file may begin or end within a sweep."""
    longest = max(map(len, sweeps))
    return [
        sweep
        for index, sweep in enumerate(sweeps)
        if len(sweep) > min(_TRANSITION_RAYS, longest // _TRANSITION_RATIO)
        or index in (0, len(sweeps) - 1)
    ]


def azimuth_axis(sweeps: list[Sweep]) -> tuple[np.ndarray | None, list[np.ndarray]]:
    """The axis, if the sweeps can share one, and the index of each sweep's rays along it."""
    angles = [np.array([ray.azimuth for ray in sweep]) for sweep in sweeps]
    steps = [np.median(np.abs(wrapped(np.diff(a)))) for a in angles if a.size > 1]
    longest = max(angles, key=len)
    in_order = [np.arange(a.size) for a in angles]
    slack = max(min(steps, default=1.0) / 2, _AT_REST)
    if all(np.abs(wrapped(a - longest[: a.size])).max() <= slack for a in angles):
        return longest, in_order
    if min(steps, default=0) < _AT_REST:
        return None, in_order
    finest = min(np.mean(np.abs(wrapped(np.diff(a)))) for a in angles if a.size > 1)
    count = max(round(360 / max(finest, _AT_REST)), longest.size)
    grid = (longest[0] + np.arange(count) * 360 / count) % 360
    slots = [linear_sum_assignment(wrapped(a[:, None] - grid) ** 2)[1] for a in angles]
    # A sector's axis starts after the widest gap, and ends before it.
    used = np.unique(np.concatenate(slots))
    gaps = np.diff(used, prepend=used[-1] - count)
    start, size = used[np.argmax(gaps)], count - gaps.max() + 1
    return np.roll(grid, -start)[:size], [(slot - start) % count for slot in slots]
