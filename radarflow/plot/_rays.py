"""Choose the rays of a picture, and leave the gaps between them blank."""

from typing import NamedTuple

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._numerics.angles import ray_step
from radarflow._numerics.grids import bin_edges, wrapped
from radarflow.cube import RAY, Sweep, sweeps_of

# A step this many times the usual one is a gap.
_GAP = 1.75
# Tilts closer than this many degrees are one.
_SAME_TILT = 0.2


class Cells(NamedTuple):
    """The ``edges`` of cells along an axis, and the value that each shows, or -1 for a gap."""

    edges: np.ndarray
    shown: np.ndarray


def cells(centres: np.ndarray, lone_width: float = 1.0) -> Cells:
    """From centres in order."""
    edges, shown = bin_edges(centres, lone_width), np.arange(centres.size)
    steps = np.diff(centres)
    if steps.size < 2:
        return Cells(edges, shown)
    # Steps may grow along the axis, so each is compared with its neighbours.
    beside = np.pad(np.abs(steps), 1, mode="reflect")
    usual = np.maximum(np.minimum(beside[:-2], beside[2:]), np.median(np.abs(steps)))
    is_gap, half = np.abs(steps) > _GAP * usual, np.sign(steps) * usual / 2
    edges[1:-1] = np.where(is_gap, centres[:-1] + half, edges[1:-1])
    edges[[0, -1]] = np.where(
        is_gap[[0, -1]], centres[[0, -1]] + half[[0, -1]] * [-1, 1], edges[[0, -1]]
    )
    gaps = np.flatnonzero(is_gap)
    return Cells(
        np.insert(edges, gaps + 2, (centres[1:] - half)[gaps]), np.insert(shown, gaps + 1, -1)
    )


def with_gaps(values: np.ndarray, rows: Cells, columns: Cells) -> np.ndarray:
    is_gap = (rows.shown[:, None] < 0) | (columns.shown < 0)
    return np.where(is_gap, np.nan, values[rows.shown][:, columns.shown])


def _sweeps(product: xr.Dataset, name: str, moving: str) -> list[Sweep]:
    if not {moving, f"ray_{moving}"} & set(product.variables):
        raise DataError(f"{name} has no {moving} coordinate; give it one, in the layout or by hand")
    kept = [name, *{"quality_flag", "nyquist_velocity"} & set(product.data_vars) - {name}]
    return sweeps_of(product[kept])


def circle_rays(product: xr.Dataset, name: str, elevation: float | None) -> xr.Dataset:
    """The sweep nearest an elevation, clockwise from its widest gap."""
    sweeps = [sweep for sweep in _sweeps(product, name, "azimuth") if sweep.mode != "rhi"]
    if not sweeps:
        raise DataError(
            f"this picture needs 'azimuth', along which {name} does not run; draw an rhi"
        )
    wanted = sweeps[0].fixed_angle if elevation is None else elevation
    sweep = min(sweeps, key=lambda sweep: round(abs(sweep.fixed_angle - wanted), 1))
    azimuth = sweep.rays["azimuth"].values % 360
    order = np.argsort(azimuth, stable=True)
    gaps = np.diff(azimuth[order], append=azimuth[order[0]] + 360)
    rays = sweep.rays.isel({RAY: np.roll(order, -1 - int(np.argmax(gaps)))})
    return rays.assign_coords(elevation=sweep.fixed_angle) if "elevation" in rays.coords else rays


def section_rays(product: xr.Dataset, name: str, azimuth: float | None) -> xr.Dataset:
    """The RHI nearest an azimuth; or else each sweep's ray there, lowest first."""
    sweeps = _sweeps(product, name, "elevation")
    if nods := [sweep for sweep in sweeps if sweep.mode == "rhi"]:
        wanted = nods[0].fixed_angle if azimuth is None else azimuth
        sweep = min(nods, key=lambda sweep: abs(wrapped(sweep.fixed_angle - wanted)))
        rays = sweep.rays.sortby("elevation")
        return rays.assign_coords(azimuth=sweep.fixed_angle) if "azimuth" in rays.coords else rays
    bearings = [
        s.rays["azimuth"].values if "azimuth" in s.rays.coords else np.zeros(1) for s in sweeps
    ]
    every = np.concatenate(bearings)
    wanted = every[0 if azimuth is None else np.argmin(np.abs(wrapped(every - azimuth)))]
    found: list[xr.Dataset] = []
    for sweep, angles in sorted(
        zip(sweeps, bearings, strict=True), key=lambda pair: pair[0].fixed_angle
    ):
        offsets = np.abs(wrapped(angles - wanted))
        is_new = not found or sweep.fixed_angle - found[-1]["elevation"] > _SAME_TILT / 20
        if is_new and offsets.min() <= max(ray_step(angles), _SAME_TILT):
            ray = sweep.rays.isel({RAY: int(np.argmin(offsets))})
            found.append(ray.assign_coords(elevation=sweep.fixed_angle))
    rays = xr.concat(found, RAY, data_vars="all", coords="different", compat="equals")
    rays = rays.assign_coords(elevation=(RAY, [float(ray["elevation"]) for ray in found]))
    return rays.assign_coords(azimuth=wanted) if "azimuth" in rays.coords else rays


def beam_in_time(
    product: xr.Dataset, along: str, elevation: float | None, azimuth: float | None
) -> xr.Dataset:
    """Of profiles along one dimension, those that were measured, and look the same way."""
    is_kept = product["time"].notnull().compute()
    if "ray_time" in product.variables:
        is_kept = is_kept & product["ray_time"].notnull().compute()
    for name, wanted in (
        ("elevation", 90 if elevation is None else elevation),
        ("azimuth", azimuth),
    ):
        if wanted is not None and name in product.coords and along in product[name].dims:
            offsets = abs(wrapped(product[name].compute() - wanted))
            is_kept &= offsets <= offsets.where(is_kept).min() + _SAME_TILT
    if not is_kept.any():
        raise DataError("no profile was measured in that direction; choose another")
    return product.isel({along: is_kept.values}).sortby("time")
