"""Apply a site's corrections to the channels and the coordinates of a general-purpose file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import SettingsError
from radarflow.io._layouts._calibration import pulse_widths
from radarflow.io._layouts._corrections import Corrected, Values

_FOR_ALL = ("range_offset", "azimuth_offset", "elevation_offset", "swap_channels", "receivers")
_REVERSED = {"polarization": slice(None, None, -1)}


def start_of(variables: Mapping[Any, Any]) -> np.datetime64 | None:
    times = np.ravel(variables["time"].values) if "time" in variables else np.array([], "M8[ns]")
    return None if np.isnat(times).all() else np.nanmin(times)


def realigned(read: xr.Dataset, typed: Mapping[str, xr.Variable], layout: Corrected) -> xr.Dataset:
    """``read`` is from the file, and ``typed`` from the layout, which knows the true channels."""
    known: dict[Any, Any] = dict(read.variables)
    known.update(typed)
    found = [
        layout.values_for(start_of(known), width)
        for width in pulse_widths(known.get("pulse_width", np.nan))
    ]
    if mixed := [key for key in _FOR_ALL if len({values.get(key) for values in found}) > 1]:
        raise SettingsError(f"{mixed[0]} differs between this file's pulse widths; give one value")
    dataset = (_swapped(read) if found[0].get("swap_channels") else read).assign(typed)
    if found[0].get("receivers") == "co_cross":
        dataset = _by_polarization(dataset)
    return _moved(dataset, found[0])


def _check_pair(dataset: xr.Dataset, key: str) -> None:
    if dataset.sizes.get("polarization") != 2:
        raise SettingsError(f"{key} needs two channels; give samples: {{H: ..., V: ...}}")


def _swapped(dataset: xr.Dataset) -> xr.Dataset:
    _check_pair(dataset, "swap_channels")
    labels = {name: dataset.variables[name] for name in {"polarization"} & set(dataset.coords)}
    ratios = {n: -dataset.variables[n] for n in ("zdr_offset", "system_phidp") if n in dataset}
    return dataset.isel(_REVERSED).assign_coords(labels).assign(ratios)


def _by_polarization(dataset: xr.Dataset) -> xr.Dataset:
    """From a co-polar and a cross-polar receiver, in that order."""
    _check_pair(dataset, "receivers")
    if "pulse_polarization" not in dataset:
        raise SettingsError(
            "receivers needs the polarization of each pulse; give pulse_polarization"
        )
    iq, sent = dataset.variables["iq"], dataset.variables["pulse_polarization"]
    is_v = sent.copy(data=np.char.upper(sent.values.astype(str)) == "V")
    changed = {"iq": iq.where(~is_v, iq.isel(_REVERSED)).transpose(*iq.dims)}
    for name in ("noise_power", "dbz_offset", "noise_dbz"):
        if name in dataset and "polarization" in dataset[name].dims:
            changed[name] = dataset.variables[name].isel(polarization=0)
    if "noise_power" in changed:
        changed["cross_noise_power"] = dataset.variables["noise_power"].isel(polarization=1)
    return dataset.assign(changed)


def _moved(dataset: xr.Dataset, values: Values) -> xr.Dataset:
    for axis in ("range", "azimuth", "elevation"):
        if offset := values.get(f"{axis}_offset"):
            if not (names := {axis, f"ray_{axis}"} & set(dataset.variables)):
                raise SettingsError(f"{axis}_offset needs the {axis}; give it in the layout")
            for name in names:
                old = dataset.variables[name]
                new = (old.values + offset) % 360 if axis == "azimuth" else old.values + offset
                dataset = dataset.assign_coords({name: (old.dims, new, old.attrs)})
    return dataset
