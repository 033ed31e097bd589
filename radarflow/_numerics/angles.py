"""The measured angles of rays, in degrees, which jitter, wrap round and go missing."""

import numpy as np

from radarflow._numerics.grids import wrapped

# Rays closer than this belong to an antenna at rest.
AT_REST = 0.05


def filled_angles(angles: np.ndarray) -> np.ndarray:
    """A ray without an angle lies in line with its neighbours."""
    known = np.flatnonzero(np.isfinite(angles))
    if known.size in (0, angles.size):
        return angles
    line, places = np.unwrap(angles[known], period=360), np.arange(angles.size)
    beyond = places - np.clip(places, known[0], known[-1])
    step = np.median(np.diff(line) / np.diff(known)) if known.size > 1 else 0
    return np.where(np.isfinite(angles), angles, np.interp(places, known, line) + beyond * step)


def middle_angle(angles: np.ndarray) -> float:
    return float(angles[0] + np.median(wrapped(angles - angles[0])))


def ray_step(angles: np.ndarray) -> float:
    """The usual angle from a ray to the next one round the circle. 0 for a lone ray."""
    gaps = np.sort(np.diff(np.sort(angles % 360), append=np.min(angles % 360) + 360))[:-1]
    return float(np.median(gaps)) if gaps.size else 0.0


def shared_axis(angles: list[np.ndarray]) -> tuple[np.ndarray | None, list[np.ndarray]]:
    """An axis, if these sweeps can share one, and the index of each one's rays along it."""
    angles = [np.nan_to_num(filled_angles(a)) for a in angles]
    steps = [np.abs(wrapped(np.diff(a))) for a in angles if a.size > 1]
    least_step = min(map(np.median, steps), default=1.0)
    longest = max(angles, key=len)
    in_order = [np.arange(a.size) for a in angles]
    slack = max(least_step / 2, AT_REST)
    if all(np.abs(wrapped(a - longest[: a.size])).max() <= slack for a in angles):
        return longest, in_order
    if least_step < AT_REST or not steps:
        return None, in_order
    from scipy.optimize import linear_sum_assignment

    finest = min(np.mean(s[s < 1.5 * np.median(s)]) for s in steps)
    circle = round(360 / max(finest, AT_REST))
    # An overrun's rays get further places at the end, at the same angles as the first.
    count = max(circle, longest.size)
    grid = (longest[0] + np.arange(count) * 360 / circle) % 360
    is_spare = np.arange(count) >= circle
    costs = (wrapped(a[:, None] - grid) ** 2 + 1e-6 * is_spare for a in angles)
    slots = [linear_sum_assignment(cost)[1] for cost in costs]
    if count > circle:
        return grid, slots
    # A sector's axis starts after the widest gap, and ends before it.
    used = np.unique(np.concatenate(slots))
    gaps = np.diff(used, prepend=used[-1] - count)
    start, size = used[np.argmax(gaps)], count - gaps.max() + 1
    return np.roll(grid, -start)[:size], [(slot - start) % count for slot in slots]
