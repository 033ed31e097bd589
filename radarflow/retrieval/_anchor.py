"""The fold that a whole sweep shares, which continuity cannot tell.

Py-ART takes the mean fold to be 0. That holds for echo all round the radar, but a sector or an RHI
may look downwind throughout. A uniform wind has no part that is the same in every direction:

    v = b cos(angle) + c sin(angle)

in azimuth round a ring of a PPI, and in elevation along a level of an RHI. So a constant that is
fitted beside those terms is the common fold. In a PPI the rain's fall adds a little to it.
"""

import numpy as np

from radarflow._antenna.beam import ground_and_height
from radarflow._antenna.scans import TURNING
from radarflow._errors import DataError
from radarflow._numerics.grids import mean_where
from radarflow.retrieval._sweeps import Geometry

# The limits are ours, tried on sectors of a typhoon and on RHIs through sheared wind.
_RING, _LEVEL = 1000.0, 250.0  # m of range, and of height, that are fitted together
_LEAST_RAYS = 10  # in a fit
_MOST_GAIN = 60.0  # by which a fit may magnify a departure from uniform wind
_NEAREST = 10  # fits that are used, since the wind is less uniform round a larger ring
_MOST_SCATTER = 0.3  # intervals by which the fits may typically miss a whole fold


def common_fold(sweep: Geometry, velocity: np.ndarray) -> int | None:
    """Of a continuous (ray, gate) velocity in Nyquist intervals. None if it cannot be told."""
    if sweep.mode in TURNING:
        angle, groups = sweep.azimuth, np.broadcast_to(sweep.ranges // _RING, velocity.shape)
    elif sweep.mode == "rhi":
        angle = sweep.elevation
        groups = ground_and_height(angle[:, None], sweep.ranges)[1] // _LEVEL
    else:
        return 0 if sweep.mode == "vertical_pointing" else None
    turn, is_known = np.radians(angle), np.isfinite(velocity)
    design = np.stack([np.ones(turn.size), np.cos(turn), np.sin(turn)], axis=1)
    constants = []
    for group in np.unique(groups[is_known]):
        # Rays count alike, although a low one has far more gates in a level than a steep one.
        means = mean_where(velocity, is_known & (groups == group))
        if (rays := np.flatnonzero(np.isfinite(means))).size < _LEAST_RAYS:
            continue
        inverse = np.linalg.inv(design[rays].T @ design[rays] / rays.size + 1e-9 * np.eye(3))
        if inverse[0, 0] <= _MOST_GAIN**2:
            constants.append(inverse[0] @ design[rays].T @ means[rays] / rays.size)
        if len(constants) == _NEAREST:
            break
    if len(constants) < 2:
        return None
    fold = round(np.median(constants))
    return fold if np.median(np.abs(np.subtract(constants, fold))) < _MOST_SCATTER else None


def fold_against(
    sweep: Geometry, velocity: np.ndarray, interval: np.ndarray, wind: tuple[float, float]
) -> int:
    """The common fold by which the lowest quarter of the echo differs from a given wind."""
    turn, up = np.radians(sweep.azimuth)[:, None], np.radians(sweep.elevation)[:, None]
    radial = (wind[0] * np.sin(turn) + wind[1] * np.cos(turn)) * np.cos(up)
    folds = (velocity - radial) / interval
    is_known = np.isfinite(folds)
    if not is_known.any():
        raise DataError("a wind needs the rays' azimuth and elevation; give the cube both")
    height = ground_and_height(sweep.elevation[:, None], sweep.ranges)[1][is_known]
    return round(np.median(folds[is_known][height <= np.quantile(height, 0.25)]))
