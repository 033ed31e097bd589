"""The dimensions that the moments combine: repeated scans, and the pair of polarizations."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow.cube import in_memory, map_cells, variable_or, whole_rays

if TYPE_CHECKING:
    from radarflow.doppler._options import MomentOptions

# The pair (H, V). A lone polarization keeps its own dimension, and is broadcast.
CHANNEL = "_channel"


def paired_channels(cube: xr.Dataset) -> xr.Dataset:
    """The cube with H and V, in that order, along ``CHANNEL``."""
    if cube.sizes.get("polarization", 1) == 1:
        return cube
    labels = [
        (label.decode() if isinstance(label, bytes) else str(label)).strip().upper()
        for label in cube["polarization"].values
    ]
    if sorted(labels) != ["H", "V"]:
        raise DataError(
            f"polarization holds {', '.join(labels)}; label two simultaneous channels 'H' and 'V', "
            "or rename the dimension to estimate each on its own"
        )
    order = slice(None, None, 1 if labels[0] == "H" else -1)
    return cube.isel(polarization=order).drop_vars("polarization").rename(polarization=CHANNEL)


def spectra_channels(cube: xr.Dataset) -> tuple[str, ...]:
    """The channels that a cube of spectra pairs, with the co-polar one first."""
    if CHANNEL not in cube.dims:
        return ("H",)
    mode = str(in_memory(variable_or(cube, "polarization_mode", "hv_sim")).flat[0])
    return {"horizontal": ("H", "Hx"), "vertical": ("V", "Vx")}.get(mode, ("H", "V"))


def first_channel(dataset: xr.Dataset) -> xr.Dataset:
    """What the first scan's H channel holds."""
    first = dataset.isel({"scan": 0, CHANNEL: 0}, missing_dims="ignore")
    return first.drop_vars("scan") if "scan" in dataset.dims and "scan" in first.coords else first


def same_in_each(cube: xr.Dataset, name: str, default: Any = None) -> xr.Variable:
    """A variable that may not differ between the scans and polarizations of one gate."""
    variable = variable_or(cube, name, default)
    dims = [dim for dim in ("scan", CHANNEL) if dim in variable.dims]
    if not dims:
        return variable

    def common(values: np.ndarray) -> dict[str, np.ndarray]:
        values = values.reshape(len(values), -1)
        if not np.allclose(values, values[:, :1], rtol=1e-4, atol=0):
            dim = "scan" if "scan" in dims else "polarization"
            raise DataError(
                f"{name} differs along '{dim}', so those cannot be combined; rename that "
                "dimension to estimate each on its own"
            )
        return {name: values[:, 0]}

    return map_cells(common, {"values": (variable, dims)}, {name: (variable.dtype, [])})[name]


def mean_of_scans(variable: xr.Variable) -> xr.Variable:
    return variable.mean("scan", skipna=False) if "scan" in variable.dims else variable


def in_rays(
    samples: xr.Variable, settings: MomentOptions, always: bool = False
) -> tuple[xr.Variable, int]:
    """The samples in whole rays if gates need their neighbours, and the gates of such a ray."""
    if settings.range_average == 1 and not (always and "range" in samples.dims):
        return samples, 1
    if "range" not in samples.dims:
        raise DataError("range_average needs a 'range' dimension; name it so, or drop the option")
    return whole_rays(samples, ["scan", CHANNEL, "pulse", "velocity"]), samples.sizes["range"]
