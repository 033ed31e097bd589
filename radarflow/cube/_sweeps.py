"""A product as the sweeps that the antenna made, whatever dimensions it is stored along."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from radarflow._antenna.angles import SAME_TILT, filled_angles, is_vertical, signed_elevation
from radarflow._antenna.scans import held_angle, motion_of, split_sweeps
from radarflow._errors import DataError
from radarflow._warnings import warn
from radarflow.cube._flags import QualityFlag
from radarflow.cube._pulses import in_memory

RAY = "ray"
_GEOMETRY = ("azimuth", "elevation", "ray_azimuth", "ray_elevation", "time")
# The limits are ours.
_LEAST_SWEEP = 3  # rays; fewer are no sweep
_USUAL_SWEEP = 30  # rays; so many are one, even beside longer sweeps


class Sweep(NamedTuple):
    """``rays`` runs along ``ray``, in the order stored, and has the measured angles and times."""

    rays: xr.Dataset
    mode: str
    fixed_angle: float


def sweeps_of(fields: xr.Dataset) -> list[Sweep]:
    """In the order stored. The fields stay lazy, and rays that are only padding are left out."""
    small = [name for name in (*_GEOMETRY, "sweep_mode", "fixed_angle") if name in fields.variables]
    geometry = {name: fields.variables[name].to_base_variable() for name in small}
    geometry = {name: value.copy(data=in_memory(value)) for name, value in geometry.items()}
    is_indexed = "elevation" in fields.indexes and "ray_elevation" not in geometry
    held = geometry["fixed_angle"].dims if "fixed_angle" in geometry else ()
    for name in ("azimuth", "elevation"):
        if f"ray_{name}" in geometry:
            measured = geometry.pop(f"ray_{name}")
            is_fixed = "angle_step" in fields.variables and name in measured.dims
            is_fixed = is_fixed and name in geometry and name not in held
            # Rays that were centred on fixed angles keep those. Padding has none.
            geometry[name] = 0 * measured + geometry[name] if is_fixed else measured
    dims = _ray_dims(fields, geometry)
    across = _across(dims, fields, geometry)
    fields = fields.drop_vars(small).drop_indexes(set(dims) & set(fields.indexes) - set(small))
    fields = fields.assign_coords({f"_{name}": value for name, value in geometry.items()})
    cuts = [fields.isel({across: n}) for n in range(fields.sizes[across])] if across else [fields]
    along = [dim for dim in dims if dim != across]
    is_exact = is_indexed and along[:1] == ["elevation"]
    sweeps = []
    for cut in cuts:
        cut = cut.squeeze(along[1:]) if along[1:] else cut
        cut = (
            cut.rename_dims({dim: RAY for dim in along[:1] if dim != RAY})
            if along
            else cut.expand_dims(RAY)
        )
        sweeps += _measured(cut.rename({f"_{name}": name for name in geometry}), is_exact)
    if not sweeps:
        raise DataError("no ray has a time and angles; give them in the layout or to make_cube")
    return sweeps


def ray_dim(fields: xr.Dataset) -> str | None:
    """The dimension along which the rays of a sweep lie, in a product or an archive."""
    if "ray_time" in fields.variables:
        fields = fields.isel(time=0, missing_dims="ignore").drop_vars("time")
        fields = fields.rename(ray_time="time")
    names = [name for name in (*_GEOMETRY, "fixed_angle") if name in fields.variables]
    placed = {dim for name in names for dim in fields[name].dims} | {"azimuth", "elevation"}
    if placed & set(fields.dims) & {"azimuth", "elevation"}:
        placed -= {"time"} if fields.sizes.get("azimuth", 1) > 1 else set()
    used = {dim for v in fields.data_vars.values() if "range" in v.dims for dim in v.dims}
    dims = [dim for dim in fields.dims if dim in (used & placed) - {"range"}]
    dims.sort(key=lambda dim: fields.sizes[dim] == 1)
    geometry = {name: fields.variables[name].to_base_variable() for name in names}
    geometry = {name: v for name, v in geometry.items() if set(v.dims) <= set(dims[:2])}
    if "time" in geometry and "fixed_angle" not in geometry:
        geometry["time"] = geometry["time"].copy(data=in_memory(geometry["time"]))
    across = _across(dims[:2], fields, geometry)
    return next((str(dim) for dim in dims if dim != across), None)


def _ray_dims(fields: xr.Dataset, geometry: dict[str, xr.Variable]) -> list[Hashable]:
    """Those along which the fields' rays lie, with the ones of size 1 last."""
    used = {
        dim for field in fields.data_vars.values() if "range" in field.dims for dim in field.dims
    }
    if not used or any(fields.sizes[dim] == 0 for dim in used):
        raise DataError("the product has no field along range; select at least one gate")
    dims = [dim for dim in fields.dims if dim in used and dim != "range"]
    long = [dim for dim in dims if fields.sizes[dim] > 1]
    placed = {dim for value in geometry.values() for dim in value.dims} | {"azimuth", "elevation"}
    extra = [dim for dim in long if dim not in placed or (dim == "time" and len(long) > 1)]
    if extra := extra or (long[:1] if len(long) > 2 else []):
        raise DataError(
            f"a volume has no dimension '{extra[0]}'; choose one: fields.isel({extra[0]}=0)"
        )
    return long + [dim for dim in dims if dim not in long]


