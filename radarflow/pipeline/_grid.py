"""One grid for volumes that differ in their rays, tilts or gates, and each volume's place on it."""

from collections.abc import Iterable

import numpy as np

from radarflow._numerics.angles import ray_step
from radarflow._numerics.grids import wrapped

# Tilts are the same if they are closer than this many degrees. Rays and gates are if they are
# closer than these shares of a step.
_SAME_TILT, _SAME_RAY, _SAME_GATE = 0.15, 0.55, 0.1


def _tolerance(dim: str, axis: np.ndarray) -> float:
    known = axis[np.isfinite(axis)]
    if dim == "azimuth":
        return max(_SAME_RAY * ray_step(known), _SAME_TILT) if known.size else 0
    steps = np.diff(np.unique(known))
    if dim == "elevation":
        return min(_SAME_TILT, _SAME_RAY * np.median(steps)) if steps.size > 2 else _SAME_TILT
    return max(_SAME_GATE * steps.min(), 2e-3) if steps.size else 2e-3


def places(dim: str, axis: np.ndarray, values: np.ndarray, slack: float = 1.0) -> np.ndarray:
    """For each value its own index on the axis, or -1. Repeated values are matched in order."""
    if axis.dtype.kind not in "iuf":
        return np.array([next(iter(np.flatnonzero(axis == value)), -1) for value in values], int)
    if np.array_equal(axis, values, equal_nan=True):
        return np.arange(axis.size)
    tolerance = slack * _tolerance(dim, axis)
    if dim not in ("azimuth", "elevation"):
        order = np.argsort(axis)
        nearest = order[np.searchsorted((axis[order][1:] + axis[order][:-1]) / 2, values)]
        return np.where(np.abs(axis[nearest] - values) <= tolerance, nearest, -1)
    from scipy.optimize import linear_sum_assignment

    distance = np.abs(wrapped(values[:, None] - axis))
    is_near = distance <= tolerance
    # Among tilts that are the same, the first goes to the first.
    disorder = np.abs(np.cumsum(is_near, axis=0) - np.cumsum(is_near, axis=1)) * (
        dim == "elevation"
    )
    rows, columns = linear_sum_assignment(
        np.where(is_near, (distance / tolerance) ** 2 + 2 * disorder, 1e6)
    )
    found = np.full(values.size, -1)
    found[rows] = np.where(is_near[rows, columns], columns, -1)
    return found


def united(dim: str, axis: np.ndarray, others: Iterable[np.ndarray]) -> np.ndarray:
    """The axis as it is if it holds all the others; else with their further values, in order."""
    size = axis.size
    for values in others:
        if dim == "azimuth":
            # A ray that crowds another takes a place beside it, and needs none of its own.
            known = np.sort(axis[np.isfinite(axis)] % 360)
            ring = np.concatenate([known[-1:] - 360, known, known[:1] + 360])
            after = np.searchsorted(ring, values % 360).clip(1, ring.size - 1)
            is_new = np.minimum(
                ring[after] - values % 360, values % 360 - ring[after - 1]
            ) > _tolerance(dim, axis)
            axis = np.append(axis, values[is_new] % 360)
        else:
            axis = np.append(axis, values[places(dim, axis, values) < 0])
    return axis if axis.size == size else np.sort(axis, stable=True)
