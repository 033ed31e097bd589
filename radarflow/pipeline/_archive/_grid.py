"""One grid for volumes that differ in their rays, tilts or gates, and each volume's place on it."""

from collections.abc import Sequence

import numpy as np

from radarflow._antenna.angles import SAME_TILT, ray_step
from radarflow._numerics.grids import wrapped

# Rays and gates are the same if they are closer than these shares of a step.
_SAME_RAY, _SAME_GATE = 0.55, 0.1
# Bearings further apart than so many degrees are no neighbouring rays, but RHIs.
WIDEST_RAY = 2.5
# A volume's own rays may stray this many times further than the grid was laid out for.
_SLACK = 2.0
# Rays at under this share of the axis' step are too many to lie beside one another on it.
_FINER = 0.97


def _tolerance(dim: str, axis: np.ndarray) -> float:
    known = axis[np.isfinite(axis)]
    if dim == "azimuth":
        return max(_SAME_RAY * min(ray_step(known), WIDEST_RAY), SAME_TILT) if known.size else 0
    steps = np.diff(np.unique(known))
    if dim == "elevation":
        return min(SAME_TILT, _SAME_RAY * np.median(steps)) if steps.size > 2 else SAME_TILT
    return max(_SAME_GATE * steps.min(), 2e-3) if steps.size else 2e-3


def own_places(dim: str, axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The ``_places`` of a volume's exact values, on an axis that was made from rounded ones."""
    if dim != "azimuth" and np.all((found := _places(dim, axis, values)) >= 0):
        return found
    return _places(dim, axis, values, _SLACK)


def _places(dim: str, axis: np.ndarray, values: np.ndarray, slack: float = 1.0) -> np.ndarray:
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
    if dim == "azimuth" and (rays := _nearest_rays(axis, values, tolerance)) is not None:
        return rays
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


def _nearest_rays(axis: np.ndarray, values: np.ndarray, tolerance: float) -> np.ndarray | None:
    """If each ray has its nearest place to itself, no assignment can do better, or as quickly."""
    if not (np.isfinite(axis).all() and np.isfinite(values).all()):
        return None
    order = np.argsort(axis % 360)
    after = np.searchsorted(axis[order] % 360, values % 360)
    sides = order[np.stack([after - 1, after % axis.size])]
    distances = np.abs(wrapped(axis[sides] - values))
    nearest = np.where(distances[0] <= distances[1], *sides)
    is_sure = distances.min(axis=0).max() <= tolerance and np.bincount(nearest).max() == 1
    return nearest if is_sure else None


def united(dim: str, axis: np.ndarray, others: Sequence[np.ndarray], most: int) -> np.ndarray:
    """The axis as it is if it holds all the others; else with their further values, in order.

    It is left unfinished once it has more than ``most``.
    """
    size, before = axis.size, -1
    # A finer axis has a finer tolerance, which values that had a place may no longer meet.
    while before < axis.size <= most:
        before = axis.size
        for values in others:
            axis = np.append(axis, _lacking(dim, axis, values))
    return axis if axis.size == size else np.sort(axis, stable=True)


def _lacking(dim: str, axis: np.ndarray, values: np.ndarray) -> np.ndarray:
    if dim != "azimuth":
        return values[_places(dim, axis, values) < 0]
    known, values = np.sort(axis[np.isfinite(axis)] % 360), values % 360
    if 0 < ray_step(values) < _FINER * ray_step(known):
        return values[_places(dim, axis, values) < 0]
    # A ray that crowds another takes a place beside it, and needs none of its own.
    ring = np.concatenate([known[-1:] - 360, known, known[:1] + 360])
    after = np.searchsorted(ring, values).clip(1, ring.size - 1)
    return values[
        np.minimum(ring[after] - values, values - ring[after - 1]) > _tolerance(dim, axis)
    ]
