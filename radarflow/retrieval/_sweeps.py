"""Map a method over the sweeps of a product, whatever dimensions they are stored along."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from radarflow._antenna.angles import beam_groups, filled_angles, signed_elevation
from radarflow._antenna.scans import SWINGING, motion_of, split_sweeps
from radarflow._errors import DataError, SettingsError
from radarflow.cube import RAY, Flags, QualityFlag, labelled, map_cells, ray_dim, with_dims

# What ``censor=False`` leaves in the fields, and no retrieval may take for weather.
NO_WEATHER = (
    QualityFlag.INVALID_INPUT
    | QualityFlag.NO_SIGNAL
    | QualityFlag.ECHO_OFF_GRID
    | QualityFlag.SPECKLE
    | QualityFlag.CLUTTER_ONLY
)


class LackingError(DataError, SettingsError):
    """The product lacks what a step needs, so a recipe with that step does not suit it."""


class Geometry(NamedTuple):
    """Of one sweep: each ray's angles in degrees, each gate's range in m, and CfRadial's mode."""

    azimuth: np.ndarray
    elevation: np.ndarray
    ranges: np.ndarray
    mode: str


# Takes a sweep's Geometry and its (ray, gate) fields by keyword, and returns new ones by name.
Method = Callable[..., Mapping[str, Any]]


def learn_rays(fields: xr.Dataset, step: str, cures: Mapping[str, str]) -> dict[str, Any]:
    """The dimension of a sweep's rays. Refuses a product that lacks a key of ``cures``."""
    if not isinstance(fields, xr.Dataset) or {"iq", "spectrum"} & fields.variables.keys():
        raise DataError(f"{step} takes a product, a Dataset of fields; estimate the moments first")
    for name, cure in {**cures, "range": "give the cube that coordinate"}.items():
        if name not in fields.variables:
            raise LackingError(f"{step} needs {name}, which the product lacks; {cure}")
    ranges = fields["range"].values
    if ranges.size < 2 or not np.all(np.diff(ranges) > 0):
        raise LackingError(f"{step} needs two or more gates in rising order; give it whole rays")
    return {"along": ray_dim(fields)}


def unflagged(fields: xr.Dataset, name: str, flags: QualityFlag) -> xr.Variable:
    """A field, with NaN in the gates that have one of the flags."""
    field = fields.variables[name]
    if "quality_flag" not in fields.variables:
        return field
    return field.where(fields.variables["quality_flag"].astype(Flags) & Flags(flags) == 0)


def map_sweeps(
    method: Method,
    fields: xr.Dataset,
    along: str | None,
    inputs: Mapping[str, xr.Variable],
    by_gate: list[str],
    by_ray: list[str] | None = None,
) -> xr.Dataset:
    """The product with the method's results, lazily if it is lazy.

    The first input is the main one. The method sees only rays and gates that may hold some of it.
    """
    main, ray = next(iter(inputs.values())), along or RAY
    rays = {ray: main.sizes.get(ray, 1)}
    gates = rays | {"range": fields.sizes["range"]}
    cores = {name: (with_dims(values, gates), list(gates)) for name, values in inputs.items()}
    for name in ("azimuth", "elevation"):
        cores[name] = with_dims(_angle(fields, name), rays), [ray]
    is_stated = "fixed_angle" in fields.variables and ray not in fields["fixed_angle"].dims
    is_fan = ray == "elevation" and ray in fields.indexes and "ray_elevation" not in fields
    outputs = {name: list(gates) for name in by_gate} | {name: [ray] for name in by_ray or []}
    kernel = partial(
        _each_sweep,
        method=method,
        ranges=fields["range"].values.astype(float),
        is_one=is_stated or is_fan,
        ranks={name: len(dims) for name, dims in outputs.items()},
    )
    results = map_cells(kernel, cores, {name: (np.float32, d) for name, d in outputs.items()})
    for name, result in results.items():
        result = result if ray in main.dims else result.squeeze(ray)
        results[name] = labelled(name, result.transpose(*main.dims, ..., missing_dims="ignore"))
    return fields.assign(results)


def _angle(fields: xr.Dataset, name: str) -> xr.Variable:
    known = (fields.variables[key] for key in (f"ray_{name}", name) if key in fields.variables)
    return next(known, xr.Variable((), np.nan))


def _each_sweep(
    method: Method,
    ranges: np.ndarray,
    is_one: bool,
    ranks: Mapping[str, int],
    azimuth: np.ndarray,
    elevation: np.ndarray,
    **inputs: np.ndarray,
) -> dict[str, np.ndarray]:
    """Of (row, ray, gate). A row of rays is one sweep if ``is_one``, and may else be several."""
    main = next(iter(inputs.values()))
    results = {n: np.full(main.shape[: 1 + rank], np.nan, np.float32) for n, rank in ranks.items()}
    for row in range(len(main)):
        is_known = np.isfinite(main[row])
        angles = filled_angles(azimuth[row]), signed_elevation(filled_angles(elevation[row]))
        is_ray = is_known.any(axis=1) | np.isfinite(azimuth[row] + elevation[row])
        for rays, mode in _sweeps(*angles, np.flatnonzero(is_ray), is_one):
            rays = rays[is_known[rays].any(axis=1)]
            if not rays.size:
                continue
            gates = _own_gates(is_known[rays].any(axis=0))
            sweep = Geometry(angles[0][rays], angles[1][rays], ranges[gates], mode)
            found = method(sweep, **{name: v[row, rays, gates] for name, v in inputs.items()})
            for name, values in found.items():
                results[name][(row, rays, gates)[: 1 + ranks[name]]] = values
    return results


def _sweeps(
    azimuth: np.ndarray, elevation: np.ndarray, rays: np.ndarray, is_one: bool
) -> Iterator[tuple[np.ndarray, str]]:
    """The rays of each sweep, and its mode. Each of a profiler's beams is a sweep."""
    if not rays.size:
        return
    azimuth, elevation = np.nan_to_num(azimuth), np.nan_to_num(elevation)
    if is_one:
        yield rays, motion_of(azimuth[rays], elevation[rays])
        return
    for part in split_sweeps(azimuth[rays], elevation[rays]):
        own = rays[part.rays]
        if part.mode == SWINGING:
            yield from (
                (own[beam], "pointing") for beam in beam_groups(azimuth[own], elevation[own])
            )
        else:
            yield own, part.mode


def _own_gates(is_used: np.ndarray) -> slice:
    """A sweep with coarser gates than the others of its volume fills only every n-th."""
    used = np.flatnonzero(is_used)
    step = max(int(np.gcd.reduce(np.diff(used))), 1) if used.size > 2 else 1
    return slice(used[0] % step, None, step)
