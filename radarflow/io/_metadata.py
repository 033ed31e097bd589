"""A layout's metadata as labelled arrays: numbers, lists, ramps, and variables of the file."""

from collections.abc import Hashable, Mapping

import numpy as np
import pandas as pd
import xarray as xr

from radarflow._errors import DataError, SettingsError
from radarflow._numerics.grids import wrapped
from radarflow.cube._variables import COORDINATES, METADATA
from radarflow.io._layout import FromFile, Layout, Ramp, Value
from radarflow.io._raw import Variables
from radarflow.io._samples import find_variable, split_dwells

KEYS = tuple(
    key for key in (*COORDINATES, *METADATA, "frequency", "prf") if key in Layout.model_fields
)

# Pulse intervals that differ by more than this share within a ray are staggered.
_PRT_JITTER = 0.01

Sizes = Mapping[Hashable, int]


def _usual_dim(key: str, layout: Layout, sizes: Sizes) -> str:
    if key in COORDINATES and key in sizes:
        return key
    along = METADATA[key].along if key in METADATA else None
    return along or (layout.dwell.dim if layout.dwell else "azimuth")


def file_metadata(variables: Variables, layout: Layout, sizes: Sizes) -> dict[str, xr.Variable]:
    """The values that come from one file, for samples of these sizes."""
    found = {}
    for key in KEYS:
        value: Value = getattr(layout, key)
        if isinstance(value, str) and not (key == "time" and _is_date(value)):
            value = FromFile(variable=value)
        if isinstance(value, FromFile):
            found[key] = _from_file(key, value, variables, layout, sizes)
    return found


def typed_metadata(layout: Layout, sizes: Sizes) -> dict[str, xr.Variable]:
    """The values that the layout itself holds. Lists and ramps run on over all files."""
    found = {}
    for key in KEYS:
        value: Value = getattr(layout, key)
        dim = _usual_dim(key, layout, sizes)
        if isinstance(value, Ramp):
            found[key] = _ramp(key, value, value.dim or dim, sizes)
        elif isinstance(value, float | list):
            found[key] = _place(
                key, _as_time(np.array(value)) if key == "time" else np.array(value), [dim], sizes
            )
        elif key == "time" and isinstance(value, str) and _is_date(value):
            found[key] = xr.Variable((), _as_time(np.array(value)))
    return found


def _is_date(text: str) -> bool:
    return text[:4].isdigit()


def _as_time(values: np.ndarray) -> np.ndarray:
    """Dates as they are, text in ISO 8601, and numbers as Unix seconds."""
    try:
        if values.dtype.kind in "iuf":
            times = pd.to_datetime(values.ravel().astype(float), unit="s", utc=True)
        else:
            times = pd.to_datetime(values.ravel().astype(str), utc=True, format="ISO8601")
        return times.tz_localize(None).as_unit("ns").to_numpy().reshape(values.shape)
    except (ValueError, OverflowError):
        raise SettingsError(
            f"time: {values.flat[0]} is no date; give one like 2024-05-01T12:00Z, or Unix seconds"
        ) from None


def _ramp(key: str, ramp: Ramp, dim: str, sizes: Sizes) -> xr.Variable:
    if dim not in sizes:
        raise SettingsError(f"{key}: the samples have no '{dim}'; give dim, one of {list(sizes)}")
    steps = ramp.step * np.arange(sizes[dim])
    if key == "time":
        return xr.Variable(
            dim, _as_time(np.array(ramp.start)) + np.round(steps * 1e9).astype("m8[ns]")
        )
    if isinstance(ramp.start, str):
        raise SettingsError(f"{key}: start is '{ramp.start}'; give a number")
    return xr.Variable(dim, ramp.start + steps)


def _from_file(
    key: str, source: FromFile, variables: Variables, layout: Layout, sizes: Sizes
) -> xr.Variable:
    variable = find_variable(variables, source.variable, key)
    values = variable.read()
    if source.index is not None:
        if not -values.size <= source.index < values.size:
            raise SettingsError(f"{key}: '{source.variable}' has {values.size} values; lower index")
        values = np.asarray(values.ravel()[source.index])
    if fields := values.dtype.names:
        values = values[fields[0]] + 1j * values[fields[-1]]
    if values.dtype.kind in "iufc":
        values = values.astype(np.result_type(values, float)) * source.scale + source.offset
    elif key != "time":
        raise SettingsError(f"{key}: '{source.variable}' is not numeric; name another variable")
    values = _as_time(np.asarray(values)) if key == "time" else np.asarray(values)

    dims = source.dims or [_usual_dim(key, layout, sizes)]
    if source.dims is None and variable.dims and set(variable.dims) <= {*sizes}:
        dims = list(variable.dims)
    rays = sizes[layout.dwell.dim] if layout.dwell else 1
    is_per_pulse = values.size // sizes["pulse"] == rays and values.squeeze().ndim == 1
    if layout.dwell and is_per_pulse and dims in ([layout.dwell.dim], ["pulse"]):
        values, dims = _per_dwell(key, values.ravel(), sizes["pulse"]), [layout.dwell.dim]
    placed = _place(key, values, dims, sizes)
    if variable.units and source.scale == 1 and key != "time":
        placed.attrs["units"] = variable.units
    return placed


def _per_dwell(key: str, values: np.ndarray, length: int) -> np.ndarray:
    dwells = split_dwells(values, 0, length)
    spread = dwells - dwells[:, :1]
    if key in ("azimuth", "elevation"):
        spread = wrapped(spread)
    if key in ("prt", "prf") and np.any(np.abs(spread) > _PRT_JITTER * dwells):
        raise DataError(f"{key} changes within a dwell, and staggered trains are not supported")
    mean = dwells[:, 0] + spread.mean(axis=1)
    if key == "elevation":
        return wrapped(mean)
    return mean % 360 if key == "azimuth" else mean


def _place(key: str, values: np.ndarray, dims: list[str], sizes: Sizes) -> xr.Variable:
    wanted = tuple(sizes.get(dim, 0) for dim in dims)
    if values.size == 1 and not (dims == [key] and key in sizes):
        return xr.Variable((), values.reshape(()))
    if values.squeeze().shape != tuple(size for size in wanted if size != 1):
        raise SettingsError(
            f"{key}: values of shape {values.shape} do not fit {dims} of shape {wanted}; "
            "give one value each, or say dims or index"
        )
    return xr.Variable(dims, values.reshape(wanted))
