"""The order and spacing of a scan's rays."""

from collections.abc import Hashable
from typing import NamedTuple

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._numerics.grids import wrapped

_MAX_JITTER = 0.45  # steps that a ray may lie from its place on an even grid (ours)


class Scan(NamedTuple):
    """Rolling the rays back by ``start`` puts them in order, ``step`` degrees apart."""

    start: int
    step: float | None
    is_circle: bool


def read_scan(data: xr.DataArray, dim: Hashable) -> Scan:
    if dim not in data.dims:
        raise DataError(f"there is no dimension '{dim}' to deconvolve; give one of {data.dims}")
    rays = data.sizes[dim]
    if rays < 4:
        raise DataError(f"'{dim}' has {rays} samples; deconvolution needs 4 or more")
    if dim not in data.coords or data[dim].dtype.kind not in "iuf":
        return Scan(0, None, False)
    angles, index = data[dim].values.astype(float), np.arange(rays)
    starts = [0]
    if dim == "azimuth":
        # A sector across north that was sorted has its two ends in the middle.
        starts.append(int(np.argmax(np.abs(wrapped(np.diff(angles))))) + 1)
    for start in starts:
        line = np.roll(angles, -start)
        line = np.unwrap(line, period=360) if dim == "azimuth" else line
        step = float(np.sum((index - index.mean()) * line) / np.sum((index - index.mean()) ** 2))
        if np.abs(line - line.mean() - step * (index - index.mean())).max() < _MAX_JITTER * abs(
            step
        ):
            return Scan(start, step, abs(abs(step) * rays - 360) < abs(step) / 2)
    raise DataError(
        f"'{dim}' is not evenly spaced; put the rays on an even grid, with NaN for missing ones, "
        f"as in .reindex({dim}=grid, method='nearest', tolerance=step / 2)"
    )
