"""The measured angles of rays, in degrees, which jitter, wrap round and go missing."""

import numpy as np

from radarflow._numerics.grids import wrapped

# In degrees. The limits are ours, tuned on the scans of tests/io/test_geometry.py.
AT_REST = 0.05  # rays closer than this belong to an antenna at rest
SAME_TILT = 0.15  # sweeps closer than this are at one tilt; scans may have tilts 0.2 apart
SAME_BEAM = 2.0  # a profiler's beams lie much further apart than this
MOST_JITTER = 0.35  # the largest standard deviation of rays' angles that is taken for jitter
_JITTER_REACH = 0.28  # from the middle of a cloud of jitter to its stray rays, at least
_WIDEST_CLOUD = 0.75  # and at most
_VERTICAL = 2.0  # an antenna this near the zenith points straight up


def signed_elevation(elevation: np.ndarray) -> np.ndarray:
    """Negative below the horizon. An RHI may pass the zenith, so the cut is not at 180."""
    return np.where(elevation > 225, elevation - 360, elevation)


def is_vertical(elevation: np.ndarray) -> np.ndarray:
    return np.abs(elevation - 90) <= _VERTICAL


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
    """The usual angle from a direction to the next one round the circle. 0 for a lone ray.

    Rays that repeat a direction, to within their jitter, count once.
    """
    line = _opened(angles)[1]
    gaps = np.diff(line)
    for least in (0.5, 0.25, 0.1, 0.02):
        firsts = np.append(0, np.flatnonzero(gaps > least) + 1)
        if 3 <= firsts.size <= 0.75 * line.size:
            lasts = np.append(firsts[1:], line.size) - 1
            step = np.median(np.diff(line[firsts] + line[lasts])) / 2
            if np.percentile(line[lasts] - line[firsts], 90) < min(step / 2, _WIDEST_CLOUD):
                return float(step)
    return float(np.median(gaps)) if gaps.size else 0.0


def _opened(angles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rays' order clockwise from the widest gap, and their rising angles in that order."""
    order = np.argsort(angles % 360, stable=True)
    line = angles[order] % 360
    first = (int(np.argmax(np.diff(line, append=line[0] + 360))) + 1) % line.size
    return np.roll(order, -first), np.append(line[first:], line[:first] + 360)


def clockwise(angles: np.ndarray) -> np.ndarray:
    """The rays' order from the widest gap."""
    return _opened(angles)[0]


def angle_groups(angles: np.ndarray, same: float = _JITTER_REACH) -> np.ndarray:
    """A number for each ray, which it shares with those that differ from it only by jitter.

    The rays of a scan so fine that it leaves no gaps share one too.
    """
    order, line = _opened(angles)
    cuts = np.flatnonzero(np.diff(line) > same / 3) + 1
    clouds = np.split(line, cuts)
    middles = np.array([cloud[cloud.size // 2] for cloud in clouds])
    owner = np.full(len(clouds), -1)
    # The largest clouds take in their own tails.
    for n in sorted(range(len(clouds)), key=lambda n: -clouds[n].size):
        if owner[n] < 0:
            reach = max(same, min(8 * clouds[n].std(), _WIDEST_CLOUD))
            owner[(owner < 0) & (np.abs(middles - middles[n]) <= reach)] = n
    groups = np.empty(angles.size, int)
    groups[order] = np.repeat(owner, [cloud.size for cloud in clouds])
    return groups


def beam_groups(azimuth: np.ndarray, elevation: np.ndarray) -> list[np.ndarray]:
    """The rays of each of a profiler's beams, in the order in which the beams first come."""
    bearings = np.where(is_vertical(elevation), -1, angle_groups(azimuth, SAME_BEAM))
    keys = angle_groups(elevation, SAME_BEAM) * (azimuth.size + 1) + bearings
    order = np.argsort(keys, stable=True)
    return sorted(np.split(order, np.flatnonzero(np.diff(keys[order])) + 1), key=lambda own: own[0])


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