def _across(
    dims: list[Hashable], fields: xr.Dataset, geometry: dict[str, xr.Variable]
) -> Hashable | None:
    """The dimension from sweep to sweep, if there are several."""
    long = [dim for dim in dims if fields.sizes[dim] > 1]
    stated = geometry["fixed_angle"].dims if "fixed_angle" in geometry else ()
    if len(stated) == 1 and stated[0] in dims:
        return stated[0]
    if len(long) < 2:
        return None
    across, along = ("elevation", *(set(long) - {"elevation"})) if "elevation" in long else long
    if "time" in geometry and geometry["time"].ndim == 2:
        # The rays of a sweep follow one another sooner than the sweeps do.
        time = geometry["time"].transpose(across, along).values
        steps = (np.abs(np.diff(time, axis=axis) / np.timedelta64(1, "s")) for axis in (0, 1))
        gaps = [np.ma.median(np.ma.masked_invalid(step)) for step in steps]
        if 0 < gaps[0] < gaps[1] and gaps[1] >= 0.9 * gaps[0] * len(time):
            return along
    return across


def _measured(rays: xr.Dataset, is_exact: bool) -> list[Sweep]:
    """``is_exact`` says that the elevations are an index, and have no jitter."""
    count = {RAY: rays.sizes[RAY]}
    found = {n: rays.variables[n].set_dims(count).values for n in _GEOMETRY if n in rays.variables}
    found = _as_meant(found)
    is_lacking = np.array([np.isnan(values) for values in found.values()]).reshape(-1, count[RAY])
    is_kept = np.logical_not(is_lacking.any(axis=0))
    is_doubtful = ~is_kept & ~is_lacking.all(axis=0)
    if is_doubtful.any() and "quality_flag" in rays:
        flags = in_memory(
            rays.variables["quality_flag"].set_dims(rays.sizes).transpose(RAY, ...)[is_doubtful]
        )
        is_kept[is_doubtful] = (
            (flags & QualityFlag.INVALID_INPUT == 0).reshape(len(flags), -1).any(axis=1)
        )
    elif "time" in found:
        is_kept = ~np.isnat(found["time"])
    if not is_kept.any():
        return []
    if absent := [n for n, lacks in zip(found, is_lacking, strict=True) if lacks[is_kept].all()]:
        warn(f"a sweep has no {absent[0]} for any ray, and is left out", stacklevel=4)
        return []
    if {"azimuth", "elevation"} <= found.keys() and "fixed_angle" not in rays:
        lost = np.flatnonzero(is_kept)[_is_lost(*(found[n][is_kept] for n in _GEOMETRY[:2]))]
        is_kept[lost] = False
        if lost.size:
            warn(
                f"{lost.size} rays in a row have no elevation, and are left out, since they "
                "could be a sweep of their own",
                stacklevel=4,
            )
    if lacking := int(is_lacking[:, is_kept].any(axis=0).sum()):
        warn(
            f"{lacking} rays lack a time or an angle, so they take it from their neighbours",
            stacklevel=4,
        )
    found = {
        n: (_filled_times if n == "time" else filled_angles)(v)[is_kept] for n, v in found.items()
    }
    stated = {
        name: rays[name].values.flat[0] for name in ("sweep_mode", "fixed_angle") if name in rays
    }
    rays = rays.drop_vars([*found, *stated]).isel({} if is_kept.all() else {RAY: is_kept})
    rays = rays.assign_coords({name: (RAY, values) for name, values in found.items()})
    azimuth, elevation = (found.get(name, np.zeros(rays.sizes[RAY])) for name in _GEOMETRY[:2])
    if stated:
        mode = str(stated.get("sweep_mode", "")) or motion_of(azimuth, elevation)
        fixed = float(stated.get("fixed_angle", np.nan))
        if np.isnan(fixed):
            fixed = held_angle(azimuth, elevation, mode)
        is_bearing = "rhi" in mode
        return [
            Sweep(rays, mode, fixed if is_bearing else float(signed_elevation(np.array(fixed))))
        ]
    parts = split_sweeps(azimuth, elevation)
    is_fan = is_exact and np.unique(elevation).size == elevation.size > 1
    is_misjudged = is_fan and any(part.mode != "rhi" for part in parts)
    if is_misjudged and motion_of(azimuth, np.zeros(azimuth.size)) == "pointing":
        return [Sweep(rays, "rhi", held_angle(azimuth, elevation, "rhi"))]
    return [Sweep(rays.isel({RAY: _as_slice(p.rays)}), p.mode, p.fixed_angle) for p in parts]


