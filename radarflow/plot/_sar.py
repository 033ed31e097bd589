"""A focused SAR image."""

from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

from radarflow.plot._style import axes_or_new

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def sar_image(image: xr.DataArray, *, ax: "Axes | None" = None, **style: Any) -> "Axes":
    """Draw the power of an image from ``sar.focus``, in dB over its mean."""
    power = np.abs(image.transpose("azimuth", "range").values) ** 2
    decibels = 10 * np.log10(np.maximum(power / (power.mean() or 1), 1e-30))
    ends = [float(image[dim][index]) for dim in ("range", "azimuth") for index in (0, -1)]
    style = {"cmap": "gray", "vmin": -20, "vmax": 15, "origin": "lower", "extent": ends, **style}
    ax = axes_or_new(ax)
    ax.figure.colorbar(ax.imshow(decibels, **style), ax=ax, label="Power (dB over the mean)")
    ax.set(xlabel="Range (m)", ylabel="Along track (m)")
    return ax
