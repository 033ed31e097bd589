"""An archive's sweeps, each along the volumes' time and on angles that all volumes share."""

from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped
from radarflow.cube import RAY, Sweep, ray_dim, sweeps_of

VOLUME_TIME = "volume_time"
_ANGLES = ("azimuth", "elevation")
_SAME_RAY = 1.5  # degrees by which a ray's angle may differ from volume to volume; ours
_CHOOSE = "select one volume, as in archive.isel(time=0)"


def is_archive(fields: Any) -> bool:
    return (
        isinstance(fields, xr.Dataset) and "ray_time" in fields.variables and "time" in fields.dims
    )


def refuse_archive(fields: Any) -> None:
    if is_archive(fields) and fields.sizes["time"] != 1:
        raise DataError(f"a radar file holds one volume; {_CHOOSE}, or use batch's --export")


def archive_sweeps(archive: xr.Dataset) -> list[Sweep]:
    """In the order of the grid. The fields stay lazy, and so do the rays' own times and angles."""
    if not archive.sizes["time"]:
        raise DataError("the archive has no volume; widen the selection of times")
    along = ray_dim(archive)
    used = {dim for field in archive.values() if "range" in field.dims for dim in field.dims}
    dims = [dim for dim in archive.dims if dim in used - {"time", "range"}]
    shape = [archive.sizes[dim] for dim in dims]
    # One volume that has every ray of the grid shows how they form sweeps.
    numbers = np.arange(np.prod(shape, dtype=int)).reshape(shape)
    grid = xr.Dataset({"number": ((*dims, "range"), numbers[..., None])}, _shared_angles(archive))
    if "fixed_angle" in archive.variables:
        across = [dim for dim in dims if dim != along]
        grid = grid.assign_coords(
            fixed_angle=(across, np.full([grid.sizes[d] for d in across], np.nan))
        )
    rest = archive.drop_vars([*_ANGLES, "fixed_angle", "sweep_mode"], errors="ignore")
    rest = rest.rename(time=VOLUME_TIME).rename(ray_time="time")
    sweeps = []
    for sweep in sweeps_of(grid):
        rays = sweep.rays.isel(range=0)
        moving = "elevation" if sweep.mode == "rhi" else "azimuth"
        rays = rays.sortby(rays[moving] % 360 if moving == "azimuth" else rays[moving])
        places = dict(zip(dims, np.unravel_index(rays["number"].values, shape), strict=True))
        if along is None or any(np.ptp(at) for dim, at in places.items() if dim != along):
            raise DataError(f"the archive's rays form no sweeps along one dimension; {_CHOOSE}")
        cut = rest.isel({dim: int(at[0]) for dim, at in places.items() if dim != along})
        cut = cut.isel({along: _quickly(places[along])}).drop_vars(along, errors="ignore")
        angles = {name: (RAY, rays[name].values) for name in _ANGLES}
        cut = cut if along == RAY else cut.rename_dims({along: RAY})
        sweeps.append(sweep._replace(rays=cut.assign_coords(angles)))
    return sweeps


def _quickly(indices: np.ndarray) -> np.ndarray | slice:
    """Dask passes a slice on to the reader."""
    return slice(indices[0], indices[-1] + 1) if np.all(np.diff(indices) == 1) else indices


def _shared_angles(archive: xr.Dataset) -> dict[str, xr.Variable]:
    """The grid's own, or else the measured ones, if all volumes agree on them."""
    fixed = {n: archive.variables[n] for n in _ANGLES if n in archive.coords}
    fixed = {name: angle for name, angle in fixed.items() if "time" not in angle.dims}
    if len(fixed) == len(_ANGLES):
        return fixed
    shared = {}
    for name in _ANGLES:
        known = [key for key in (f"ray_{name}", name) if key in archive.variables]
        if not known:
            raise DataError(f"the archive has no {name}; add it: archive.assign_coords({name}=...)")
        angle = archive.variables[known[0]].to_base_variable().compute()
        if "time" in angle.dims:
            values = np.moveaxis(angle.values, angle.get_axis_num("time"), 0)
            first = np.take_along_axis(values, np.isfinite(values).argmax(axis=0)[None], 0)[0]
            if np.any(np.abs(wrapped(values - first)) > _SAME_RAY):
                raise DataError(f"the volumes differ in their rays' {name}; {_CHOOSE}")
            angle = xr.Variable([dim for dim in angle.dims if dim != "time"], first)
        shared[name] = angle
    return shared
