"""``deconvolve``: labels and checks around the kernels."""

from functools import partial
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import ArrayLike

from radarflow._errors import DataError
from radarflow.cube._apply import map_cells
from radarflow.deconvolution._linear import adaptive
from radarflow.deconvolution._options import DeconvolveOptions


def deconvolve(
    power: xr.DataArray,
    pattern: ArrayLike,
    *,
    kp: float | xr.DataArray,
    dim: str = "azimuth",
    **options: Any,
) -> xr.DataArray:
    """Undo the blur of an antenna pattern along ``dim`` (Liu et al., eq. 8).

    Parameters
    ----------
    power
        Linear power on an even grid.
    pattern
        The power pattern on the same grid, centred on index ``len // 2``, of any sum.
    kp
        Standard deviation of the multiplicative noise (K_pc).
    """
    DeconvolveOptions.load(options)
    pattern = np.asarray(pattern, float)
    if dim not in power.dims:
        raise DataError(f"power has no dimension '{dim}'; give dim, one of {power.dims}")
    if pattern.ndim != 1 or not pattern.sum() > 0:
        raise DataError("pattern must be one-dimensional with a positive sum; give linear gains")
    noise = (xr.DataArray(kp) * xr.ones_like(power[dim], dtype=float)).variable
    sharp = map_cells(
        partial(adaptive, pattern=pattern),
        {"power": (power.variable, [dim]), "kp": (noise, [dim])},
        {"power": (np.result_type(power.dtype, np.float32), [dim])},
    )["power"]
    return power.copy(data=sharp.transpose(*power.dims).data)
