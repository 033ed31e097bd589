"""Choose a cut through a volume, and place its gates in space."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from radarflow._antenna.angles import middle_angle, signed_elevation
from radarflow._antenna.beam import ground_and_height
from radarflow._errors import DataError, SettingsError
from radarflow._numerics.grids import wrapped
from radarflow._settings import name_choices


def field_name(product: xr.Dataset, field: str | None) -> str:
    """The field asked for, in any letter case; by default reflectivity, or else power."""
    names = [str(name) for name, values in product.data_vars.items() if "range" in values.dims]
    if "iq" in names:
        raise DataError("this is a cube of I/Q; process it first, or plot a spectrum")
    wanted = field or ("DBZH" if "DBZH" in names else "signal_power")
    for name in names:
        if name.lower() == wanted.lower():
            return name
    raise SettingsError(f"there is no field '{wanted}'; {name_choices(wanted, names)}")


def cut(
    dataset: xr.Dataset, name: str, keep: tuple[str, ...], near: Mapping[str, float | None]
) -> xr.Dataset:
    """Reduce ``name`` to the dimensions ``keep``, at the nearest index or else the first."""
    chosen = {}
    for dim, value in near.items():
        if dim in dataset[name].dims:
            places = _places(dataset, dim)
            offsets = places - (places[np.argmax(np.isfinite(places))] if value is None else value)
            if dim == "azimuth":
                offsets = wrapped(offsets)
            chosen[dim] = int(np.argmin(np.nan_to_num(np.abs(offsets), nan=np.inf)))
    dataset = dataset.isel(chosen)
    dataset = dataset.squeeze(
        [d for d, n in dataset[name].sizes.items() if n == 1 and d not in keep]
    )
    if missing := [dim for dim in keep if dim not in dataset[name].dims]:
        raise DataError(f"this picture needs '{missing[0]}', which {name} lacks; choose another")
    if extra := [dim for dim in dataset[name].dims if dim not in keep]:
        raise DataError(f"{name} also runs along '{extra[0]}'; select one with .isel({extra[0]}=0)")
    return dataset


def _places(dataset: xr.Dataset, dim: str) -> np.ndarray:
    """One value for each index of ``dim``, though an angle may be measured for every ray."""
    values = dataset[dim].variable.transpose(dim, ...).values.astype(float)
    if values.ndim > 1:
        known = (row[np.isfinite(row)] for row in values)
        values = np.array([middle_angle(row) if row.size else np.nan for row in known])
    return signed_elevation(values) if dim == "elevation" else values


def coordinate(data: xr.DataArray, name: str) -> np.ndarray:
    if name not in data.coords:
        raise DataError(
            f"{data.name} has no {name} coordinate; give it one, in the layout or by hand"
        )
    return data[name].values


def kilometres(elevation: Any, distance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Along the ground and up from the radar, for degrees and m."""
    ground, height = ground_and_height(elevation, distance)
    return ground / 1000, height / 1000
