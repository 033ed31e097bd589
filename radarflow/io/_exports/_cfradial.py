"""Write CfRadial 1.5 and 2 (FM 301), a sweep at a time."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from radarflow.io._containers._netcdf import NETCDF_LOCK
from radarflow.io._exports._instrument import calibration_places, instrument_of, radar_groups

NO_DATA = -9999.0
_TEXT_LENGTH = 32
_TEXTS = ("sweep_mode", "prt_mode", "polarization_mode", "follow_mode")
# Py-ART finds these by their group.
_INSTRUMENT = {"nyquist_velocity", "prt", "prt_ratio", "unambiguous_range", "n_samples"}
_INSTRUMENT |= {"frequency", "pulse_width", *_TEXTS[1:]}

# The same sweeps, each computed when its turn comes.
Loaded = Iterable[xr.Dataset]


def write_cfradial1(root: xr.Dataset, sweeps: list[xr.Dataset], path: Path, loaded: Loaded) -> None:
    """One long run of rays, in netCDF's classic types but for the flags."""
    ends = np.cumsum([sweep.sizes["time"] for sweep in sweeps], dtype=np.int32)
    starts = np.append(0, ends[:-1]).astype(np.int32)
    by_sweep = {name: np.array([sweep[name].item() for sweep in sweeps]) for name in _TEXTS}
    by_sweep |= {"sweep_number": np.arange(len(sweeps), dtype=np.int32)}
    by_sweep |= {"sweep_start_ray_index": starts, "sweep_end_ray_index": ends - 1}
    fixed = root.drop_vars("sweep_group_name").rename(sweep_fixed_angle="fixed_angle")
    fixed = fixed.assign({name: ("sweep", values) for name, values in by_sweep.items()})
    attributes = {key: value for key, value in root.attrs.items() if key != "wmo__cf_profile"}
    attributes |= {"Conventions": "CF/Radial instrument_parameters", "version": "1.5"}
    with _created(path) as file:
        with NETCDF_LOCK:
            file.setncatts(attributes | {"n_gates_vary": "false", "ray_times_increase": "true"})
            file.createDimension("time", ends[-1])
            _write(file, fixed.assign_coords(range=sweeps[0]["range"].variable), as_characters=True)
        found, places = [], calibration_places(sweeps)
        for sweep, start, place in zip(loaded, starts, places, strict=True):
            found.append(instrument_of(sweep, root.attrs))
            rays = _with_calibration(_with_seconds(sweep, root), "r_calib_index", place)
            rays = rays.drop_vars(
                [name for name in rays.variables if "time" not in rays[name].dims]
            )
            with NETCDF_LOCK:
                _write(file, rays, slice(start, start + sweep.sizes["time"]))
        for kind, group in radar_groups(found, places).items():
            if kind == "radar_calibration":
                names = {n: f"r_calib_{n}".replace("base_", "base_dbz_") for n in group.data_vars}
                group = group.rename(names)
            for variable in group.variables.values():
                variable.attrs["meta_group"] = kind
            with NETCDF_LOCK:
                _write(file, group)


def write_cfradial2(root: xr.Dataset, sweeps: list[xr.Dataset], path: Path, loaded: Loaded) -> None:
    frequency = {key: root.variables[key] for key in {"frequency"} & set(root.coords)}
    with _created(path) as file:
        with NETCDF_LOCK:
            file.setncatts(root.attrs)
            _write(file, root)
        found, places = [], calibration_places(sweeps)
        for name, sweep, place in zip(root["sweep_group_name"].values, loaded, places, strict=True):
            found.append(instrument_of(sweep, root.attrs))
            rays = _with_calibration(_with_seconds(sweep, root), "calib_index", place)
            with NETCDF_LOCK:
                _write(file.createGroup(name), rays.assign_coords(frequency))
        for name, group in radar_groups(found, places).items():
            with NETCDF_LOCK:
                _write(file.createGroup(name), group)


def _with_calibration(sweep: xr.Dataset, name: str, place: int) -> xr.Dataset:
    if not {"pulse_width", "dbz_offset", "noise_dbz"} & sweep.variables.keys():
        return sweep
    places = np.full(sweep.sizes["time"], place, np.int32)
    return sweep.assign({name: ("time", places, {"meta_group": "radar_calibration"})})


@contextmanager
def _created(path: Path) -> Iterator[Any]:
    """The lock is not held meanwhile, since a sweep may be computed from a netCDF file."""
    import netCDF4

    with NETCDF_LOCK:
        file = netCDF4.Dataset(path, "w")
    try:
        yield file
    finally:
        with NETCDF_LOCK:
            file.close()


def _with_seconds(sweep: xr.Dataset, root: xr.Dataset) -> xr.Dataset:
    start = root["time_coverage_start"].item()
    seconds = (sweep["time"].values - np.datetime64(start[:-1])) / np.timedelta64(1, "s")
    attributes = {
        "standard_name": "time",
        "units": f"seconds since {start}",
        "calendar": "standard",
    }
    return sweep.assign_coords(time=("time", seconds, attributes))


def _write(
    group: Any, data: xr.Dataset, rays: slice = slice(None), as_characters: bool = False
) -> None:
    # netCDF walks the whole file whenever writing follows defining, so all are defined first.
    contents = {
        name: _define(group, str(name), variable, as_characters)
        for name, variable in data.variables.items()
    }
    for name, values in contents.items():
        stored = group.variables[name]
        stored.set_auto_maskandscale(False)
        stored[rays if stored.dimensions[:1] == ("time",) else ...] = values


def _define(group: Any, name: str, variable: xr.Variable, as_characters: bool) -> np.ndarray:
    """Add a variable to the group, unless it is there. Returns its values as they are stored."""
    values, dims = variable.values, variable.dims
    if values.dtype.kind in "UOT" and as_characters:
        padded = values.astype(f"S{_TEXT_LENGTH}")[..., None]
        values, dims = padded.view("S1"), (*dims, "string_length")
    values = values.astype(np.int8) if values.dtype.kind == "b" else values
    for dim, size in zip(dims, values.shape, strict=True):
        if dim not in group.dimensions:
            group.createDimension(dim, size)
    is_field, is_text = dims == ("time", "range"), values.dtype.kind in "UOT"
    fill = NO_DATA if is_field and values.dtype.kind == "f" else None
    if name not in group.variables:
        # A chunk is a sweep's, and is not kept once it is written.
        packing = {"zlib": True, "complevel": 1, "chunksizes": values.shape, "chunk_cache": 1}
        kind = str if is_text else values.dtype.str[1:]
        stored = group.createVariable(
            name, kind, dims, fill_value=fill, **(packing if is_field else {})
        )
        stored.setncatts(variable.attrs | _placing(name, is_field, values.dtype, variable.attrs))
    if fill is not None:
        return np.where(np.isnan(values), values.dtype.type(fill), values)
    return values.astype(object) if is_text else values


def _placing(name: str, is_field: bool, dtype: np.dtype, own: dict[str, Any]) -> dict[str, Any]:
    if not is_field:
        return {"meta_group": "instrument_parameters"} if name in _INSTRUMENT else {}
    masks = {"flag_masks": np.array(own["flag_masks"], dtype)} if "flag_masks" in own else {}
    return {"coordinates": "elevation azimuth range"} | masks