def _is_lost(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """The runs without an elevation that are long enough to have had a tilt of their own."""
    is_lost = np.isnan(elevation)
    if is_lost.any():
        known = split_sweeps(filled_angles(azimuth)[~is_lost], elevation[~is_lost])
        worth = max(0.75 * min(part.rays.size for part in known), _LEAST_SWEEP)
        beside = np.pad(elevation.astype(float), 1, constant_values=np.nan)
        for start, stop in np.flatnonzero(np.diff(np.pad(is_lost, 1))).reshape(-1, 2):
            is_held = abs(beside[start] - beside[stop + 1]) < SAME_TILT
            is_lost[start:stop] = stop - start >= (worth if is_held else min(worth, _USUAL_SWEEP))
    return is_lost


def _as_slice(rays: np.ndarray) -> np.ndarray | slice:
    """A slice copies nothing."""
    return slice(rays[0], rays[-1] + 1) if rays[-1] - rays[0] == rays.size - 1 else rays


def _as_meant(found: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """With signed elevations, and north for the azimuth that a vertical beam need not have."""
    if "elevation" not in found:
        return found
    found = found | {"elevation": signed_elevation(found["elevation"])}
    is_up = is_vertical(np.abs(found["elevation"]))
    if "azimuth" in found and np.isnan(found["azimuth"][is_up]).all():
        found["azimuth"] = np.where(is_up, 0, found["azimuth"])
    return found


def _filled_times(times: np.ndarray) -> np.ndarray:
    times, known = times.astype("M8[ns]"), np.flatnonzero(~np.isnat(times))
    elapsed = np.interp(range(times.size), known, (times[known] - times[known[0]]).astype(float))
    return np.where(np.isnat(times), times[known[0]] + elapsed.astype("m8[ns]"), times)
