"""``deconvolve``: labels and checks around the kernels."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from radarflow._errors import DataError
from radarflow._settings import keywords_of
from radarflow._warnings import warn
from radarflow.cube import labelled, map_cells
from radarflow.deconvolution._blur import make_blur
from radarflow.deconvolution._lines import deconvolve_lines
from radarflow.deconvolution._options import MethodOptions
from radarflow.deconvolution._patterns import antenna_pattern
from radarflow.deconvolution._scan import Scan, read_scan

_MAX_DECIBELS = 300
_LEAST_WIDTH = 2.95  # samples: three, less what sampling takes from the measure


@keywords_of(MethodOptions)
def deconvolve(
    power: xr.DataArray,
    pattern: Any,
    *,
    method: str = "map",
    kp: Any = None,
    dim: str = "azimuth",
    boundary: str = "periodic",
    strength: float | None = None,
) -> xr.DataArray:
    """Remove the blur of an antenna pattern from measured power.

    The numbers of the equations are those of Liu et al.

    Parameters
    ----------
    power
        Linear power, evenly spaced along ``dim``. NaN marks a gap. It stays lazy if it is lazy.
    pattern
        The two-way antenna pattern, in linear power and at any scale. It is either a 1-D array on
        the grid of the data with its centre at index ``len // 2``, or a dict of the keywords of
        ``antenna_pattern``, such as ``{"beamwidth": 1.2}``, in the units of the coordinate.
    method
        ``map`` finds the most probable positive scene whose logarithm is smooth. ``tikhonov`` (eq.
        7) and ``adaptive`` (eq. 8) are linear filters. ``sir`` is the iteration of Long, Hardin and
        Whiting.
    kp
        The standard deviation of the measured power, divided by its mean (K_pc). It is a number, or
        an array that broadcasts against ``power``. If it is absent, it is estimated for each line,
        which needs a beam that is at least three samples wide.
    dim
        The dimension along which the pattern blurs.
    boundary
        ``periodic`` for full circles (eq. 4), or ``open`` for sectors (eq. 3).
    strength
        A fixed strength of the regularisation, which is otherwise chosen for each line from ``kp``.
        It is alpha for the linear filters, the number of iterations for ``sir``, and the weight on
        the squared curvature of the logarithm for ``map``.

    Returns
    -------
    xarray.DataArray
        The sharpened power, with the strength of each line in the coordinate
        ``deconvolution_strength``.

    References
    ----------
    Liu, Dong, Zhu and Zhu, "Adaptive Regularization Method for Forward Looking Azimuth
    Super-Resolution of a Dual-Frequency Polarized Scatterometer".

    Examples
    --------
    >>> import numpy as np, xarray as xr, radarflow as rf
    >>> scene = 1 + 9 * (abs(np.arange(60) - 30) == 2)
    >>> mean = np.convolve(np.pad(scene, 2, "wrap"), np.ones(5) / 5, "valid")
    >>> blurred = xr.DataArray(mean, dims="azimuth")
    >>> sharp = rf.deconvolve(blurred, np.ones(5), kp=0.001)
    >>> sorted(np.argsort(sharp.values)[-2:].tolist())
    [28, 32]
    """
    settings = MethodOptions.of_call(locals())
    _check_power(power)
    scan = read_scan(power, dim)
    gains = _gains(pattern, scan)
    if kp is None and not (strength and settings.method != "map"):
        _warn_if_narrow(gains)
    blur = make_blur(gains, power.sizes[dim], settings.boundary != "open")
    dtype = np.result_type(power.dtype, np.float32)
    inputs = {"power": power.variable.astype(dtype, copy=False)}
    if kp is not None:
        inputs["kp"] = _noise(kp, power, dim)
    results = map_cells(
        partial(deconvolve_lines, blur=blur, options=settings),
        {name: (_rolled(values, dim, -scan.start), [dim]) for name, values in inputs.items()},
        {"power": (dtype, [dim]), "strength": (float, [])},
    )
    sharp = _rolled(results["power"], dim, scan.start).transpose(*power.dims)
    chosen = labelled("deconvolution_strength", results["strength"])
    return power.copy(data=sharp.data).drop_encoding().assign_coords(deconvolution_strength=chosen)


def _warn_if_narrow(gains: np.ndarray) -> None:
    """Noise is told by its roughness, which a scene under a narrow beam may have too."""
    # Between the outermost samples at half power, and on to where each flank crosses it.
    padded = np.pad(gains / gains.max(), 1)
    first, last = np.flatnonzero(padded >= 0.5)[[0, -1]]
    flanks = (padded[[first, last]] - 0.5) / (padded[[first, last]] - padded[[first - 1, last + 1]])
    if (width := last - first + flanks.sum()) < _LEAST_WIDTH:
        warn(
            f"the beam is {width:.1f} samples wide, and under 3 the noise cannot be told from the "
            "scene, so the result may be smoothed and not sharpened; give kp",
            stacklevel=4,
        )


def _rolled(values: xr.Variable, dim: str, shift: int) -> xr.Variable:
    return values.roll({dim: shift}) if shift else values


def _check_power(power: xr.DataArray) -> None:
    if not isinstance(power, xr.DataArray) or power.dtype.kind not in "iuf":
        raise DataError("power must be a real DataArray, such as a product's signal_power")
    units = str(power.attrs.get("units", ""))
    if not units.strip().lower().startswith(("db", "decibel")):
        return
    # xarray keeps the label through 10 ** (x / 10), so values that no decibels reach overrule it.
    if power.chunks is not None or not (power.min() >= 0 and power.max() > _MAX_DECIBELS):
        raise DataError(
            f"power is in {units}; convert it with 10 ** (power / 10) and drop its units "
            "attribute, or use signal_power"
        )


def _gains(pattern: Any, scan: Scan) -> np.ndarray:
    if isinstance(pattern, Mapping):
        if scan.step is None:
            raise DataError("a pattern in degrees needs a coordinate; give one, or give an array")
        return antenna_pattern(scan.step, **pattern)
    gains = np.asarray(pattern)
    is_real = gains.ndim == 1 and gains.dtype.kind in "iufb"
    if not (is_real and np.all(np.isfinite(gains) & (gains >= 0)) and gains.any()):
        raise DataError("pattern must be a 1-D array of linear power gains, none of them negative")
    return gains.astype(float)


def _noise(kp: Any, power: xr.DataArray, dim: str) -> xr.Variable:
    try:
        if isinstance(kp, xr.DataArray):
            noise = xr.align(kp, power, join="exact", copy=False)[0].variable
        else:
            values = np.asarray(kp, float)
            np.broadcast_to(values, power.shape)
            dims = power.dims[power.ndim - values.ndim :]
            noise = xr.Variable(dims, values).squeeze()
        if not set(noise.dims) <= set(power.dims):
            raise ValueError
    except ValueError:
        raise DataError("kp does not fit power; give a number, or an array on its grid") from None
    if noise.ndim == 0 and noise.chunks is None and not 0 <= noise.values < np.inf:
        raise DataError(f"kp is {noise.values}; give the noise's standard deviation over the mean")
    return noise.set_dims({**noise.sizes, dim: power.sizes[dim]})
